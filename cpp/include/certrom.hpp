// Ownership and exceptions over certrom.h, which documents the arrays. Needs C++11.
#ifndef CERTROM_HPP
#define CERTROM_HPP

#include <cstddef>
#include <cstdint>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "certrom.h"

namespace certrom {
// Keeps these classes apart from the library's own, wherever both are linked into one binary.
inline namespace v1 {

class Error : public std::runtime_error {
 public:
  Error(certrom_code code, const char* message) : std::runtime_error(message), code_(code) {}
  certrom_code code() const noexcept { return code_; }

 private:
  certrom_code code_;
};

namespace detail {

template <class Function, class... Arguments>
void call(Function function, Arguments... arguments) {
  certrom_error error;
  const certrom_code code = function(arguments..., &error);
  if (code != CERTROM_OK) throw Error(code, error.message);
}

inline std::string text(const char* string) {
  if (!string) throw Error(CERTROM_INVALID_ARGUMENT, "the index is past the end.");
  return string;
}

}  // namespace detail

struct Parameter {
  std::string name;
  double low;
  double high;
};

/// Copies share one immutable model.
class Model {
 public:
  static Model load(const std::string& path) {
    certrom_model* handle = nullptr;
    detail::call(certrom_load, path.c_str(), &handle);
    return Model(handle);
  }
  static Model load_memory(const void* bytes, std::size_t size) {
    certrom_model* handle = nullptr;
    detail::call(certrom_load_memory, bytes, size, &handle);
    return Model(handle);
  }

  std::size_t parameter_count() const noexcept { return certrom_parameter_count(get()); }
  Parameter parameter(std::size_t index) const {
    return {detail::text(certrom_parameter_name(get(), index)), certrom_parameter_low(get(), index),
            certrom_parameter_high(get(), index)};
  }
  std::size_t output_count() const noexcept { return certrom_output_count(get()); }
  std::string output_name(std::size_t index) const {
    return detail::text(certrom_output_name(get(), index));
  }
  std::size_t input_count() const noexcept { return certrom_input_count(get()); }
  std::string input_name(std::size_t index) const {
    return detail::text(certrom_input_name(get(), index));
  }
  bool is_transient() const noexcept { return certrom_is_transient(get()) != 0; }
  double min_step() const noexcept { return certrom_min_step(get()); }
  bool is_complex() const noexcept { return certrom_is_complex(get()) != 0; }
  bool is_differentiable() const noexcept { return certrom_is_differentiable(get()) != 0; }
  std::string guarantee() const { return detail::text(certrom_guarantee(get())); }
  std::string explanation() const { return detail::text(certrom_explanation(get())); }
  std::string isa() const { return detail::text(certrom_isa(get())); }

  const certrom_model* get() const noexcept { return handle_.get(); }

 private:
  explicit Model(certrom_model* handle) : handle_(handle, certrom_model_free) {}

  std::shared_ptr<certrom_model> handle_;
};

/// Make one for each thread that evaluates. It keeps its model alive.
class Workspace {
 public:
  explicit Workspace(const Model& model, std::size_t threads = 1)
      : handle_(nullptr, certrom_workspace_free) {
    certrom_workspace* handle = nullptr;
    detail::call(certrom_workspace_create, model.get(), &handle);
    handle_.reset(handle);
    certrom_workspace_set_threads(handle, threads);
  }

  void evaluate(const double* points, std::size_t count, double* values, double* bounds = nullptr,
                double* norm_bounds = nullptr, std::uint8_t* status = nullptr) {
    detail::call(certrom_evaluate, get(), points, count, values, bounds, norm_bounds, status);
  }
  void jacobian(const double* points, std::size_t count, double* values, double* jacobians,
                std::uint8_t* status = nullptr) {
    detail::call(certrom_jacobian, get(), points, count, values, jacobians, status);
  }

  certrom_workspace* get() noexcept { return handle_.get(); }

 private:
  std::unique_ptr<certrom_workspace, void (*)(certrom_workspace*)> handle_;
};

/// One history of a transient model. It keeps its model alive.
class Run {
 public:
  explicit Run(const Model& model) : handle_(nullptr, certrom_run_free) {
    certrom_run* handle = nullptr;
    detail::call(certrom_run_create, model.get(), &handle);
    handle_.reset(handle);
  }

  void start(const double* point, const double* steady = nullptr) {
    detail::call(certrom_run_start, get(), point, steady);
  }
  /// These two return the status.
  std::uint8_t step(const double* inputs, double dt, double* values, double* bounds = nullptr) {
    std::uint8_t status = 0;
    detail::call(certrom_run_step, get(), inputs, dt, values, bounds, &status);
    return status;
  }
  std::uint8_t read(double* values, double* bounds = nullptr) const {
    std::uint8_t status = 0;
    detail::call(certrom_run_read, handle_.get(), values, bounds, &status);
    return status;
  }
  void set_parameters(const double* point) {
    detail::call(certrom_run_set_parameters, get(), point);
  }

  /// Allocates only if `state` has held no state of this model before.
  void save(std::vector<char>& state) const {
    state.resize(certrom_run_state_size(handle_.get()));
    detail::call(certrom_run_save, handle_.get(), state.data(), state.size());
  }
  void restore(const std::vector<char>& state) {
    detail::call(certrom_run_restore, get(), state.data(), state.size());
  }

  certrom_run* get() noexcept { return handle_.get(); }

 private:
  std::unique_ptr<certrom_run, void (*)(certrom_run*)> handle_;
};

}  // namespace v1
}  // namespace certrom

#endif
