// What models of every kind say of themselves.
#pragma once

#include <cstdint>
#include <nlohmann/json_fwd.hpp>
#include <string>
#include <vector>

#include "kernels/numbers.hpp"
#include "model/tensor.hpp"

namespace certrom {

/// The newest format that this code reads.
constexpr Index kFormat = 1;

enum Status : std::uint8_t { kOutside = 1, kUncertified = 2, kFailed = 4 };

struct Parameter {
  std::string name;
  double low;
  double high;
};

/// @throws FormatError if the description's format or features are newer than this code.
Index checked_format(const nlohmann::json& description);

/// @throws FormatError if there are none.
std::vector<Parameter> read_parameters(const nlohmann::json& description);

}  // namespace certrom
