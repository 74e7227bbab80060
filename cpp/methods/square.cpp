#include "methods/square.hpp"

#include <cmath>

namespace certrom {
namespace {

/// A stable elimination leaves a backward error near 1e-16.
constexpr double kLargestBackwardError = 2e-14;

/// With pivots up to this many times the matrix, that error stays below the limit.
constexpr double kLargestGrowth = 32;

/// With more terms than this, a copy of their sum costs less than summing them again.
constexpr Index kFewTerms = 8;

/// A bound on the Frobenius norm of sum_q c_q K_q.
const double* norm_of(Ops& ops, const Affine& terms, const Block& c) {
  double* norm = ops.lanes(0);
  const Entries sizes = ops.entries(ops.magnitudes(c));
  ops.each_row(c.rows, [=, norms = terms.norms().data()](Index q, Index lane) {
    norm[lane] += sizes(q)[lane] * norms[q];
  });
  return norm;
}

/// If the symmetric part is definite, no entry of an elimination outgrows its pivots by much, and
/// they are all positive. So they tell what a residual would, for a fraction of its work.
void check_pivots(Ops& ops, const Affine& terms, const Block& c, const Block& factor) {
  const auto temporary = ops.scope();
  const double* norm = norm_of(ops, terms, c);
  double* least = ops.lanes(HUGE_VAL);
  ops.each_row(factor.rows, [=, reciprocal = ops.entries(factor)](Index i, Index lane) {
    least[lane] = least[lane] < reciprocal(i, i)[lane] ? least[lane] : reciprocal(i, i)[lane];
  });
  ops.require(&Troubles::doubtful,
              [=](Index lane) { return kLargestGrowth * norm[lane] * least[lane] >= 1; });
}

/// @param matrix  the sum of the terms, or empty.
void check_residual(Ops& ops, const Affine& terms, const Block& c, const Block& matrix,
                    const Block& f, const Block& x) {
  const auto temporary = ops.scope();
  const Block residual = ops.copied(f);
  if (matrix.rows > 0) {
    ops.multiply(residual, matrix, Use::kPlain, x, Update::kSubtract);
  } else {
    ops.apply(residual, terms, c, x, Update::kSubtract);
  }
  const double* left = ops.sum_of_squares(residual);
  const double* length = ops.sum_of_squares(x);
  const double* norm = norm_of(ops, terms, c);
  ops.require(&Troubles::doubtful, [=](Index lane) {
    return std::sqrt(left[lane]) <= kLargestBackwardError * norm[lane] * std::sqrt(length[lane]);
  });
}

}  // namespace

void Factored::solve(Ops& ops, Use use, const Block& b) const {
  if (is_cholesky) {
    ops.solve_triangle(factor, Use::kPlain, b);
    ops.solve_triangle(factor, Use::kAdjoint, b);
  } else {
    ops.solve_lu(factor, pivots, use, b);
  }
}

Block solve_square(Ops& ops, const Affine& terms, const Block& c, Structure structure,
                   const Block& f, Factored& factored) {
  factored.is_cholesky = structure == Structure::kHermitian && !ops.careful();
  const bool is_symmetric = structure == Structure::kSymmetric && ops.has_symmetric_lu();
  factored.factor = ops.assembled(terms, c, factored.is_cholesky || is_symmetric);
  const bool is_checked = !(factored.is_cholesky || ops.exchanges_rows());
  const bool trusts_pivots = structure == Structure::kCoercive && !f.is_complex;
  const bool keeps_sum = is_checked && !trusts_pivots && !is_symmetric && terms.terms > kFewTerms;
  const Block sum = keeps_sum ? ops.copied(factored.factor) : Block{};
  if (factored.is_cholesky) {
    ops.cholesky(factored.factor, &Troubles::doubtful);
  } else {
    factored.pivots = is_symmetric ? ops.symmetric_lu(factored.factor) : ops.lu(factored.factor);
  }
  const Block x = ops.copied(f);
  if (factored.is_cholesky && f.cols > 1) {
    ops.solve_triangle(factored.factor, Use::kPlain, x);
    factored.halfway = ops.copied(x);
    ops.solve_triangle(factored.factor, Use::kAdjoint, x);
    return x;
  }
  factored.solve(ops, Use::kPlain, x);
  if (!is_checked) return x;
  if (trusts_pivots) {
    check_pivots(ops, terms, c, factored.factor);
  } else {
    check_residual(ops, terms, c, sum, f, x);
  }
  return x;
}

}  // namespace certrom
