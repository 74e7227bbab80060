// The operations of table.hpp on one real point, with SIMD vectors running down the columns.
//
// They serve calls with a single point, and matrices so large that a block of them would leave the
// caches. As on the lanes, factors hold the reciprocals of their pivots, and rows are not
// exchanged.
#pragma once

#include "kernels/column_products.hpp"
#include "kernels/multiplier_formula.hpp"
#include "kernels/pointwise.hpp"
#include "kernels/spectral.hpp"

namespace certrom {
namespace {

template <class Isa>
struct Columns : ColumnProducts<Isa> {
  using Base = ColumnProducts<Isa>;
  using Base::dots, Base::load, Base::product, Base::store, Base::view;
  using Base::kColumns, Base::kVectors, Base::W;
  using typename Base::Matrix;
  using typename Base::V;

  static CERTROM_INLINE V lane_numbers() {
    V numbers;
    CERTROM_UNROLL
    for (int i = 0; i < W; ++i) numbers[i] = i;
    return numbers;
  }

  /// b = t^-1 b, for a triangle of n <= W rows, within one vector for each column.
  template <bool Upper>
  static CERTROM_INLINE void solve_corner(Matrix t, Index n, bool unit, Matrix b, Index cols) {
    V columns[W], inverses = V{} + 1;
    CERTROM_UNROLL
    for (int k = 0; k < W; ++k) {
      columns[k] = V{};
      if (k >= n) continue;
      V column{};
      if (t.down == 1) {
        column = load(&t(0, k), n);
      } else {
        CERTROM_UNROLL
        for (int i = Upper ? 0 : k + 1; i < (Upper ? k : W); ++i) {
          column = lane_numbers() == i ? t(least(i, n - 1), k) - V{} : column;
        }
      }
      const double inverse = unit ? 1 : t(k, k);
      inverses = lane_numbers() == k ? inverse - V{} : inverses;
      columns[k] = (Upper ? lane_numbers() < k : lane_numbers() > k) ? column * inverse : V{};
    }
    for (Index j = 0; j < cols; ++j) {
      V x = load(&b(0, j), n);
      CERTROM_UNROLL
      for (int step = 0; step + 1 < W; ++step) {
        const int k = Upper ? W - 1 - step : step;
        x -= columns[k] * x[k];
      }
      store(&b(0, j), n, x * inverses);
    }
  }

  /// b = t^-1 b, where t is a triangle of `stored` or, with `Turned`, of its transpose.
  template <bool Upper, bool Turned>
  static void substitute(Matrix stored, Index n, bool unit, Matrix b, Index cols) {
    const Matrix t = Turned ? stored.transposed() : stored;
    // Takes the known rows of [begin, end) out of the rows [i, i + rows).
    const auto take_out = [&](Index i, Index rows, Index begin, Index end) {
      const Index k = Upper ? i + rows : begin, depth = Upper ? end - k : i - begin;
      if (depth == 0) return;
      if constexpr (Turned) {
        dots(b.from(i, 0), rows, cols, stored.from(k, i), b.from(k, 0), depth, Update::kSubtract);
      } else {
        product(b.from(i, 0), rows, cols, t.from(i, k), b.from(k, 0), depth, Update::kSubtract);
      }
    };
    const auto for_pieces = [](Index begin, Index end, Index piece, const auto& body) {
      const Index count = (end - begin + piece - 1) / piece;
      for (Index p = 0; p < count; ++p) {
        const Index i = begin + piece * (Upper ? count - 1 - p : p);
        body(i, least(piece, end - i));
      }
    };
    for_pieces(0, n, Turned ? W : kVectors * W, [&](Index top, Index height) {
      take_out(top, height, 0, n);
      for_pieces(top, top + height, W, [&](Index i, Index rows) {
        take_out(i, rows, top, top + height);
        solve_corner<Upper>(t.from(i, i), rows, unit, b.from(i, 0), cols);
      });
    });
  }

