#pragma once

#include <initializer_list>
#include <nlohmann/json.hpp>

#include "model/tensor.hpp"

namespace certrom {

/// The enumerator whose position in `names` is that of the string `value`.
template <class Enum>
Enum choice(const nlohmann::json& value, std::initializer_list<const char*> names) {
  int position = 0;
  for (const char* name : names) {
    if (value == name) return static_cast<Enum>(position);
    ++position;
  }
  throw FormatError("the model names an unknown variant where '" + std::string(*names.begin()) +
                    "' could stand");
}

/// An integer in [low, high].
inline Index integer(const nlohmann::json& value, Index low, Index high) {
  if (!value.is_number_integer() || value.get<Index>() < low || value.get<Index>() > high) {
    throw FormatError("the model holds a count or an index that is out of range");
  }
  return value.get<Index>();
}

}  // namespace certrom
