#pragma once

#include "kernels/table.hpp"

namespace certrom {
namespace {

/// What the instruction sets with two lanes share.
struct Pair {
  using Vector = double __attribute__((vector_size(16)));
  static constexpr int kWidth = 2;
  static LaneMask not_above(Vector a, Vector b) {
    return (a[0] > b[0] ? 0u : 1u) | (a[1] > b[1] ? 0u : 2u);
  }
  static Vector load(const double* from, Index n) { return Vector{from[0], n > 1 ? from[1] : 0}; }
  static void store(double* to, Index n, Vector x) {
    to[0] = x[0];
    if (n > 1) to[1] = x[1];
  }
};

}  // namespace
}  // namespace certrom
