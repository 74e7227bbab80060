#include <immintrin.h>

#include "kernels/lanes.hpp"

namespace certrom {
namespace {

struct Avx2 {
  using Vector = double __attribute__((vector_size(32)));
  static constexpr int kWidth = 4;
  static constexpr int kRegisters = 16;
  static Vector sqrt(Vector x) { return _mm256_sqrt_pd(x); }
};

}  // namespace

constexpr KernelSet kAvx2Kernels = make_lane_kernels<Avx2>("avx2");

}  // namespace certrom
