// The dense algebra of table.hpp with one parameter point in each SIMD lane.
//
// The lane is the fastest index, so scalar formulas vectorise without shuffles at any size. An
// `Isa` gives the vector type, its width, its square root, the number of vector registers, the
// lanes in which a > b is false, and the load and store of its first n >= 1 lanes. Factors hold the
// reciprocals of their pivots, so that substitution never divides.
#pragma once

#include "kernels/columns.hpp"
#include "kernels/multiplier_formula.hpp"
#include "kernels/pointwise.hpp"
#include "kernels/tiles.hpp"
#include "kernels/twin.hpp"

namespace certrom {
namespace {

/// M x N entries in registers.
template <class E, int M, int N>
struct Tile {
  E at[M][N];

  template <class Body>
  CERTROM_INLINE void each(const Body& body) {
    CERTROM_UNROLL
    for (int i = 0; i < M; ++i) {
      CERTROM_UNROLL
      for (int j = 0; j < N; ++j) body(at[i][j], i, j);
    }
  }

  CERTROM_INLINE void clear() {
    each([](E& sum, int, int) { sum = E{}; });
  }
  CERTROM_INLINE void load(View<E> from) {
    each([&](E& sum, int i, int j) { sum = from(i, j); });
  }
  CERTROM_INLINE void save(View<E> to, Update update = Update::kSet) {
    if (update == Update::kSet) {
      each([&](E& sum, int i, int j) { to(i, j) = sum; });
    } else {
      each([&](E& sum, int i, int j) { store(to(i, j), sum, update); });
    }
  }

  /// this += Sign * a b, with a of M x depth and b of depth x N.
  template <int Sign, int Which>
  CERTROM_INLINE void accumulate(View<E> a, View<E> b, Index depth) {
    for (Index k = 0; k < depth; ++k, a.data += a.across, b.data += b.down) {
      E right[N];
      CERTROM_UNROLL
      for (int j = 0; j < N; ++j) right[j] = b(0, j);
      CERTROM_UNROLL
      for (int i = 0; i < M; ++i) {
        const E left = a(i, 0);
        CERTROM_UNROLL
        for (int j = 0; j < N; ++j) add_product<Sign, Which>(at[i][j], left, right[j]);
      }
    }
  }

  /// this = t^-1 this, for a lower triangle t.
  template <int Which>
  CERTROM_INLINE void solve_left(View<E> t, bool unit) {
    CERTROM_UNROLL
    for (int i = 0; i < M; ++i) {
      CERTROM_UNROLL
      for (int j = 0; j < N; ++j) {
        CERTROM_UNROLL
        for (int k = 0; k < i; ++k) add_product<-1, Which>(at[i][j], t(i, k), at[k][j]);
        if (!unit) at[i][j] = product<Which>(t(i, i), at[i][j]);
      }
    }
  }

  /// this = this t^-1, for an upper triangle t.
  template <int Which>
  CERTROM_INLINE void solve_right(View<E> t) {
    CERTROM_UNROLL
    for (int j = 0; j < N; ++j) {
      CERTROM_UNROLL
      for (int i = 0; i < M; ++i) {
        CERTROM_UNROLL
        for (int k = 0; k < j; ++k) add_product<-1, Which>(at[i][j], at[i][k], t(k, j));
        at[i][j] = product<Which>(at[i][j], t(j, j));
      }
    }
  }
};

template <class Isa, bool Complex>
struct Lanes {
  using V = typename Isa::Vector;
  using E = Entry<V, Complex>;
  using Matrix = View<E>;

  /// kTile^2 sums and kTile + 1 operands must fit in the registers, twice over if complex.
  static constexpr int kTile = (Isa::kRegisters >= 32   ? 4
                                : Isa::kRegisters >= 16 ? 3
                                                        : 2) -
                               (Complex ? 1 : 0);
  /// The rows of a panel that are summed at once.
  static constexpr int kSums = Isa::kRegisters < (Complex ? 32 : 16) ? 4 : kPanelRows;
  /// The most weights of a sum that stay in registers.
  static constexpr int kHeld = Complex || Isa::kRegisters < 16 ? 4 : 8;
  /// The reciprocal of a smaller pivot would overflow.
  static constexpr double kLeastPivot = 0x1p-1023;
  static constexpr int kConjugateLeft = Complex ? kLeft : kNeither;
  static constexpr int kConjugateRight = Complex ? kRight : kNeither;

