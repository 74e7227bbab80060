#pragma once

#include "transient/coefficients.hpp"

namespace certrom::transient {

/// The projected system at one point, in the basis in which A and E are both diagonal.
///
/// They are the padded matrices, and so exceed the true projections by semidefinite ones.
class Modes {
 public:
  Modes(const Model& model, const KernelSet& kernels);

  /// False if the projected system is singular or unstable.
  bool find(const Coefficients& at);

  /// The basis, in that of the states.
  const Matrix& shapes() const { return pair_.carried; }
  double rate(Index j) const { return stiffness(j) / mass(j); }

  /// The state that has some amplitudes.
  void state_of(const double* amplitudes, double* state) const;
  /// The inverse. Returns the norm, with E, of what rounding has made it miss.
  double amplitudes_of(const double* state, double* amplitudes) const;

  /// A + shift E is what is factorised. The error of doing so grows with the distance from it.
  double shift = 0;
  double slowest = 0;  ///< a lower bound on the rates, here and in the full system
  Matrix stiffness, mass;
  Matrix stiffness_noise, mass_noise;  ///< a further padding of each
  Matrix columns;                      ///< a row for each mode

 private:
  const Model& model_;
  Algebra algebra_;
  Congruence pair_;
  Matrix sum_, part_;  ///< A + shift E and shift E, in the basis of the states
  Matrix noise_, state_columns_, first_, second_;
};

}  // namespace certrom::transient
