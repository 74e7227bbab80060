// Products of real matrices that are stored by columns, with SIMD vectors running down them.
#pragma once

#include "kernels/tiles.hpp"

namespace certrom {
namespace {

template <class Isa>
struct ColumnProducts {
  using V = typename Isa::Vector;
  using Matrix = View<double>;
  static constexpr int W = Isa::kWidth;
  /// A tile is kVectors x kColumns sums, which must fit in the registers beside their operands.
  static constexpr int kVectors = Isa::kRegisters >= 32 ? 4 : 2;
  static constexpr int kColumns = 4;

  static CERTROM_INLINE Matrix view(const Block& a) { return {a.data, 1, a.stride}; }

  static CERTROM_INLINE V load(const double* from) {
    V x;
    __builtin_memcpy(&x, from, sizeof x);
    return x;
  }
  /// The first n entries, if that is less than a vector, and zeros after them.
  static CERTROM_INLINE V load(const double* from, Index n) {
    return n >= W ? load(from) : Isa::load(from, n);
  }
  static CERTROM_INLINE void store(double* to, Index n, V x, Update update = Update::kSet) {
    if (update != Update::kSet) x = update == Update::kAdd ? load(to, n) + x : load(to, n) - x;
    if (n >= W) {
      __builtin_memcpy(to, &x, sizeof x);
    } else {
      Isa::store(to, n, x);
    }
  }

  /// Lane i of the result is x[2 i] + x[2 i + 1], with y following x.
  static CERTROM_INLINE V add_pairs(V x, V y) {
    V even, odd;
    CERTROM_UNROLL
    for (int i = 0; i < W; ++i) {
      even[i] = 2 * i < W ? x[2 * i % W] : y[2 * i % W];
      odd[i] = 2 * i < W ? x[2 * i % W + 1] : y[2 * i % W + 1];
    }
    return even + odd;
  }

  /// Lane i of the result is the sum of the lanes of x[i], for i < Count.
  template <int Count, int Span = W>
  static CERTROM_INLINE V totals(const V* x) {
    if constexpr (Span == 1) {
      return x[0];
    } else if constexpr (Count <= Span / 2) {
      return add_pairs(totals<Count, Span / 2>(x), V{});
    } else {
      return add_pairs(totals<Span / 2, Span / 2>(x),
                       totals<Count - Span / 2, Span / 2>(x + Span / 2));
    }
  }

  /// M vectors of N columns of a b; the last vector has `last` rows.
  template <int M, int N>
  static void product_tile(Matrix c, Index last, Matrix a, Matrix b, Index depth, Update update) {
    V sums[N][M] = {};
    const auto run = [&](const auto& load_last) {
      for (Index k = 0; k < depth; ++k, a.data += a.across, b.data += b.down) {
        CERTROM_UNROLL
        for (int i = 0; i < M; ++i) {
          const V left = i + 1 < M ? load(a.data + i * W) : load_last(a.data + i * W);
          CERTROM_UNROLL
          for (int j = 0; j < N; ++j) sums[j][i] += left * b(0, j);
        }
      }
    };
    if (last == W) {
      run([](const double* from) { return load(from); });
    } else {
      run([&](const double* from) { return Isa::load(from, last); });
    }
    CERTROM_UNROLL
    for (int j = 0; j < N; ++j) {
      CERTROM_UNROLL
      for (int i = 0; i < M; ++i) {
        store(c.data + j * c.across + i * W, i + 1 < M ? W : last, sums[j][i], update);
      }
    }
  }

  /// c (update) a b. Only b may have other strides than those of a block.
  static CERTROM_INLINE void product(Matrix c, Index rows, Index cols, Matrix a, Matrix b,
                                     Index depth, Update update) {
    if (depth == 0 && update != Update::kSet) return;
    for_tiles<kVectors>(0, (rows + W - 1) / W, [&](Index v, auto vectors) {
      constexpr int M = decltype(vectors)::value;
      const Index i = v * W, last = least(W, rows - i - (M - 1) * W);
      for_tiles<kColumns>(0, cols, [&](Index j, auto columns) {
        product_tile<M, decltype(columns)::value>(c.from(i, j), last, a.from(i, 0), b.from(0, j),
                                                  depth, update);
      });
    });
  }

  /// The rows of a tile of a^T b, whose sums are totalled into one vector for each column.
  static constexpr int kDots = W < 4 ? W : 4;

  template <int M, int N>
  static void dots_tile(Matrix c, Matrix a, Matrix b, Index depth, Update update) {
    V sums[N][M] = {};
    const auto add = [&](Index k, Index n) {
      V right[N];
      CERTROM_UNROLL
      for (int j = 0; j < N; ++j) right[j] = load(b.data + j * b.across + k, n);
      CERTROM_UNROLL
      for (int i = 0; i < M; ++i) {
        const V left = load(a.data + i * a.across + k, n);
        CERTROM_UNROLL
        for (int j = 0; j < N; ++j) sums[j][i] += left * right[j];
      }
    };
    Index k = 0;
    for (; k + W <= depth; k += W) add(k, W);
    if (k < depth) add(k, depth - k);
    CERTROM_UNROLL
    for (int j = 0; j < N; ++j) store(c.data + j * c.across, M, totals<M>(sums[j]), update);
  }

