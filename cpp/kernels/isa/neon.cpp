#include <arm_neon.h>

#include "kernels/lanes.hpp"

namespace certrom {
namespace {

struct Neon {
  using Vector = double __attribute__((vector_size(16)));
  static constexpr int kWidth = 2;
  static constexpr int kRegisters = 32;
  static Vector sqrt(Vector x) { return vsqrtq_f64(x); }
};

}  // namespace

constexpr KernelSet kNeonKernels = make_lane_kernels<Neon>("neon");

}  // namespace certrom
