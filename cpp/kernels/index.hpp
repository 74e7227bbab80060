#pragma once

#include <cstddef>

namespace certrom {

using Index = std::ptrdiff_t;

/// The most parameter points that a block holds.
constexpr Index kMaxWidth = 8;

}  // namespace certrom
