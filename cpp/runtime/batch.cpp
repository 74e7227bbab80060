#include "runtime/batch.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <numeric>

namespace certrom {
namespace {

// Work is counted in multiply-adds, of which a core does some tens of thousands in a microsecond.
constexpr double kPointOverhead = 2e3;
constexpr double kWorkPerChunk = 1e6;

/// With this many points of a chunk in each cell, few lanes stay empty.
constexpr Index kPointsPerCell = 256;
constexpr Index kLargestChunk = 1 << 18;

/// From this size on, Eigen does one complex point sooner than the lanes do a block.
constexpr Index kLargeComplexPoint = 96;
/// From this size on, a block of matrices is too large for the caches.
constexpr Index kTooLargeForLanes = 1000;

/// The choice may depend on the batch, but not on how threads share it.
const KernelSet& fastest_for(const Model& model, const KernelSet& kernels, Index count) {
  if (model.is_complex()) {
    return count == 1 && model.size() >= kLargeComplexPoint ? kEigenKernels : kernels;
  }
  const bool alone = count == 1 || model.size() >= kTooLargeForLanes;
  if (alone && kernels.single) return *kernels.single;
  const bool fills_twins = count > kernels.width * model.cell_count();
  return kernels.twin && model.suits_twins() && fills_twins ? *kernels.twin : kernels;
}

/// GCC drops the calls of a function that only prefetches, unless it is inlined first.
CERTROM_INLINE void prefetch([[maybe_unused]] const double* data, [[maybe_unused]] Index offset) {
#if defined(__GNUC__) || defined(__clang__)
  if (data) __builtin_prefetch(data + offset);
#endif
}

Index grouped_chunk(const Model& model) {
  return std::min(kLargestChunk, kPointsPerCell * model.cell_count());
}

}  // namespace

void Workspace::prepare(const Model& model, const KernelSet& kernels, bool takes_single_points) {
  runner_.prepare(model, kernels, takes_single_points);
  if (model.cell_count() == 1) return;
  const auto grow = [](std::vector<Index>& list, Index length) {
    list.resize(std::max(list.size(), static_cast<std::size_t>(length)));
  };
  grow(cells_, grouped_chunk(model));
  grow(rows_, grouped_chunk(model));
  grow(starts_, model.cell_count() + 1);
}

/// Hands out chunks of points to the threads that ask.
class Batch {
 public:
  Batch(const Model& model, const KernelSet& kernels, const double* points, Index count,
        const Outputs& out)
      : model_(model),
        kernels_(fastest_for(model, kernels, count)),
        points_(points),
        count_(count),
        out_(out),
        point_work_(kPointOverhead + model.cost(out)) {}

  /// One point needs no plan, no threads and no polling.
  static void run_alone(const Model& model, const KernelSet& kernels, Workspace& workspace,
                        const double* point, const Outputs& out) {
    const Index row = 0, cell = model.partition().locate(point);
    workspace.runner_.evaluate(model, fastest_for(model, kernels, 1), cell, point, &row, 1, out);
  }

  /// Splits the batch for at most `limit` threads, and returns how many pay.
  Index plan(Index limit) {
    const auto points = static_cast<double>(count_);
    const Index threads = useful_threads(
        point_work_ * points, std::ceil(points / static_cast<double>(kernels_.width)), limit);
    if (model_.cell_count() == 1) {
      chunk_ =
          kernels_.width * (1 + static_cast<Index>(kWorkPerChunk / point_work_) / kernels_.width);
    } else {
      const Index rounds = 1 + count_ / (threads * grouped_chunk(model_));
      chunk_ = std::min(grouped_chunk(model_), 1 + count_ / (threads * rounds));
    }
    return threads;
  }

