// As many multiply-adds as a core can do: independent chains, on registers alone.
#include <cstddef>

namespace {

constexpr int kChains = 12;

template <class Vector>
double run(long steps, double* result) {
  Vector sums[kChains];
  const Vector factor = Vector{} + *result, term = Vector{} + (1 - *result);
  for (int i = 0; i < kChains; ++i) sums[i] = Vector{} + static_cast<double>(i);
  for (long step = 0; step < steps; ++step) {
#pragma GCC unroll 12
    for (int i = 0; i < kChains; ++i) sums[i] = sums[i] * factor + term;
  }
  constexpr std::size_t kLanes = sizeof(Vector) / sizeof(double);
  for (const Vector& sum : sums) {
    for (std::size_t lane = 0; lane < kLanes; ++lane) *result += sum[lane];
  }
  return static_cast<double>(steps) * kChains * kLanes;
}

using Two = double __attribute__((vector_size(16)));
using Four = double __attribute__((vector_size(32)));
using Eight = double __attribute__((vector_size(64)));

}  // namespace

/// Returns how many it did. `*result` starts in (0, 1), and keeps the compiler from skipping them.
extern "C" double multiply_adds(int lanes, long steps, double* result) {
  return (lanes == 8 ? run<Eight> : lanes == 4 ? run<Four> : run<Two>)(steps, result);
}
