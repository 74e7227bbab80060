#pragma once

#include "runtime/model.hpp"

namespace certrom {

/// Evaluates blocks of points, with memory of its own.
///
/// It records a cell's operations when it first meets that cell, and replays them for as long as
/// the same results of the same cell are asked for.
class BlockRunner {
 public:
  /// Makes room for `model`; allocates only if there is too little.
  void prepare(const Model& model, const KernelSet& kernels);

  /// Evaluates the points `rows[0..count)` of `points`, all in `cell`; count <= kernels.width.
  /// A lane that breaks down is computed again with pivoting. Allocates nothing.
  void evaluate(const Model& model, const KernelSet& kernels, Index cell, const double* points,
                const Index* rows, Index count, const Outputs& out) noexcept;

 private:
  /// All that a recording depends on.
  struct Subject {
    std::uint64_t model = 0;
    Index cell = 0;
    const KernelSet* kernels = nullptr;
    unsigned stages = 0;
    bool careful = false;
  };

  void record(const Model& model, const Subject& subject);
  /// Returns the lanes in doubt.
  LaneMask run(const Model& model, const double* points, const Index* rows, Index count,
               const Outputs& out);

  Buffer scratch_, steps_;
  Subject recorded_;
  Tape tape_;
  Results results_;
};

}  // namespace certrom
