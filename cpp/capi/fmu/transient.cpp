// A block with states. In co-simulation it takes exact steps, with bounds. In model exchange it
// gives the derivatives of its modes, and the importer integrates them.
#include <cmath>
#include <stdexcept>

#include "capi/fmu/instance.hpp"
#include "kernels/dispatch.hpp"
#include "model/archive.hpp"
#include "runtime/arithmetic.hpp"
#include "transient/run.hpp"

namespace certrom::fmu {
namespace {

transient::Model load(const std::string& path) {
  const Archive archive = Archive::from_file(path);
  return transient::Model::read(archive.description(), archive.tensors());
}

/// The reals are the parameters, the inputs, whether to start steady, the values, the bounds, the
/// states and their derivatives. A state is the amplitude of a mode, in a unit that makes it about
/// 1 at the ratings, as importers ask for one absolute accuracy of all.
class Transient final : public Instance {
 public:
  explicit Transient(const Setting& setting)
      : model_(load(setting.model_path)),
        run_(model_, choose_kernels()),
        response_(run_.response()),
        is_exchanged_(setting.is_model_exchange),
        first_input_(model_.parameter_count()),
        steady_start_(first_input_ + model_.inputs),
        first_value_(steady_start_ + 1),
        first_bound_(first_value_ + model_.outputs),
        first_state_(first_bound_ + model_.outputs),
        first_slope_(first_state_ + model_.states),
        start_(setting.start),
        given_(first_value_),
        states_(model_.states),
        units_(model_.states),
        worst_errors_(model_.outputs) {}

  std::size_t real_count() const override { return first_slope_ + model_.states; }
  std::size_t state_count() const override { return model_.states; }

  void set(std::size_t reference, double value) override {
    const Index i = static_cast<Index>(reference);
    if (i >= first_value_) refuse(reference, "an input");
    if (given_[i] == value) return;
    static const std::string kSteadyStart = "steady_start";
    require_finite(value, i < first_input_    ? model_.parameters[i].name
                          : i < steady_start_ ? model_.input_names[i - first_input_]
                                              : kSteadyStart);
    given_[i] = value;
    is_stale_ = !has_begun_;
  }

  double get(std::size_t reference) override {
    const Index i = static_cast<Index>(reference);
    if (reference >= real_count()) refuse(reference, "a real variable");
    if (i < first_value_) return given_[i];
    const DefaultArithmetic arithmetic;
    start_if_stale();
    if (!response_.has_values()) return i >= first_bound_ && i < first_state_ ? HUGE_VAL : NAN;
    if (i >= first_slope_) return linear_form(i);
    if (i >= first_state_) return states_[i - first_state_];
    if (i >= first_bound_) {
      return (is_exchanged_ ? worst_errors_.data() : run_.bounds())[i - first_bound_];
    }
    const Index output = i - first_value_;
    return is_exchanged_ ? linear_form(i) + response_.at.added(output) : run_.values()[output];
  }

  std::uint8_t status() override {
    const DefaultArithmetic arithmetic;
    start_if_stale();
    return is_exchanged_ ? response_.status | kUncertified : run_.status();
  }

  double derivative(std::size_t unknown, std::size_t known) override {
    const Index i = static_cast<Index>(unknown), j = static_cast<Index>(known);
    if (unknown >= real_count() || i < first_value_ || (i >= first_bound_ && i < first_slope_)) {
      refuse(unknown, "a continuous output or a derivative");
    }
    if (!(j >= first_input_ && j < steady_start_) && !(j >= first_state_ && j < first_slope_)) {
      refuse(known, "a continuous input or a state");
    }
    const DefaultArithmetic arithmetic;
    start_if_stale();
    return response_.has_values() ? entry(i, j) : NAN;
  }

  void reset() override {
    has_begun_ = false;
    is_stale_ = true;
    for (std::size_t i = 0; i < start_.size(); ++i) set(i, start_[i]);
  }

  Reals save() override {
    const DefaultArithmetic arithmetic;
    start_if_stale();
    Reals saved = given_;
    saved.insert(saved.end(), states_.begin(), states_.end());
    saved.push_back(has_begun_);
    const std::size_t own = saved.size();
    saved.resize(own + run_.state_bytes() / sizeof(double));
    run_.save(saved.data() + own);
    return saved;
  }

