#pragma once

#include "kernels/ops.hpp"
#include "model/affine.hpp"

namespace certrom {

/// A square matrix after Cholesky or LU.
struct Factored {
  Block factor;
  Block pivots;
  bool is_cholesky = true;
  Block halfway = {};  ///< of a Cholesky solve for several columns f: the factor's inverse times f

  /// b = use(matrix)^-1 b.
  void solve(Ops& ops, Use use, const Block& b) const;
};

/// What is known of a matrix on the ranges. A symmetric one equals its plain transpose, and need
/// not be definite.
enum class Structure { kNone, kCoercive, kHermitian, kSymmetric };

/// Solves (sum_q c_q K_q) x = f, and leaves the factors in `factored`.
///
/// Lanes that break down, or lose digits for want of pivoting, are marked as doubtful.
Block solve_square(Ops& ops, const Affine& terms, const Block& c, Structure structure,
                   const Block& f, Factored& factored);

}  // namespace certrom
