// An instruction set with twice the lanes, as pairs of its vectors.
//
// A small model spends half of its time on calls, on short loops, and on waiting for divisions and
// roots. Two blocks that go through each operation together share all of that.
#pragma once

#include "kernels/entry.hpp"

namespace certrom {
namespace {

template <class Isa>
struct Twin {
  using Half = typename Isa::Vector;
  static constexpr int kWidth = 2 * Isa::kWidth;
  static constexpr int kRegisters = Isa::kRegisters / 2;

  struct Vector {
    Half low, high;

    // A compiler may copy a plain struct in pieces that are narrower than its vectors.
    Vector() = default;
    CERTROM_INLINE Vector(Half first, Half second) : low(first), high(second) {}
    CERTROM_INLINE Vector(const Vector& other) : low(other.low), high(other.high) {}
    CERTROM_INLINE void operator=(const Vector& other) {
      low = other.low;
      high = other.high;
    }

#define CERTROM_TWIN(op)                                                       \
  friend CERTROM_INLINE Vector operator op(const Vector& a, const Vector& b) { \
    return {a.low op b.low, a.high op b.high};                                 \
  }                                                                            \
  friend CERTROM_INLINE Vector operator op(double a, const Vector& b) {        \
    return {a op b.low, a op b.high};                                          \
  }                                                                            \
  friend CERTROM_INLINE Vector operator op(const Vector& a, double b) {        \
    return {a.low op b, a.high op b};                                          \
  }                                                                            \
  friend CERTROM_INLINE void operator op## = (Vector & a, const Vector& b) { a = a op b; }
    CERTROM_TWIN(+)
    CERTROM_TWIN(-)
    CERTROM_TWIN(*)
    CERTROM_TWIN(/)
#undef CERTROM_TWIN

    friend CERTROM_INLINE Vector operator-(const Vector& a) { return {-a.low, -a.high}; }
    friend CERTROM_INLINE Vector smaller(const Vector& a, const Vector& b) {
      return {smaller(a.low, b.low), smaller(a.high, b.high)};
    }
    friend CERTROM_INLINE Vector larger(const Vector& a, const Vector& b) {
      return {larger(a.low, b.low), larger(a.high, b.high)};
    }
  };

  static CERTROM_INLINE Vector sqrt(const Vector& x) {
    return {Isa::sqrt(x.low), Isa::sqrt(x.high)};
  }
  static CERTROM_INLINE LaneMask not_above(const Vector& a, const Vector& b) {
    return Isa::not_above(a.low, b.low) | Isa::not_above(a.high, b.high) << Isa::kWidth;
  }
};

}  // namespace
}  // namespace certrom
