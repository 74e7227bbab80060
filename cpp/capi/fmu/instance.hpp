#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

namespace certrom::fmu {

using Reals = std::vector<double>;

/// A model as a block of a simulator. Methods throw std::exception.
///
/// Its real variables are numbered as certrom/_cli/fmu/variables.py declares them, with the inputs
/// first. The status has the next reference, and whether it is certified the one after.
class Instance {
 public:
  /// What the resources of an FMU hold, and how it is used.
  struct Setting {
    std::string model_path;
    Reals start;  ///< of the inputs
    bool is_model_exchange;
  };

  /// @param resources  the file URI of a folder with model.certrom, and with start.txt, which holds
  ///                   the GUID, the kind of the model, and the start value of each input.
  static std::unique_ptr<Instance> open(const std::string& resources, const std::string& guid,
                                        bool is_model_exchange);
  virtual ~Instance() = default;

  virtual std::size_t real_count() const = 0;
  virtual void set(std::size_t reference, double value) = 0;
  virtual double get(std::size_t reference) = 0;
  virtual std::uint8_t status() = 0;
  /// 0 for the discrete outputs, which some importers ask for too.
  virtual double derivative(std::size_t unknown, std::size_t known) = 0;

  virtual void reset() = 0;
  /// Of the same length at all times.
  virtual Reals save() = 0;
  virtual void restore(const Reals& saved) = 0;

  /// Under model exchange: whether the discrete outputs, as of the last event, no longer hold.
  virtual bool has_event() { return false; }
  virtual void end_event() {}

  // What follows does nothing in a block without memory.

  virtual void end_initialization() {}
  virtual void advance(double /*dt*/) {}
  /// The continuous states are the last real variables but for their derivatives.
  virtual std::size_t state_count() const { return 0; }
  virtual void set_states(const double* /*states*/) {}

 protected:
  static constexpr std::size_t kFlags = 2;

  [[noreturn]] static void refuse(std::size_t reference, const char* wanted);
  static void require_finite(double value, const std::string& name);
};

std::unique_ptr<Instance> open_steady(const Instance::Setting& setting);
std::unique_ptr<Instance> open_transient(const Instance::Setting& setting);

}  // namespace certrom::fmu
