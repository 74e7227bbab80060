#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "methods/certificate.hpp"
#include "methods/coefficients.hpp"
#include "runtime/partition.hpp"

namespace certrom {

enum Status : std::uint8_t { kOutside = 1, kUncertified = 2, kFailed = 4 };

/// Where results go, one row for each point. Null means not wanted, and spares the work.
/// Complex numbers are pairs of doubles.
struct Outputs {
  double* values = nullptr;
  double* bounds = nullptr;
  double* norm_bound = nullptr;
  std::uint8_t* status = nullptr;
  /// outputs x parameters, by rows. NaN where a derivative does not exist, at a point that failed,
  /// and everywhere unless `Model::is_differentiable`.
  double* jacobian = nullptr;
  double* alpha = nullptr;    ///< the stability bound
  double* state = nullptr;    ///< x, then the correction, padded to `Model::state_size`
  double* factors = nullptr;  ///< the primal factor, the dual factor and the floor
  double* gram = nullptr;     ///< `Bounds::gram`

  bool want_certificate() const { return bounds || norm_bound || factors || gram; }
};

struct Parameter {
  std::string name;
  double low;
  double high;
};

/// A reduced model: immutable, and so safe to share between threads.
class Model {
 public:
  /// The newest format that this code reads.
  static constexpr Index kFormat = 1;

  /// @throws FormatError if the description's format or features are newer than this code.
  static Index checked_format(const nlohmann::json& description);

  /// Copies what it needs.
  /// @throws FormatError if the data is inconsistent, or needs a newer release.
  Model(const nlohmann::json& description, const Tensors& tensors);

  const std::vector<Parameter>& parameters() const { return parameters_; }
  Index parameter_count() const { return static_cast<Index>(parameters_.size()); }
  const std::vector<std::string>& output_names() const { return output_names_; }
  Index outputs() const { return static_cast<Index>(output_names_.size()); }
  const std::string& guarantee() const { return guarantee_; }
  bool is_complex() const { return coefficients_.terms().is_complex; }
  /// False if a test space comes from an interpolated inverse, whose weights have no derivatives.
  bool is_differentiable() const { return is_differentiable_; }
  Index cell_count() const { return static_cast<Index>(cells_.size()); }
  const Partition& partition() const { return partition_; }

  /// The size of the largest matrix that is factorised.
  Index size() const { return size_; }
  Index state_size() const { return state_size_; }
  Index directions() const { return cells_.front().certificate->directions(); }
  /// Multiply-adds a point in each cell, with bounds.
  const std::vector<double>& costs() const { return costs_; }
  /// Multiply-adds a point in the dearest cell.
  double cost(const Outputs& wanted) const {
    return (wanted.want_certificate() ? full_cost_ : values_cost_) +
           (wanted.jacobian ? jacobian_cost_ : 0);
  }
  /// The doubles of scratch memory that `evaluate` needs.
  Index scratch_size(const KernelSet& kernels) const;

  /// Evaluates the points `rows[0..count)` of `points`, all in `cell`; count <= kernels.width.
  /// A lane that breaks down is computed again with pivoting. Allocates nothing.
  void evaluate(const KernelSet& kernels, const Buffer& scratch, Index cell, const double* points,
                const Index* rows, Index count, const Outputs& out) const noexcept;

 private:
  Model(const nlohmann::json& description, const Tensors& tensors, Index format);

  /// Puts the points in the lanes, and returns those that lie outside the ranges.
  LaneMask load_points(Ops& ops, const Block& lanes, const double* points, const Index* rows,
                       Index count) const;
  void run(Ops& ops, const Cell& cell, const double* points, const Index* rows, Index count,
           const Outputs& out) const;
  void rehearse();
  void check_stored_point(const Tensors& tensors) const;

  std::vector<Parameter> parameters_;
  std::vector<std::string> output_names_;
  std::string guarantee_;
  bool certifies_;
  bool is_bounded_outside_;  ///< false if the bound rests on samples of the ranges
  Coefficients coefficients_;
  Partition partition_;
  std::vector<Cell> cells_;

  bool is_differentiable_ = true;
  Index size_ = 0;
  Index state_size_ = 0;
  Index lane_scratch_ = 0;
  Index single_scratch_ = 0;
  std::vector<double> costs_;
  double full_cost_ = 0;
  double values_cost_ = 0;
  double jacobian_cost_ = 0;  ///< beyond that of the values
};

}  // namespace certrom
