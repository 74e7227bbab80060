#pragma once

#include <vector>

#include "methods/projection.hpp"

namespace certrom {

/// How far some states and some fluxes disagree, for B = [b, L'^T]. L' has the output directions
/// that get solves. Where L = b^T, B is b alone.
struct Gap {
  Block matrix;  ///< the lower triangle of D, the Gram matrix of the disagreements
  Block centre;  ///< L' A^-1 b lies within sqrt(D_bb D_LL) / 2 of this
  Block x;       ///< the loads' states

  // What the loads' fluxes are made of.
  Block inverse;   ///< 1 / theta, for the terms that have a flux
  Block skew;      ///< theta, for the terms that have a skew part
  Block families;  ///< the Cholesky factor of M_WW
  Block relief;    ///< its inverse times the products of W with the carriers of B
};

/// M_ZZ, the complementary energies of the families that carry B.
///
/// It is stored whole, with a term for each pair of coefficients of B; or, if there are many of
/// those, as its three blocks.
class Corner {
 public:
  Corner() = default;
  Corner(const Tensors& tensors, const Terms& terms, Index fluxes, Index columns);

  /// The largest stored entry, or 1.
  double largest() const { return largest_; }
  /// The lower triangle, given the 1 / theta_q and their products with the coefficients of B.
  Block assembled(Ops& ops, const Weights& at, const Block& inverse, const Block& mixed) const;

 private:
  Affine whole_, loads_, cross_, outputs_;
  double largest_ = 1;
};

/// The reduced problems of the energy bound: one on the states T, and one on the families W.
class EnergyProblems {
 public:
  /// @param fluxes  the terms of A that have a symmetric part.
  EnergyProblems(const nlohmann::json& options, const Tensors& tensors, const Terms& terms,
                 const Projection& projection, std::vector<Index> fluxes);

  /// A lane whose factorisation breaks down has no certificate.
  Gap solve(Ops& ops, const Weights& at, const Projection& projection, const Solution& s) const;

  Index loads() const { return loads_; }
  /// Where the outputs' columns begin in B.
  Index first_direction() const { return is_collocated_ ? 0 : loads_; }
  Index directions() const { return state_columns_.cols - first_direction(); }
  Index states() const { return state_columns_.rows; }
  Index families() const { return families_.rows; }
  Index fluxes() const { return static_cast<Index>(fluxes_.size()); }
  Index skew_terms() const { return static_cast<Index>(skew_.size()); }

 private:
  /// These set the state and the centre, and add the states' part to the matrix and the relief.
  void add_symmetric_states(Ops& ops, const Weights& at, const Projection& projection,
                            const Solution& s, Gap& gap) const;
  void add_skew_states(Ops& ops, const Weights& at, const Solution& s, Gap& gap) const;

  std::vector<Index> fluxes_, skew_;
  Index loads_;
  bool is_collocated_;
  bool shares_states_;     ///< the projection is Galerkin on T, so its factor serves
  Affine states_;          ///< T^T A T, if that is symmetric and is not shared
  Affine state_matrix_;    ///< T^T A T, if that is neither
  Affine state_columns_;   ///< T^T B
  Affine families_;        ///< M_WW
  Affine family_columns_;  ///< M_WZ
  Corner corner_;

  // The families C carry N T, for the skew part N of each term.
  Affine half_energies_;     ///< a triangle that, with its transpose, makes T^T S T + M_CC
  Affine carrier_columns_;   ///< M_CZ
  Affine carrier_families_;  ///< M_WC
};

}  // namespace certrom
