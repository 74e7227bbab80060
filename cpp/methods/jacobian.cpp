#include "methods/jacobian.hpp"

#include <cmath>

#include "kernels/numbers.hpp"

namespace certrom {
namespace {

/// A vector of coefficients, and its derivatives with one column for each parameter.
struct Varying {
  Block value;
  Block slope;
};

/// Columns that follow w = (x, y), or the equations that determine x and y.
struct Split {
  Block x;
  Block y;
};

Varying conjugated(Ops& ops, const Varying& a) {
  if (!a.value.is_complex) return a;
  const Block slope = ops.matrix(a.slope.rows, a.slope.cols, true);
  for (Index i = 0; i < slope.rows; ++i) {
    const Block row = Ops::reshaped(ops.rows(a.slope, i, 1), slope.cols, 1);
    ops.copy(ops.rows(slope, i, 1), row, Update::kSet, Use::kAdjoint);
  }
  return {ops.conjugated(a.value), slope};
}

/// All products a_i b_j, with j running fastest.
Varying kron(Ops& ops, const Varying& a, const Varying& b) {
  const Index count = b.value.rows;
  const Block slope = ops.matrix(a.value.rows * count, b.slope.cols, b.slope.is_complex);
  for (Index i = 0; i < a.value.rows; ++i) {
    ops.multiply(ops.rows(slope, i * count, count), b.value, Use::kPlain, ops.rows(a.slope, i, 1),
                 Update::kSet);
    for (Index j = 0; j < count; ++j) {
      ops.multiply(ops.rows(slope, i * count + j, 1), ops.rows(a.value, i, 1), Use::kPlain,
                   ops.rows(b.slope, j, 1), Update::kAdd);
    }
  }
  return {ops.kron(a.value, b.value), slope};
}

/// out (update) images slopes, where a slope that does not exist spoils only the rows that its
/// image reaches.
void add_chain(Ops& ops, const Block& out, const Block& images, const Block& slopes,
               Update update) {
  const Block known = ops.copied(slopes);
  const double* squares = ops.sum_of_squares(slopes);
  const Entries to = ops.entries(out), from = ops.entries(images), by = ops.entries(known);
  const Index width = ops.width(), imag = out.is_complex ? width : 0;
  ops.then([=, rows = out.rows, cols = out.cols, terms = slopes.rows] {
    for (Index lane = 0; lane < width; ++lane) {
      for (Index k = 0; k < terms * cols && std::isnan(squares[lane]); ++k) {
        const Index q = k / cols, j = k % cols;
        double* slope = by(q, j) + lane;
        if (!std::isnan(slope[0] + slope[imag])) continue;
        slope[0] = slope[imag] = 0;
        for (Index i = 0; i < rows; ++i) {
          if (from(i, q)[lane] == 0 && from(i, q)[lane + imag] == 0) continue;
          to(i, j)[lane] = to(i, j)[lane + imag] = kNaN;
        }
      }
    }
  });
  ops.multiply(out, images, Use::kPlain, known, update);
}

/// One load, as a unit vector, and its parts of a solution. All are contiguous.
struct Case {
  Block load;
  Block x;
  Block y;
};

Case case_of(Ops& ops, const Weights& at, const Solution& s, Index k) {
  if (s.x.cols == 1) return {at.one, s.x, s.y};
  const Block unit = ops.zeros(s.x.cols, 1, s.x.is_complex);
  ops.copy(ops.rows(unit, k, 1), at.one);
  return {unit, ops.copied(ops.column(s.x, k)),
          s.y.cols > 0 ? ops.copied(ops.column(s.y, k)) : s.y};
}

/// The system of a projection, about one solution.
class Linearization {
 public:
  Linearization(Ops& ops, const Weights& at, const Slopes& slopes, const Projection& projection,
                const Solution& solution)
      : ops_(ops),
        at_(at),
        slopes_(slopes),
        p_(projection),
        s_(solution),
        op_{at.op, slopes.op},
        load_{at.load, slopes.load},
        dual_op_(tested(p_.dual_test, s_.dual_test, op_)),
        dual_output_{at.output, slopes.output} {
    if (p_.is_general()) dual_output_ = kron(ops, dual_output_, conjugated(ops, dual_op_));
  }

  bool has_correction() const { return p_.kind != Projection::Kind::kSingle; }

  /// J' w, and the slopes of the offset.
  Block output_slopes(const Case& w) const {
    const Block out = zero_slopes(p_.outputs());
    add(out, p_.output, slopes_.output, w.x);
    add(out, p_.offset, slopes_.offset, w.load);
    if (has_correction()) add(out, p_.dual_output, dual_output_.slope, w.y);
    return out;
  }

  /// f' - K' w.
  Split residual_slopes(const Case& w) const {
    const Split out = {zero_slopes(p_.primal_size()), zero_slopes(s_.y.rows)};
    if (p_.kind == Projection::Kind::kSaddle) {
      subtract(out.x, p_.coupling, conjugated(ops_, dual_op_).slope, w.y, Use::kAdjoint);
    } else {
      add(out.x, p_.load, tested(p_.primal_test, s_.primal_test, load_).slope, w.load);
      subtract(out.x, p_.matrix, tested(p_.primal_test, s_.primal_test, op_).slope, w.x);
    }
    if (!has_correction()) return out;
    add(out.y, p_.dual_load, tested(p_.dual_test, s_.dual_test, load_).slope, w.load);
    subtract(out.y, p_.coupling, dual_op_.slope, w.x);
    if (p_.is_general()) {
      subtract_gram_slopes(out.y, w.y);
    } else {
      subtract(out.y, p_.dual_matrix, op_.slope, w.y);
    }
    return out;
  }

