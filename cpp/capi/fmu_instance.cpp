#include "capi/fmu_instance.hpp"

#include <algorithm>
#include <cctype>
#include <cmath>
#include <filesystem>
#include <fstream>
#include <locale>

namespace certrom::fmu {
namespace {

/// Importers write file:/path, file:///path and file://localhost/path.
std::string path_of(const std::string& uri) {
  std::size_t at = 0;
  for (const std::string prefix : {"file://localhost/", "file:///", "file:/"}) {
    if (at == 0 && uri.compare(0, prefix.size(), prefix) == 0) at = prefix.size() - 1;
  }
  if (at == 0) throw std::runtime_error("the resources must be a file URI, not '" + uri + "'.");
  const auto is_digit = [&](std::size_t i) {
    return i < uri.size() && std::isxdigit(static_cast<unsigned char>(uri[i]));
  };
  std::string path;
  for (; at < uri.size(); ++at) {
    const bool escaped = uri[at] == '%' && is_digit(at + 1) && is_digit(at + 2);
    path += escaped ? static_cast<char>(std::stoi(uri.substr(at + 1, 2), nullptr, 16)) : uri[at];
    if (escaped) at += 2;
  }
#ifdef _WIN32
  if (path.size() > 2 && path[2] == ':') path.erase(0, 1);
#endif
  return path;
}

[[noreturn]] void refuse(std::size_t reference, const char* wanted) {
  throw std::runtime_error("the value reference " + std::to_string(reference) + " is not that of " +
                           wanted + ".");
}

}  // namespace

Instance::Instance(const std::string& resources, const std::string& guid)
    : Instance(Folder{path_of(resources)}, guid) {}

Instance::Instance(const Folder& folder, const std::string& guid)
    : model_(Model::load(folder.path + "/model.certrom")),
      workspace_(model_),
      first_value_(model_.parameter_count()),
      first_bound_(first_value_ + model_.output_count() * (model_.is_complex() ? 2 : 1)),
      start_(first_value_),
      reals_(first_bound_ + model_.output_count() + 1),
      jacobian_((first_bound_ - first_value_) * first_value_) {
  std::ifstream file(std::filesystem::u8path(folder.path + "/start.txt"));
  file.imbue(std::locale::classic());
  std::string own_guid;
  file >> own_guid;
  for (double& value : start_) file >> value;
  if (!file) throw std::runtime_error("resources/start.txt is missing or damaged.");
  if (guid != own_guid) {
    throw std::runtime_error("the GUID is " + guid + ", but this FMU has " + own_guid + ".");
  }
  reset();
}

std::vector<double> Instance::inputs() const {
  return {reals_.data(), reals_.data() + first_value_};
}

void Instance::set_inputs(const std::vector<double>& inputs) {
  if (inputs.size() != first_value_) throw std::runtime_error("the state is of another model.");
  for (std::size_t i = 0; i < inputs.size(); ++i) set(i, inputs[i]);
}

void Instance::set(std::size_t reference, double value) {
  if (reference >= first_value_) refuse(reference, "an input");
  if (!std::isfinite(value)) {
    throw std::runtime_error("the input '" + model_.parameter(reference).name +
                             "' must be finite, but it is " + std::to_string(value) + ".");
  }
  if (reals_[reference] != value) evaluated_ = differentiated_ = false;
  reals_[reference] = value;
}

double Instance::get(std::size_t reference) {
  if (reference >= reals_.size()) refuse(reference, "a real variable");
  if (reference >= first_value_) status();
  return reals_[reference];
}

std::uint8_t Instance::status() {
  if (!evaluated_) {
    double* all = reals_.data();
    workspace_.evaluate(all, 1, all + first_value_, all + first_bound_, &reals_.back(), &status_);
    evaluated_ = true;
  }
  return status_;
}

double Instance::derivative(std::size_t unknown, std::size_t known) {
  if (unknown < first_value_ || unknown >= first_bound_) refuse(unknown, "a continuous output");
  if (known >= first_value_) refuse(known, "an input");
  if (!differentiated_) workspace_.jacobian(reals_.data(), 1, nullptr, jacobian_.data());
  differentiated_ = true;
  const std::size_t planes = model_.is_complex() ? 2 : 1, row = unknown - first_value_;
  return jacobian_[(row / planes * first_value_ + known) * planes + row % planes];
}

}  // namespace certrom::fmu
