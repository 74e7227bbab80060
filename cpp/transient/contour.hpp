#pragma once

#include "transient/dense.hpp"

namespace certrom::transient {

/// The trapezoidal rule for an inverse Laplace transform, on the hyperbola
/// s(x) = -rate sin(kAngle - i x). Only the nodes above the real axis are kept.
///
/// It serves transfer functions l^T (A + s E)^-1 b with A >= rate E, and times from `delay` on.
class Contour {
 public:
  static constexpr Index kMostNodes = 1024;
  /// From the imaginary axis. A wider one takes fewer nodes, but comes nearer to the poles.
  static constexpr double kAngle = 0.33;

  /// The angles of the two hyperbolas between which the integrand is bounded.
  static constexpr double kEdges[] = {kAngle / 15, 1.41};

  /// Aims for a `remainder` of `target`, with no node beyond `top`.
  void place(double rate, double delay, double top, double target);

  Index nodes = 0;
  Matrix real{kMostNodes}, imag{kMostNodes}, modulus{kMostNodes};
  /// The rule's weights, each times the norm of (A + s E)^-1, taken with A + |s| E.
  Matrix weights{kMostNodes};
  /// The largest filtered input at each node, for inputs in [0, 1] that have been held for `delay`.
  Matrix reach{kMostNodes};
  /// What the rule misses of two such responses, for a unit swing, and unit norms of b and l with
  /// the inverse of A.
  double remainder = 0;
};

}  // namespace certrom::transient
