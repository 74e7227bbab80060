#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "methods/certificate.hpp"
#include "methods/coefficients.hpp"
#include "methods/presentation.hpp"
#include "runtime/partition.hpp"

namespace certrom {

/// The parts of the online work.
enum Stage : unsigned {
  kStability = 1,
  kValues = 2,
  kJacobian = 4,
  kState = 8,
  kBounds = 16,
  kLoadGram = 32
};

/// Where results go, one row for each point. Null means not wanted, and spares the work.
/// Complex numbers are pairs of doubles, and the load runs faster than the output.
struct Outputs {
  double* values = nullptr;
  double* bounds = nullptr;
  double* norm_bound = nullptr;  ///< of all the loads together
  std::uint8_t* status = nullptr;
  /// outputs x loads x parameters. NaN where a derivative does not exist, at a point that failed,
  /// and everywhere unless `Model::is_differentiable`.
  double* jacobian = nullptr;
  double* alpha = nullptr;        ///< the stability bound
  double* state = nullptr;        ///< x, then the correction, padded to `Model::state_size`
  double* load_bounds = nullptr;  ///< the bound in norm for each load
  double* bare_values = nullptr;  ///< without the user's offset
  double* factors =
      nullptr;             ///< each load's primal factor, then their floors, then the dual factor
  double* gram = nullptr;  ///< `Bounds::gram`
  double* load_gram = nullptr;  ///< `Bounds::load_gram`

  unsigned stages() const {
    return (alpha ? kStability : 0u) | (values || bare_values || status ? kValues : 0u) |
           (jacobian ? kJacobian : 0u) | (state ? kState : 0u) |
           (bounds || norm_bound || load_bounds || factors || gram ? kBounds : 0u) |
           (load_gram ? kBounds | kLoadGram : 0u);
  }
};

/// Where a recording takes its points from, and where it leaves the results of its stages.
struct Results {
  double* points = nullptr;
  Troubles* troubles = nullptr;
  const double* alpha = nullptr;
  Block values, bare_values, jacobian, x, correction;
  Bounds bounds;
  const double* norm_bound = nullptr;
};

/// A reduced model: immutable, and so safe to share between threads.
class Model {
 public:
  static constexpr Index kLargestTwin = 24;
  /// Of outputs times loads. Their names alone could otherwise claim any amount of memory.
  static constexpr Index kMostEntries = 1 << 22;

  /// Copies what it needs.
  /// @throws FormatError if the data is inconsistent, or needs a newer release.
  Model(const nlohmann::json& description, const Tensors& tensors);

  const std::vector<Parameter>& parameters() const { return parameters_; }
  Index parameter_count() const { return static_cast<Index>(parameters_.size()); }
  const std::vector<std::string>& output_names() const { return output_names_; }
  Index outputs() const { return static_cast<Index>(output_names_.size()); }
  /// Empty if there is one load, and no axis for it.
  const std::vector<std::string>& input_names() const { return input_names_; }
  Index loads() const { return coefficients_.terms().loads; }
  bool certifies() const { return certifies_; }
  /// False if the bound rests on samples of the ranges.
  bool is_bounded_outside() const { return is_bounded_outside_; }
  bool is_complex() const { return coefficients_.terms().is_complex; }
  /// False if a test space comes from an interpolated inverse, whose weights have no derivatives.
  bool is_differentiable() const { return is_differentiable_; }
  Index cell_count() const { return static_cast<Index>(cells_.size()); }
  const Partition& partition() const { return partition_; }

  /// The size of the largest matrix that is factorised.
  Index size() const { return size_; }
  /// Whether two blocks of its matrices stay in the fastest cache, so that `KernelSet::twin` pays.
  bool suits_twins() const { return !is_complex() && size_ <= kLargestTwin; }
  Index state_size() const { return state_size_; }
  /// The order of `Bounds::gram`, in the cell where that is largest.
  Index directions() const { return directions_; }
  /// Multiply-adds a point in each cell, with bounds.
  const std::vector<double>& costs() const { return costs_; }
  /// Multiply-adds a point in the dearest cell.
  double cost(const Outputs& wanted) const {
    return (wanted.stages() & kBounds ? full_cost_ : values_cost_) +
           (wanted.jacobian ? jacobian_cost_ : 0);
  }

  /// Puts some stages of a cell on the tape of `ops`. Allocates nothing. What is `Ops::lasting`
  /// is the same for all cells, so their recordings can share their scratch memory.
  Results record(Ops& ops, Index cell, unsigned stages) const;
  /// The doubles of scratch memory, and of tape, that any recording needs.
  Index scratch_size(const KernelSet& kernels) const;
  Index tape_length() const { return tape_length_; }
  /// Tells this model from all others, even from one that had its address.
  std::uint64_t serial() const { return serial_; }

 private:
  Model(const nlohmann::json& description, const Tensors& tensors, Index format);

  void rehearse();
  void check_stored_point(const Tensors& tensors) const;

  std::uint64_t serial_;
  std::vector<Parameter> parameters_;
  std::vector<std::string> output_names_, input_names_;
  bool certifies_;
  bool is_bounded_outside_;
  Coefficients coefficients_;
  Presentation presentation_;
  Partition partition_;
  std::vector<Cell> cells_;

  bool is_differentiable_ = true;
  bool needs_stability_ = false;
  Index size_ = 0;
  Index state_size_ = 0;
  Index directions_ = 0;
  Index tape_length_ = 0;
  Index lane_scratch_ = 0;
  Index single_scratch_ = 0;
  std::vector<double> costs_;
  double full_cost_ = 0;
  double values_cost_ = 0;
  double jacobian_cost_ = 0;  ///< beyond that of the values
};

}  // namespace certrom