  /// The rows [begin, end) of N columns become a u^-1, for an upper triangle u.
  template <int N>
  static CERTROM_INLINE void solve_right(Matrix a, Index begin, Index end,
                                         const double (&u)[N][N]) {
    for (Index i = begin; i < end; i += W) {
      V x[N];
      CERTROM_UNROLL
      for (int j = 0; j < N; ++j) {
        x[j] = load(&a(i, j), end - i);
        CERTROM_UNROLL
        for (int k = 0; k < j; ++k) x[j] -= x[k] * u[k][j];
        x[j] *= u[j][j];
        store(&a(i, j), end - i, x[j]);
      }
    }
  }

  /// Calls finish(j, Size<N>) on consecutive groups of N columns, after take_out(j, cols, begin)
  /// has removed the columns [begin, j) from them. Wide panels keep what is read again in the
  /// caches.
  template <class TakeOut, class Finish>
  static CERTROM_INLINE void eliminate(Index n, const TakeOut& take_out, const Finish& finish) {
    constexpr Index kPanel = 16;
    for (Index panel = 0; panel < n; panel += kPanel) {
      const Index end = least(panel + kPanel, n);
      take_out(panel, end - panel, 0);
      for_tiles<kColumns>(panel, end, [&](Index j, auto columns) {
        take_out(j, columns.value, panel);
        finish(j, columns);
      });
    }
  }

  // Vectors start on their boundaries, and so spill into the upper triangle, which nothing reads.
  static LaneMask cholesky(const Block& block, double tolerance) {
    const Matrix a = view(block);
    const Index n = block.rows;
    bool sound = true;
    const auto take_out = [&](Index j, Index cols, Index begin) {
      const Index i = j / W * W;
      product(a.from(i, j), n - i, cols, a.from(i, begin), a.from(j, begin).transposed(), j - begin,
              Update::kSubtract);
    };
    eliminate(n, take_out, [&](Index j, auto columns) {
      constexpr int N = decltype(columns)::value;
      // Roots stay off the chain of pivots: u is first the factor of an elimination without them.
      double u[N][N], inverses[N];
      CERTROM_UNROLL
      for (int k = 0; k < N; ++k) {
        CERTROM_UNROLL
        for (int i = k; i < N; ++i) {
          u[k][i] = a(j + i, j + k);
          CERTROM_UNROLL
          for (int p = 0; p < k; ++p) u[k][i] -= u[p][k] * inverses[p] * u[p][i];
        }
        sound &= u[k][k] > 0;
        inverses[k] = 1 / u[k][k];
      }
      CERTROM_UNROLL
      for (int k = 0; k < N; ++k) {
        u[k][k] = __builtin_sqrt(u[k][k]) * inverses[k];
        CERTROM_UNROLL
        for (int i = k + 1; i < N; ++i) u[k][i] *= u[k][k];
      }
      solve_right(a.from(0, j), j / W * W, n, u);
      CERTROM_UNROLL
      for (int k = 0; k < N; ++k) a(j + k, j + k) = u[k][k];
    });
    for (Index i = 0; i < n && tolerance > 0; ++i) {
      double squares = 0;
      for (Index j = 0; j < i; ++j) squares += a(i, j) * a(i, j);
      sound &= tolerance * (1 + squares * a(i, i) * a(i, i)) < 1;
    }
    return sound ? 0 : 1;
  }

  static void lu(const Block& block, const Block& /*pivots*/) {
    const Matrix a = view(block);
    const Index n = block.rows;
    const auto take_out = [&](Index j, Index cols, Index begin) {
      substitute<false, false>(a.from(begin, begin), j - begin, true, a.from(begin, j), cols);
      product(a.from(j, j), n - j, cols, a.from(j, begin), a.from(begin, j), j - begin,
              Update::kSubtract);
    };
    eliminate(n, take_out, [&](Index j, auto columns) {
      constexpr int N = decltype(columns)::value;
      double u[N][N];
      CERTROM_UNROLL
      for (int i = 0; i < N; ++i) {
        CERTROM_UNROLL
        for (int k = 0; k < N; ++k) {
          u[i][k] = a(j + i, j + k);
          CERTROM_UNROLL
          for (int p = 0; p < N; ++p) {
            if (p < i && p < k) u[i][k] -= u[i][p] * u[p][k];
          }
          if (k < i) u[i][k] *= u[k][k];
          if (k == i) u[i][k] = 1 / u[i][k];
          a(j + i, j + k) = u[i][k];
        }
      }
      solve_right(a.from(0, j), j + N, n, u);
    });
  }

