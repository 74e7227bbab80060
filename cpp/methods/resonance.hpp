// What stands in for the stability constant across resonances.
//
// Up to a phase, the Hermitian part of A is at least kappa K - nu M, for a fixed stiffness K and
// mass M with R = K + M. A few modes U give M <= tau R + U U^H. So with mu = kappa + nu,
//
//   Re v^H A v >= (kappa - mu tau) |v|^2 - mu |U^H v|^2.
//
// The error e of Galerkin on T has T^H A e = 0. So |U^H e| <= delta |e|, where delta is the dual
// norm of U - A^H T X for any X. Hence kappa - mu (tau + delta^2) serves for e as alpha would.
#pragma once

#include <vector>

#include "methods/residual_factors.hpp"

namespace certrom {

class Resonances {
 public:
  /// What the residual bound already knows of its own rounding.
  struct Rounding {
    Block theta;         ///< the magnitudes of the coefficients of A
    Block range_floors;  ///< of each column of the coordinates D of A^H T
    Block defects;       ///< at least the magnitudes of T^H (b - A T x)
    double slack;
  };

  Resonances(const nlohmann::json& options, const Tensors& tensors, const Terms& terms,
             const Projection& projection);

  /// An alpha with alpha |e| <= the primal factor, whose floor it raises for an inexact solve.
  const double* stability(Ops& ops, const Weights& at, const Projection& projection,
                          const Solution& s, const Rounding& rounding, const Factor& primal) const;

 private:
  /// The Hermitian matrix S that one real coordinate of the turned coefficients multiplies.
  struct Piece {
    double stiff, soft;  ///< its weights in K and in M
    double low, high;    ///< low R <= S <= high R
    double error;        ///< what is lost of the constant, for each unit of the coordinate
  };
  /// Re v^H A v >= room |v|^2 - mu |U^H v|^2.
  struct Inequality {
    const double *room, *mu;
  };
  /// |U^H e| <= delta |e| + shifts, with one shift for each load.
  struct Leak {
    double* delta;
    Block shifts;
    double* softness;  ///< near 1 where padding has replaced a singular value; or null
  };

  Inequality inequality(Ops& ops, const Weights& at) const;
  /// By least squares, from a padded Gram matrix. That is cheap, but blind on a sharp peak.
  Leak quick_leak(Ops& ops, const Weights& at, const Projection& projection,
                  const Rounding& rounding) const;
  /// From the residuals of Galerkin's X, which lose no digits.
  Leak careful_leak(Ops& ops, const Weights& at, const Projection& projection, const Solution& s,
                    const Rounding& rounding) const;

  std::vector<Piece> pieces_;
  double cosine_, sine_, tau_;
  double spill_;  ///< the share of kappa that rounding takes
  double floor_;  ///< of the coordinates of U
  Affine targets_, load_, coupling_, sizes_;
};

}  // namespace certrom
