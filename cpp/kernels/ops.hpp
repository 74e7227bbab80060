#pragma once

#include <algorithm>
#include <cmath>

#include "kernels/arena.hpp"
#include "kernels/lane_loop.hpp"
#include "kernels/table.hpp"

namespace certrom {

/// What a method computes with: a kernel set, scratch memory, and the lanes that need a retry.
///
/// In a rehearsal the kernels are counted instead of run, which yields a model's cost and the size
/// of its workspace.
class Ops {
 public:
  struct Mode {
    bool careful = false;    ///< pivot and orthogonalise; needs the Eigen kernels
    bool rehearsal = false;  ///< count, and do not compute
  };

  Ops(const KernelSet& kernels, Arena& arena, Mode mode)
      : kernels_(kernels),
        arena_(arena),
        width_(kernels.width),
        by_columns_(kernels.layout == Layout::kColumns),
        mode_(mode) {}

  const KernelSet& kernels() const { return kernels_; }
  Index width() const { return width_; }
  bool exchanges_rows() const { return kernels_.exchanges_rows; }
  bool careful() const { return mode_.careful; }
  bool rehearsal() const { return mode_.rehearsal; }
  template <class Body>
  CERTROM_FLAT void each_lane(const Body& body) const {
    for_lanes(width_, body);
  }
  Arena::Scope scope() { return Arena::Scope(arena_); }

  /// Lanes whose results should be computed again with care.
  LaneMask doubtful() const { return doubtful_; }
  void doubt(LaneMask lanes) { doubtful_ |= lanes; }

  /// Real multiply-adds a point, as counted in a rehearsal.
  double cost() const { return cost_; }
  /// Adds to the cost, and tells whether to skip the work.
  bool count(double multiply_adds, bool is_complex = false) {
    if (mode_.rehearsal) cost_ += is_complex ? 4 * multiply_adds : multiply_adds;
    return mode_.rehearsal;
  }

  // Storage and views.

  /// An odd number of cache lines keeps the rows, or columns, of a tile in different cache sets.
  Block matrix(Index rows, Index cols, bool is_complex) {
    const Index stride =
        by_columns_ ? ((rows + kMaxWidth - 1) / kMaxWidth | 1) * kMaxWidth : cols | 1;
    Block out = {nullptr, rows, cols, stride, is_complex};
    out.data = arena_.take(extent(out));
    return out;
  }
  Block vector(Index rows, bool is_complex = false) { return matrix(rows, 1, is_complex); }
  /// One real number for each lane.
  double* lanes() { return arena_.take(by_columns_ ? kMaxWidth : width_); }
  double* lanes(double value) {
    double* out = lanes();
    each_lane([&](Index lane) { out[lane] = value; });
    return out;
  }
  /// Those as a 1 x 1 block.
  static Block scalar(double* lanes) { return {lanes, 1, 1, 1, false}; }
  Block one(bool is_complex) {
    Block out = vector(1, is_complex);
    each_lane([&](Index lane) { out.data[lane] = 1; });
    if (is_complex) each_lane([&](Index lane) { out.data[width_ + lane] = 0; });
    out.is_one = true;
    return out;
  }
  Block zeros(Index rows, Index cols, bool is_complex) {
    const Block out = matrix(rows, cols, is_complex);
    if (!rehearsal()) std::fill_n(out.data, extent(out), 0.0);
    return out;
  }

  /// The real parts of an entry, one for each lane. Imaginary parts follow them.
  double* at(const Block& a, Index i = 0, Index j = 0) const {
    return a.data +
           (by_columns_ ? i + j * a.stride : (i * a.stride + j) * entry_size(a.is_complex));
  }
  Block part(const Block& a, Index row, Index col, Index rows, Index cols) const {
    return {at(a, row, col), rows, cols, a.stride, a.is_complex};
  }
  Block rows(const Block& a, Index first, Index number) const {
    return part(a, first, 0, number, a.cols);
  }
  Block columns(const Block& a, Index first, Index number) const {
    return part(a, 0, first, a.rows, number);
  }
  /// A contiguous vector, seen as a matrix by rows. That needs the layout of complex blocks.
  static Block reshaped(const Block& a, Index rows, Index cols) {
    return {a.data, rows, cols, std::max<Index>(cols, 1), a.is_complex};
  }

  // Sums of constant terms.

  void assemble(const Block& out, const Packed& terms, const Block& c, Index row = 0, Index col = 0,
                bool lower = false) {
    if (out.rows == 0) return;
    if (rehearsal()) {
      count(stored_entries(terms, row, out.rows, lower), out.is_complex);
    } else if (terms.cols == 1 && out.cols == 1 && out.rows == terms.rows) {
      of(out).apply(out, terms, c, Update::kSet);
    } else {
      of(out).assemble(out, terms, c, row, col, lower);
    }
  }
  /// sum_q c_q T_q, or its lower triangle.
  Block assembled(const Packed& terms, const Block& c, bool lower = false) {
    const Block out = matrix(terms.rows, terms.cols, terms.is_complex);
    assemble(out, terms, c, 0, 0, lower);
    return out;
  }
  /// out (update) (sum_q c_q T_q) x, without forming the matrix.
  void apply(const Block& out, const Packed& terms, const Block& c, const Block& x, Update update) {
    if ((terms.terms == 0 || terms.cols == 0) && update != Update::kSet) return;
    const auto temporary = scope();
    const Block z = kron(x, c);
    if (rehearsal()) {
      count(stored_entries(terms, 0, terms.rows, false), out.is_complex);
    } else {
      of(out).apply(out, terms, z, update);
    }
  }
  Block applied(const Packed& terms, const Block& c, const Block& x) {
    const Block out = vector(terms.rows, terms.is_complex);
    apply(out, terms, c, x, Update::kSet);
    return out;
  }

