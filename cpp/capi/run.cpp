// The functions of the C API for transient models.
#include "transient/run.hpp"

#include <cmath>

#include "capi/errors.hpp"
#include "capi/handle.hpp"

using certrom::DefaultArithmetic;
using namespace certrom::capi;

struct certrom_run {
  std::shared_ptr<const certrom::transient::Model> model;
  certrom::transient::Run core;
};

namespace {

const std::string& name_of(const std::string& input) { return input; }
const std::string& name_of(const certrom::Parameter& parameter) { return parameter.name; }

template <class Items>
certrom_code check_finite(const double* numbers, const char* argument, const Items& items,
                          certrom_error* error) noexcept {
  if (!numbers) return null_argument(error, argument);
  for (std::size_t i = 0; i < items.size(); ++i) {
    if (std::isfinite(numbers[i])) continue;
    return fail(error, CERTROM_INVALID_ARGUMENT,
                {"in ", argument, ", '", name_of(items[i]), "' is ",
                 std::isnan(numbers[i]) ? "NaN" : "infinite", ", but all must be finite."});
  }
  return CERTROM_OK;
}

certrom_code check_started(const certrom_run* run, certrom_error* error) noexcept {
  if (!run) return null_argument(error, "run");
  if (run->core.has_started()) return CERTROM_OK;
  return fail(error, CERTROM_INVALID_ARGUMENT,
              {"the run has not been started. Call certrom_run_start first."});
}

}  // namespace

certrom_code certrom_run_create(const certrom_model* model, certrom_run** run,
                                certrom_error* error) {
  if (!run) return null_argument(error, "run");
  *run = nullptr;
  if (!model) return null_argument(error, "model");
  if (!model->transient) {
    return fail(error, CERTROM_INVALID_ARGUMENT,
                {"model is steady, so it has no run. Evaluate it with a workspace, or build it "
                 "with reduce_transient."});
  }
  return attempt(error, "make", "a run", [&] {
    *run = new certrom_run{model->transient, {*model->transient, model->kernels}};
  });
}

void certrom_run_free(certrom_run* run) { delete run; }

certrom_code certrom_run_start(certrom_run* run, const double* point, const double* steady,
                               certrom_error* error) {
  if (!run) return null_argument(error, "run");
  const DefaultArithmetic arithmetic;
  certrom_code code = check_finite(point, "point", run->model->parameters, error);
  if (!code && steady) code = check_finite(steady, "steady", run->model->input_names, error);
  if (!code) run->core.start(point, steady);
  return code;
}

certrom_code certrom_run_step(certrom_run* run, const double* inputs, double dt, double* values,
                              double* bounds, uint8_t* status, certrom_error* error) {
  const DefaultArithmetic arithmetic;
  certrom_code code = check_started(run, error);
  if (!code) code = check_finite(inputs, "inputs", run->model->input_names, error);
  if (code) return code;
  if (!(dt > 0 && std::isfinite(dt))) {
    return fail(error, CERTROM_INVALID_ARGUMENT, {"dt must be positive and finite."});
  }
  run->core.step(inputs, dt);
  return certrom_run_read(run, values, bounds, status, error);
}

certrom_code certrom_run_read(const certrom_run* run, double* values, double* bounds,
                              uint8_t* status, certrom_error* error) {
  if (const certrom_code code = check_started(run, error)) return code;
  if (values) std::copy_n(run->core.values(), run->model->outputs, values);
  if (bounds) std::copy_n(run->core.bounds(), run->model->outputs, bounds);
  if (status) *status = run->core.status();
  return CERTROM_OK;
}

certrom_code certrom_run_set_parameters(certrom_run* run, const double* point,
                                        certrom_error* error) {
  const DefaultArithmetic arithmetic;
  certrom_code code = check_started(run, error);
  if (!code) code = check_finite(point, "point", run->model->parameters, error);
  if (!code) run->core.set_parameters(point);
  return code;
}

size_t certrom_run_state_size(const certrom_run* run) { return run ? run->core.state_bytes() : 0; }

certrom_code certrom_run_save(const certrom_run* run, void* bytes, size_t size,
                              certrom_error* error) {
  const DefaultArithmetic arithmetic;
  if (const certrom_code code = check_started(run, error)) return code;
  if (!bytes) return null_argument(error, "bytes");
  if (size < run->core.state_bytes()) {
    return fail(error, CERTROM_INVALID_ARGUMENT, {"size is below certrom_run_state_size."});
  }
  run->core.save(bytes);
  return CERTROM_OK;
}

certrom_code certrom_run_restore(certrom_run* run, const void* bytes, size_t size,
                                 certrom_error* error) {
  if (!run) return null_argument(error, "run");
  if (!bytes) return null_argument(error, "bytes");
  const DefaultArithmetic arithmetic;
  if (size >= run->core.state_bytes() && run->core.restore(bytes)) return CERTROM_OK;
  return fail(error, CERTROM_INVALID_ARGUMENT,
              {"bytes is no whole state of this model, saved by this build on these kernels."});
}
