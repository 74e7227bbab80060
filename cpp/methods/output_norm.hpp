#pragma once

#include <vector>

#include "methods/weights.hpp"
#include "model/affine.hpp"

namespace certrom {

/// The norm of the outputs, with R_Z = F F^H.
class OutputNorm {
 public:
  /// Reads "norm/row_sums", the absolute row sums of R_Z, and "norm/factor" unless F = I.
  /// @param squarings  j bounds an eigenvalue within the 2^j-th root of (1 + sqrt(l)) / 2.
  OutputNorm(const Tensors& tensors, Index outputs, bool is_complex, Index squarings);

  bool has_factor() const { return factor_.terms > 0; }

  /// At least 1, and at least |s|_Z for any s whose entries are within 1.
  double reach() const { return reach_; }
  /// The row of |s|_Z^2, for each real column s.
  Block squared(Ops& ops, const Weights& at, const Block& s) const;
  /// The same for the largest s with |s_i| <= limits_i, or a little more.
  Block squared_within(Ops& ops, const Block& limits) const;
  /// An upper bound on the largest eigenvalue of F^H H F, given the lower triangle of H.
  /// `h` becomes a positive multiple of that whole matrix.
  double* largest_eigenvalue(Ops& ops, const Weights& at, Block& h) const;
  /// The same for directions that are orthonormal already, with F = I.
  double* largest_eigenvalue(Ops& ops, const Block& h) const;

 private:
  Affine factor_;
  std::vector<double> row_sums_;
  double reach_;
  Index squarings_;
};

}  // namespace certrom
