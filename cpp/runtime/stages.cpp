// The online stages, written on a tape.
#include <cmath>
#include <utility>

#include "methods/jacobian.hpp"
#include "runtime/block.hpp"
#include "runtime/model.hpp"

namespace certrom {

Results Model::record(Ops& ops, Index cell, unsigned stages) const {
  const auto& [projection, certificate] = cells_[static_cast<std::size_t>(cell)];
  const bool certify = stages & kBounds;
  const Block points = ops.vector(parameter_count());
  const Weights at = coefficients_.evaluate(ops, points, certify,
                                            (stages & kStability) || (certify && needs_stability_));
  Results found;
  found.points = points.data;
  found.troubles = ops.troubles();
  found.alpha = at.alpha;
  if (stages == kStability) return found;

  const Solution solution = projection.solve(ops, at);
  found.bare_values = solution.values;
  found.values = presentation_.values(ops, at, solution.values);
  found.x = solution.x;
  // A term that is zero is not stored, but its coefficient must be defined all the same.
  for (const Block* part : {&std::as_const(found.values), &at.op, &at.load, &at.output}) {
    ops.require_finite(*part, &Troubles::failed);
  }
  if ((stages & kJacobian) && is_differentiable_) {
    found.jacobian = ops.matrix(outputs(), loads() * parameter_count(), is_complex());
    const auto temporary = ops.scope();
    const Slopes slopes = coefficients_.differentiate(ops, points);
    ops.copy(found.jacobian, jacobian(ops, at, slopes, projection, solution));
    presentation_.differentiate(ops, at, slopes, found.jacobian);
  }
  if (stages & kState) found.correction = projection.correction(ops, solution);
  if (certify) {
    Bounds& bounds = found.bounds = certificate->bound(ops, at, projection, solution);
    presentation_.bound(ops, at, found.values, bounds);
    ops.require_finite(bounds.entries, &Troubles::unbounded);
    ops.require_finite(bounds.norm, &Troubles::unbounded);
    found.norm_bound = (loads() == 1 ? bounds.norm : ops.lengths(ops.adjoint(bounds.norm))).data;
    if ((stages & kLoadGram) && bounds.load_gram.rows == 0) {
      bounds.load_gram = ops.matrix(loads(), loads(), is_complex());
      ops.gram(bounds.load_gram, bounds.residuals, Update::kSet);
    }
  }
  return found;
}

}  // namespace certrom
