#include "methods/dual_range.hpp"

#include <algorithm>

namespace certrom {
namespace {

constexpr Index kStripRows = 2 * kPanelRows;
/// A residual this narrow fits the cache, and one Gram product of it costs less than one a strip.
constexpr Index kFewColumns = 4;

/// A smaller pivot of G, relative to its diagonal, has lost most of its digits.
constexpr double kLeastPivot = 1e-11;

Gram cholesky_of(Ops& ops, const Block& gram) {
  ops.cholesky(gram, &Troubles::doubtful, kLeastPivot);
  return {{gram, {}, true}, {}};
}

/// conj(c_q) c_p for all pairs; for real coefficients only those with p <= q.
Block pairs(Ops& ops, const Block& c) {
  if (c.is_complex) return ops.kron(ops.conjugated(c), c);
  const Block out = ops.vector(c.rows * (c.rows + 1) / 2);
  for (Index q = 0; q < c.rows; ++q) {
    ops.multiply(ops.rows(out, q * (q + 1) / 2, q + 1), ops.rows(c, 0, q + 1), Use::kPlain,
                 ops.rows(c, q, 1), Update::kSet);
  }
  return out;
}

}  // namespace

Gram factorize_gram(Ops& ops, const Block& d) {
  if (ops.careful()) return {{ops.orthogonalize(d), {}, true}, d};
  const Block gram = ops.matrix(d.cols, d.cols, d.is_complex);
  ops.gram(gram, d, Update::kSet);
  return cholesky_of(ops, gram);
}

DualRange::DualRange(const Tensors& tensors, Index terms, bool is_complex)
    : range_(tensors, "dual/range", {terms, Tensors::kAny, Tensors::kAny}, is_complex) {
  if (!tensors.has("dual/gram")) return;
  const Index count = is_complex ? terms * terms : terms * (terms + 1) / 2;
  products_ = Affine(tensors, "dual/gram", {count, range_.cols, range_.cols}, is_complex);
}

template <class Body>
void DualRange::for_strips(Ops& ops, const Block& c, Index rows, const Body& body) const {
  const Block space = ops.matrix(kStripRows, range_.cols, range_.is_complex);
  for (Index row = 0; row < rows; row += kStripRows) {
    const Index height = std::min(kStripRows, range_.rows - row);
    const Index first = range_.first_column(row, height);
    const Block strip = ops.part(space, 0, 0, height, range_.cols - first);
    ops.assemble(strip, range_, c, row, first);
    body(row, first, ops.rows(strip, 0, std::min(height, rows - row)));
  }
}

Block DualRange::gram(Ops& ops, const Block& c) const {
  return ops.assembled(products_, pairs(ops, c), true);
}

Gram DualRange::factorize(Ops& ops, const Block& c) const {
  if (ops.careful()) return factorize_gram(ops, ops.assembled(range_, c));
  if (has_products()) return cholesky_of(ops, gram(ops, c));
  const Block gram = ops.zeros(range_.cols, range_.cols, range_.is_complex);
  const auto temporary = ops.scope();
  for_strips(ops, c, range_.rows, [&](Index, Index first, const Block& d) {
    ops.gram(ops.part(gram, first, first, d.cols, d.cols), d, Update::kAdd);
  });
  return cholesky_of(ops, gram);
}

Block DualRange::adjoint_product(Ops& ops, const Block& c, const Block& v) const {
  const Block out = ops.zeros(range_.cols, v.cols, range_.is_complex);
  const auto temporary = ops.scope();
  for_strips(ops, c, v.rows, [&](Index row, Index first, const Block& d) {
    ops.multiply(ops.rows(out, first, d.cols), d, Use::kAdjoint, ops.rows(v, row, d.rows),
                 Update::kAdd);
  });
  return out;
}

Block DualRange::fit(Ops& ops, const Block& c, const Gram& gram, const Block& targets) const {
  if (ops.careful()) {
    const Block x =
        ops.product(ops.rows(gram.orthonormal, 0, targets.rows), Use::kAdjoint, targets);
    ops.solve_triangle(gram.factored.factor, Use::kAdjoint, x);
    return x;
  }
  const Block x = adjoint_product(ops, c, targets);
  gram.factored.solve(ops, Use::kPlain, x);
  return x;
}

Block DualRange::residual_gram(Ops& ops, const Block& c, const Block& targets,
                               const Block& x) const {
  const Block gram = ops.zeros(x.cols, x.cols, x.is_complex);
  const auto temporary = ops.scope();
  const auto add_rows = [&](Index row, const Block& m) {
    const Index reached = std::min(m.rows, targets.rows - row);
    if (reached > 0) {
      ops.copy(ops.rows(m, 0, reached), ops.rows(targets, row, reached), Update::kSubtract);
    }
    ops.gram(gram, m, Update::kAdd);
  };
  if (x.cols == 1) {
    add_rows(0, ops.applied(range_, c, x));
    return gram;
  }
  const bool is_whole = x.cols <= kFewColumns;
  const Block space = ops.matrix(is_whole ? range_.rows : kStripRows, x.cols, x.is_complex);
  for_strips(ops, c, range_.rows, [&](Index row, Index first, const Block& d) {
    const Block m = ops.rows(space, is_whole ? row : 0, d.rows);
    ops.multiply(m, d, Use::kPlain, ops.rows(x, first, d.cols), Update::kSet);
    if (!is_whole) add_rows(row, m);
  });
  if (is_whole) add_rows(0, space);
  return gram;
}

}  // namespace certrom
