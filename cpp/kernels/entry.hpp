// Arithmetic on the entries of a block. Internal linkage keeps each instruction set's copy apart.
#pragma once

#include "kernels/table.hpp"

#if defined(__GNUC__) || defined(__clang__)
#define CERTROM_UNROLL _Pragma("GCC unroll 8")
#else
#define CERTROM_UNROLL
#endif

namespace certrom {
namespace {

/// V is a SIMD vector, or a double for a single point or a constant.
template <class V, bool Complex>
struct Entry {
  V re;
};

template <class V>
struct Entry<V, true> {
  V re, im;
};

/// These take b if either is not a number.
template <class V>
CERTROM_INLINE V smaller(const V& a, const V& b) {
  return a < b ? a : b;
}
template <class V>
CERTROM_INLINE V larger(const V& a, const V& b) {
  return a > b ? a : b;
}
template <class V>
CERTROM_INLINE V size_of(const V& a) {
  return larger(-a, a);
}

enum Conjugate : int { kNeither = 0, kLeft = 1, kRight = 2 };

/// c += Sign * a * b, with the factors in `Which` conjugated.
template <int Sign, int Which = kNeither, class V, class A, bool Complex, bool ComplexLeft>
CERTROM_INLINE void add_product(Entry<V, Complex>& c, const Entry<A, ComplexLeft>& a,
                                const Entry<V, Complex>& b) {
  const auto add = [](int sign, V& sum, const A& x, const V& y) {
    sum = sign > 0 ? sum + x * y : sum - x * y;
  };
  add(Sign, c.re, a.re, b.re);
  if constexpr (Complex) {
    constexpr int right = (Which & kRight) ? -1 : 1;
    add(Sign * right, c.im, a.re, b.im);
    if constexpr (ComplexLeft) {
      constexpr int left = (Which & kLeft) ? -1 : 1;
      add(-Sign * left * right, c.re, a.im, b.im);
      add(Sign * left, c.im, a.im, b.re);
    }
  }
}

template <int Which = kNeither, class V, bool Complex>
CERTROM_INLINE Entry<V, Complex> product(const Entry<V, Complex>& a, const Entry<V, Complex>& b) {
  if constexpr (Complex) {
    Entry<V, Complex> c{};
    add_product<1, Which>(c, a, b);
    return c;
  } else {
    return {a.re * b.re};
  }
}

template <class V, bool Complex>
CERTROM_INLINE Entry<V, Complex> scaled(Entry<V, Complex> a, const V& factor) {
  a.re *= factor;
  if constexpr (Complex) a.im *= factor;
  return a;
}

template <class V, bool Complex>
CERTROM_INLINE Entry<V, Complex> conjugate(Entry<V, Complex> a) {
  if constexpr (Complex) a.im = -a.im;
  return a;
}

template <class V, bool Complex>
CERTROM_INLINE V squared_magnitude(const Entry<V, Complex>& a) {
  if constexpr (Complex) {
    return a.re * a.re + a.im * a.im;
  } else {
    return a.re * a.re;
  }
}

template <class V, bool Complex>
CERTROM_INLINE Entry<V, Complex> reciprocal(const Entry<V, Complex>& a) {
  if constexpr (Complex) {
    return scaled(conjugate(a), 1.0 / squared_magnitude(a));
  } else {
    return {1.0 / a.re};
  }
}

template <class V, bool Complex>
CERTROM_INLINE void store(Entry<V, Complex>& out, const Entry<V, Complex>& value, Update update) {
  if (update == Update::kSet) {
    out = value;
  } else {
    const bool add = update == Update::kAdd;
    out.re = add ? out.re + value.re : out.re - value.re;
    if constexpr (Complex) out.im = add ? out.im + value.im : out.im - value.im;
  }
}

/// Entries at two signed strides, so that transposed and reversed matrices are views too.
template <class E>
struct View {
  E* data;
  Index down;
  Index across;

  CERTROM_INLINE static View of(const Block& block) {
    return {reinterpret_cast<E*>(block.data), block.stride, 1};
  }
  CERTROM_INLINE E& operator()(Index i, Index j) const { return data[i * down + j * across]; }
  CERTROM_INLINE View from(Index i, Index j) const { return {&(*this)(i, j), down, across}; }
  CERTROM_INLINE View transposed() const { return {data, across, down}; }
};

}  // namespace
}  // namespace certrom
