#pragma once

#include <optional>
#include <vector>

#include "methods/inverse.hpp"
#include "methods/stability.hpp"
#include "methods/weights.hpp"
#include "model/program.hpp"

namespace certrom {

/// The first online stage: from points to weights. All that branches on data happens here.
class Coefficients {
 public:
  Coefficients(const nlohmann::json& description, const Tensors& tensors, Index parameters);

  const Terms& terms() const { return terms_; }
  bool has_stability() const { return stability_ || !own_bound_.empty(); }

  /// @param points  one real row for each parameter.
  Weights evaluate(Ops& ops, const Block& points, bool with_stability) const;
  Slopes differentiate(Ops& ops, const Block& points) const;

 private:
  Program program_;
  Terms terms_;
  // Which outputs of the program make each vector.
  std::vector<Index> op_, load_, output_, offset_, columns_, own_bound_;
  std::optional<StabilityBound> stability_;
  std::optional<InverseWeights> inverse_;
};

}  // namespace certrom
