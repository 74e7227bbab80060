// Replaying the online stages on one block of points.
#include "runtime/block.hpp"
#include "kernels/numbers.hpp"

namespace certrom {
namespace {

constexpr LaneMask kAllLanes = ~0u;
/// In doubles: room for the recordings of a thousand cells. Pages cost nothing until they are used.
constexpr Index kMostSteps = 1 << 21;

/// Moves results from the lanes of a block to the rows of the points.
struct Writer {
  /// Writes a block by rows, into the `length` doubles that each point has in `to`.
  CERTROM_INLINE void write(const Block& block, double* to, Index length) const {
    const Entries from(kernels, block);
    if (block.cols == 1 && !block.is_complex) {
      if (count == 16) return write_column<16>(from, block.rows, to, length);
      if (count == 8) return write_column<8>(from, block.rows, to, length);
      if (count == 4) return write_column<4>(from, block.rows, to, length);
      if (count == 1) return write_column<1>(from, block.rows, to, length);
    }
    for (Index lane = 0; lane < count; ++lane) {
      double* next = to + rows[lane] * length;
      for (Index i = 0; i < block.rows; ++i) {
        for (Index j = 0; j < block.cols; ++j) {
          *next++ = from(i, j)[lane];
          if (block.is_complex) *next++ = from(i, j)[kernels.width + lane];
        }
      }
    }
  }
  /// The same, but with a fixed value in some lanes.
  CERTROM_INLINE void write(const Block& block, double* to, Index length, LaneMask spoilt,
                            double value) const {
    write(block, to, length);
    fill(spoilt, value, to, length);
  }
  template <int Count>
  void write_column(Entries from, Index entries, double* to, Index length) const {
    double* starts[Count];
    for (int lane = 0; lane < Count; ++lane) starts[lane] = to + rows[lane] * length;
    for (Index i = 0; i < entries; ++i) {
      for (int lane = 0; lane < Count; ++lane) starts[lane][i] = from(i)[lane];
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

void BlockRunner::prepare(const Model& model, const KernelSet& kernels, bool takes_single_points) {
  const Index size = model.scratch_size(kernels), length = model.tape_length();
  const Index cells = takes_single_points ? model.cell_count() : 1;
  const Index steps = std::max(length, std::min(cells * length, kMostSteps));
  const auto count = static_cast<std::size_t>(cells);
  if (scratch_.size() >= size && steps_.size() >= steps && recordings_.size() >= count) return;
  recorded_ = {};
  if (scratch_.size() < size) scratch_ = Buffer(size);
  if (steps_.size() < steps) steps_ = Buffer(steps);
  recordings_.resize(std::max(recordings_.size(), count));
}

const BlockRunner::Recording& BlockRunner::recording(const Model& model, const Subject& subject,
                                                     Index cell) {
  const bool keeps_all =
      subject.kernels->width == 1 && static_cast<Index>(recordings_.size()) >= model.cell_count();
  const bool goes_on = subject.model == recorded_.model && subject.kernels == recorded_.kernels &&
                       subject.stages == recorded_.stages && subject.careful == recorded_.careful &&
                       (keeps_all || cell == last_cell_);
  Recording& found = recordings_[keeps_all ? static_cast<std::size_t>(cell) : 0];
  if (goes_on && found.round == round_) return found;
  if (!goes_on || used_ + model.tape_length() > steps_.size()) {
    ++round_;
    used_ = 0;
  }
  Arena arena(scratch_);
  found.round = round_;
  found.tape = Tape(steps_.data() + used_);
  Ops ops(*subject.kernels, arena, found.tape, subject.careful);
  found.results = model.record(ops, cell, subject.stages);
  used_ += found.tape.length();
  recorded_ = subject;
  last_cell_ = cell;
  return found;
}

LaneMask BlockRunner::run(const Model& model, const Recording& recording, const double* points,
                          const Index* rows, Index count, const Outputs& out) {
  const Results& found = recording.results;
  const Writer writer = {*recorded_.kernels, rows, count};
  const LaneMask outside =
      load_points(model, found.points, writer.kernels.width, points, rows, count);
  Troubles& troubles = *found.troubles = {};
  recording.tape.replay();

  const Index m = model.loads(), l = model.outputs() * m, planes = model.is_complex() ? 2 : 1;
  const LaneMask failed = troubles.failed;
  if (out.alpha) writer.write(found.alpha, out.alpha, 1);
  if (out.values) writer.write(found.values, out.values, l * planes, failed, kNaN);
  if (out.bare_values) {
    writer.write(found.bare_values, out.bare_values, l * planes, failed, kNaN);
  }
  if (out.jacobian) {
    const Index length = l * model.parameter_count() * planes;
    writer.write(found.jacobian, out.jacobian, length);
    writer.fill(model.is_differentiable() ? failed : kAllLanes, kNaN, out.jacobian, length);
  }
  if (out.state) {
    const Index length = model.state_size() * m * planes;
    writer.fill(kAllLanes, 0, out.state, length);
    writer.write(found.x, out.state, length);
    writer.write(found.correction, out.state + found.x.rows * m * planes, length);
  }

  LaneMask unbounded = failed;
  if (recorded_.stages & kBounds) {
    unbounded |= troubles.unbounded | (model.is_bounded_outside() ? 0 : outside);
  }
  const Bounds& bounds = found.bounds;
  if (out.norm_bound) {
    writer.write(found.norm_bound, out.norm_bound, 1);
    writer.fill(unbounded, kInfinity, out.norm_bound, 1);
  }
  if (out.load_bounds) writer.write(bounds.norm, out.load_bounds, m, unbounded, kInfinity);
  if (out.bounds) writer.write(bounds.entries, out.bounds, l, unbounded, kInfinity);
  if (out.factors) {
    writer.write(bounds.primal, out.factors, 2 * m + 1);
    writer.write(bounds.floor, out.factors + m, 2 * m + 1);
    writer.write(bounds.dual, out.factors + 2 * m, 2 * m + 1);
  }
  if (out.gram) {
    writer.write(bounds.gram, out.gram, model.directions() * model.directions() * planes);
  }
  if (out.load_gram) writer.write(bounds.load_gram, out.load_gram, m * m * planes);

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
  const Subject quick = {model.serial(), &kernels, out.stages(), false};
  const Subject careful = {model.serial(), &kEigenKernels, out.stages(), true};
  const LaneMask doubtful = run(model, recording(model, quick, cell), points, rows, count, out);
  for (Index lane = 0; lane < count && doubtful != 0; ++lane) {
    if ((doubtful >> lane & 1) == 0) continue;
    run(model, recording(model, careful, cell), points, rows + lane, 1, out);
  }
}

}  // namespace certrom
