#pragma once

#include <algorithm>
#include <cmath>

#include "kernels/table.hpp"
#include "kernels/tape.hpp"

namespace certrom {

/// Finds the entries of a block: their real parts, one for each lane, then their imaginary parts.
class Entries {
 public:
  Entries(const KernelSet& kernels, const Block& a) : data_(a.data), down_(1), across_(a.stride) {
    if (kernels.layout == Layout::kColumns) return;
    across_ = a.is_complex ? 2 * kernels.width : kernels.width;
    down_ = a.stride * across_;
  }
  double* operator()(Index i, Index j = 0) const { return data_ + i * down_ + j * across_; }

 private:
  double* data_;
  Index down_, across_;
};

/// What went wrong in the lanes of a block.
struct Troubles {
  LaneMask doubtful = 0;   ///< should be computed again with care
  LaneMask failed = 0;     ///< have no values
  LaneMask unbounded = 0;  ///< have no certificate
};

/// What a method is written with: a kernel set, scratch memory, and a tape.
///
/// Nothing is computed while a method runs. Each operation goes on the tape, which is replayed for
/// block after block. So a method may branch on shapes but not on numbers, and the functions that
/// it hands over must capture by value. Its count of multiply-adds is the cost of a model.
class Ops {
 public:
  /// @param careful  pivot and orthogonalise; needs the Eigen kernels.
  Ops(const KernelSet& kernels, Arena& arena, Tape& tape, bool careful = false)
      : kernels_(kernels),
        arena_(arena),
        tape_(tape),
        width_(kernels.width),
        by_columns_(kernels.layout == Layout::kColumns),
        careful_(careful),
        troubles_(new (arena.keep(kLine)) Troubles) {}

  const KernelSet& kernels() const { return kernels_; }
  Index width() const { return width_; }
  bool exchanges_rows() const { return kernels_.exchanges_rows; }
  bool careful() const { return careful_; }
  Troubles* troubles() const { return troubles_; }
  Arena::Scope scope() { return Arena::Scope(arena_); }

  /// Real multiply-adds a point, on a tape that only measures.
  double cost() const { return cost_; }
  void count(double multiply_adds, bool is_complex = false) {
    cost_ += is_complex ? 4 * multiply_adds : multiply_adds;
  }

  // Steps of a method's own.

  template <class Step>
  void then(const Step& step) {
    tape_.append([](const void* stored) { (*static_cast<const Step*>(stored))(); }, step);
  }
  /// Calls body(row, lane), row by row; no lane may read what another writes.
  template <class Body>
  void each_row(Index rows, const Body& body) {
    tape_.append(LaneLoop<Body>::for_kernels(kernels_), LaneLoop<Body>{rows, body});
  }
  template <class Body>
  void each_lane(const Body& body) {
    each_row(1, [body](Index, Index lane) { body(lane); });
  }

  /// Calls body(i, k, lane) for the entries of a block, column by column.
  template <class Body>
  void each_entry(const Block& a, const Body& body) {
    for (Index k = 0; k < a.cols; ++k) {
      each_row(a.rows, [=](Index i, Index lane) { body(i, k, lane); });
    }
  }

  /// The lanes in which holds(lane) is false join `troubled`.
  template <class Condition>
  void require(LaneMask Troubles::* troubled, const Condition& holds) {
    const auto temporary = scope();
    double* verdict = lanes();
    each_lane([=](Index lane) { verdict[lane] = holds(lane) ? 0 : HUGE_VAL; });
    require_finite(scalar(verdict), troubled);
  }

  // Storage and views.

  /// An odd number of cache lines keeps the rows, or columns, of a tile in different cache sets.
  Block matrix(Index rows, Index cols, bool is_complex) {
    const Index stride = by_columns_ ? ((rows + kLine - 1) / kLine | 1) * kLine : cols | 1;
    Block out = {nullptr, rows, cols, stride, is_complex};
    out.data = arena_.take(extent(out));
    return out;
  }
  Block vector(Index rows, bool is_complex = false) { return matrix(rows, 1, is_complex); }
  /// One real number for each lane.
  double* lanes() { return arena_.take(by_columns_ ? kLine : width_); }
  double* lanes(double value) {
    double* out = lanes();
    each_lane([=](Index lane) { out[lane] = value; });
    return out;
  }
  /// Those as a 1 x 1 block.
  static Block scalar(double* lanes) { return {lanes, 1, 1, 1, false}; }
  /// A vector that is filled now, and keeps from block to block what no step overwrites. It must
  /// not be made within a `scope`.
  Block lasting(Index rows, bool is_complex, double value) {
    arena_.keep(0);
    const Block out = vector(rows, is_complex);
    std::fill_n(out.data, extent(out), 0.0);
    for (Index i = 0; i < rows; ++i) std::fill_n(at(out, i), width_, value);
    return out;
  }
  /// The number 1, which is `lasting`.
  Block one(bool is_complex) {
    Block out = lasting(1, is_complex, 1);
    out.is_one = true;
    return out;
  }
  Block zeros(Index rows, Index cols, bool is_complex) {
    const Block out = matrix(rows, cols, is_complex);
    then([data = out.data, length = extent(out)] { std::fill_n(data, length, 0.0); });
    return out;
  }