  /// The matrix whose column q is use(T_q) v.
  Block images(const Packed& terms, Use use, const Block& v) {
    const Block out =
        matrix(use == Use::kPlain ? terms.rows : terms.cols, terms.terms, terms.is_complex);
    if (rehearsal()) {
      count(stored_entries(terms, 0, terms.rows, false), out.is_complex);
    } else {
      of(out).images(out, terms, use, v);
    }
    return out;
  }

  // Products.

  void multiply(const Block& c, const Block& a, Use use, const Block& b, Update update) {
    if (count(size(c) * size(b.rows), c.is_complex)) return;
    of(c).multiply(c, a, use, b, update);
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
    if (!count(size(out), out.is_complex)) of(out).kron(out, a, b);
    return out;
  }
  void gram(const Block& c, const Block& a, Update update) {
    if (count(size(a) * size(a.cols + 1) / 2, c.is_complex)) return;
    of(c).gram(c, a, update);
  }

  // Factorisations.

  LaneMask cholesky(const Block& a, double tolerance = 0) {
    if (a.rows == 0 || count(size(a) * size(a.rows + 3) / 6, a.is_complex)) return 0;
    return of(a).cholesky(a, tolerance);
  }
  void solve_triangle(const Block& factor, Use use, const Block& b) {
    if (b.rows == 0 || count(size(b) * size(b.rows + 1) / 2, b.is_complex)) return;
    of(b).solve_triangle(factor, use, b);
  }
  /// Returns the pivots.
  Block lu(const Block& a) {
    const Block pivots = vector(a.rows);
    if (!count(size(a) * size(a.rows) / 3, a.is_complex)) of(a).lu(a, pivots);
    return pivots;
  }
  void solve_lu(const Block& factor, const Block& pivots, Use use, const Block& b) {
    if (count(size(b) * size(b.rows), b.is_complex)) return;
    of(b).solve_lu(factor, pivots, use, b);
  }
  /// Overwrites d with Q, and returns the Cholesky factor of d^H d.
  Block orthogonalize(const Block& d) {
    const Block factor = matrix(d.cols, d.cols, d.is_complex);
    if (!count(2 * size(d) * size(d.cols), d.is_complex)) of(d).orthogonalize(d, factor);
    return factor;
  }

  // Entry by entry.

  void copy(const Block& out, const Block& a, Update update = Update::kSet, Use use = Use::kPlain) {
    if (!rehearsal() && out.rows > 0) of(out).copy(out, a, use, update);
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
  /// The conjugate of a vector.
  Block conjugated(const Block& a) {
    if (!a.is_complex || a.is_one) return a;
    const Block out = vector(a.rows, true);
    copy(reshaped(out, 1, a.rows), a, Update::kSet, Use::kAdjoint);
    return out;
  }
  void mirror_scaled(const Block& a, const Block& factor) {
    if (!count(size(a) / 2)) of(a).mirror_scaled(a, factor);
  }
  /// |a| entry by entry. Only that of the number 1 shares its memory.
  Block magnitudes(const Block& a) {
    if (a.is_one) return {a.data, 1, 1, 1, false, true};
    const Block out = matrix(a.rows, a.cols, false);
    if (!rehearsal() && a.rows > 0) of(a).magnitudes(out, a);
    return out;
  }
  /// Makes NaN those lanes of `probe` where the vector is not finite.
  void poison(double* probe, const Block& vector) {
    if (!rehearsal() && !vector.is_one) of(vector).poison(scalar(probe), vector);
  }
  /// The sum of |a_ij|^2, for each lane.
  const double* sum_of_squares(const Block& a) {
    double* out = lanes();
    if (!count(size(a))) of(a).sum_of_squares(scalar(out), a);
    return out;
  }
  /// The root of that sum.
  double* length(const Block& a) {
    const double* squares = sum_of_squares(a);
    double* out = lanes();
    each_lane([&](Index lane) { out[lane] = std::sqrt(squares[lane]); });
    return out;
  }

 private:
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

  static double stored_entries(const Packed& terms, Index row, Index rows, bool lower) {
    double entries = 0;
    for (Index i = row; i < row + rows; ++i) {
      const Panel& panel = terms.panels[i / kPanelRows];
      entries += size(
          std::max<Index>((lower ? std::min(panel.last, i + 1) : panel.last) - panel.first, 0));
    }
    return entries * size(terms.terms);
  }

  const KernelSet& kernels_;
  Arena& arena_;
  Index width_;
  bool by_columns_;
  Mode mode_;
  LaneMask doubtful_ = 0;
  double cost_ = 0;
};

}  // namespace certrom