  /// out (update) sum_k weights[k] t[k * step + row], for M rows.
  template <int M, class Constant>
  static CERTROM_INLINE void combine(Matrix out, const Constant* t, Index step, const E* weights,
                                     Index count, Update update) {
    // A few rows alone would leave the multiply-add units waiting, so each has several sums.
    constexpr int kParts = 2 * M > kSums ? 1 : 4 * M > kSums ? 2 : 4;
    Tile<E, M, kParts> sums;
    sums.clear();
    Index k = 0;
    for (; k + kParts <= count; k += kParts, t += kParts * step) {
      sums.each(
          [&](E& sum, int i, int p) { add_product<1>(sum, t[p * step + i], weights[k + p]); });
    }
    Tile<E, M, 1> total;
    total.each([&](E& sum, int i, int) {
      sum = sums.at[i][0];
      CERTROM_UNROLL
      for (int p = 1; p < kParts; ++p) store(sum, sums.at[i][p], Update::kAdd);
    });
    for (; kParts > 1 && k < count; ++k, t += step) {
      total.each([&](E& sum, int i, int) { add_product<1>(sum, t[i], weights[k]); });
    }
    total.save(out, update);
  }

  /// The columns of a window that are not zero, with the weights held in registers.
  template <int Terms, class Constant>
  static void assemble_few(Matrix out, const Window part, const E* weights) {
    Tile<E, Terms, 1> held;
    held.each([&](E& weight, int q, int) { weight = weights[q]; });
    const auto sum = [&](const Constant* first, Index step) {
      E total{};
      held.each([&](E& weight, int q, int) { add_product<1>(total, first[q * step], weight); });
      return total;
    };
    const Constant* t = reinterpret_cast<const Constant*>(part.data);
    const Index whole = part.height == kPanelRows ? least(part.end, part.skew + 1) : 0;
    Index j = part.begin;
    for (; j < whole; ++j, t += Terms * kPanelRows) {
      CERTROM_UNROLL
      for (int i = 0; i < kPanelRows; ++i) out(i, j) = sum(t + i, kPanelRows);
    }
    for (; j < part.end; ++j, t += Terms * part.height) {
      for (Index i = most(j - part.skew, 0); i < part.height; ++i)
        out(i, j) = sum(t + i, part.height);
    }
  }

  template <class Constant>
  static void assemble_of(const Block& out, const Packed& terms, const Block& c, Index row,
                          Index col, bool lower) {
    const E* weights = Matrix::of(c).data;
    const Index count = terms.terms;
    for (Index top = 0; top < out.rows; top += kPanelRows) {
      const Window part(out, terms, top, row, col, lower);
      const Matrix to = Matrix::of(out).from(top, 0);
      for (Index i = 0; i < part.height && part.end - part.begin < part.cols; ++i) {
        for (Index j = 0; j < part.begin; ++j) to(i, j) = E{};
        for (Index j = part.end; j < part.cols; ++j) to(i, j) = E{};
      }
      if (part.begin == part.end) continue;
      if (count <= kHeld) {
        with_size<kHeld>(count,
                         [&](auto few) { assemble_few<few.value, Constant>(to, part, weights); });
        continue;
      }
      for_tiles<kSums>(0, part.height, [&](Index i, auto size) {
        const Constant* t = reinterpret_cast<const Constant*>(part.data) + i;
        for (Index j = part.begin; j < part.end; ++j, t += count * part.height) {
          combine<size.value>(to.from(i, j), t, part.height, weights, count, Update::kSet);
        }
      });
    }
  }

