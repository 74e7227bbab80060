#pragma once

#include <cstddef>

#if defined(__GNUC__) || defined(__clang__)
#define CERTROM_INLINE inline __attribute__((always_inline))
#else
#define CERTROM_INLINE inline
#endif

namespace certrom {

using Index = std::ptrdiff_t;

/// The most parameter points that a block holds.
constexpr Index kMaxWidth = 16;
/// The doubles in a cache line, and in the widest vector.
constexpr Index kLine = 8;

}  // namespace certrom
