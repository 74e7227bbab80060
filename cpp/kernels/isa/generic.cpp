#include "kernels/isa/pair.hpp"
#include "kernels/lanes.hpp"

namespace certrom {
namespace {

struct Generic : Pair {
  static constexpr int kRegisters = 16;
  static Vector sqrt(Vector x) { return Vector{__builtin_sqrt(x[0]), __builtin_sqrt(x[1])}; }
};

}  // namespace

constexpr KernelSet kGenericKernels = make_lane_kernels<Generic>("generic");

}  // namespace certrom
