// Running the online stages on one block of points.
#include "runtime/block.hpp"

#include <limits>

namespace certrom {
namespace {

constexpr LaneMask kAllLanes = ~0u;
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kNotANumber = std::numeric_limits<double>::quiet_NaN();

/// Moves results from the lanes of a block to the rows of the points.
struct Writer {
  /// Writes a block by rows, into the `length` doubles that each point has in `to`.
  CERTROM_FLAT void write(const Block& block, double* to, Index length) const {
    const Entries from(kernels, block);
    for (Index lane = 0; lane < count; ++lane) {
      double* next = to + rows[lane] * length;
      if (block.cols == 1 && !block.is_complex) {
        for (Index i = 0; i < block.rows; ++i) next[i] = from(i)[lane];
        continue;
      }
      for (Index i = 0; i < block.rows; ++i) {
        for (Index j = 0; j < block.cols; ++j) {
          *next++ = from(i, j)[lane];
          if (block.is_complex) *next++ = from(i, j)[kernels.width + lane];
        }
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

  const KernelSet& kernels;
  const Index* rows;
  Index count;
};

/// Puts the points in the lanes, and returns those that lie outside the ranges.
LaneMask load_points(const Model& model, double* lanes, Index width, const double* points,
                     const Index* rows, Index count) {
  const Index d = model.parameter_count();
  const Parameter* ranges = model.parameters().data();
  LaneMask outside = 0;
  for (Index lane = 0; lane < width; ++lane) {
    // Spare lanes repeat a real point, so that they add no NaN and no denormal.
    const double* point = points + rows[std::min(lane, count - 1)] * d;
    bool is_inside = true;
    for (Index i = 0; i < d; ++i) {
      const double x = lanes[i * width + lane] = point[i];
      is_inside &= (ranges[i].low <= x) & (x <= ranges[i].high);
    }
    outside |= LaneMask{!is_inside} << lane;
  }
  return outside;
}

}  // namespace

void BlockRunner::prepare(const Model& model, const KernelSet& kernels) {
  const Index size = model.scratch_size(kernels);
  if (scratch_.size() >= size && steps_.size() >= model.tape_length()) return;
  recorded_ = {};
  if (scratch_.size() < size) scratch_ = Buffer(size);
  if (steps_.size() < model.tape_length()) steps_ = Buffer(model.tape_length());
}

void BlockRunner::record(const Model& model, const Subject& subject) {
  if (subject.model == recorded_.model && subject.cell == recorded_.cell &&
      subject.kernels == recorded_.kernels && subject.stages == recorded_.stages &&
      subject.careful == recorded_.careful) {
    return;
  }
  Arena arena(scratch_);
  tape_ = Tape(steps_);
  Ops ops(*subject.kernels, arena, tape_, subject.careful);
  results_ = model.record(ops, subject.cell, subject.stages);
  recorded_ = subject;
}

LaneMask BlockRunner::run(const Model& model, const double* points, const Index* rows, Index count,
                          const Outputs& out) {
  const Results& found = results_;
  const Writer writer = {*recorded_.kernels, rows, count};
  const LaneMask outside =
      load_points(model, found.points, writer.kernels.width, points, rows, count);
  Troubles& troubles = *found.troubles = {};
  tape_.replay();

  const Index l = model.outputs(), planes = model.is_complex() ? 2 : 1;
  const LaneMask failed = troubles.failed;
  if (out.alpha) writer.write(found.alpha, out.alpha, 1);
  if (out.values) {
    writer.write(found.values, out.values, l * planes);
    writer.fill(failed, kNotANumber, out.values, l * planes);
  }
  if (out.jacobian) {
    const Index length = l * model.parameter_count() * planes;
    writer.write(found.jacobian, out.jacobian, length);
    writer.fill(model.is_differentiable() ? failed : kAllLanes, kNotANumber, out.jacobian, length);
  }
  if (out.state) {
    const Index length = model.state_size() * planes;
    writer.fill(kAllLanes, 0, out.state, length);
    writer.write(found.x, out.state, length);
    writer.write(found.correction, out.state + found.x.rows * planes, length);
  }

  LaneMask unbounded = failed;
  if (recorded_.stages & kBounds) {
    unbounded |= troubles.unbounded | (model.is_bounded_outside() ? 0 : outside);
  }
  const Bounds& bounds = found.bounds;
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
  if (out.gram) {
    writer.write(bounds.gram, out.gram, model.directions() * model.directions() * planes);
  }

  const LaneMask uncertified = model.certifies() ? unbounded : kAllLanes;
  for (Index lane = 0; lane < count && out.status; ++lane) {
    out.status[rows[lane]] = static_cast<std::uint8_t>((outside >> lane & 1) * kOutside |
                                                       (uncertified >> lane & 1) * kUncertified |
                                                       (failed >> lane & 1) * kFailed);
  }
  return troubles.doubtful;
}

void BlockRunner::evaluate(const Model& model, const KernelSet& kernels, Index cell,
                           const double* points, const Index* rows, Index count,
                           const Outputs& out) noexcept {
  record(model, {model.serial(), cell, &kernels, out.stages(), false});
  const LaneMask doubtful = run(model, points, rows, count, out);
  for (Index lane = 0; lane < count && doubtful != 0; ++lane) {
    if ((doubtful >> lane & 1) == 0) continue;
    record(model, {model.serial(), cell, &kEigenKernels, out.stages(), true});
    run(model, points, rows + lane, 1, out);
  }
}

}  // namespace certrom