  Entries entries(const Block& a) const { return {kernels_, a}; }
  double* at(const Block& a, Index i = 0, Index j = 0) const { return entries(a)(i, j); }
  Block part(const Block& a, Index row, Index col, Index rows, Index cols) const {
    return {at(a, row, col), rows, cols, a.stride, a.is_complex};
  }
  Block rows(const Block& a, Index first, Index number) const {
    return part(a, first, 0, number, a.cols);
  }
  Block columns(const Block& a, Index first, Index number) const {
    return part(a, 0, first, a.rows, number);
  }
  Block column(const Block& a, Index k) const { return columns(a, k, 1); }
  /// A contiguous vector, seen as a matrix by rows. That needs the layout of complex blocks.
  static Block reshaped(const Block& a, Index rows, Index cols) {
    return {a.data, rows, cols, std::max<Index>(cols, 1), a.is_complex};
  }

  // Sums of constant terms.

  void assemble(const Block& out, const Packed& terms, const Block& c, Index row = 0, Index col = 0,
                bool lower = false) {
    if (out.rows == 0) return;
    count(work_on(terms, row, out.rows, lower));
    if (terms.cols == 1 && out.cols == 1 && out.rows == terms.rows) {
      call(of(out).apply, out, terms, c, Update::kSet);
    } else {
      call(of(out).assemble, out, terms, c, row, col, lower);
    }
  }
  /// sum_q c_q T_q, or its lower triangle.
  Block assembled(const Packed& terms, const Block& c, bool lower = false) {
    const Block out = matrix(terms.rows, terms.cols, terms.is_complex);
    assemble(out, terms, c, 0, 0, lower);
    return out;
  }
  /// out += sum_q c_q T_q.
  void add_sum(const Block& out, const Packed& terms, const Block& c) {
    if (terms.terms == 0) return;
    const auto temporary = scope();
    if (out.cols > 1) return copy(out, assembled(terms, c), Update::kAdd);
    count(work_on(terms, 0, terms.rows, false));
    call(of(out).apply, out, terms, c, Update::kAdd);
  }
  /// out (update) (sum_q c_q T_q) x, without forming the whole matrix. Only one column may be set.
  void apply(const Block& out, const Packed& terms, const Block& c, const Block& x, Update update) {
    if ((terms.terms == 0 || terms.cols == 0) && update != Update::kSet) return;
    if (x.cols > 1) return apply_by_strips(out, terms, c, x, update);
    const auto temporary = scope();
    const Block z = kron(x, c);
    count(work_on(terms, 0, terms.rows, false));
    call(of(out).apply, out, terms, z, update);
  }
  Block applied(const Packed& terms, const Block& c, const Block& x) {
    const bool is_one = x.cols == 1;
    const Block out =
        is_one ? vector(terms.rows, terms.is_complex) : zeros(terms.rows, x.cols, terms.is_complex);
    apply(out, terms, c, x, is_one ? Update::kSet : Update::kAdd);
    return out;
  }
  /// The matrix whose column k is the k-th group of columns of sum_q c_q T_q, times the vector z.
  Block contracted(const Packed& terms, const Block& c, const Block& z) {
    if (terms.cols == z.rows) return applied(terms, c, z);
    const Block out = matrix(terms.rows, terms.cols / z.rows, terms.is_complex);
    const auto temporary = scope();
    const Block sum = assembled(terms, c);
    for (Index k = 0; k < out.cols; ++k) {
      multiply(column(out, k), columns(sum, k * z.rows, z.rows), Use::kPlain, z, Update::kSet);
    }
    return out;
  }

  /// The matrix whose column q is use(T_q) v.
  Block images(const Packed& terms, Use use, const Block& v) {
    const Block out =
        matrix(use == Use::kPlain ? terms.rows : terms.cols, terms.terms, terms.is_complex);
    count(work_on(terms, 0, terms.rows, false));
    call(of(out).images, out, terms, use, v);
    return out;
  }

