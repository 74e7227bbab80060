#include "methods/presentation.hpp"

#include <cmath>

#include "kernels/numbers.hpp"
#include "methods/jacobian.hpp"

namespace certrom {

Presentation::Presentation(const Tensors& tensors, const Terms& terms, Index outputs,
                           bool is_balanced)
    : is_balanced_(is_balanced) {
  if (terms.added > 0) {
    offset_ = Affine(tensors, "offset", {terms.added, outputs, 1}, terms.is_complex);
    rounding_ = Affine(tensors, "rounding/offset", {terms.added, outputs, 1}, false);
  }
  if (terms.added > 0 || is_balanced) norm_.emplace(tensors, outputs, terms.is_complex, 0);
}

Block Presentation::values(Ops& ops, const Weights& at, const Block& bare) const {
  if (offset_.terms == 0) return bare;
  const Block out = ops.copied(bare), offset = ops.assembled(offset_, at.added);
  for (Index k = 0; k < out.cols; ++k) ops.copy(ops.column(out, k), offset, Update::kAdd);
  return out;
}

void Presentation::bound(Ops& ops, const Weights& at, const Block& values,
                         const Bounds& bounds) const {
  const double* lost = at.underflow;
  const Entries norm = ops.entries(bounds.norm), floor = ops.entries(bounds.floor);
  if (is_balanced_) {
    const Entries squares = ops.entries(norm_->squared_within(ops, bounds.entries));
    ops.each_row(values.cols, [=](Index k, Index lane) {
      const double own = std::sqrt(squares(0, k)[lane]) + lost[lane];
      floor(0, k)[lane] *= own / (norm(0, k)[lane] + kUnderflow);
      norm(0, k)[lane] = own;
    });
  }
  if (offset_.terms == 0) return;
  const Block rounding = ops.magnitudes(values);
  const Entries last = ops.entries(rounding);
  const Entries sum = ops.entries(ops.assembled(rounding_, ops.magnitudes(at.added)));
  ops.each_entry(rounding, [=](Index i, Index k, Index lane) {
    last(i, k)[lane] = 2 * kEpsilon * last(i, k)[lane] + sum(i)[lane] + kUnderflow;
  });
  ops.copy(bounds.entries, rounding, Update::kAdd);
  const Entries squares = ops.entries(norm_->squared_within(ops, rounding));
  ops.each_row(values.cols, [=](Index k, Index lane) {
    const double added = std::sqrt(squares(0, k)[lane]) + kUnderflow;
    norm(0, k)[lane] += added;
    floor(0, k)[lane] += added;
  });
}

void Presentation::differentiate(Ops& ops, const Weights& at, const Slopes& slopes,
                                 const Block& out) const {
  for (Index first = 0, d = slopes.op.cols; first < out.cols; first += d) {
    add_slopes(ops, ops.columns(out, first, d), offset_, slopes.added, at.one);
  }
}

}  // namespace certrom
