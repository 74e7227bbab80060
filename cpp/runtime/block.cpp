// Running the online stages on one block of points.
#include <cmath>
#include <limits>

#include "methods/jacobian.hpp"
#include "runtime/model.hpp"

namespace certrom {
namespace {

constexpr LaneMask kAllLanes = ~0u;
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kNotANumber = std::numeric_limits<double>::quiet_NaN();

/// Moves results from the lanes of a block to the rows of the points.
struct Writer {
  /// Writes a block by rows, into the `length` doubles that each point has in `to`.
  void write(const Block& block, double* to, Index length) const {
    for (Index i = 0; i < block.rows && count > 0; ++i) {
      for (Index j = 0; j < block.cols; ++j) {
        const double* entry = ops.at(block, i, j);
        write(entry, to++, length);
        if (block.is_complex) write(entry + ops.width(), to++, length);
      }
    }
  }
  void write(const double* lanes, double* to, Index length) const {
    for (Index lane = 0; lane < count; ++lane) to[rows[lane] * length] = lanes[lane];
  }
  void fill(LaneMask lanes, double value, double* to, Index length) const {
    for (Index lane = 0; lane < count && lanes != 0; ++lane) {
      if (lanes >> lane & 1) std::fill_n(to + rows[lane] * length, length, value);
    }
  }

  const Ops& ops;
  const Index* rows;
  Index count;
};

LaneMask poisoned(const Ops& ops, const double* probe) {
  LaneMask lanes = 0;
  for (Index lane = 0; lane < ops.width(); ++lane)
    lanes |= LaneMask{std::isnan(probe[lane])} << lane;
  return lanes;
}

}  // namespace

LaneMask Model::load_points(Ops& ops, const Block& lanes, const double* points, const Index* rows,
                            Index count) const {
  const Index d = parameter_count(), width = ops.width();
  LaneMask outside = 0;
  for (Index lane = 0; lane < width && count > 0; ++lane) {
    // Spare lanes repeat a real point, so that they add no NaN and no denormal.
    const double* point = points + rows[std::min(lane, count - 1)] * d;
    for (Index i = 0; i < d; ++i) {
      const Parameter& range = parameters_[static_cast<std::size_t>(i)];
      const double x = lanes.data[i * width + lane] = point[i];
      if (!(range.low <= x && x <= range.high)) outside |= 1u << lane;
    }
  }
  return outside;
}

void Model::run(Ops& ops, const Cell& cell, const double* points, const Index* rows, Index count,
                const Outputs& out) const {
  const Index d = parameter_count(), l = outputs(), planes = is_complex() ? 2 : 1;
  const Writer writer = {ops, rows, count};
  const Block lanes = ops.vector(d);
  const LaneMask outside = load_points(ops, lanes, points, rows, count);

  const bool certify = out.want_certificate();
  const Weights at = coefficients_.evaluate(
      ops, lanes, certify, out.alpha || (certify && cell.certificate->needs_stability()));
  if (out.alpha) writer.write(at.alpha, out.alpha, 1);
  if (!certify && !out.values && !out.state && !out.jacobian && !out.status) return;

  const Solution solution = cell.projection.solve(ops, at);
  double* probe = ops.lanes(0);
  // A term that is zero is not stored, but its coefficient must be defined all the same.
  for (const Block* part : {&solution.values, &at.op, &at.load, &at.output})
    ops.poison(probe, *part);
  const LaneMask failed = poisoned(ops, probe);
  if (out.values) {
    writer.write(solution.values, out.values, l * planes);
    writer.fill(failed, kNotANumber, out.values, l * planes);
  }

  if (out.jacobian) {
    if (is_differentiable_) {
      const auto temporary = ops.scope();
      const Slopes slopes = coefficients_.differentiate(ops, lanes);
      writer.write(jacobian(ops, at, slopes, cell.projection, solution), out.jacobian,
                   l * d * planes);
    }
    writer.fill(is_differentiable_ ? failed : kAllLanes, kNotANumber, out.jacobian, l * d * planes);
  }

  if (out.state) {
    const Index length = state_size_ * planes;
    const Block correction = cell.projection.correction(ops, solution);
    writer.fill(kAllLanes, 0, out.state, length);
    writer.write(solution.x, out.state, length);
    writer.write(correction, out.state + solution.x.rows * planes, length);
  }

  LaneMask unbounded = failed;
  if (certify) {
    const Bounds bounds = cell.certificate->bound(ops, at, cell.projection, solution);
    ops.poison(probe, bounds.entries);
    ops.poison(probe, Ops::scalar(bounds.norm));
    unbounded = poisoned(ops, probe) | (is_bounded_outside_ ? 0 : outside);
    if (out.norm_bound) {
      writer.write(bounds.norm, out.norm_bound, 1);
      writer.fill(unbounded, kInfinity, out.norm_bound, 1);
    }
    if (out.bounds) {
      writer.write(bounds.entries, out.bounds, l);
      writer.fill(unbounded, kInfinity, out.bounds, l);
    }
    if (out.factors) {
      writer.write(bounds.primal, out.factors, 3);
      writer.write(bounds.dual, out.factors + 1, 3);
      writer.write(bounds.floor, out.factors + 2, 3);
    }
    if (out.gram) writer.write(bounds.gram, out.gram, directions() * directions() * planes);
  }

  const LaneMask uncertified = certifies_ ? unbounded : kAllLanes;
  for (Index lane = 0; lane < count && out.status; ++lane) {
    out.status[rows[lane]] = static_cast<std::uint8_t>((outside >> lane & 1) * kOutside |
                                                       (uncertified >> lane & 1) * kUncertified |
                                                       (failed >> lane & 1) * kFailed);
  }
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
