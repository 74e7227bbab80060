#pragma once

#include <vector>

#include "kernels/table.hpp"
#include "model/tensor.hpp"

namespace certrom {

/// A lower bound on the inf-sup constant of A = sum_q theta_q A_q: the best of K candidates.
///
/// A candidate turns theta by its phase, and forms the P = 2 * terms real coordinates
/// y = (Re, Im). It rests on a concave, positively homogeneous f(y) <= alpha for which
///   f(anchor_j) >= constant_j,     f(e_p) >= low_p,     f(-e_p) >= -high_p.
/// For any multipliers mu >= 0, and with g = y - sum_j mu_j anchor_j, it follows that
///   alpha >= sum_j mu_j constant_j + sum_p min(g_p low_p, g_p high_p).
/// The choice of mu thus decides sharpness, and never validity.
///
/// Tensors, with rows of zeros where a candidate has fewer than J anchors:
///   phases (K, 2), boxes (K, P, 2), anchors (K, J, P), constants (K, J),
///   forms (K, J, P): mu_j = max(0, forms_j . y);
///   ratios (K, P): unless all are zero, mu_0 = max(0, min of the ratios_p y_p) (min-theta).
class StabilityBound {
 public:
  /// @throws FormatError if a tensor is missing, misshapen or not finite.
  StabilityBound(const Tensors& tensors, Index terms);

  Index terms() const { return terms_; }

  /// The scratch of `evaluate` holds this many rows of lanes.
  Index scratch_rows() const { return 4 * terms_ + max_anchors_; }

  /// Multiply-adds a point.
  Index cost() const { return cost_; }

  /// Valid for any coefficients, in or outside the ranges, and allows for its own rounding.
  ///
  /// @param real, imag  terms x width: the operator's coefficients.
  /// @param alpha       width; receives 0 where there is no certificate, and NaN where a
  ///                    coefficient is not finite.
  void evaluate(const KernelSet& kernels, const double* real, const double* imag, double* alpha,
                double* scratch) const noexcept {
    kernels.stability(multipliers(), real, imag, alpha, scratch);
  }
  Multipliers multipliers() const;

 private:
  /// Stores the weights that are not zero.
  template <class Weight>
  Multipliers::Slice append_weights(Index count, const Weight& weight);

  Index terms_;
  Index max_anchors_ = 0;
  bool uses_skew_ = false;
  Index cost_ = 0;
  std::vector<Multipliers::Candidate> candidates_;
  std::vector<Multipliers::Multiplier> multipliers_;
  std::vector<Multipliers::Coordinate> coordinates_;
  std::vector<Multipliers::Weight> weights_;
};

}  // namespace certrom
