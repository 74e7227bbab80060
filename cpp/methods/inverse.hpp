#pragma once

#include <vector>

#include "kernels/index.hpp"
#include "model/tensor.hpp"

namespace certrom {

/// The weights of P(xi) = w_0 R^-1 + sum_i w_i A(xi_i)^-1, an interpolation of A(xi)^-1.
///
/// w_1 ... w_m minimise |(I - sum_i w_i A(xi_i)^-1 A(xi)) Theta|_F, freely or over w >= 0.
/// w_0 is 1 if they all vanish, and 0 otherwise. The tensors are:
/// - "columns", (m, terms, 1 + m terms), real or complex: the coordinates of A(xi_i)^-1 A_q Theta
///   in an orthonormal basis that starts with Theta, scaled so that Theta is the first unit vector.
///   They are a triangular factor: entries past 1 + (i + 1) terms of member i are not read.
/// - "nonnegative", (1): non-zero to impose w >= 0.
/// - "tolerance", (1): the relative rounding error of the columns. A member that adds less than
///   this to the others gets no weight, and a residual below it counts as zero.
class InverseWeights {
 public:
  /// @param is_complex  Whether the coefficients and the tensors may be complex.
  /// @throws FormatError if the tensors are missing or inconsistent.
  InverseWeights(const Tensors& tensors, Index terms, bool is_complex);

  /// 1 + m.
  Index members() const { return 1 + points_; }

  /// The doubles that `evaluate` needs, whatever the width.
  Index scratch_size() const;

  /// Multiply-adds a point; approximate, since the active set depends on the point.
  Index cost() const;

  /// Allocates nothing. A lane whose coefficients are not finite gets NaN weights.
  ///
  /// @param real, imag  terms x width, the operator's coefficients; `imag` is read only if complex.
  /// @param weight_real, weight_imag  members() x width; `weight_imag` may be null.
  /// @param residual  Null, or `width` values: the minimum, over |Theta|_F.
  void evaluate(const double* real, const double* imag, Index width, double* weight_real,
                double* weight_imag, double* scratch, double* residual = nullptr) const noexcept;

 private:
  /// The rows of the real least-squares problem that the first `points` members reach.
  Index rows(Index points) const { return planes_ * (1 + points * terms_); }

  Index unknowns() const { return parts_ * points_; }

  /// Writes the matrix of the real problem, by columns. Coefficients are `stride` apart.
  void assemble(const double* real, const double* imag, Index stride,
                double* matrix) const noexcept;

  Index terms_;
  Index points_ = 0;
  Index planes_;     ///< Real rows to a row: complex entries are interleaved.
  Index parts_ = 1;  ///< Real unknowns to a weight.
  bool nonnegative_;
  double tolerance_;
  std::vector<double> columns_;  ///< The staircase, packed.
};

}  // namespace certrom