  // Products.

  void multiply(const Block& c, const Block& a, Use use, const Block& b, Update update) {
    count(size(c) * size(b.rows), c.is_complex);
    call(of(c).multiply, c, a, use, b, update);
  }
  Block product(const Block& a, Use use, const Block& b) {
    const Block c = matrix(use == Use::kPlain ? a.rows : a.cols, b.cols, b.is_complex);
    multiply(c, a, use, b, Update::kSet);
    return c;
  }
  /// The vector of all a_i b_j, with j running fastest; b must be contiguous. It may be a or b.
  Block kron(const Block& a, const Block& b) {
    if (a.is_one) return b;
    if (a.rows == 0) return {a.data, 0, 1, 1, b.is_complex};
    if (b.is_one && (by_columns_ || a.stride == 1)) return a;
    const Block out = vector(a.rows * b.rows, b.is_complex);
    count(size(out), out.is_complex);
    call(of(out).kron, out, a, b);
    return out;
  }
  void gram(const Block& c, const Block& a, Update update) {
    count(size(a) * size(a.cols + 1) / 2, c.is_complex);
    call(of(c).gram, c, a, update);
  }

  // Factorisations.

  /// The lanes that break down join `broken`.
  void cholesky(const Block& a, LaneMask Troubles::* broken, double tolerance = 0) {
    if (a.rows == 0) return;
    count(size(a) * size(a.rows + 3) / 6, a.is_complex);
    then([=, kernel = of(a).cholesky, lanes = &(troubles_->*broken)] {
      *lanes |= kernel(a, tolerance);
    });
  }
  void solve_triangle(const Block& factor, Use use, const Block& b) {
    if (b.rows == 0) return;
    count(size(b) * size(b.rows + 1) / 2, b.is_complex);
    call(of(b).solve_triangle, factor, use, b);
  }
  /// Returns the pivots.
  Block lu(const Block& a) {
    const Block pivots = vector(a.rows);
    count(size(a) * size(a.rows) / 3, a.is_complex);
    call(of(a).lu, a, pivots);
    return pivots;
  }
  /// Whether the kernels offer `symmetric_lu`.
  bool has_symmetric_lu() const { return !exchanges_rows() && !by_columns_; }
  Block symmetric_lu(const Block& a) {
    const Block pivots = vector(a.rows, a.is_complex);
    count(size(a) * size(a.rows + 3) / 6, a.is_complex);
    call(of(a).symmetric_lu, a, pivots);
    return pivots;
  }
  void solve_lu(const Block& factor, const Block& pivots, Use use, const Block& b) {
    count(size(b) * size(b.rows), b.is_complex);
    call(of(b).solve_lu, factor, pivots, use, b);
  }
  /// Overwrites d with Q, and returns the Cholesky factor of d^H d.
  Block orthogonalize(const Block& d) {
    const Block factor = matrix(d.cols, d.cols, d.is_complex);
    count(2 * size(d) * size(d.cols), d.is_complex);
    call(of(d).orthogonalize, d, factor);
    return factor;
  }

  // Entry by entry.

