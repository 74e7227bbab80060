#include "methods/square.hpp"

#include <cmath>

namespace certrom {
namespace {

/// A stable elimination leaves a backward error near 1e-16.
constexpr double kLargestBackwardError = 2e-14;

void check_residual(Ops& ops, const Affine& terms, const Block& c, const Block& f, const Block& x) {
  const auto temporary = ops.scope();
  const Block residual = ops.copied(f);
  ops.apply(residual, terms, c, x, Update::kSubtract);
  const double* left = ops.sum_of_squares(residual);
  const double* length = ops.sum_of_squares(x);
  const Block sizes = ops.magnitudes(c);
  for (Index lane = 0; lane < ops.width(); ++lane) {
    double norm = 0;
    for (Index q = 0; q < c.rows; ++q) norm += ops.at(sizes, q)[lane] * terms.norms()[q];
    if (!(std::sqrt(left[lane]) <= kLargestBackwardError * norm * std::sqrt(length[lane]))) {
      ops.doubt(1u << lane);
    }
  }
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

Block solve_square(Ops& ops, const Affine& terms, const Block& c, bool hermitian, const Block& f,
                   Factored& factored) {
  factored.is_cholesky = hermitian && !ops.careful();
  factored.factor = ops.assembled(terms, c, factored.is_cholesky);
  if (factored.is_cholesky) {
    ops.doubt(ops.cholesky(factored.factor));
  } else {
    factored.pivots = ops.lu(factored.factor);
  }
  const Block x = ops.copied(f);
  factored.solve(ops, Use::kPlain, x);
  if (!factored.is_cholesky && !ops.exchanges_rows()) check_residual(ops, terms, c, f, x);
  return x;
}

}  // namespace certrom
