// A block without memory, evaluated when an output is read after an input has changed.
#include "capi/fmu/instance.hpp"
#include "certrom.hpp"

namespace certrom::fmu {
namespace {

/// The reals are the parameters, the values (as pairs if complex), the bounds, and the norm bound.
class Steady final : public Instance {
 public:
  explicit Steady(const Setting& setting)
      : model_(Model::load(setting.model_path)),
        workspace_(model_),
        first_value_(model_.parameter_count()),
        first_bound_(first_value_ + model_.output_count() * (model_.is_complex() ? 2 : 1)),
        start_(setting.start),
        reals_(first_bound_ + model_.output_count() + 1),
        jacobian_((first_bound_ - first_value_) * first_value_),
        told_(reals_.size()) {
    if (start_.size() != first_value_) throw std::runtime_error("start.txt is damaged.");
  }

  std::size_t real_count() const override { return reals_.size(); }

  void set(std::size_t reference, double value) override {
    if (reference >= first_value_) refuse(reference, "an input");
    if (reals_[reference] == value) return;
    require_finite(value, certrom_parameter_name(model_.get(), reference));
    evaluated_ = differentiated_ = false;
    reals_[reference] = value;
  }

  double get(std::size_t reference) override {
    if (reference >= reals_.size()) refuse(reference, "a real variable");
    if (reference >= first_value_) status();
    return reals_[reference];
  }

  std::uint8_t status() override {
    if (!evaluated_) {
      double* all = reals_.data();
      workspace_.evaluate(all, 1, all + first_value_, all + first_bound_, &reals_.back(), &status_);
      evaluated_ = true;
    }
    return status_;
  }

  double derivative(std::size_t unknown, std::size_t known) override {
    if (unknown < first_value_ || unknown >= reals_.size() + kFlags) refuse(unknown, "an output");
    if (known >= first_value_) refuse(known, "an input");
    if (unknown >= first_bound_) return 0;
    if (!differentiated_) workspace_.jacobian(reals_.data(), 1, nullptr, jacobian_.data());
    differentiated_ = true;
    const std::size_t planes = model_.is_complex() ? 2 : 1, row = unknown - first_value_;
    return jacobian_[(row / planes * first_value_ + known) * planes + row % planes];
  }

  /// An importer may keep the bounds and the status from one event to the next.
  bool has_event() override {
    bool is_due = status() != told_status_;
    for (std::size_t i = first_bound_; i < reals_.size(); ++i) is_due |= reals_[i] > told_[i];
    return is_due;
  }
  void end_event() override {
    told_status_ = status();
    told_ = reals_;
  }

  void reset() override { restore(start_); }
  Reals save() override { return {reals_.data(), reals_.data() + first_value_}; }
  void restore(const Reals& inputs) override {
    for (std::size_t i = 0; i < inputs.size(); ++i) set(i, inputs[i]);
  }

 private:
  Model model_;
  Workspace workspace_;
  std::size_t first_value_, first_bound_;
  Reals start_, reals_, jacobian_, told_;
  std::uint8_t status_ = 0, told_status_ = 0;
  bool evaluated_ = false;
  bool differentiated_ = false;
};

}  // namespace

std::unique_ptr<Instance> open_steady(const Instance::Setting& setting) {
  return std::make_unique<Steady>(setting);
}

}  // namespace certrom::fmu
