#include <immintrin.h>

#include "kernels/lanes.hpp"

namespace certrom {
namespace {

struct Avx512 {
  using Vector = double __attribute__((vector_size(64)));
  static constexpr int kWidth = 8;
  static constexpr int kRegisters = 32;
  static Vector sqrt(Vector x) { return _mm512_maskz_sqrt_pd(0xff, x); }
  static LaneMask not_above(Vector a, Vector b) { return _mm512_cmp_pd_mask(a, b, _CMP_NGT_UQ); }
  static Vector load(const double* from, Index n) { return _mm512_maskz_loadu_pd(first(n), from); }
  static void store(double* to, Index n, Vector x) { _mm512_mask_storeu_pd(to, first(n), x); }
  static __mmask8 first(Index n) { return static_cast<__mmask8>((1u << n) - 1); }
};

}  // namespace

constexpr KernelSet kAvx512Kernels = make_lane_kernels<Avx512>("avx512");

}  // namespace certrom
