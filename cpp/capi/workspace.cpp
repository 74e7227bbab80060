// The functions of the C API for steady models.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <limits>

#include "capi/errors.hpp"
#include "capi/handle.hpp"
#include "runtime/batch.hpp"

using certrom::Index;
using namespace certrom::capi;

struct certrom_workspace {
  std::shared_ptr<const certrom::Model> core;
  const certrom::KernelSet& kernels;
  certrom::Workspace memory;
  certrom::BatchOptions options;
};

namespace {

constexpr std::size_t kMostThreads = 1024;

certrom_code check_finite(const certrom::Model& model, const double* points, std::size_t count,
                          certrom_error* error) noexcept {
  const std::size_t d = model.parameters().size();
  const double* end = points + count * d;
  const double* bad = std::find_if(points, end, [](double x) { return !std::isfinite(x); });
  if (bad == end) return CERTROM_OK;
  const auto at = static_cast<std::size_t>(bad - points);
  char place[64];
  std::snprintf(place, sizeof place, "points[%zu][%zu]", at / d, at % d);
  return fail(error, CERTROM_INVALID_ARGUMENT,
              {place, " (the parameter '", model.parameters()[at % d].name, "') is ",
               std::isnan(*bad) ? "NaN" : "infinite", ", but every parameter must be finite."});
}

certrom_code run(certrom_workspace* workspace, const double* points, std::size_t count,
                 const certrom::Outputs& out, certrom_error* error) noexcept {
  if (!workspace) return null_argument(error, "workspace");
  if (count == 0) return CERTROM_OK;
  if (!points) return null_argument(error, "points");
  const certrom::Model& model = *workspace->core;
  if (count > std::numeric_limits<Index>::max() / sizeof(double) / model.parameters().size()) {
    return fail(error, CERTROM_INVALID_ARGUMENT,
                {"count is more points than memory can hold. Was it negative?"});
  }
  const certrom::DefaultArithmetic arithmetic;
  if (const certrom_code code = check_finite(model, points, count, error)) return code;
  certrom::evaluate_batch(model, workspace->kernels, workspace->memory, points,
                          static_cast<Index>(count), out, workspace->options);
  return CERTROM_OK;
}

}  // namespace

certrom_code certrom_workspace_create(const certrom_model* model, certrom_workspace** workspace,
                                      certrom_error* error) {
  if (!workspace) return null_argument(error, "workspace");
  *workspace = nullptr;
  if (!model) return null_argument(error, "model");
  if (!model->steady) {
    return fail(error, CERTROM_INVALID_ARGUMENT,
                {"model is transient, so its outputs depend on the past and no workspace can "
                 "evaluate it. Step it with a run, from certrom_run_create."});
  }
  return attempt(error, "make", "a workspace", [&] {
    certrom::Workspace memory;
    memory.prepare(*model->steady, model->kernels);
    *workspace = new certrom_workspace{model->steady, model->kernels, std::move(memory), {}};
  });
}

void certrom_workspace_free(certrom_workspace* workspace) { delete workspace; }

void certrom_workspace_set_threads(certrom_workspace* workspace, size_t threads) {
  if (workspace) workspace->options.threads = static_cast<Index>(std::min(threads, kMostThreads));
}

certrom_code certrom_evaluate(certrom_workspace* workspace, const double* points, size_t count,
                              double* values, double* bounds, double* norm_bounds, uint8_t* status,
                              certrom_error* error) {
  certrom::Outputs out;
  out.values = values;
  out.bounds = bounds;
  out.norm_bound = norm_bounds;
  out.status = status;
  return run(workspace, points, count, out, error);
}

certrom_code certrom_jacobian(certrom_workspace* workspace, const double* points, size_t count,
                              double* values, double* jacobians, uint8_t* status,
                              certrom_error* error) {
  if (workspace && !workspace->core->is_differentiable()) {
    return fail(error, CERTROM_INVALID_ARGUMENT,
                {"this model has no Jacobian, as its test space comes from an interpolated "
                 "inverse. Build it with another test_space."});
  }
  certrom::Outputs out;
  out.values = values;
  out.jacobian = jacobians;
  out.status = status;
  return run(workspace, points, count, out, error);
}
