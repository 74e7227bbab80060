// A reduced model of E u' + A u = B f(t), y = L u + D f, as data. docs/transient.md has the method.
#pragma once

#include <string>
#include <vector>

#include "model/description.hpp"
#include "model/program.hpp"

namespace certrom::transient {

using Numbers = std::vector<double>;
/// Outputs of the program of the coefficients.
using Group = std::vector<Index>;

template <class Items>
Index count(const Items& items) {
  return static_cast<Index>(items.size());
}

/// Steady residuals are measured with this share of the slowest rate as their shift.
constexpr double kStaticShare = 0.1;
/// By this share, a coefficient may stray from its power of the shift. The padding covers it.
constexpr double kShiftRounding = 5e-16;
/// A step that falls short of `min_step` by this share counts as one, as times are rounded.
constexpr double kStepSlack = 1e-6;

/// Immutable, and so safe to share between threads.
///
/// The terms are those of A and then those of E. The *columns* are those of [B, L^T], or of B alone
/// if L is its transpose. Each is a sum of *pieces*, and each piece has a flux that carries it. The
/// fluxes that follow those, the *families*, carry nothing. _model/layout.py declares the tensors.
struct Model {
  static constexpr Index kMostColumns = 1024;

  /// Copies what it needs.
  /// @throws FormatError if the data is inconsistent, or needs a newer release.
  static Model read(const nlohmann::json& description, const Tensors& tensors);

  /// Whether a description claims to be of this kind.
  static bool is_described_by(const nlohmann::json& description);

  Index parameter_count() const { return count(parameters); }
  /// The least time for which the inputs must have been held.
  double least_hold() const { return (1 - kStepSlack) * min_step; }
  /// About the multiply-adds of setting up a point.
  double cost() const;

  std::vector<Parameter> parameters;
  std::vector<std::string> output_names, input_names;
  /// Its last parameter is the shift s of A + s E. The terms of E are proportional to it. Those of
  /// A, the pieces and the offsets must not depend on it, and the errors are taken at `top_shift`.
  Program program;
  Group terms, pieces, errors, offsets, added;

  Index inputs = 0, outputs = 0, columns = 0, first_output = 0;
  Index stiffness_terms = 0, states = 0, fluxes = 0;
  std::vector<Index> homes;  ///< the column of each piece

  double min_step = 0;
  /// The largest shift at which the hypotheses are checked. Faster modes die within `min_step`.
  double top_shift = 0;
  double typical_rate = 0;  ///< A >= this E, for the typical coefficients
  double rtol = 0, atol = 0;

  Numbers ratings, typical, reference, padding;
  Numbers state_energies, state_noise, state_pieces, flux_energies, cross;
  Numbers column_errors, offset, offset_errors, added_offset;

 private:
  Model(const nlohmann::json& description, const Tensors& tensors);
};

}  // namespace certrom::transient
