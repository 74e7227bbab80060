#pragma once

#include "transient/dense.hpp"
#include "transient/model.hpp"

namespace certrom::transient {

/// The weights of a model's terms at one point, and what follows from them alone.
class Coefficients {
 public:
  explicit Coefficients(const Model& model);

  /// Returns `Status` flags: uncertified where a hypothesis fails, failed where one is not finite.
  std::uint8_t evaluate(const double* point);

  Matrix terms;                  ///< of A and of E; positive, if the hypotheses hold
  Matrix pieces;                 ///< of the columns
  Matrix errors;                 ///< of each column, in the norm of the inverse of A
  Matrix offset, offset_errors;  ///< outputs x inputs
  Matrix added, added_errors;    ///< the user's offset
  double rate = 0;               ///< A >= this E; without the hypotheses, only a typical rate

 private:
  /// Lane 0 has the top shift, and lane 1 a far lower one.
  double value(Index output, Index lane = 0) const { return real_(2 * output + lane); }
  bool follows_the_shift() const;
  bool has_small_padding(double shift) const;

  const Model& model_;
  Matrix points_, real_, imag_, scratch_;
};

}  // namespace certrom::transient
