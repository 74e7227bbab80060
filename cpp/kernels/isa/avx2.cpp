#include <immintrin.h>

#include "kernels/lanes.hpp"

namespace certrom {
namespace {

struct Avx2 {
  using Vector = double __attribute__((vector_size(32)));
  static constexpr int kWidth = 4;
  static constexpr int kRegisters = 16;
  static Vector sqrt(Vector x) { return _mm256_sqrt_pd(x); }
  static LaneMask not_above(Vector a, Vector b) {
    return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_NGT_UQ));
  }
  static Vector load(const double* from, Index n) {
    return _mm256_maskload_pd(from, _mm256_cmpgt_epi64(_mm256_set1_epi64x(n), __m256i{0, 1, 2, 3}));
  }
  /// Masked stores are slow on many processors.
  static void store(double* to, Index n, Vector x) {
    to[0] = x[0];
    if (n > 1) to[1] = x[1];
    if (n > 2) to[2] = x[2];
    if (n > 3) to[3] = x[3];
  }
};

}  // namespace

constexpr KernelSet kAvx2Kernels = make_lane_kernels<Avx2>("avx2");

}  // namespace certrom
