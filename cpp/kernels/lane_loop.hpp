#pragma once

#include "kernels/index.hpp"

#if defined(__clang__)
#define CERTROM_INDEPENDENT
#define CERTROM_FLAT inline __attribute__((always_inline))
#elif defined(__GNUC__)
#define CERTROM_INDEPENDENT _Pragma("GCC ivdep") _Pragma("GCC unroll 4")
#define CERTROM_FLAT inline __attribute__((always_inline))
#else
#define CERTROM_INDEPENDENT
#define CERTROM_FLAT inline
#endif

namespace certrom {

template <Index Width, class Body>
CERTROM_FLAT void for_lanes(const Body& body) {
  CERTROM_INDEPENDENT
  for (Index lane = 0; lane < Width; ++lane) body(lane);
}

/// Calls body(lane) for each lane; no call may read what another writes.
///
/// On so few lanes, a loop of unknown length would spend more on its set-up than on its work.
template <class Body>
CERTROM_FLAT void for_lanes(Index width, const Body& body) {
  if (width == kMaxWidth) return for_lanes<kMaxWidth>(body);
  if (width == 1) return body(0);
  if (width == 4) return for_lanes<4>(body);
  for (Index lane = 0; lane < width; ++lane) body(lane);
}

CERTROM_FLAT void copy_lanes(Index width, const double* from, double* to) {
  for_lanes(width, [&](Index lane) { to[lane] = from[lane]; });
}

}  // namespace certrom
