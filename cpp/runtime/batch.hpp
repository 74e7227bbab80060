#pragma once

#include <vector>

#include "runtime/block.hpp"
#include "runtime/threads.hpp"

namespace certrom {

/// The memory that one thread needs. It does not grow with the batch.
class Workspace {
 public:
  /// Makes room for `model`; allocates only if there is too little.
  void prepare(const Model& model, const KernelSet& kernels, bool takes_single_points = true);

 private:
  friend class Batch;
  BlockRunner runner_;
  std::vector<Index> cells_;   ///< the cell of each point of a chunk
  std::vector<Index> rows_;    ///< those points, cell by cell
  std::vector<Index> starts_;  ///< where each cell's points begin
};

/// Evaluates `count` points, given by rows. A point's results depend neither on its neighbours nor
/// on the number of threads. On one thread, nothing is allocated and nothing is thrown.
///
/// @param workspace  prepared for `model` and `kernels`.
/// @return false if it was interrupted.
bool evaluate_batch(const Model& model, const KernelSet& kernels, Workspace& workspace,
                    const double* points, Index count, const Outputs& out,
                    const BatchOptions& options = {});

}  // namespace certrom
