#pragma once

#include "methods/dual_range.hpp"
#include "methods/square.hpp"
#include "methods/weights.hpp"
#include "model/affine.hpp"

namespace certrom {

/// What a projection computes at a block of points, with a column for each load.
struct Solution {
  Block load;           ///< W^H b
  Block x;              ///< the part of the state in V
  Block y;              ///< the coefficients of its correction from Y
  Block primal_values;  ///< s_0 + L V x
  Block values;         ///< the method's outputs
  Block defect;         ///< Y^H (b - A V x), if there is a correction

  Block primal_test;  ///< the weights of W
  Block dual_test;    ///< the weights of Y
  Block dual_op;      ///< the coefficients of Y^H A

  Factored primal;  ///< W^H A V; for the saddle point, B^H G^-1 B
  Factored dual;    ///< Y^H A Y
  Gram gram;        ///< G, in the general forms
};

/// A reduced system and its outputs, with B = Y^H A V, c = Y^H b and G = Y^H A R^-1 A^H Y.
struct Projection {
  enum class Kind {
    kSingle,        ///< (W^H A V) x = W^H b: primal only, and Galerkin on any one space
    kGalerkin,      ///< then (Y^H A Y) y = c - B x; the state is V x + Y y
    kLeastSquares,  ///< then G y = c - B x; the state is V x + R^-1 A^H Y y
    kSaddle,        ///< G y + B x = c and B^H y = 0, with that same state
  };

  Projection(const nlohmann::json& description, const Tensors& tensors, const Terms& terms);

  Solution solve(Ops& ops, const Weights& at) const;
  /// The reduced residual Y^H (b - A V x), with W for Y if there is no correction.
  Block defect(Ops& ops, const Weights& at, const Solution& solution) const;
  /// The coefficients of the state's correction in its stored basis: y, or D y.
  Block correction(Ops& ops, const Solution& solution) const;

  bool is_general() const { return kind == Kind::kLeastSquares || kind == Kind::kSaddle; }
  /// The weights of an interpolated inverse come without derivatives.
  bool is_differentiable() const {
    return !primal_test.is_interpolated() && !dual_test.is_interpolated();
  }
  Index outputs() const { return output.rows; }
  Index loads() const { return offset.cols; }
  Index primal_size() const { return output.cols; }
  /// The size of the space that tests the final state.
  Index test_size() const { return kind == Kind::kSingle ? primal_size() : dual_load.rows; }
  /// The size of the largest matrix that is factorised.
  Index size() const { return std::max(primal_size(), test_size()); }

  Kind kind;
  Structure structure;  ///< of A
  TestWeights primal_test;
  TestWeights dual_test;
  Affine offset;       ///< s_0
  Affine output;       ///< L V
  Affine matrix;       ///< W^H A V
  Affine load;         ///< W^H b
  Affine dual_load;    ///< c
  Affine coupling;     ///< B
  Affine dual_matrix;  ///< Y^H A Y
  Affine dual_output;  ///< L Y; in the general forms, L R^-1 A^H Y
  DualRange range;     ///< A^H Y, if the projection or its certificate needs it

 private:
  void solve_saddle(Ops& ops, const Block& c, Solution& solution) const;
  void correct(Ops& ops, const Weights& at, const Block& c, Solution& solution) const;
};

}  // namespace certrom
