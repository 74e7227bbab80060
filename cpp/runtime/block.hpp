#pragma once

#include "runtime/model.hpp"

namespace certrom {

/// Evaluates blocks of points, with memory of its own.
///
/// It records a cell's operations when it first meets that cell, and replays them for as long as
/// the same results are asked for. Single points may jump from cell to cell, so for those it keeps
/// the recordings of many cells.
class BlockRunner {
 public:
  /// Makes room for `model`; allocates only if there is too little.
  void prepare(const Model& model, const KernelSet& kernels, bool takes_single_points);

  /// Evaluates the points `rows[0..count)` of `points`, all in `cell`; count <= kernels.width.
  /// A lane that breaks down is computed again with pivoting. Allocates nothing.
  void evaluate(const Model& model, const KernelSet& kernels, Index cell, const double* points,
                const Index* rows, Index count, const Outputs& out) noexcept;

 private:
  /// All that a recording depends on, but for its cell.
  struct Subject {
    std::uint64_t model = 0;
    const KernelSet* kernels = nullptr;
    unsigned stages = 0;
    bool careful = false;
  };

  struct Recording {
    std::uint64_t round = 0;  ///< it is valid while this is the runner's
    Tape tape;
    Results results;
  };

  const Recording& recording(const Model& model, const Subject& subject, Index cell);
  /// Returns the lanes in doubt.
  LaneMask run(const Model& model, const Recording& recording, const double* points,
               const Index* rows, Index count, const Outputs& out);

  Buffer scratch_, steps_;
  Subject recorded_;
  std::vector<Recording> recordings_;  ///< one for each cell, or one for all
  std::uint64_t round_ = 0;
  Index used_ = 0;  ///< of `steps_`, in this round
  Index last_cell_ = 0;
};

}  // namespace certrom
