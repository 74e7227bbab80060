#include "capi/fmu/instance.hpp"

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

}  // namespace

std::unique_ptr<Instance> Instance::open(const std::string& resources, const std::string& guid,
                                         bool is_model_exchange) {
  const std::string folder = path_of(resources);
  std::ifstream file(std::filesystem::u8path(folder + "/start.txt"));
  file.imbue(std::locale::classic());
  std::string own_guid, kind;
  Setting setting = {folder + "/model.certrom", {}, is_model_exchange};
  file >> own_guid >> kind;
  for (double value; file >> value;) setting.start.push_back(value);
  if (setting.start.empty()) throw std::runtime_error("resources/start.txt is missing or damaged.");
  if (guid != own_guid) {
    throw std::runtime_error("the GUID is " + guid + ", but this FMU has " + own_guid + ".");
  }
  std::unique_ptr<Instance> instance =
      kind == "transient" ? open_transient(setting) : open_steady(setting);
  instance->reset();
  return instance;
}

void Instance::refuse(std::size_t reference, const char* wanted) {
  throw std::runtime_error("the value reference " + std::to_string(reference) + " is not that of " +
                           wanted + ".");
}

void Instance::require_finite(double value, const std::string& name) {
  if (std::isfinite(value)) return;
  throw std::runtime_error("the input '" + name + "' must be finite, but it is " +
                           std::to_string(value) + ".");
}

}  // namespace certrom::fmu
