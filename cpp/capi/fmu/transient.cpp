// A block with states. In co-simulation it takes exact steps, with bounds. In model exchange it
// gives the derivatives of its states, and the importer integrates them.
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
/// states and their derivatives.
///
/// The states are the reduced ones, which keep their meaning when the parameters change, so that
/// needs no event. Their unit makes them about 1, as importers ask one absolute accuracy of all.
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
        reals_(first_slope_ + model_.states),
        column_(reals_.size()),
        amplitudes_(model_.states) {
    if (transient::count(start_) != first_value_) throw std::runtime_error("start.txt is damaged.");
    run_.start(start_.data(), model_.ratings.data());
    take_states();
    double largest = 0;
    for (Index j = first_state_; j < first_slope_; ++j)
      largest = std::fmax(largest, std::abs(reals_[j]));
    if (largest > 0 && std::isfinite(largest)) unit_ = kUnitShare * largest;
  }

  std::size_t real_count() const override { return reals_.size(); }
  std::size_t state_count() const override { return model_.states; }

  void set(std::size_t reference, double value) override {
    const Index i = static_cast<Index>(reference);
    if (i < 0 || i >= first_value_) refuse(reference, "an input");
    if (reals_[i] == value) return;
    if (i == steady_start_ && has_begun_) {
      throw std::runtime_error("steady_start can be set only until the initialisation ends.");
    }
    static const std::string kSteadyStart = "steady_start";
    require_finite(value, i < first_input_    ? model_.parameters[i].name
                          : i < steady_start_ ? model_.input_names[i - first_input_]
                                              : kSteadyStart);
    reals_[i] = value;
    is_current_ = false;
  }

  double get(std::size_t reference) override {
    const Index i = static_cast<Index>(reference);
    if (reference >= reals_.size()) refuse(reference, "a real variable");
    if (i < first_value_) return reals_[i];
    // A step of co-simulation gives its outputs without the states.
    if (is_exchanged_ || !has_begun_ || i >= first_state_) update();
    if (is_exchanged_ || i >= first_state_) return reals_[i];
    return i < first_bound_ ? run_.values()[i - first_value_] : run_.bounds()[i - first_bound_];
  }

  std::uint8_t status() override {
    if (is_exchanged_ || !has_begun_) update();
    return is_exchanged_ ? response_.status | kUncertified : run_.status();
  }

  double derivative(std::size_t unknown, std::size_t known) override {
    const Index i = static_cast<Index>(unknown), j = static_cast<Index>(known);
    if (i < first_value_ || unknown >= reals_.size() + kFlags ||
        (i >= first_state_ && i < first_slope_)) {
      refuse(unknown, "an output or a derivative");
    }
    if (!(j >= first_input_ && j < steady_start_) && !(j >= first_state_ && j < first_slope_)) {
      refuse(known, "a continuous input or a state");
    }
    if (unknown >= reals_.size()) return 0;
    update();
    if (known != column_of_) {
      const DefaultArithmetic arithmetic;
      std::fill(column_.begin(), column_.end(), 0.0);
      column_[column_of_ = known] = 1;
      apply_system(column_);
    }
    return column_[i];
  }

  void reset() override {
    std::copy(start_.begin(), start_.end(), reals_.begin());
    has_begun_ = is_current_ = false;
  }

  Reals save() override {
    if (!has_begun_) update();
    Reals saved = reals_;
    saved.push_back(has_begun_);
    saved.resize(saved.size() + run_.state_bytes() / sizeof(double));
    run_.save(saved.data() + reals_.size() + 1);
    return saved;
  }

  void restore(const Reals& saved) override {
    const DefaultArithmetic arithmetic;
    const double* rest = saved.data() + reals_.size();
    if (!run_.restore(rest + 1))
      throw std::runtime_error("the state is damaged, or of another model.");
    std::copy(saved.data(), rest, reals_.begin());
    has_begun_ = *rest != 0;
    is_current_ = false;
  }

  void end_initialization() override {
    if (!has_begun_) update();
    has_begun_ = true;
  }

  void advance(double dt) override {
    const DefaultArithmetic arithmetic;
    if (is_exchanged_) throw std::runtime_error("only co-simulation takes steps.");
    if (!(dt >= 0 && std::isfinite(dt))) {
      throw std::runtime_error("a step must be finite and not negative.");
    }
    end_initialization();
    if (dt == 0) return;
    run_.set_parameters(reals_.data());
    run_.step(reals_.data() + first_input_, dt);
    is_current_ = false;
  }

  void set_states(const double* states) override {
    if (!is_exchanged_) throw std::runtime_error("only model exchange can set the states.");
    end_initialization();
    std::copy_n(states, model_.states, reals_.data() + first_state_);
    is_current_ = false;
  }

 private:
  /// Of the largest steady state at the start values. Other points may give far smaller ones.
  static constexpr double kUnitShare = 0.01;

  /// Until the initialisation ends, the start follows what is set. Under model exchange the run
  /// only holds the modes.
  void update() {
    if (is_current_) return;
    const DefaultArithmetic arithmetic;
    const double* point = reals_.data();
    if (!has_begun_ || (is_exchanged_ && !std::equal(point, point + first_input_, run_.point()))) {
      run_.start(point, reals_[steady_start_] != 0 ? point + first_input_ : nullptr);
      for (Index i = 0; i < model_.outputs; ++i) {
        reals_[first_bound_ + i] = response_.has_bounds() ? response_.worst_error(i) : HUGE_VAL;
      }
    }
    if (!has_begun_ || !is_exchanged_) take_states();
    apply_system(reals_);
    transient::add_scaled(&reals_[first_value_], response_.at.added.column(), model_.outputs, 1);
    is_current_ = true;
    column_of_ = reals_.size();
  }

  void take_states() {
    double* states = reals_.data() + first_state_;
    run_.get_amplitudes(amplitudes_.data());
    for (double& amplitude : amplitudes_)
      amplitude = response_.has_values() ? amplitude / unit_ : 0;
    response_.modes.state_of(amplitudes_.data(), states);
  }

  /// Fills the values, without the user's offset, and the derivatives. Modes that no step outlasts
  /// are slowed to the top shift. That spares the importer their stiffness, and an algebraic loop
  /// for those without mass.
  void apply_system(Reals& reals) {
    const Index n = model_.states, m = model_.inputs;
    const transient::Modes& modes = response_.modes;
    const double* inputs = reals.data() + first_input_;
    modes.amplitudes_of(reals.data() + first_state_, amplitudes_.data());
    for (Index i = 0; i < model_.outputs; ++i) {
      double sum = response_.has_values() ? 0 : NAN;
      for (Index j = 0; j < n; ++j)
        sum += modes.columns(j, model_.first_output + i) * amplitudes_[j];
      sum *= unit_;
      for (Index k = 0; k < m; ++k) sum += response_.at.offset(i, k) * inputs[k];
      reals[first_value_ + i] = sum;
    }
    for (Index j = 0; j < n; ++j) {
      double steady = response_.has_values() ? 0 : NAN;
      for (Index k = 0; k < m; ++k) steady += response_.gains(j, k) * inputs[k];
      amplitudes_[j] =
          std::min(modes.rate(j), model_.top_shift) * (steady / unit_ - amplitudes_[j]);
    }
    modes.state_of(amplitudes_.data(), reals.data() + first_slope_);
  }

  const transient::Model model_;
  transient::Run run_;
  const transient::Response& response_;
  const bool is_exchanged_;
  const Index first_input_, steady_start_, first_value_, first_bound_, first_state_, first_slope_;
  Reals start_, reals_;
  Reals column_;  ///< the derivatives of the reals by the one `column_of_`
  std::size_t column_of_ = 0;
  Reals amplitudes_;
  double unit_ = 1;
  bool has_begun_ = false, is_current_ = false;
};

}  // namespace

std::unique_ptr<Instance> open_transient(const Instance::Setting& setting) {
  const DefaultArithmetic arithmetic;
  return std::make_unique<Transient>(setting);
}

}  // namespace certrom::fmu
