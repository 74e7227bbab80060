#include "kernels/lanes.hpp"

namespace certrom {
namespace {

struct Generic {
  using Vector = double __attribute__((vector_size(16)));
  static constexpr int kWidth = 2;
  static constexpr int kRegisters = 16;
  static Vector sqrt(Vector x) { return Vector{__builtin_sqrt(x[0]), __builtin_sqrt(x[1])}; }
};

}  // namespace

constexpr KernelSet kGenericKernels = make_lane_kernels<Generic>("generic");

}  // namespace certrom