  void copy(const Block& out, const Block& a, Update update = Update::kSet, Use use = Use::kPlain) {
    if (out.rows > 0) call(of(out).copy, out, a, use, update);
  }
  Block copied(const Block& a) {
    const Block out = matrix(a.rows, a.cols, a.is_complex);
    copy(out, a);
    return out;
  }
  Block adjoint(const Block& a) {
    const Block out = matrix(a.cols, a.rows, a.is_complex);
    copy(out, a, Update::kSet, Use::kAdjoint);
    return out;
  }
  /// The lower triangle of a real matrix, row by row, as a vector.
  Block packed(const Block& a) {
    const Block out = vector(a.rows * (a.rows + 1) / 2);
    const Entries to = entries(out), from = entries(a);
    for (Index i = 0; i < a.rows; ++i) {
      each_row(i + 1,
               [=](Index j, Index lane) { to(i * (i + 1) / 2 + j)[lane] = from(i, j)[lane]; });
    }
    return out;
  }
  /// The conjugate of a vector.
  Block conjugated(const Block& a) {
    if (!a.is_complex || a.is_one) return a;
    const Block out = vector(a.rows, true);
    copy(reshaped(out, 1, a.rows), a, Update::kSet, Use::kAdjoint);
    return out;
  }
  void conjugate_in_place(const Block& a) {
    if (!a.is_complex) return;
    each_entry(a, [entry = entries(a), width = width_](Index i, Index k, Index lane) {
      entry(i, k)[width + lane] = -entry(i, k)[width + lane];
    });
  }
  void mirror_scaled(const Block& a, const Block& factor) {
    count(size(a) / 2);
    call(of(a).mirror_scaled, a, factor);
  }
  /// |a| entry by entry. Only that of the number 1 shares its memory.
  Block magnitudes(const Block& a) {
    if (a.is_one) return {a.data, 1, 1, 1, false, true};
    const Block out = matrix(a.rows, a.cols, false);
    if (a.rows > 0) call(of(a).magnitudes, out, a);
    return out;
  }
  /// The lanes in which an entry is not finite join `troubled`.
  void require_finite(const Block& a, LaneMask Troubles::* troubled) {
    if (a.is_one) return;
    then([=, kernel = of(a).not_finite, lanes = &(troubles_->*troubled)] { *lanes |= kernel(a); });
  }
  /// The sum of |a_ij|^2, for each lane.
  const double* sum_of_squares(const Block& a) {
    double* out = lanes();
    count(size(a));
    call(of(a).sum_of_squares, scalar(out), a);
    return out;
  }
  /// The row of those sums for each column.
  Block squared_lengths(const Block& a) {
    const Block out = matrix(1, a.cols, false);
    count(size(a));
    for (Index k = 0; k < a.cols; ++k) call(of(a).sum_of_squares, column(out, k), column(a, k));
    return out;
  }
  Block lengths(const Block& a) {
    const Block out = squared_lengths(a);
    each_row(a.cols, [entry = entries(out)](Index k, Index lane) {
      entry(0, k)[lane] = std::sqrt(entry(0, k)[lane]);
    });
    return out;
  }
  /// The row of the roots of its diagonal.
  Block diagonal_roots(const Block& a) {
    const Block out = matrix(1, a.cols, false);
    each_row(a.cols, [to = entries(out), from = entries(a)](Index k, Index lane) {
      to(0, k)[lane] = std::sqrt(from(k, k)[lane]);
    });
    return out;
  }

 private:
  /// A few rows of the sum are formed at a time, so that they stay in the caches, and those end
  /// where their terms do.
  void apply_by_strips(const Block& out, const Packed& terms, const Block& c, const Block& x,
                       Update update) {
    constexpr Index kRows = 2 * kPanelRows;
    for (Index top = 0; top < out.rows; top += kRows) {
      const Index height = std::min(kRows, out.rows - top);
      const Panel &upper = terms.panels[top / kPanelRows],
                  &lower = terms.panels[(top + height - 1) / kPanelRows];
      const Index first = std::min(upper.first, lower.first);
      const Index cols = std::max(upper.last, lower.last) - first;
      if (cols == 0) continue;
      const auto temporary = scope();
      const Block sum = matrix(height, cols, terms.is_complex);
      assemble(sum, terms, c, top, first);
      multiply(rows(out, top, height), sum, Use::kPlain, rows(x, first, cols), update);
    }
  }

  template <class Kernel, class... Arguments>
  void call(Kernel kernel, Arguments... arguments) {
    then([=] { kernel(arguments...); });
  }

  Index entry_size(bool is_complex) const { return is_complex ? 2 * width_ : width_; }
  /// The doubles that a whole matrix takes.
  Index extent(const Block& a) const {
    return (by_columns_ ? a.cols : a.rows) * a.stride * entry_size(a.is_complex);
  }
  const Kernels& of(const Block& a) const {
    return a.is_complex ? kernels_.complex : kernels_.real;
  }
  static double size(Index length) { return static_cast<double>(length); }
  static double size(const Block& a) { return size(a.rows) * size(a.cols); }

  /// The multiply-adds of a sum over some rows of the terms.
  double work_on(const Packed& terms, Index row, Index rows, bool lower) const {
    if (!tape_.only_measures()) return 0;
    Index entries = 0;
    for (Index i = row; i < row + rows; ++i) {
      const Panel& panel = terms.panels[i / kPanelRows];
      entries +=
          std::max<Index>((lower ? std::min(panel.last, i + 1) : panel.last) - panel.first, 0);
    }
    return size(entries) * size(terms.terms * terms.planes * (terms.is_complex ? 2 : 1));
  }

  const KernelSet& kernels_;
  Arena& arena_;
  Tape& tape_;
  Index width_;
  bool by_columns_;
  bool careful_;
  Troubles* troubles_;
  double cost_ = 0;
};

}  // namespace certrom
