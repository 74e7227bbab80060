// The multiplier formula, for a SIMD vector of points or for one double.
#pragma once

#include "kernels/entry.hpp"
#include "kernels/numbers.hpp"

namespace certrom {
namespace {

template <class V>
struct MultiplierFormula {
  static CERTROM_INLINE V value_of(const Multipliers& data, const Multipliers::Multiplier& which,
                                   const V* y) {
    const Multipliers::Weight* weight = data.weights + which.form.begin;
    V value = weight->value * y[weight->row];
    for (++weight; weight < data.weights + which.form.end; ++weight) {
      const V product = weight->value * y[weight->row];
      value = which.is_minimum ? smaller(product, value) : value + product;
    }
    return larger(value, V{});
  }

  /// `y_size` holds the sum of the moduli of what made up each y.
  static CERTROM_INLINE V bound_of(const Multipliers& data, const Multipliers::Candidate& candidate,
                                   const V* y, const V* y_size, V* mu) {
    const Index anchors = candidate.multipliers.end - candidate.multipliers.begin;
    V total{}, total_size{};
    for (Index j = 0; j < anchors; ++j) {
      const auto& multiplier = data.multipliers[candidate.multipliers.begin + j];
      mu[j] = value_of(data, multiplier, y);
      total += mu[j] * multiplier.constant;
      total_size += size_of(mu[j] * multiplier.constant);
    }

    // A sum of m rounded products is off by under m * epsilon times the sum of their moduli.
    const double gap_rounding = static_cast<double>(anchors + 4) * kEpsilon;
    for (Index p = candidate.coordinates.begin; p < candidate.coordinates.end; ++p) {
      const auto& coordinate = data.coordinates[p];
      V gap = y[coordinate.row], gap_size = y_size[coordinate.row];
      for (Index k = coordinate.anchors.begin; k < coordinate.anchors.end; ++k) {
        const V product = data.weights[k].value * mu[data.weights[k].row];
        gap -= product;
        gap_size += size_of(product);
      }
      // Taking g as an interval, and not its error times the larger end of the box, keeps a
      // huge coefficient of a semidefinite term from costing anything.
      const double low = coordinate.low, high = coordinate.high;
      const V error = gap_rounding * gap_size, below = gap - error, above = gap + error;
      const V term =
          smaller(smaller(below * low, below * high), smaller(above * low, above * high));
      total += term;
      total_size += size_of(term) + 0 * error;
    }
    const Index sums = anchors + candidate.coordinates.end - candidate.coordinates.begin + 6;
    return total - static_cast<double>(sums) * kEpsilon * total_size;
  }

  static void evaluate(const Multipliers& data, const double* real, const double* imag,
                       double* alpha, double* scratch) {
    const V *re = reinterpret_cast<const V*>(real), *im = reinterpret_cast<const V*>(imag);
    V* const y = reinterpret_cast<V*>(scratch);
    V* const y_size = y + 2 * data.terms;

    // A product with zero carries NaN and overflow past the minima and maxima, which drop them.
    V best{}, invalid{};
    for (Index k = 0; k < data.candidate_count; ++k) {
      const auto& candidate = data.candidates[k];
      for (Index q = 0; candidate.turns && q < data.terms; ++q) {
        const auto combine = [&](Index row, double a, double b) {
          y[row] = a * re[q] + b * im[q];
          y_size[row] = size_of(a * re[q]) + size_of(b * im[q]);
        };
        combine(q, candidate.cosine, -candidate.sine);
        if (data.uses_skew) combine(data.terms + q, candidate.sine, candidate.cosine);
        invalid += 0 * re[q] + 0 * im[q];
      }
      best = larger(bound_of(data, candidate, y, y_size, y_size + 2 * data.terms), best);
    }
    *reinterpret_cast<V*>(alpha) = best + invalid;
  }
};

}  // namespace
}  // namespace certrom
