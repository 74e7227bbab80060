#pragma once

#include <optional>
#include <vector>

#include "methods/fit.hpp"
#include "methods/inverse.hpp"
#include "methods/stability.hpp"
#include "methods/weights.hpp"
#include "model/program.hpp"

namespace certrom {

/// The first online stage: from points to weights. All that branches on data happens here.
class Coefficients {
 public:
  Coefficients(const nlohmann::json& description, const Tensors& tensors, Index parameters,
               Index loads);

  const Terms& terms() const { return terms_; }

  /// @param points  one real row for each parameter.
  Weights evaluate(Ops& ops, const Block& points, bool with_bounds, bool with_stability) const;
  Slopes differentiate(Ops& ops, const Block& points) const;

 private:
  /// The outputs of the program that make one vector.
  struct Group {
    Index size() const { return static_cast<Index>(rows.size()); }
    Index operator()(Index i) const { return rows[static_cast<std::size_t>(i)]; }

    std::vector<Index> rows;
    bool is_one = false;
  };

  /// The memory that the program runs in.
  struct Frame {
    const double* points;
    double* scratch;
  };

  Block gather(Ops& ops, const Group& group, const Frame& frame) const;
  Fit::Stages fit_at(Ops& ops, const Frame& frame) const;
  const double* underflow(Ops& ops, const Frame& frame) const;
  const double* stability(Ops& ops, const Block& theta, const Frame& frame) const;
  Block inverse_weights(Ops& ops, const Block& theta) const;

  Program program_;
  Terms terms_;
  Group op_, load_, output_, offset_, columns_, added_, own_bound_;
  Group given_load_, given_output_;  ///< of the terms as the user gave them, if not zero
  Group coordinates_;                ///< of the fit
  std::optional<Fit> fit_;  ///< gives the coefficients of A, b, L and the offset, if it is there
  std::optional<StabilityBound> stability_;
  std::optional<InverseWeights> inverse_;
};

}  // namespace certrom