  template <class Constant>
  static void apply_of(const Block& out, const Packed& terms, const Block& z, Update update) {
    for (Index top = 0; top < out.rows; top += kPanelRows) {
      const Panel panel = terms.panels[top / kPanelRows];
      const Index height = least(kPanelRows, out.rows - top);
      for_tiles<kSums>(0, height, [&](Index i, auto size) {
        combine<size.value>(Matrix::of(out).from(top + i, 0),
                            reinterpret_cast<const Constant*>(panel.data) + i, height,
                            Matrix::of(z).data + panel.first * terms.terms,
                            (panel.last - panel.first) * terms.terms, update);
      });
    }
  }

  template <class Constant>
  static void images_of(const Block& out, const Packed& terms, Use use, const Block& v) {
    const Matrix to = Matrix::of(out);
    const E* x = Matrix::of(v).data;
    for (Index j = 0; j < out.rows && use == Use::kAdjoint; ++j) {
      for (Index q = 0; q < out.cols; ++q) to(j, q) = E{};
    }
    for (Index top = 0; top < terms.rows; top += kPanelRows) {
      const Panel panel = terms.panels[top / kPanelRows];
      const Index height = least(kPanelRows, terms.rows - top);
      for_tiles<kSums>(0, height, [&](Index i, auto size) {
        constexpr int M = decltype(size)::value;
        const Constant* t = reinterpret_cast<const Constant*>(panel.data) + i;
        if (use == Use::kPlain) {
          for (Index q = 0; q < terms.terms; ++q) {
            combine<M>(to.from(top + i, q), t + q * height, terms.terms * height, x + panel.first,
                       panel.last - panel.first, Update::kSet);
          }
          return;
        }
        for (Index j = panel.first; j < panel.last; ++j) {
          for (Index q = 0; q < terms.terms; ++q, t += height) {
            E sum = to(j, q);
            CERTROM_UNROLL
            for (int k = 0; k < M; ++k) add_product<1, kConjugateLeft>(sum, t[k], x[top + i + k]);
            to(j, q) = sum;
          }
        }
      });
    }
  }

  using Full = Entry<double, Complex>;
  using Real = Entry<double, false>;

  static void assemble(const Block& out, const Packed& terms, const Block& c, Index row, Index col,
                       bool lower) {
    (terms.planes == 1 ? assemble_of<Real> : assemble_of<Full>)(out, terms, c, row, col, lower);
  }
  static void apply(const Block& out, const Packed& terms, const Block& z, Update update) {
    (terms.planes == 1 ? apply_of<Real> : apply_of<Full>)(out, terms, z, update);
  }
  static void images(const Block& out, const Packed& terms, Use use, const Block& v) {
    (terms.planes == 1 ? images_of<Real> : images_of<Full>)(out, terms, use, v);
  }

  template <int Which>
  static void multiply_views(const Block& c, Matrix a, Matrix b, Index depth, Update update,
                             bool lower) {
    const Matrix out = Matrix::of(c);
    for_tiles<kTile>(0, c.rows, [&](Index i, auto rows) {
      for_tiles<kTile>(0, lower ? i + rows.value : c.cols, [&](Index j, auto cols) {
        Tile<E, decltype(rows)::value, decltype(cols)::value> tile;
        tile.clear();
        tile.template accumulate<1, Which>(a.from(i, 0), b.from(0, j), depth);
        tile.save(out.from(i, j), update);
      });
    });
  }

  static void multiply(const Block& c, const Block& a, Use use, const Block& b, Update update) {
    if (use == Use::kPlain) {
      multiply_views<kNeither>(c, Matrix::of(a), Matrix::of(b), b.rows, update, false);
    } else {
      multiply_views<kConjugateLeft>(c, Matrix::of(a).transposed(), Matrix::of(b), b.rows, update,
                                     false);
    }
  }

  static void gram(const Block& c, const Block& a, Update update) {
    multiply_views<kConjugateLeft>(c, Matrix::of(a).transposed(), Matrix::of(a), a.rows, update,
                                   true);
  }

