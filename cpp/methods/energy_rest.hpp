#pragma once

#include "methods/energy_gap.hpp"

namespace certrom {

/// The outputs as L = P L' + rest, where only the few directions L' get solves.
///
/// P is orthonormal in R_Z, and the rest is at right angles to it. The rest has no state, and a
/// flux that does not adapt to the point. With very many outputs it has no flux either.
class Rest {
 public:
  Rest(const Tensors& tensors, const Terms& terms, const EnergyProblems& problems, Index outputs);

  /// The centre of all the outputs.
  Block centre(Ops& ops, const Weights& at, const Gap& gap) const;
  /// Bounds on the diagonal of the rest's own block of D, then on its largest eigenvalue.
  Block energies(Ops& ops, const Weights& at, const Gap& gap) const;
  /// Bounds on the diagonal of P h P^T, for the lower triangle of h.
  Block spread_diagonal(Ops& ops, const Block& h) const;
  /// The same from the largest eigenvalue of h, which serves if there is no flux.
  Block spread_diagonal(Ops& ops, double* eigenvalue) const;

  bool has_flux() const { return families_.terms > 0; }

 private:
  Affine spread_;   ///< P
  Affine squares_;  ///< the products within each row of P: of all pairs, or the sum of the squares
  Affine states_;   ///< what the centre reads of the loads' states
  Affine loads_, families_, carriers_;  ///< and of the parts of their fluxes
  Affine energies_;
  double largest_;
};

}  // namespace certrom
