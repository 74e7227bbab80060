// A sum of products of Chebyshev polynomials, with a block of points in the lanes.
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace {

using Index = std::ptrdiff_t;
constexpr Index kLanes = 32, kOutputs = 4;
struct alignas(64) Lanes {
  double at[kLanes];
};

template <Index Count>
void sum(const std::vector<Lanes>& basis, const double* weights, Index outputs, Lanes* out) {
  Lanes sums[Count] = {};
  for (const Lanes& term : basis) {
    for (Index i = 0; i < Count; ++i) {
      for (Index lane = 0; lane < kLanes; ++lane) sums[i].at[lane] += weights[i] * term.at[lane];
    }
    weights += outputs;
  }
  std::copy_n(sums, Count, out);
}

}  // namespace

/// Term t > 0 is the earlier term recipe[3 t] times the polynomial of degree recipe[3 t + 2] in the
/// coordinate recipe[3 t + 1]. The points lie in [-1, 1]^d.
extern "C" void polynomial(Index count, Index d, Index terms, Index outputs, Index degree,
                           const std::int64_t* recipe, const double* weights, const double* points,
                           double* values) {
  std::vector<Lanes> single(static_cast<std::size_t>(d * (degree + 2))), basis(terms), out(outputs);
  std::fill_n(basis[0].at, kLanes, 1.0);
  for (Index first = 0; first < count; first += kLanes) {
    const Index used = std::min(kLanes, count - first);
    for (Index axis = 0; axis < d; ++axis) {
      Lanes* t = &single[axis * (degree + 2)];
      t[0] = basis[0];
      for (Index lane = 0; lane < used; ++lane) t[1].at[lane] = points[(first + lane) * d + axis];
      for (Index k = 2; k <= degree; ++k) {
        for (Index lane = 0; lane < kLanes; ++lane) {
          t[k].at[lane] = 2 * t[1].at[lane] * t[k - 1].at[lane] - t[k - 2].at[lane];
        }
      }
    }
    for (Index t = 1; t < terms; ++t) {
      const std::int64_t* step = recipe + 3 * t;
      const double* __restrict a = basis[step[0]].at;
      const double* __restrict b = single[step[1] * (degree + 2) + step[2]].at;
      double* __restrict to = basis[t].at;
      for (Index lane = 0; lane < kLanes; ++lane) to[lane] = a[lane] * b[lane];
    }
    Index i = 0;
    for (; i + kOutputs <= outputs; i += kOutputs)
      sum<kOutputs>(basis, weights + i, outputs, &out[i]);
    for (; i + 2 <= outputs; i += 2) sum<2>(basis, weights + i, outputs, &out[i]);
    for (; i < outputs; ++i) sum<1>(basis, weights + i, outputs, &out[i]);
    for (Index lane = 0; lane < used; ++lane) {
      for (i = 0; i < outputs; ++i) values[(first + lane) * outputs + i] = out[i].at[lane];
    }
  }
}
