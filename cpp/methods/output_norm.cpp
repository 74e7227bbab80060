#include "methods/output_norm.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

namespace certrom {
namespace {

/// Completes h from its lower triangle and divides it by its trace, which is returned.
const double* normalize(Ops& ops, const Block& h) {
  double* trace = ops.lanes(0);
  double* scale = ops.lanes();
  ops.each_row(h.rows, [=, entry = ops.entries(h)](Index i, Index lane) {
    trace[lane] += entry(i, i)[lane];
  });
  ops.each_lane([=](Index lane) {
    scale[lane] = 1 / std::max(trace[lane], std::numeric_limits<double>::min());
  });
  ops.mirror_scaled(h, Ops::scalar(scale));
  return trace;
}

/// The bound of Wolkowicz and Styan from the mean and the spread of the eigenvalues, which is exact
/// for two of them, applied to a power of h. Power iteration would approach from below.
double* eigenvalue_bound(Ops& ops, const Block& h, Index squarings) {
  const double* trace = normalize(ops, h);
  if (squarings > 0) {
    const Block square = ops.matrix(h.rows, h.rows, h.is_complex);
    ops.gram(square, h, Update::kSet);
    double* bound = eigenvalue_bound(ops, square, squarings - 1);
    ops.each_lane([=](Index lane) { bound[lane] = trace[lane] * std::sqrt(bound[lane]); });
    return bound;
  }
  const double mean = 1 / static_cast<double>(std::max<Index>(h.rows, 1));
  const double rounding = 4 * std::numeric_limits<double>::epsilon();
  const double* squares = ops.sum_of_squares(h);
  double* bound = ops.lanes();
  ops.each_lane([=](Index lane) {
    const double spread = std::max(squares[lane] - mean, 0.0) + rounding;
    bound[lane] = trace[lane] * (mean + std::sqrt((1 - mean) * spread));
  });
  return bound;
}

}  // namespace

OutputNorm::OutputNorm(const Tensors& tensors, Index outputs, bool is_complex, Index squarings)
    : squarings_(squarings) {
  const double* sums = tensors.get("norm/row_sums", {outputs}).data;
  row_sums_.assign(sums, sums + outputs);
  reach_ = std::sqrt(std::accumulate(sums, sums + outputs, 1.0));
  if (tensors.has("norm/factor")) {
    factor_ = Affine(tensors, "norm/factor", {1, outputs, outputs}, is_complex);
  }
}

Block OutputNorm::squared(Ops& ops, const Weights& at, const Block& s) const {
  if (!has_factor()) return squared_within(ops, s);
  return ops.squared_lengths(ops.product(ops.assembled(factor_, at.one), Use::kAdjoint, s));
}

Block OutputNorm::squared_within(Ops& ops, const Block& limits) const {
  const Block out = ops.matrix(1, limits.cols, false);
  const Entries sum = ops.entries(out), limit = ops.entries(limits);
  ops.each_row(out.cols, [=](Index k, Index lane) { sum(0, k)[lane] = 0; });
  ops.each_entry(limits, [=, weights = row_sums_.data()](Index i, Index k, Index lane) {
    sum(0, k)[lane] += weights[i] * limit(i, k)[lane] * limit(i, k)[lane];
  });
  return out;
}

double* OutputNorm::largest_eigenvalue(Ops& ops, const Weights& at, Block& h) const {
  if (has_factor()) {
    const Block f = ops.assembled(factor_, at.one);
    ops.mirror_scaled(h, at.real_one);
    h = ops.product(f, Use::kAdjoint, ops.product(h, Use::kPlain, f));
  }
  return largest_eigenvalue(ops, h);
}

double* OutputNorm::largest_eigenvalue(Ops& ops, const Block& h) const {
  return eigenvalue_bound(ops, h, squarings_);
}

}  // namespace certrom
