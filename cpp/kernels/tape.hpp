#pragma once

#include <algorithm>
#include <new>
#include <type_traits>

#include "kernels/arena.hpp"
#include "kernels/table.hpp"

#if defined(__clang__)
#define CERTROM_INDEPENDENT
#elif defined(__GNUC__)
// A loop that is unrolled first is no longer turned into one vector instruction.
#define CERTROM_INDEPENDENT _Pragma("GCC ivdep") _Pragma("GCC unroll 1")
#else
#define CERTROM_INDEPENDENT
#endif

namespace certrom {

/// Steps that are written down once, with all their addresses and sizes, and run many times.
class Tape {
 public:
  using Run = void (*)(const void* step);

  /// A tape that only measures its length.
  Tape() = default;
  explicit Tape(double* memory) : base_(memory) {}
  /// One that runs each step at once, and keeps none.
  static Tape immediate() {
    Tape tape;
    tape.is_immediate_ = true;
    return tape;
  }

  template <class Step>
  void append(Run run, const Step& step) {
    static_assert(std::is_trivially_copyable_v<Step> && alignof(Step) <= alignof(double));
    constexpr Index kLength = doubles_in<Header>() + doubles_in<Step>();
    if (is_immediate_) return run(&step);
    if (base_) {
      new (base_ + length_) Header{run, kLength};
      new (base_ + length_ + doubles_in<Header>()) Step(step);
    }
    length_ += kLength;
  }

  bool only_measures() const { return !base_ && !is_immediate_; }
  /// In doubles.
  Index length() const { return length_; }

  void replay() const noexcept {
    for (const double *at = base_, *end = at + length_; at < end;) {
      const Header header = *std::launder(reinterpret_cast<const Header*>(at));
      header.run(at + doubles_in<Header>());
      at += header.length;
    }
  }

 private:
  struct Header {
    Run run;
    Index length;
  };

  template <class T>
  static constexpr Index doubles_in() {
    return (sizeof(T) + sizeof(double) - 1) / sizeof(double);
  }

  double* base_ = nullptr;
  Index length_ = 0;
  bool is_immediate_ = false;
};

/// A step that calls body(row, lane) for some rows and all lanes.
template <class Body>
struct LaneLoop {
  Index rows;
  Body body;

  /// Only the kernel sets that have these instructions have vectors of 4 and 8 lanes.
  static Tape::Run for_kernels(const KernelSet& kernels) {
    if (kernels.width == 1) return run<1>;
    const Index lanes = kernels.width / kernels.vectors;
    if (kernels.vectors == 2) return lanes == 8 ? on_eight<16> : lanes == 4 ? on_four<8> : run<4>;
    return lanes == 8 ? on_eight<8> : lanes == 4 ? on_four<4> : run<2>;
  }

 private:
  template <Index Width>
  static CERTROM_INLINE void loop(const void* stored) {
    const LaneLoop own = *static_cast<const LaneLoop*>(stored);
    for (Index row = 0; row < own.rows; ++row) {
      CERTROM_INDEPENDENT
      for (Index lane = 0; lane < Width; ++lane) own.body(row, lane);
    }
  }

  template <Index Width>
  static void run(const void* stored) {
    loop<Width>(stored);
  }

#ifdef CERTROM_HAS_AVX
#define CERTROM_WITH(instructions) __attribute__((target(instructions), flatten))
#else
#define CERTROM_WITH(instructions)
#endif
  template <Index Width>
  CERTROM_WITH("avx2,fma")
  static void on_four(const void* stored) {
    loop<Width>(stored);
  }
  template <Index Width>
  CERTROM_WITH("avx512f,avx2,fma")
  static void on_eight(const void* stored) {
    loop<Width>(stored);
  }
#undef CERTROM_WITH
};

}  // namespace certrom
