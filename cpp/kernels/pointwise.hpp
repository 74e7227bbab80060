// The entry-by-entry operations of table.hpp, for any number of lanes.
#pragma once

#include "kernels/entry.hpp"

namespace certrom {
namespace {

template <class Isa, bool Complex>
struct Pointwise {
  using V = typename Isa::Vector;
  using E = Entry<V, Complex>;
  using Real = Entry<V, false>;

  static void copy(const Block& out, const Block& a, Use use, Update update) {
    const auto to = View<E>::of(out);
    const auto from = View<E>::of(a);
    for (Index i = 0; i < out.rows; ++i) {
      for (Index j = 0; j < out.cols; ++j) {
        store(to(i, j), use == Use::kPlain ? from(i, j) : conjugate(from(j, i)), update);
      }
    }
  }

  static void kron(const Block& out, const Block& a, const Block& b) {
    E* to = View<E>::of(out).data;
    const E* right = View<E>::of(b).data;
    const auto from = View<E>::of(a);
    for (Index i = 0, rows = a.rows, cols = b.rows; i < rows; ++i) {
      const E left = from(i, 0);
      for (Index j = 0; j < cols; ++j) *to++ = product(left, right[j]);
    }
  }

  static void mirror_scaled(const Block& a, const Block& factor) {
    const auto h = View<E>::of(a);
    const V scale = View<Real>::of(factor)(0, 0).re;
    for (Index i = 0; i < a.rows; ++i) {
      for (Index j = 0; j <= i; ++j) {
        const E value = scaled(h(i, j), scale);
        h(j, i) = conjugate(value);
        h(i, j) = value;
      }
    }
  }

  static void magnitudes(const Block& out, const Block& a) {
    const auto to = View<Real>::of(out);
    const auto from = View<E>::of(a);
    for (Index i = 0; i < a.rows; ++i) {
      for (Index j = 0; j < a.cols; ++j) {
        if constexpr (Complex) {
          // Where the squares would underflow, |re| + |im| is at most 1.42 times too large.
          const V re = from(i, j).re, im = from(i, j).im;
          const V sum = size_of(re) + size_of(im);
          to(i, j).re = sum < 1e-150 ? sum : Isa::sqrt(squared_magnitude(from(i, j)));
        } else {
          to(i, j).re = size_of(from(i, j).re);
        }
      }
    }
  }

  static LaneMask not_finite(const Block& a) {
    const auto from = View<E>::of(a);
    V sum = V{} + 1.0;
    for (Index j = 0; j < a.cols; ++j) {
      for (Index i = 0; i < a.rows; ++i) {
        sum += from(i, j).re * 0.0;
        if constexpr (Complex) sum += from(i, j).im * 0.0;
      }
    }
    return Isa::not_above(sum, V{});
  }

  static void sum_of_squares(const Block& out, const Block& a) {
    const auto from = View<E>::of(a);
    V total{};
    for (Index i = 0; i < a.rows; ++i) {
      V row{};
      for (Index j = 0; j < a.cols; ++j) row += squared_magnitude(from(i, j));
      total += row;
    }
    View<Real>::of(out)(0, 0).re = total;
  }
};

/// The table made of the dense algebra in `Dense` and the operations above.
template <class Dense, class Entries>
constexpr Kernels make_kernels() {
  return {Dense::assemble,
          Dense::apply,
          Dense::images,
          Dense::multiply,
          Dense::gram,
          Dense::cholesky,
          Dense::solve_triangle,
          Dense::lu,
          Dense::symmetric_lu,
          Dense::solve_lu,
          Dense::orthogonalize,
          Entries::copy,
          Entries::kron,
          Entries::mirror_scaled,
          Entries::magnitudes,
          Entries::not_finite,
          Entries::sum_of_squares};
}

}  // namespace
}  // namespace certrom
