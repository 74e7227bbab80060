#include <immintrin.h>

#include "kernels/lanes.hpp"

namespace certrom {
namespace {

struct Avx512 {
  using Vector = double __attribute__((vector_size(64)));
  static constexpr int kWidth = 8;
  static constexpr int kRegisters = 32;
  static Vector sqrt(Vector x) { return _mm512_maskz_sqrt_pd(0xff, x); }
};

}  // namespace

constexpr KernelSet kAvx512Kernels = make_lane_kernels<Avx512>("avx512");

}  // namespace certrom
