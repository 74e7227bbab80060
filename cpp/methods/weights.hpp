#pragma once

#include <nlohmann/json_fwd.hpp>

#include "kernels/ops.hpp"
#include "model/description.hpp"

namespace certrom {

/// The coefficients at a block of points, as vectors: all that the later stages know of the points.
struct Weights {
  Block op;       ///< of A
  Block load;     ///< of b
  Block output;   ///< of L
  Block offset;   ///< of the constant part of the outputs
  Block columns;  ///< of [b, L^T], each distinct coefficient once
  Block added;    ///< of the user's offset
  Block inverse;  ///< of the interpolated inverse
  Block one;
  Block real_one;
  const double* alpha = nullptr;  ///< the stability bound, if a certificate asks for it
  /// `kUnderflow`, or 0 where the user's load or outputs vanish, so that the values are exact.
  const double* underflow = nullptr;
};

/// The derivatives of the coefficients, with one column for each parameter.
struct Slopes {
  Block op;
  Block load;
  Block output;
  Block offset;
  Block added;
};

/// The lengths of those vectors, which the tensors of a model must match.
struct Terms {
  Index op = 0;
  Index load = 0;
  Index output = 0;
  Index offset = 0;
  Index columns = 0;
  Index added = 0;
  Index inverse = 0;
  bool is_complex = false;
  Index loads = 1;  ///< the columns of b
};

/// How a test space W = sum_i conj(w_i) W_i depends on the point.
///
/// Its tensors have a term for each pair of a weight w_i and a coefficient.
class TestWeights {
 public:
  TestWeights() = default;
  /// `kind` is "fixed", "operator" (w = conj(theta): minimal residual) or "inverse". With
  /// `and_fixed`, a last weight of 1 carries the columns that do not vary.
  TestWeights(const nlohmann::json& kind, const Terms& terms, bool and_fixed = false);

  bool is_fixed() const { return kind_ == Kind::kFixed; }
  bool is_interpolated() const { return kind_ == Kind::kInverse; }
  Index count() const { return count_; }
  Block weights(Ops& ops, const Weights& at) const;

  /// All products w_i c_q, given w or its magnitudes.
  Block times(Ops& ops, const Block& w, const Block& c) const {
    return is_fixed() ? c : ops.kron(w, c);
  }

 private:
  enum class Kind { kFixed, kOperator, kInverse };
  Kind kind_ = Kind::kFixed;
  Index count_ = 1;
};

}  // namespace certrom
