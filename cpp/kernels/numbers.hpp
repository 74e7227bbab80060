#pragma once

#include <limits>

namespace certrom {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

/// What the root of a sum of squares can lose to underflow: the square of this is barely normal.
constexpr double kUnderflow = 1e-153;
/// The energy bound holds while its padding against rounding is at most this share of A.
constexpr double kLargestPadding = 6e-4;

}  // namespace certrom
