// The two factors of the residual estimators, each with a first-order model of its rounding errors.
#pragma once

#include "methods/projection.hpp"

namespace certrom {

/// Whose residual makes the primal factor.
enum class Primal {
  kState,      ///< V x, in a range of its own
  kCorrected,  ///< V x + R^-1 A^H Y y, likewise
  kShared,     ///< V x, in the range of A^H Y, which serves when that is A V
  kMinimised,  ///< the best state in that range, which serves when A is also definite
  kMirrored,   ///< the conjugate of V x, in that range, which serves when A = A^T and V is real
};

enum class Dual { kNone, kGalerkin, kLeastSquares };

/// For each load, a computed norm and how far rounding may have lowered it.
struct Factor {
  Block value;
  Block floor;
};

/// The magnitudes of the coefficients and of the state.
struct Sizes {
  Block op, load, output, test, x;
};

/// The norm of b - A t, for the state t.
class StateResidual {
 public:
  StateResidual(const nlohmann::json& options, const Tensors& tensors, const Terms& terms,
                const Projection& projection);

  bool is_corrected() const { return kind_ == Primal::kCorrected; }
  bool is_minimised() const { return kind_ == Primal::kMinimised; }
  /// Whether the conjugate of the residual is measured, so that `load` holds that of b.
  bool is_mirrored() const { return kind_ == Primal::kMirrored; }
  /// Whether it lies in the dual range, so that `DualResidual` measures it instead.
  bool shares_range() const { return kind_ == Primal::kShared || is_minimised() || is_mirrored(); }
  /// Whether `load` is L^H too, so that the outputs' columns are the loads'.
  bool is_collocated() const { return is_collocated_; }
  const Affine& load() const { return load_; }
  const Affine& load_floor() const { return load_floor_; }

  /// Leaves the coordinates of b - A t in `residual`.
  Factor norm(Ops& ops, const Weights& at, const Solution& s, const Sizes& sizes,
              const Block& correction, Block& residual) const;

 private:
  Primal kind_;
  bool is_collocated_;
  TestWeights preconditioner_;
  Affine load_, state_, correction_;  ///< range coordinates of b, A V and A R^-1 A^H Y
  Affine load_floor_, state_floor_, correction_floor_;
};

/// M = L^H - A^H Y X, with the loads as more columns if the range is shared.
class DualResidual {
 public:
  struct Fit {
    Block x;
    Block gram;    ///< M^H M, if there is a space
    Block floors;  ///< of the norms of the columns of M
    Block sizes;   ///< |X|
  };

  /// @param state  must outlive this.
  /// @param directions  the number of outputs, or of the directions that stand for them.
  DualResidual(const nlohmann::json& options, const Tensors& tensors, const Terms& terms,
               const Projection& projection, const StateResidual& state, Index directions);

  /// Whether there is a space Y; if not, M = L^H.
  bool has_space() const { return kind_ != Dual::kNone; }
  Index directions() const { return targets_.cols; }
  /// Where the loads' columns begin, if the range is shared.
  Index first_load() const { return state_.is_collocated() ? 0 : directions(); }

  /// How far each column of the range's coordinates of A^H Y may be off.
  Block range_floors(Ops& ops, const Projection& projection, const Sizes& sizes) const {
    return ops.assembled(dual_floor_, projection.dual_test.times(ops, sizes.test, sizes.op));
  }
  Block assemble_targets(Ops& ops, const Weights& at) const;
  /// M^H M where there is no space.
  Block targets_gram(Ops& ops, const Weights& at) const;
  Fit fit(Ops& ops, const Weights& at, const Projection& projection, const Solution& s,
          const Sizes& sizes) const;
  /// The rounding error of Y^H (b - A V x).
  Block defect_rounding(Ops& ops, const Weights& at, const Projection& projection,
                        const Sizes& sizes) const;

 private:
  /// The columns of M past those of the outputs.
  Index own_loads() const {
    return state_.shares_range() && !state_.is_collocated() ? state_.load().cols : 0;
  }

  Dual kind_;
  const StateResidual& state_;
  Affine targets_;           ///< range coordinates of L^H
  Affine galerkin_targets_;  ///< (L Y)^H
  Affine target_floor_, dual_floor_, load_rounding_, test_sizes_, trial_sizes_;
};

}  // namespace certrom
