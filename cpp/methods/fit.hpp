#pragma once

#include <array>
#include <vector>

#include "kernels/ops.hpp"
#include "model/affine.hpp"

namespace certrom {

/// Coefficients that were fitted to an assembler: tables times products of functions of one
/// coordinate each. All of it is real.
///
/// Its tensors are:
///   "degrees"  (d): the highest Chebyshev polynomial of each coordinate, at least the first.
///   "series"   (1, F, sum of degrees + d): the functions, in those polynomials laid end to end.
///   "steps"    (M - 1, 2): product 0 is 1, and product i + 1 is the earlier product steps[i][0]
///              times the function steps[i][1].
///   "operator", "load", "output", "offset"  (1, Q, M): the tables.
class Fit {
 public:
  enum Table { kOperator, kLoad, kOutput, kOffset };

  /// The stages at a block of points, or their derivatives along one parameter.
  struct Stages {
    Block polynomials, functions, products;
  };

  Fit(const Tensors& tensors, Index coordinates);

  Index terms(Table table) const { return tables_[table].rows; }
  Stages evaluate(Ops& ops, const Block& coordinates) const;
  Stages differentiate(Ops& ops, const Stages& at, const Block& slopes) const;
  /// The coefficients of one table, or their derivatives.
  Block coefficients(Ops& ops, Table table, const Stages& stages) const {
    return times(ops, tables_[table], stages.products);
  }

 private:
  struct Step {
    Index product;
    Index function;
  };

  /// Room for the stages, with the constants among them set to `constant`.
  Stages started(Ops& ops, const Block& coordinates, double constant) const;
  static Block times(Ops& ops, const Affine& matrix, const Block& vector);

  std::vector<Index> starts_;  ///< of each coordinate's polynomials, and last their number
  std::vector<Step> steps_;
  Affine series_;
  std::array<Affine, 4> tables_;
};

}  // namespace certrom