  /// Rows [i, i + M) of the left factor, left of the diagonal, given the right factor above them.
  template <int M, int Which>
  static CERTROM_INLINE void eliminate(Matrix a, Matrix right, Index i) {
    for (Index j = 0; j < i; j += kTile) {
      Tile<E, M, kTile> tile;
      tile.load(a.from(i, j));
      tile.template accumulate<-1, Which>(a.from(i, 0), right.from(0, j), j);
      tile.template solve_right<Which>(right.from(j, j));
      tile.save(a.from(i, j));
    }
  }

  // Row by row: the rows in hand stay in the first cache, and the square roots of one diagonal tile
  // overlap with the first products of the next rows.
  static LaneMask cholesky(const Block& block, double tolerance) {
    const Matrix a = Matrix::of(block);
    LaneMask broken = 0;
    for_tiles<kTile>(0, block.rows, [&](Index top, auto rows) {
      constexpr int M = decltype(rows)::value;
      eliminate<M, kConjugateRight>(a, a.transposed(), top);
      const Matrix corner = a.from(top, top);
      Tile<E, M, M> tile;
      tile.each([&](E& sum, int i, int j) { sum = j <= i ? corner(i, j) : E{}; });
      tile.template accumulate<-1, kConjugateRight>(a.from(top, 0), a.from(top, 0).transposed(),
                                                    top);
      // The next pivot waits for a division, but not for a root.
      CERTROM_UNROLL
      for (int j = 0; j < M; ++j) {
        const V pivot = tile.at[j][j].re;
        broken |= Isa::not_above(pivot, larger(tolerance * corner(j, j).re, V{} + kLeastPivot));
        const V reciprocal = 1.0 / pivot, inverse = Isa::sqrt(pivot) * reciprocal;
        corner(j, j) = E{};
        corner(j, j).re = inverse;
        CERTROM_UNROLL
        for (int i = j + 1; i < M; ++i) {
          corner(i, j) = scaled(tile.at[i][j], inverse);
          const E share = scaled(tile.at[i][j], reciprocal);
          CERTROM_UNROLL
          for (int k = j + 1; k <= i; ++k) {
            add_product<-1, kConjugateRight>(tile.at[i][k], share, tile.at[k][j]);
          }
        }
      }
    });
    return broken;
  }

  /// The tile of t^-1 b at (i, j), given the rows above it.
  template <int M, int N, int Which>
  static CERTROM_INLINE void substitute_tile(Matrix t, Matrix b, Index i, Index j, bool unit) {
    Tile<E, M, N> tile;
    tile.load(b.from(i, j));
    tile.template accumulate<-1, Which>(t.from(i, 0), b.from(0, j), i);
    tile.template solve_left<Which>(t.from(i, i), unit);
    tile.save(b.from(i, j));
  }

  template <int M, int Which>
  static CERTROM_INLINE void substitute_rows(Matrix t, Matrix b, Index i, Index begin, Index end,
                                             bool unit) {
    for_tiles<kTile>(begin, end, [&](Index j, auto cols) {
      substitute_tile<M, decltype(cols)::value, Which>(t, b, i, j, unit);
    });
  }

  /// The diagonal tile of the factors at `top`, given all to its left and above it.
  template <int M>
  static CERTROM_INLINE void factorize_corner(Matrix a, Index top) {
    Tile<E, M, M> tile;
    tile.load(a.from(top, top));
    tile.template accumulate<-1, kNeither>(a.from(top, 0), a.from(0, top), top);
    CERTROM_UNROLL
    for (int j = 0; j < M; ++j) {
      tile.at[j][j] = reciprocal(tile.at[j][j]);
      CERTROM_UNROLL
      for (int i = j + 1; i < M; ++i) {
        tile.at[i][j] = product(tile.at[i][j], tile.at[j][j]);
        CERTROM_UNROLL
        for (int k = j + 1; k < M; ++k) {
          add_product<-1>(tile.at[i][k], tile.at[i][j], tile.at[j][k]);
        }
      }
    }
    tile.save(a.from(top, top));
  }

