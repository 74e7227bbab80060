#include <arm_neon.h>

#include "kernels/isa/pair.hpp"
#include "kernels/lanes.hpp"

namespace certrom {
namespace {

struct Neon : Pair {
  static constexpr int kRegisters = 32;
  static Vector sqrt(Vector x) { return vsqrtq_f64(x); }
};

}  // namespace

constexpr KernelSet kNeonKernels = make_lane_kernels<Neon>("neon");

}  // namespace certrom
