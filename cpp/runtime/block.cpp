// Running the online stages on one block of points.
#include <cmath>
#include <limits>

#include "methods/jacobian.hpp"
#include "runtime/model.hpp"

namespace certrom {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kNotANumber = std::numeric_limits<double>::quiet_NaN();

/// Writes one lane of a block by rows, and returns the end of what was written.
double* extract(const Ops& ops, const Block& block, Index lane, double* to) {
  for (Index i = 0; i < block.rows; ++i) {
    for (Index j = 0; j < block.cols; ++j) {
      const double* entry = ops.at(block, i, j) + lane;
      *to++ = entry[0];
      if (block.is_complex) *to++ = entry[ops.width()];
    }
  }
  return to;
}

/// Adds to each lane of `probe` zero if that lane of the vector is finite, and NaN if it is not.
void poison_unless_finite(const Ops& ops, const Block& vector, double* probe) {
  const Index rows = vector.is_complex ? 2 * vector.rows : vector.rows;
  for (Index i = 0; i < rows; ++i) {
    const double* entry = vector.data + i * ops.width();
    for (Index lane = 0; lane < ops.width(); ++lane) probe[lane] += entry[lane] * 0;
  }
}

}  // namespace

void Model::run(Ops& ops, const Cell& cell, const double* points, const Index* rows, Index count,
                const Outputs& out) const {
  const Index d = parameter_count(), l = outputs(), planes = is_complex() ? 2 : 1;
  const Block lanes = ops.vector(d);
  std::uint8_t status[kMaxWidth] = {};
  for (Index lane = 0; lane < ops.width() && count > 0; ++lane) {
    // Spare lanes repeat a real point, so that they add no NaN and no denormal.
    const double* point = points + rows[std::min(lane, count - 1)] * d;
    bool inside = true;
    for (Index i = 0; i < d; ++i) {
      const Parameter& range = parameters_[static_cast<std::size_t>(i)];
      ops.at(lanes, i)[lane] = point[i];
      inside &= (range.low <= point[i]) & (point[i] <= range.high);
    }
    status[lane] = (inside ? 0 : kOutside) | (certifies_ ? 0 : kUncertified);
  }

  const bool certify = out.want_certificate();
  const Weights at = coefficients_.evaluate(
      ops, lanes, out.alpha || (certify && cell.certificate->needs_stability()));
  for (Index lane = 0; lane < count && out.alpha; ++lane) out.alpha[rows[lane]] = at.alpha[lane];
  if (!certify && !out.values && !out.state && !out.jacobian && !out.status) return;

  const Solution solution = cell.projection.solve(ops, at);
  double poison[kMaxWidth] = {};
  poison_unless_finite(ops, solution.values, poison);
  // A term that is zero is not stored, but its coefficient must be defined all the same.
  for (const Block& weights : {at.op, at.load, at.output})
    poison_unless_finite(ops, weights, poison);
  for (Index lane = 0; lane < count; ++lane) {
    const bool failed = poison[lane] != 0;
    if (failed) status[lane] |= kFailed | kUncertified;
    if (!out.values) continue;
    double* values = out.values + rows[lane] * l * planes;
    extract(ops, solution.values, lane, values);
    if (failed) std::fill_n(values, l * planes, kNotANumber);
  }

  if (out.jacobian) {
    const auto temporary = ops.scope();
    const Block slopes =
        is_differentiable_
            ? jacobian(ops, at, coefficients_.differentiate(ops, lanes), cell.projection, solution)
            : Block{};
    for (Index lane = 0; lane < count; ++lane) {
      double* row = out.jacobian + rows[lane] * l * d * planes;
      extract(ops, slopes, lane, row);
      if (poison[lane] != 0 || !is_differentiable_) std::fill_n(row, l * d * planes, kNotANumber);
    }
  }

  if (out.state) {
    const Block correction = cell.projection.correction(ops, solution);
    for (Index lane = 0; lane < count; ++lane) {
      double* state = out.state + rows[lane] * state_size_ * planes;
      std::fill_n(state, state_size_ * planes, 0.0);
      extract(ops, correction, lane, extract(ops, solution.x, lane, state));
    }
  }

  if (certify) {
    const Bounds bounds = cell.certificate->bound(ops, at, cell.projection, solution);
    poison_unless_finite(ops, bounds.entries, poison);
    for (Index lane = 0; lane < count; ++lane) {
      const Index row = rows[lane];
      const bool bounded = poison[lane] == 0 && std::isfinite(bounds.norm[lane]);
      if (!bounded) status[lane] |= kUncertified;
      if (out.norm_bound) out.norm_bound[row] = bounded ? bounds.norm[lane] : kInfinity;
      if (out.bounds) extract(ops, bounds.entries, lane, out.bounds + row * l);
      if (out.bounds && !bounded) std::fill_n(out.bounds + row * l, l, kInfinity);
      if (out.factors) {
        out.factors[3 * row] = bounds.primal[lane];
        out.factors[3 * row + 1] = bounds.dual[lane];
        out.factors[3 * row + 2] = bounds.floor[lane];
      }
      if (out.gram) {
        extract(ops, bounds.gram, lane, out.gram + row * directions() * directions() * planes);
      }
    }
  }
  for (Index lane = 0; lane < count && out.status; ++lane) out.status[rows[lane]] = status[lane];
}

void Model::evaluate(const KernelSet& kernels, const Buffer& scratch, Index cell,
                     const double* points, const Index* rows, Index count,
                     const Outputs& out) const noexcept {
  const Cell& chosen = cells_[static_cast<std::size_t>(cell)];
  Arena arena(scratch);
  Ops ops(kernels, arena, {});
  run(ops, chosen, points, rows, count, out);
  for (Index lane = 0; lane < count && ops.doubtful() != 0; ++lane) {
    if ((ops.doubtful() >> lane & 1) == 0) continue;
    Arena again(scratch);
    Ops careful(kEigenKernels, again, {true, false});
    run(careful, chosen, points, rows + lane, 1, out);
  }
}

}  // namespace certrom
