// Sums whose rounding error does not grow with their length, for the offline phase.
//
// Four products are added in pairs, and each such group joins a compensated sum. A result thus errs
// by at most 2 eps of the sum of its terms' magnitudes, where a plain loop over n terms can err by
// n eps / 2. This file is compiled without contraction, which would spoil the compensation.
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

#include "bindings/bindings.hpp"

namespace certrom::bindings {
namespace {

template <class T>
using Integers = py::array_t<T, py::array::c_style>;

/// Adds to the number high + low, and keeps in `low` what `high` cannot hold (Knuth's TwoSum).
inline void accumulate(double& high, double& low, double term) {
  const double sum = high + term, arrived = sum - high;
  low += (high - (sum - arrived)) + (term - arrived);
  high = sum;
}

inline double leading_half(double value) {
  std::uint64_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  bits &= 0xFFFF'FFFF'F800'0000;
  std::memcpy(&value, &bits, sizeof bits);
  return value;
}

void add_dot(const double* a, const double* b, Index length, double& high, double& low) {
  constexpr Index kLanes = 4;
  double highs[kLanes] = {}, lows[kLanes] = {};
  Index i = 0;
  for (; i + 4 * kLanes <= length; i += 4 * kLanes) {
    for (Index lane = 0; lane < kLanes; ++lane) {
      const auto term = [&](Index k) {
        return a[i + k * kLanes + lane] * b[i + k * kLanes + lane];
      };
      accumulate(highs[lane], lows[lane], (term(0) + term(1)) + (term(2) + term(3)));
    }
  }
  for (; i < length; ++i) accumulate(high, low, a[i] * b[i]);
  for (Index lane = 0; lane < kLanes; ++lane) {
    accumulate(high, low, highs[lane]);
    low += lows[lane];
  }
}

/// Rows that are contiguous, but may lie apart, as those of a part of a basis do.
using Rows = py::array_t<double, 0>;

/// left right^T, for (k, n) and (m, n).
Doubles accurate_dots(const Rows& left, const Rows& right) {
  if (left.ndim() != 2 || right.ndim() != 2 || left.shape(1) != right.shape(1)) {
    throw py::value_error("left and right must be matrices with rows of one length");
  }
  constexpr Index kBytes = sizeof(double);
  for (const Rows* rows : {&left, &right}) {
    if (rows->size() > 0 && rows->shape(1) > 1 && rows->strides(1) != kBytes) {
      throw py::value_error("the rows of left and right must be contiguous");
    }
  }
  const Index left_step = left.strides(0) / kBytes, right_step = right.strides(0) / kBytes;
  constexpr Index kCached = 2048;
  const Index k = left.shape(0), m = right.shape(0), n = left.shape(1);
  Doubles result({k, m});
  double* high = result.mutable_data();
  const double *a = left.data(), *b = right.data();
  std::vector<double> lows(static_cast<std::size_t>(k * m));
  double* low = lows.data();
  std::fill_n(high, k * m, 0.0);
  for (Index start = 0; start < n; start += kCached) {
    for (Index at = 0; at < k * m; ++at) {
      add_dot(a + at / m * left_step + start, b + at % m * right_step + start,
              std::min(kCached, n - start), high[at], low[at]);
    }
  }
  for (Index at = 0; at < k * m; ++at) high[at] += low[at];
  return result;
}

/// One row of a CSR matrix times `Width` columns of a block whose rows have length m.
template <Index Width, class T>
void row_product(const T* columns, const double* entries, Index length, const double* block,
                 Index m, double* out) {
  double high[Width] = {}, low[Width] = {};
  const auto term = [&](Index at, Index j) { return entries[at] * block[columns[at] * m + j]; };
  Index at = 0;
  for (; at + 4 <= length; at += 4) {
    for (Index j = 0; j < Width; ++j) {
      const double group = (term(at, j) + term(at + 1, j)) + (term(at + 2, j) + term(at + 3, j));
      accumulate(high[j], low[j], group);
    }
  }
  double rest[Width] = {};
  for (; at < length; ++at) {
    for (Index j = 0; j < Width; ++j) rest[j] += term(at, j);
  }
  for (Index j = 0; j < Width; ++j) {
    accumulate(high[j], low[j], rest[j]);
    out[j] = high[j] + low[j];
  }
}

/// A CSR matrix times a block (n, m).
template <class T>
Doubles accurate_product(const Integers<T>& indptr, const Integers<T>& indices,
                         const Doubles& entries, const Doubles& block) {
  const Index rows = indptr.size() - 1, m = block.shape(1);
  Doubles result({rows, m});
  const T *starts = indptr.data(), *all_columns = indices.data();
  const double *all_entries = entries.data(), *x = block.data();
  double* out = result.mutable_data();
  for (Index row = 0; row < rows; ++row, out += m) {
    const T* columns = all_columns + starts[row];
    const double* values = all_entries + starts[row];
    const Index length = starts[row + 1] - starts[row];
    Index j = 0;
    for (; j + 4 <= m; j += 4) row_product<4>(columns, values, length, x + j, m, out + j);
    for (; j < m; ++j) row_product<1>(columns, values, length, x + j, m, out + j);
  }
  return result;
}

/// A CSR matrix times a vector in twice the precision (Dekker's product): high, then low parts.
template <class T>
Doubles extended_product(const Integers<T>& indptr, const Integers<T>& indices,
                         const Doubles& entries, const Doubles& vector) {
  const Index rows = indptr.size() - 1;
  Doubles result({Index{2}, rows});
  const T *starts = indptr.data(), *columns = indices.data();
  const double *values = entries.data(), *x = vector.data();
  double* out = result.mutable_data();
  for (Index row = 0; row < rows; ++row) {
    double high = 0, low = 0;
    for (Index at = starts[row]; at < starts[row + 1]; ++at) {
      const double a = values[at], b = x[columns[at]], rounded = a * b;
      const double a_head = leading_half(a), a_tail = a - a_head;
      const double b_head = leading_half(b), b_tail = b - b_head;
      low += (((a_head * b_head - rounded) + a_head * b_tail) + a_tail * b_head) + a_tail * b_tail;
      accumulate(high, low, rounded);
    }
    out[row] = high;
    out[rows + row] = low;
  }
  return result;
}

}  // namespace

void bind_sums(py::module_& module) {
  const py::call_guard<DefaultArithmetic> ieee;
  module.def("accurate_dots", &accurate_dots, ieee);
  module.def("accurate_product", &accurate_product<std::int32_t>, ieee);
  module.def("accurate_product", &accurate_product<std::int64_t>, ieee);
  module.def("extended_product", &extended_product<std::int32_t>, ieee);
  module.def("extended_product", &extended_product<std::int64_t>, ieee);
}

}  // namespace certrom::bindings
