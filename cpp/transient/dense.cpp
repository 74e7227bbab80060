#include "transient/dense.hpp"

namespace certrom::transient {
namespace {

/// To kernels that go by rows, the same memory holds the transpose.
Block by_rows(const Block& a) { return {a.data, a.cols, a.rows, a.stride}; }

void transpose(const Block& out, const Block& a) {
  for (Index top = 0; top < a.rows; top += kLine) {
    for (Index j = 0; j < a.cols; ++j) {
      for (Index i = top; i < std::min(top + kLine, a.rows); ++i) {
        out.data[i * out.stride + j] = a.data[j * a.stride + i];
      }
    }
  }
}

}  // namespace

void Algebra::multiply(const Block& c, const Block& a, const Block& b) const {
  if (set_.layout == Layout::kColumns) {
    set_.real.multiply(c, a, Use::kPlain, b, Update::kSet);
  } else {
    set_.real.multiply(by_rows(c), by_rows(b), Use::kPlain, by_rows(a), Update::kSet);
  }
}

void Algebra::dots(double* out, const Block& a, const double* v) const {
  const Block to = {out, a.cols, 1, 1}, from = {const_cast<double*>(v), a.rows, 1, 1};
  if (set_.layout == Layout::kColumns) {
    set_.real.multiply(to, a, Use::kAdjoint, from, Update::kSet);
  } else {
    set_.real.multiply(to, by_rows(a), Use::kPlain, from, Update::kSet);
  }
}

Congruence::Congruence(const KernelSet& kernels, Index order, Index carried_rows)
    : rounding(sum_rounding(order)),
      sum(order, order),
      part(order, order),
      carried(carried_rows, order),
      diagonal(order),
      beside(order),
      algebra_(kernels),
      turned_(order, std::max(order, carried_rows)),
      scratch_(order + carried_rows) {}

void Congruence::divide(const Matrix& a) {
  const auto solve = algebra_.set_.real.solve_triangle;
  if (algebra_.set_.layout == Layout::kRows) {
    return solve(sum.whole(), Use::kPlain, by_rows(a.whole()));
  }
  const Block turned = turned_.part(0, 0, a.cols(), a.rows());
  transpose(turned, a.whole());
  solve(sum.whole(), Use::kPlain, turned);
  transpose(a.whole(), turned);
}

bool Congruence::tridiagonalize() {
  const Index order = sum.rows();
  if (order == 0) return true;
  if (algebra_.set_.real.cholesky(sum.whole(), 0) != 0) return false;
  divide(carried);
  divide(part);
  for (Index j = 0; j < order; ++j) {
    for (Index i = 0; i < j; ++i) std::swap(part(i, j), part(j, i));
  }
  divide(part);
  for (Index j = 0; j < order; ++j) {
    for (Index i = 0; i < j; ++i) part(i, j) = part(j, i) = (part(i, j) + part(j, i)) / 2;
  }
  if (algebra_.set_.real.not_finite(part.whole()) != 0) return false;
  algebra_.set_.spectral.tridiagonalize(part.whole(), carried.whole(), diagonal.column(),
                                        beside.column(), scratch_.column());
  return true;
}

bool Congruence::diagonalize() {
  return tridiagonalize() &&
         algebra_.set_.spectral.diagonalize(carried.whole(), diagonal.column(), beside.column());
}

}  // namespace certrom::transient
