#pragma once

#include <optional>

#include "methods/certificate.hpp"
#include "methods/output_norm.hpp"

namespace certrom {

/// The last online stage: from the results of any cell to those that the user asked for.
///
/// It adds the user's offset, which is kept from the cells so that it changes nothing in them. And
/// if their norm weighs the outputs by their tolerances, it goes back to the user's own norm.
class Presentation {
 public:
  /// @param tensors  those under "shown/".
  Presentation(const Tensors& tensors, const Terms& terms, Index outputs, bool is_balanced);

  Block values(Ops& ops, const Weights& at, const Block& bare) const;
  /// Covers the rounding of `values` too.
  void bound(Ops& ops, const Weights& at, const Block& values, const Bounds& bounds) const;
  void differentiate(Ops& ops, const Weights& at, const Slopes& slopes, const Block& out) const;

 private:
  bool is_balanced_;
  Affine offset_, rounding_;
  std::optional<OutputNorm> norm_;
};

}  // namespace certrom