  /// J, by its two groups of columns.
  Split outputs() const {
    return {ops_.assembled(p_.output, at_.output),
            has_correction() ? ops_.assembled(p_.dual_output, dual_output_.value) : Block{}};
  }

  /// b = use(K)^-1 b.
  void solve(Use use, const Split& b) const {
    if (!has_correction()) return s_.primal.solve(ops_, use, b.x);
    const Block coupling = ops_.assembled(p_.coupling, dual_op_.value);
    const Factored& dual = p_.is_general() ? s_.gram.factored : s_.dual;
    const auto solve_x_after = [&](const Block& y) {
      ops_.multiply(b.x, coupling, Use::kAdjoint, y, Update::kSubtract);
      s_.primal.solve(ops_, use, b.x);
    };
    if (p_.kind == Projection::Kind::kSaddle) {
      // K is Hermitian, and its Schur complement is minus the matrix that was factorised.
      const Block y = ops_.copied(b.y);
      dual.solve(ops_, use, y);
      solve_x_after(y);
      ops_.multiply(b.y, coupling, Use::kPlain, b.x, Update::kAdd);
      dual.solve(ops_, use, b.y);
      const Block x = ops_.zeros(b.x.rows, b.x.cols, b.x.is_complex);
      ops_.copy(x, b.x, Update::kSubtract);
      ops_.copy(b.x, x);
    } else if (use == Use::kPlain) {
      s_.primal.solve(ops_, use, b.x);
      ops_.multiply(b.y, coupling, Use::kPlain, b.x, Update::kSubtract);
      dual.solve(ops_, use, b.y);
    } else {
      dual.solve(ops_, use, b.y);
      solve_x_after(b.y);
    }
  }

 private:
  Block zero_slopes(Index rows) const {
    return ops_.zeros(rows, op_.slope.cols, op_.slope.is_complex);
  }

  /// The products of the weights `w` of a test space with the coefficients `c`.
  Varying tested(const TestWeights& test, const Block& w, const Varying& c) const {
    if (test.is_fixed()) return c;
    const Block slope = zero_slopes(w.rows);
    ops_.copy(ops_.rows(slope, 0, op_.slope.rows), conjugated(ops_, op_).slope);
    return kron(ops_, {w, slope}, c);
  }

  void add(const Block& out, const Affine& terms, const Block& slopes, const Block& v) const {
    add_slopes(ops_, out, terms, slopes, v);
  }

  /// out -= sum_q use(T_q) v slopes_q.
  void subtract(const Block& out, const Affine& terms, const Block& slopes, const Block& v,
                Use use = Use::kPlain) const {
    const auto temporary = ops_.scope();
    add_chain(ops_, out, ops_.images(terms, use, v), slopes, Update::kSubtract);
  }

  /// out -= G' y, with G' = D'^H D + D^H D'.
  void subtract_gram_slopes(const Block& out, const Block& y) const {
    const Affine& range = p_.range.terms();
    const Varying c = conjugated(ops_, dual_op_);
    const Block images = ops_.images(range, Use::kPlain, y);
    subtract(out, range, dual_op_.slope, ops_.product(images, Use::kPlain, c.value), Use::kAdjoint);
    const Block moved = zero_slopes(range.rows);
    add_chain(ops_, moved, images, c.slope, Update::kAdd);
    ops_.copy(out, p_.range.adjoint_product(ops_, c.value, moved), Update::kSubtract);
  }

  Ops& ops_;
  const Weights& at_;
  const Slopes& slopes_;
  const Projection& p_;
  const Solution& s_;
  Varying op_, load_, dual_op_, dual_output_;
};

}  // namespace

Block jacobian(Ops& ops, const Weights& at, const Slopes& slopes, const Projection& projection,
               const Solution& solution) {
  const Linearization system(ops, at, slopes, projection, solution);
  const Index d = slopes.op.cols;
  const Block all = ops.matrix(projection.outputs(), projection.loads() * d, slopes.op.is_complex);
  Split left = system.outputs();
  const Use use = all.rows < all.cols ? Use::kAdjoint : Use::kPlain;
  if (use == Use::kAdjoint) {
    left = {ops.adjoint(left.x), ops.adjoint(left.y)};
    system.solve(use, left);
  }
  for (Index k = 0; k < projection.loads(); ++k) {
    const auto temporary = ops.scope();
    const Case w = case_of(ops, at, solution, k);
    const Block out = system.output_slopes(w);
    const Split residual = system.residual_slopes(w);
    if (use == Use::kPlain) system.solve(use, residual);
    ops.multiply(out, left.x, use, residual.x, Update::kAdd);
    if (system.has_correction()) ops.multiply(out, left.y, use, residual.y, Update::kAdd);
    ops.copy(ops.columns(all, k * d, d), out);
  }
  return all;
}

void add_slopes(Ops& ops, const Block& out, const Affine& terms, const Block& slopes,
                const Block& v) {
  if (terms.terms == 0) return;
  const auto temporary = ops.scope();
  add_chain(ops, out, ops.images(terms, Use::kPlain, v), slopes, Update::kAdd);
}

}  // namespace certrom
