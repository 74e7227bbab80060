#pragma once

#include "methods/square.hpp"
#include "methods/weights.hpp"
#include "model/affine.hpp"

namespace certrom {

/// G = D^H D, factorised.
struct Gram {
  Factored factored;
  Block orthonormal;  ///< Q in D = Q C^H; only a careful run has it
};

/// Factorises d^H d: by Cholesky, or in a careful run by Gram-Schmidt, which overwrites d.
Gram factorize_gram(Ops& ops, const Block& d);

/// D, the coordinates of A^H Y in a basis that is orthonormal for the dual norm.
///
/// D is tall and a staircase, so it is assembled a few rows at a time and never kept. Its
/// coefficients `c` are the conjugates of those of Y^H A. Targets F are given by their leading
/// rows; the others are zero.
class DualRange {
 public:
  DualRange() = default;
  /// Reads "dual/range", and the products of its terms from "dual/gram" if they are stored.
  DualRange(const Tensors& tensors, Index terms, bool is_complex);

  const Affine& terms() const { return range_; }

  bool has_products() const { return products_.terms > 0; }
  /// The lower triangle of D^H D, from those products.
  Block gram(Ops& ops, const Block& c) const;
  Gram factorize(Ops& ops, const Block& c) const;
  /// The X that minimises |F - D X|.
  Block fit(Ops& ops, const Block& c, const Gram& gram, const Block& targets) const;
  /// The lower triangle of M^H M. M = F - D X is formed explicitly, so that nothing cancels.
  Block residual_gram(Ops& ops, const Block& c, const Block& targets, const Block& x) const;
  /// D^H v, for the leading rows v of a matrix.
  Block adjoint_product(Ops& ops, const Block& c, const Block& v) const;

 private:
  /// Calls body(row, first, d) for the strips d of D that start at (row, first) and cover `rows`.
  template <class Body>
  void for_strips(Ops& ops, const Block& c, Index rows, const Body& body) const;

  Affine range_;
  Affine products_;
};

}  // namespace certrom