  void restore(const Reals& saved) override {
    const DefaultArithmetic arithmetic;
    const double *states = saved.data() + first_value_, *rest = states + model_.states;
    if (!run_.restore(rest + 1)) throw std::runtime_error("the state is of another model.");
    find_units();
    given_.assign(saved.data(), states);
    states_.assign(states, rest);
    has_begun_ = *rest != 0;
    is_stale_ = false;
  }

  void end_initialization() override {
    const DefaultArithmetic arithmetic;
    start_if_stale();
    has_begun_ = true;
  }

  void advance(double dt) override {
    if (!(dt >= 0 && std::isfinite(dt))) {
      throw std::runtime_error("a step must be finite and not negative.");
    }
    end_initialization();
    if (dt == 0) return;
    handle_event();
    const DefaultArithmetic arithmetic;
    run_.step(given_.data() + first_input_, dt);
    take_states();
  }

  void set_states(const double* states) override {
    end_initialization();
    states_.assign(states, states + model_.states);
  }

  bool has_event() const override {
    return has_begun_ && !std::equal(given_.data(), given_.data() + first_input_, run_.point());
  }

  void handle_event() override {
    if (!has_event()) return;
    const DefaultArithmetic arithmetic;
    if (is_exchanged_) {
      for (Index j = 0; j < model_.states; ++j) states_[j] *= units_[j];
      run_.set_amplitudes(states_.data());
    }
    run_.set_parameters(given_.data());
    find_units();
    take_states();
  }

 private:
  /// Until the initialisation ends, the start follows what is set.
  void start_if_stale() {
    if (!is_stale_) return;
    run_.start(given_.data(), given_[steady_start_] != 0 ? given_.data() + first_input_ : nullptr);
    find_units();
    take_states();
    is_stale_ = false;
  }

  void find_units() {
    constexpr double kLeastShare = 1e-4;
    double largest = 0;
    for (Index j = 0; j < model_.states; ++j) {
      units_[j] = 0;
      for (Index k = 0; k < model_.inputs; ++k) {
        units_[j] += std::abs(response_.gains(j, k)) * model_.ratings[k];
      }
      largest = std::max(largest, units_[j]);
    }
    for (double& unit : units_) unit = largest > 0 ? unit + kLeastShare * largest : 1;
    for (Index i = 0; i < model_.outputs; ++i) {
      worst_errors_[i] = response_.has_bounds() ? response_.worst_error(i) : HUGE_VAL;
    }
  }

  void take_states() {
    run_.get_amplitudes(states_.data());
    for (Index j = 0; j < model_.states; ++j) states_[j] /= units_[j];
  }

  /// An entry of the state-space matrices. Modes that no step outlasts are slowed to the top shift,
  /// which spares the importer their stiffness, and an algebraic loop for those without mass.
  double entry(Index unknown, Index known) const {
    const Index input = known - first_input_, state = known - first_state_;
    if (unknown < first_slope_) {
      const Index output = unknown - first_value_;
      return state < 0
                 ? response_.at.offset(output, input)
                 : response_.modes.columns(state, model_.first_output + output) * units_[state];
    }
    const Index mode = unknown - first_slope_;
    const double rate = std::min(response_.modes.rate(mode), model_.top_shift);
    return state < 0       ? rate * response_.gains(mode, input) / units_[mode]
           : state == mode ? -rate
                           : 0;
  }

  double linear_form(Index unknown) const {
    double sum = 0;
    for (Index k = first_input_; k < steady_start_; ++k) sum += entry(unknown, k) * given_[k];
    const Index mode = unknown - first_slope_;
    for (Index j = std::max<Index>(mode, 0); j < (mode < 0 ? model_.states : mode + 1); ++j) {
      sum += entry(unknown, first_state_ + j) * states_[j];
    }
    return sum;
  }

  const transient::Model model_;
  transient::Run run_;
  const transient::Response& response_;
  const bool is_exchanged_;
  const Index first_input_, steady_start_, first_value_, first_bound_, first_state_, first_slope_;
  Reals start_, given_, states_, units_, worst_errors_;
  bool has_begun_ = false, is_stale_ = true;
};

}  // namespace

std::unique_ptr<Instance> open_transient(const Instance::Setting& setting) {
  const DefaultArithmetic arithmetic;
  return std::make_unique<Transient>(setting);
}

}  // namespace certrom::fmu