  void work(Workspace& workspace, const std::function<bool()>& interrupted) noexcept {
    Poller poller(interrupted);
    for (;;) {
      const Index begin = next_.fetch_add(chunk_, std::memory_order_relaxed);
      if (begin >= count_ || stopped()) return;
      const Index size = std::min(chunk_, count_ - begin);
      if (model_.cell_count() == 1 || size == 1) {
        run_in_order(workspace, poller, begin, size);
      } else {
        run_by_cell(workspace, poller, begin, size);
      }
    }
  }

  bool stopped() const { return stopped_.load(std::memory_order_relaxed); }

 private:
  const double* point(Index row) const { return points_ + row * model_.parameter_count(); }

  void run_block(Workspace& workspace, Poller& poller, Index cell, const Index* rows, Index size) {
    workspace.runner_.evaluate(model_, kernels_, cell, points_, rows, size, out_);
    if (poller.says_stop(point_work_ * static_cast<double>(size))) {
      stopped_.store(true, std::memory_order_relaxed);
    }
  }

  void run_in_order(Workspace& workspace, Poller& poller, Index begin, Index size) {
    const Index cell = model_.partition().locate(point(begin));
    Index rows[kMaxWidth];
    for (Index done = 0; done < size && !stopped(); done += kernels_.width) {
      std::iota(rows, rows + kMaxWidth, begin + done);
      run_block(workspace, poller, cell, rows, std::min(kernels_.width, size - done));
    }
  }

  /// The rows of a cell are scattered, so the processor cannot guess them.
  CERTROM_INLINE void fetch_early(Index row) const {
    prefetch(point(row), 0);
    prefetch(point(row), model_.parameter_count() - 1);
    const Index entries = model_.outputs() * model_.loads();
    prefetch(out_.values, row * entries * (model_.is_complex() ? 2 : 1));
    prefetch(out_.bounds, row * entries);
    prefetch(out_.norm_bound, row);
    prefetch(out_.load_bounds, row * model_.loads());
  }

  /// A counting sort brings the points of each cell together, so that the lanes stay full.
  void run_by_cell(Workspace& workspace, Poller& poller, Index begin, Index size) {
    Index *cells = workspace.cells_.data(), *rows = workspace.rows_.data();
    Index* starts = workspace.starts_.data();
    const Index cell_count = model_.cell_count();
    std::fill_n(starts, cell_count + 1, 0);
    model_.partition().locate(point(begin), size, model_.parameter_count(), cells);
    for (Index i = 0; i < size; ++i) ++starts[cells[i]];
    std::partial_sum(starts, starts + cell_count + 1, starts);
    for (Index i = size - 1; i >= 0; --i) rows[--starts[cells[i]]] = begin + i;
    for (Index cell = 0; cell < cell_count; ++cell) {
      const Index end = starts[cell + 1];
      for (Index at = starts[cell]; at < end && !stopped(); at += kernels_.width) {
        const Index next = at + kernels_.width;
        for (Index i = next; i < std::min(next + kernels_.width, size); ++i) fetch_early(rows[i]);
        run_block(workspace, poller, cell, rows + at, std::min(kernels_.width, end - at));
      }
    }
  }

  const Model& model_;
  const KernelSet& kernels_;
  const double* points_;
  Index count_;
  const Outputs& out_;
  double point_work_;
  Index chunk_ = 1;
  std::atomic<bool> stopped_{false};
  alignas(64) std::atomic<Index> next_{0};
};

bool evaluate_batch(const Model& model, const KernelSet& kernels, Workspace& workspace,
                    const double* points, Index count, const Outputs& out,
                    const BatchOptions& options) {
  if (count == 1) {
    Batch::run_alone(model, kernels, workspace, points, out);
    return true;
  }
  Batch batch(model, kernels, points, count, out);
  const auto help = [&] {
    Workspace memory;
    memory.prepare(model, kernels, false);
    batch.work(memory, {});
  };
  const auto own = [&] { batch.work(workspace, options.interrupted); };
  run_with_helpers(batch.plan(options.threads) - 1, std::ref(help), std::ref(own));
  return !batch.stopped();
}

}  // namespace certrom
