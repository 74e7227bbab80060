// The functions of the C API that load and describe a model.
#include "certrom.h"

#include <memory>
#include <nlohmann/json.hpp>

#include "capi/errors.hpp"
#include "capi/handle.hpp"
#include "kernels/dispatch.hpp"
#include "kernels/numbers.hpp"
#include "model/archive.hpp"
#include "runtime/model.hpp"
#include "transient/model.hpp"

using namespace certrom::capi;

static_assert(CERTROM_OUTSIDE == int{certrom::kOutside} &&
              CERTROM_UNCERTIFIED == int{certrom::kUncertified} &&
              CERTROM_FAILED == int{certrom::kFailed});

namespace {

constexpr std::size_t kMostNameBytes = 1 << 28;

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
  return found ? found->low : certrom::kNaN;
}

double certrom_parameter_high(const certrom_model* model, size_t index) {
  const certrom::Parameter* found = parameter(model, index);
  return found ? found->high : certrom::kNaN;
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

int certrom_is_transient(const certrom_model* model) { return model && model->transient; }

double certrom_min_step(const certrom_model* model) {
  return certrom_is_transient(model) ? model->transient->min_step : certrom::kNaN;
}