  static void lu(const Block& block, const Block& /*pivots*/) {
    const Matrix a = Matrix::of(block);
    for_tiles<kTile>(0, block.rows, [&](Index top, auto rows) {
      constexpr int M = decltype(rows)::value;
      eliminate<M, kNeither>(a, a, top);
      factorize_corner<M>(a, top);
      substitute_rows<M, kNeither>(a, a, top, top + M, block.cols, true);
    });
  }

  // The right factor is the transpose of the left one, times the pivots.
  static void symmetric_lu(const Block& block, const Block& pivots) {
    const Matrix a = Matrix::of(block), pivot = Matrix::of(pivots);
    for_tiles<kTile>(0, block.rows, [&](Index top, auto rows) {
      constexpr int M = decltype(rows)::value;
      eliminate<M, kNeither>(a, a, top);
      for (Index j = 0; j < top; ++j) {
        for (Index i = top; i < top + M; ++i) a(j, i) = product(pivot(j, 0), a(i, j));
      }
      for (Index i = top; i < top + M; ++i) {
        for (Index j = top; j < i; ++j) a(j, i) = a(i, j);
      }
      factorize_corner<M>(a, top);
      for (Index i = top; i < top + M; ++i) pivot(i, 0) = reciprocal(a(i, i));
    });
  }

  /// b = t^-1 b. An upper triangle is a lower one with its rows and columns reversed.
  template <int Which>
  static void substitute(Matrix t, const Block& block, bool upper, bool unit) {
    Matrix b = Matrix::of(block);
    const Index last = block.rows - 1;
    if (last < 0) return;
    if (upper) {
      t = {&t(last, last), -t.down, -t.across};
      b = {&b(last, 0), -b.down, b.across};
    }
    // One column needs taller tiles to keep the multiply-add units busy.
    Index top = 0;
    for (; block.cols == 1 && top + kSums <= block.rows; top += kSums) {
      substitute_tile<kSums, 1, Which>(t, b, top, 0, unit);
    }
    for_tiles<kTile>(top, block.rows, [&](Index i, auto rows) {
      substitute_rows<decltype(rows)::value, Which>(t, b, i, 0, block.cols, unit);
    });
  }

  static void solve_triangle(const Block& factor, Use use, const Block& b) {
    if (use == Use::kPlain) {
      substitute<kNeither>(Matrix::of(factor), b, false, false);
    } else {
      substitute<kConjugateLeft>(Matrix::of(factor).transposed(), b, true, false);
    }
  }

  static void solve_lu(const Block& factor, const Block& /*pivots*/, Use use, const Block& b) {
    const Matrix both = Matrix::of(factor);
    if (use == Use::kPlain) {
      substitute<kNeither>(both, b, false, true);
      substitute<kNeither>(both, b, true, false);
    } else {
      substitute<kConjugateLeft>(both.transposed(), b, false, false);
      substitute<kConjugateLeft>(both.transposed(), b, true, true);
    }
  }

  static constexpr decltype(Kernels::orthogonalize) orthogonalize = nullptr;
};

template <class Isa>
constexpr KernelSet kTwinKernels = {"twin",
                                    Isa::kWidth,
                                    Layout::kRows,
                                    false,
                                    make_kernels<Lanes<Isa, false>, Pointwise<Isa, false>>(),
                                    {},
                                    MultiplierFormula<typename Isa::Vector>::evaluate,
                                    nullptr,
                                    nullptr,
                                    2};

template <class Isa>
constexpr KernelSet make_lane_kernels(const char* name) {
  return {name,
          Isa::kWidth,
          Layout::kRows,
          false,
          make_kernels<Lanes<Isa, false>, Pointwise<Isa, false>>(),
          make_kernels<Lanes<Isa, true>, Pointwise<Isa, true>>(),
          MultiplierFormula<typename Isa::Vector>::evaluate,
          &kColumnKernels<Isa>,
          &kTwinKernels<Twin<Isa>>};
}

}  // namespace
}  // namespace certrom
