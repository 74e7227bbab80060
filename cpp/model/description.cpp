#include "model/description.hpp"

#include <algorithm>

#include "model/choice.hpp"

namespace certrom {
namespace {

/// What a file may require beyond its format number.
constexpr const char* kFeatures[] = {
    "cells",   "collocated", "complex",    "definite",     "directions", "energy",
    "fit",     "general",    "inside",     "inverse",      "loads",      "multipliers",
    "normal",  "per-output", "randomized", "residual",     "resonance",  "rest",
    "sampled", "shown",      "skew",       "split-corner", "stability",  "transient"};

}  // namespace

Index checked_format(const nlohmann::json& description) {
  const Index format = integer(description.at("format"), 1, 1 << 30);
  if (format > kFormat) {
    throw FormatError("it has format " + std::to_string(format) +
                      ", and this release reads up to " + std::to_string(kFormat) +
                      "; upgrade certrom");
  }
  for (const auto& feature : description.at("features")) {
    const auto name = feature.get<std::string>();
    if (std::find(std::begin(kFeatures), std::end(kFeatures), name) == std::end(kFeatures)) {
      throw FormatError("it needs the feature '" + name + "' of a newer release; upgrade certrom");
    }
  }
  return format;
}

std::vector<Parameter> read_parameters(const nlohmann::json& description) {
  std::vector<Parameter> parameters;
  for (const auto& item : description.at("parameters")) {
    parameters.push_back({item.at("name").get<std::string>(), item.at("low").get<double>(),
                          item.at("high").get<double>()});
  }
  if (parameters.empty()) throw FormatError("the model has no parameters");
  return parameters;
}

}  // namespace certrom
