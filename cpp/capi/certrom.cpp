#include "certrom.h"

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <limits>
#include <memory>
#include <nlohmann/json.hpp>

#include "capi/errors.hpp"
#include "capi/handle.hpp"
#include "kernels/dispatch.hpp"
#include "model/archive.hpp"
#include "runtime/batch.hpp"
#include "transient/model.hpp"

using certrom::Index;
using namespace certrom::capi;

static_assert(CERTROM_OUTSIDE == int{certrom::kOutside} &&
              CERTROM_UNCERTIFIED == int{certrom::kUncertified} &&
              CERTROM_FAILED == int{certrom::kFailed});

struct certrom_workspace {
  std::shared_ptr<const certrom::Model> core;
  const certrom::KernelSet& kernels;
  certrom::Workspace memory;
  certrom::BatchOptions options;
};

namespace {

constexpr std::size_t kMostThreads = 1024;
constexpr std::size_t kMostNameBytes = 1 << 28;
constexpr double kNotANumber = std::numeric_limits<double>::quiet_NaN();

/// C has one axis for the outputs and the loads together.
std::vector<std::string> entry_names(const certrom::Model& model) {
  if (model.input_names().empty()) return model.output_names();
  std::vector<std::string> names;
  std::size_t bytes = 0;
  for (const std::string& output : model.output_names()) {
    for (const std::string& input : model.input_names()) {
      bytes += names.emplace_back(output + "." + input).size();
      if (bytes > kMostNameBytes)
        throw certrom::FormatError("the names of its outputs are too long");
    }
  }
  return names;
}

certrom_model* make_model(const certrom::Archive& archive) {
  const nlohmann::json& description = archive.description();
  const auto text = [&](const char* key) {
    const auto found = description.find(key);
    return found != description.end() && found->is_string() ? found->get<std::string>() : "";
  };
  if (text("kind") != "model") {
    throw certrom::FormatError(text("kind") == "checkpoint"
                                   ? "it holds a checkpoint, not a model; resume the build with "
                                     "it, and save the model that this gives"
                                   : "it does not hold a model");
  }
  using Transient = certrom::transient::Model;
  const certrom::KernelSet& kernels = certrom::choose_kernels();
  const std::string guarantee = text("guarantee"), explanation = text("explanation");
  if (Transient::is_described_by(description)) {
    const auto core = std::make_shared<Transient>(Transient::read(description, archive.tensors()));
    return new certrom_model{
        nullptr,           core,      kernels,    core->parameters, core->output_names,
        core->input_names, guarantee, explanation};
  }
  const auto core = std::make_shared<const certrom::Model>(description, archive.tensors());
  return new certrom_model{
      core,      nullptr,    kernels, core->parameters(), entry_names(*core), core->input_names(),
      guarantee, explanation};
}

const certrom::Parameter* parameter(const certrom_model* model, std::size_t index) {
  return index < certrom_parameter_count(model) ? &model->parameters[index] : nullptr;
}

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

const char* certrom_version(void) { return CERTROM_RELEASE; }

certrom_code certrom_load(const char* path, certrom_model** model, certrom_error* error) {
  if (!model) return null_argument(error, "model");
  *model = nullptr;
  if (!path) return null_argument(error, "path");
  return attempt(error, "load", path,
                 [&] { *model = make_model(certrom::Archive::from_file(path)); });
}

certrom_code certrom_load_memory(const void* bytes, size_t size, certrom_model** model,
                                 certrom_error* error) {
  if (!model) return null_argument(error, "model");
  *model = nullptr;
  if (!bytes && size > 0) return null_argument(error, "bytes");
  return attempt(error, "load", "these bytes",
                 [&] { *model = make_model(certrom::Archive::from_memory(bytes, size)); });
}

void certrom_model_free(certrom_model* model) { delete model; }

size_t certrom_parameter_count(const certrom_model* model) {
  return model ? model->parameters.size() : 0;
}

const char* certrom_parameter_name(const certrom_model* model, size_t index) {
  const certrom::Parameter* found = parameter(model, index);
  return found ? found->name.c_str() : nullptr;
}

double certrom_parameter_low(const certrom_model* model, size_t index) {
  const certrom::Parameter* found = parameter(model, index);
  return found ? found->low : kNotANumber;
}

double certrom_parameter_high(const certrom_model* model, size_t index) {
  const certrom::Parameter* found = parameter(model, index);
  return found ? found->high : kNotANumber;
}

size_t certrom_output_count(const certrom_model* model) {
  return model ? model->entry_names.size() : 0;
}

const char* certrom_output_name(const certrom_model* model, size_t index) {
  return index < certrom_output_count(model) ? model->entry_names[index].c_str() : nullptr;
}

size_t certrom_input_count(const certrom_model* model) {
  return model ? model->input_names.size() : 0;
}

const char* certrom_input_name(const certrom_model* model, size_t index) {
  return index < certrom_input_count(model) ? model->input_names[index].c_str() : nullptr;
}

int certrom_is_complex(const certrom_model* model) {
  return model && model->steady && model->steady->is_complex();
}

int certrom_is_differentiable(const certrom_model* model) {
  return model && model->steady && model->steady->is_differentiable();
}

const char* certrom_guarantee(const certrom_model* model) {
  return model ? model->guarantee.c_str() : nullptr;
}

const char* certrom_explanation(const certrom_model* model) {
  return model ? model->explanation.c_str() : nullptr;
}

const char* certrom_isa(const certrom_model* model) {
  return model ? model->kernels.name : nullptr;
}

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
