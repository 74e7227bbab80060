#pragma once

#include <vector>

#include "kernels/index.hpp"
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

  /// The scratch of `evaluate` holds this many rows of `width` doubles.
  Index scratch_rows() const { return 4 * terms_ + max_anchors_; }

  /// Multiply-adds a point.
  Index cost() const { return cost_; }

  /// Valid for any coefficients, in or outside the ranges, and allows for its own rounding.
  ///
  /// @param real, imag  terms x width: the operator's coefficients.
  /// @param alpha       width; receives 0 where there is no certificate, and NaN where a
  ///                    coefficient is not finite.
  void evaluate(const double* real, const double* imag, Index width, double* alpha,
                double* scratch) const noexcept;

 private:
  /// A non-zero weight of one row of the scratch.
  struct Entry {
    Index row;
    double weight;
  };
  struct Multiplier {
    std::vector<Entry> form;  // over the coordinates
    bool is_minimum;          // of the products, in place of their sum
    double constant;
  };
  struct Coordinate {
    Index row;
    double low, high;
    std::vector<Entry> anchors;  // over the multipliers
  };
  struct Candidate {
    double cosine, sine;
    bool turns;  // its phase differs from that of the candidate before it
    std::vector<Multiplier> multipliers;
    std::vector<Coordinate> coordinates;
  };

  template <int W>
  void evaluate_lanes(const double* real, const double* imag, Index stride, double* alpha,
                      double* scratch) const noexcept;

  Index terms_;
  Index max_anchors_ = 0;
  bool uses_skew_ = false;  ///< whether any candidate reads the second half of the coordinates
  Index cost_ = 0;
  std::vector<Candidate> candidates_;
};

}  // namespace certrom
