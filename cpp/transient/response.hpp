#pragma once

#include "transient/contour.hpp"
#include "transient/residuals.hpp"

namespace certrom::transient {

/// All that a run needs of one point. Nothing is allocated after construction.
///
/// With inputs f that have been held for `min_step`, and their jumps filtered as Z_j' = s_j Z_j,
/// output i errs by at most the sum over the inputs k of
///
///     steady_errors_ik |f_k| + sum_j duals_ji primals_jk |Z_jk| + remainder sizes_i sizes_k w_k
///
/// where w_k is the greatest distance from f_k to its past values. `Run` adds rounding, and what a
/// change of the parameters leaves.
class Response {
 public:
  Response(const Model& model, const KernelSet& kernels);

  /// Sets `status`. Without a certificate there are no nodes.
  void set_up(const double* point);
  /// Measures the column after the model's own; see `Residuals::add_imbalance`.
  void add_imbalance(const double* inputs, const double* amplitudes);

  bool has_values() const { return !(status & kFailed); }
  bool has_bounds() const { return !(status & kUncertified); }
  /// Errors of rounding fade at least this fast.
  double fading() const;

  /// The most that an output errs by, for any inputs between zero and their ratings.
  double worst_error(Index output) const;
  /// The largest steady value that such inputs give any output, without the user's offset.
  double largest_rise() const;
  /// The modulus of the shift whose residuals add most to the worst errors.
  double worst_shift() const;

  const Model& model;
  std::uint8_t status = kUncertified | kFailed;
  Coefficients at;
  Modes modes;
  Contour contour;
  Matrix gains;                  ///< modes x inputs: the steady amplitudes
  Matrix steady, steady_errors;  ///< outputs x inputs
  /// Of each column, and last of the imbalance: its steady residual and its own norm, both with the
  /// inverse of A, and its residuals at the nodes.
  Matrix rests, sizes, primals;
  Matrix duals;  ///< the outputs' residuals at the nodes, times the weights
  /// What a step adds to the errors, as a share of the sizes' product and of the inputs' range.
  double step_rounding = 0;

 private:
  void measure_at_rest(Index first, Index last);
  void measure_at_nodes(Index first, Index last);
  /// A column's residual, widened for the errors of the columns.
  double widened(double residual, Index column) const;
  bool find_bounds();

  Residuals residuals_;
  Matrix errors_, norms_;  ///< of each column, and of its projection
  double error_share_ = 0;
};

}  // namespace certrom::transient