  /// c (update) a^T b, or just the tiles that reach its lower triangle.
  static void dots(Matrix c, Index rows, Index cols, Matrix a, Matrix b, Index depth, Update update,
                   bool lower = false) {
    if (depth == 0 && update != Update::kSet) return;
    for_tiles<kDots>(0, rows, [&](Index i, auto height) {
      constexpr int M = decltype(height)::value;
      for_tiles<kVectors>(0, lower ? i + M : cols, [&](Index j, auto columns) {
        dots_tile<M, decltype(columns)::value>(c.from(i, j), a.from(0, i), b.from(0, j), depth,
                                               update);
      });
    });
  }

  /// out (update) sum_k weights[k] t[k * step + row], for the rows of a panel. Several partial sums
  /// hide the latency.
  static CERTROM_INLINE void combine(double* out, Index height, const double* t, Index step,
                                     const double* weights, Index count, Update update) {
    constexpr int kParts = 4;
    for (Index i = 0; i < height; i += W) {
      V sums[kParts] = {};
      Index k = 0;
      for (; k + kParts <= count; k += kParts) {
        CERTROM_UNROLL
        for (int p = 0; p < kParts; ++p) sums[p] += load(t + (k + p) * step + i) * weights[k + p];
      }
      for (; k < count; ++k) sums[0] += load(t + k * step + i) * weights[k];
      store(out + i, height - i, (sums[0] + sums[1]) + (sums[2] + sums[3]), update);
    }
  }

  // The kernels. Whole vectors of a short panel may be read, as its terms end with spare room.

  static void assemble(const Block& out, const Packed& terms, const Block& c, Index row, Index col,
                       bool lower) {
    const Index count = terms.terms, stride = out.stride;
    const double* weights = c.data;
    for (Index top = 0; top < out.rows; top += kPanelRows) {
      const Window part(out, terms, top, row, col, lower);
      for (Index i = 0; i < part.height; i += W) {
        double* to = out.data + top + i;
        const Index n = part.height - i;
        for (Index j = 0; j < part.begin; ++j) store(to + j * stride, n, V{});
        for (Index j = part.end; j < part.cols; ++j) store(to + j * stride, n, V{});
        for_tiles<kColumns>(part.begin, part.end, [&](Index j, auto columns) {
          constexpr int N = decltype(columns)::value;
          const double* t = part.data + (j - part.begin) * count * part.height + i;
          V sums[N] = {};
          for (Index q = 0; q < count; ++q, t += part.height) {
            CERTROM_UNROLL
            for (int k = 0; k < N; ++k) sums[k] += load(t + k * count * part.height) * weights[q];
          }
          CERTROM_UNROLL
          for (int k = 0; k < N; ++k) store(to + (j + k) * stride, n, sums[k]);
        });
      }
    }
  }

  static void apply(const Block& out, const Packed& terms, const Block& z, Update update) {
    for (Index top = 0; top < out.rows; top += kPanelRows) {
      const Panel panel = terms.panels[top / kPanelRows];
      const Index height = least(kPanelRows, out.rows - top);
      combine(out.data + top, height, panel.data, height, z.data + panel.first * terms.terms,
              (panel.last - panel.first) * terms.terms, update);
    }
  }

  static void images(const Block& out, const Packed& terms, Use use, const Block& v) {
    const Matrix to = view(out);
    if (use == Use::kAdjoint) product(to, out.rows, out.cols, to, to, 0, Update::kSet);
    for (Index top = 0; top < terms.rows; top += kPanelRows) {
      const Panel panel = terms.panels[top / kPanelRows];
      const Index height = least(kPanelRows, terms.rows - top);
      const Index step = terms.terms * height, cols = panel.last - panel.first;
      for (Index q = 0; q < terms.terms && (cols > 0 || use == Use::kPlain); ++q) {
        double* t = const_cast<double*>(panel.data) + (cols > 0 ? q * height : 0);
        if (use == Use::kPlain) {
          combine(&to(top, q), height, t, step, v.data + panel.first, cols, Update::kSet);
        } else {
          dots(to.from(panel.first, q), cols, 1, {t, 1, step}, view(v).from(top, 0), height,
               Update::kAdd);
        }
      }
    }
  }

  static void multiply(const Block& c, const Block& a, Use use, const Block& b, Update update) {
    if (use == Use::kPlain) {
      product(view(c), c.rows, c.cols, view(a), view(b), b.rows, update);
    } else {
      dots(view(c), c.rows, c.cols, view(a), view(b), b.rows, update);
    }
  }

  static void gram(const Block& c, const Block& a, Update update) {
    dots(view(c), c.rows, c.cols, view(a), view(a), a.rows, update, true);
  }
};

}  // namespace
}  // namespace certrom