  static void solve_triangle(const Block& factor, Use use, const Block& b) {
    const auto solve = use == Use::kPlain ? substitute<false, false> : substitute<true, true>;
    solve(view(factor), b.rows, false, view(b), b.cols);
  }

  static constexpr decltype(Kernels::symmetric_lu) symmetric_lu = nullptr;

  static void solve_lu(const Block& factor, const Block& /*pivots*/, Use use, const Block& b) {
    const bool plain = use == Use::kPlain;
    const auto forward = plain ? substitute<false, false> : substitute<false, true>;
    const auto backward = plain ? substitute<true, false> : substitute<true, true>;
    forward(view(factor), b.rows, plain, view(b), b.cols);
    backward(view(factor), b.rows, !plain, view(b), b.cols);
  }

  static constexpr decltype(Kernels::orthogonalize) orthogonalize = nullptr;

  // Entry by entry.

  /// Calls body(i, j, n) for each vector of a block, where n rows are left.
  template <class Body>
  static CERTROM_INLINE void for_vectors(const Block a, const Body& body) {
    for (Index j = 0; j < a.cols; ++j) {
      for (Index i = 0; i < a.rows; i += W) body(i, j, a.rows - i);
    }
  }

  static void copy(const Block& out, const Block& a, Use use, Update update) {
    const Matrix to = view(out), from = view(a);
    if (use == Use::kPlain) {
      return for_vectors(out, [&](Index i, Index j, Index n) {
        store(&to(i, j), n, load(&from(i, j), n), update);
      });
    }
    for (Index j = 0; j < out.cols; ++j) {
      for (Index i = 0; i < out.rows; ++i) store(&to(i, j), 1, from(j, i) - V{}, update);
    }
  }

  static void kron(const Block& out, const Block& a, const Block& b) {
    const Index rows = b.rows;
    const double *left = a.data, *right = b.data;
    double* to = out.data;
    for_vectors({to, rows, a.rows, rows, false}, [&](Index i, Index j, Index n) {
      store(to + j * rows + i, n, load(right + i, n) * left[j]);
    });
  }

  static void mirror_scaled(const Block& a, const Block& factor) {
    const Matrix h = view(a);
    const double scale = *factor.data;
    for (Index j = 0; j < a.rows; ++j) {
      for (Index i = j; i < a.rows; ++i) h(j, i) = h(i, j) *= scale;
    }
  }

  static void magnitudes(const Block& out, const Block& a) {
    const Matrix to = view(out), from = view(a);
    for_vectors(a, [&](Index i, Index j, Index n) {
      const V x = load(&from(i, j), n);
      store(&to(i, j), n, x < 0 ? -x : x);
    });
  }

  static LaneMask not_finite(const Block& a) {
    double sum = 0;
    for (Index j = 0; j < a.cols; ++j) {
      for (Index i = 0; i < a.rows; ++i) sum += view(a)(i, j) * 0;
    }
    return sum != sum;
  }

  static void sum_of_squares(const Block& out, const Block& a) {
    V sums{};
    for_vectors(a, [&](Index i, Index j, Index n) {
      const V x = load(&view(a)(i, j), n);
      sums += x * x;
    });
    *out.data = Base::template totals<1>(&sums)[0];
  }
};

template <class Isa>
constexpr KernelSet kColumnKernels = {"columns",
                                      1,
                                      Layout::kColumns,
                                      false,
                                      make_kernels<Columns<Isa>, Columns<Isa>>(),
                                      {},
                                      MultiplierFormula<double>::evaluate,
                                      nullptr,
                                      nullptr,
                                      1,
                                      kSpectral};

}  // namespace
}  // namespace certrom
