#pragma once

#include "transient/modes.hpp"

namespace certrom::transient {

/// Bounds the residuals of the Galerkin solutions of (A + s E) u = column, in the norm of the
/// inverse of A + sigma E, for any number of s at one point.
///
/// For a flux w that carries the column, and the solution x, the square of that norm is at most
///
///     sum_q |w_q - theta_q x|^2 / theta_q  +  sum_p |w_p - s mu_p x|^2 / (sigma mu_p),
///
/// each with its own term of A or of E. The families' energies form a pencil in sigma, so in its
/// tridiagonal form the best w takes one sweep.
class Residuals {
 public:
  /// Lists of the parts of s, and of sigma.
  struct Shifts {
    const double *real, *imag, *sigma;
    Index count;
  };

  Residuals(const Model& model, const KernelSet& kernels, const Modes& modes);

  /// False if the energies are not definite.
  bool prepare(const Coefficients& at);
  /// Makes the column after the model's own B f - A x, for a state x with some amplitudes.
  void add_imbalance(const double* inputs, const double* amplitudes);
  /// The energy of the projected steady solution for a column.
  double energy(Index column) const;

  /// Fills the columns [first, last) of `out`. NaN means that rounding has left no bound.
  void measure(const Shifts& shifts, Index first, Index last, const Matrix& out);

 private:
  static constexpr Index kBlock = 16;

  /// The rows of the families' coupling that belong to a column, for the terms of A and of E.
  Index flux_row(Index column, bool is_mass) const { return model_.states + 2 * column + is_mass; }
  void prepare_block(const Shifts& shifts, Index start);
  void measure_block(Index column, double* squares);

  const Model& model_;
  const Modes& modes_;
  Algebra algebra_;
  /// Carries the families' products with E times each mode, and then with the columns' fluxes.
  Congruence families_;
  Matrix energies_[2];  ///< of all the fluxes, in the terms of A and of E
  Matrix corners_[2];   ///< those among the columns
  Matrix turned_shapes_, state_cross_;
  Matrix loads_, cross_;  ///< for each mode, its products with a column and with that one's flux
  double rising_ = 0;     ///< the imbalance's allowance for rounding, per unit of sigma

  // Of a block of shifts, which run down the rows. Complex numbers take two blocks of rows.
  Matrix sigma_, multipliers_, inverse_pivots_, own_, pulls_, scaled_, pushes_;
};

}  // namespace certrom::transient
