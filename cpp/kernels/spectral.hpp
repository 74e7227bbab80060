// Householder's reduction and the implicit QL iteration, as loops that the compiler vectorises.
//
// Eigen's own would allocate, and could not use wide instructions (see table.hpp).
#pragma once

#include <math.h>

#include "kernels/entry.hpp"

namespace certrom {
namespace {

struct Reflections {
  using Line = double* __restrict;
  using Source = const double* __restrict;

  /// out = a weights.
  static void combine(Line out, Index rows, Source a, Index stride, Source weights, Index cols) {
    for (Index i = 0; i < rows; ++i) out[i] = 0;
    Index j = 0;
    for (; j + 4 <= cols; j += 4, a += 4 * stride) {
      for (Index i = 0; i < rows; ++i) {
        out[i] += (a[i] * weights[j] + a[stride + i] * weights[j + 1]) +
                  (a[2 * stride + i] * weights[j + 2] + a[3 * stride + i] * weights[j + 3]);
      }
    }
    for (; j < cols; ++j, a += stride) {
      for (Index i = 0; i < rows; ++i) out[i] += a[i] * weights[j];
    }
  }

  static void subtract(Line out, Index rows, Source v, double weight) {
    for (Index i = 0; i < rows; ++i) out[i] -= weight * v[i];
  }

  static void subtract_two(Line out, Index rows, Source v, double first, Source w, double second) {
    for (Index i = 0; i < rows; ++i) out[i] -= first * v[i] + second * w[i];
  }

  static void rotate(Line left, Line right, Index rows, double cosine, double sine) {
    for (Index i = 0; i < rows; ++i) {
      const double x = left[i], y = right[i];
      left[i] = cosine * x - sine * y;
      right[i] = sine * x + cosine * y;
    }
  }

  static double dot(Source v, Source w, Index rows) {
    double sum = 0;
    for (Index i = 0; i < rows; ++i) sum += v[i] * w[i];
    return sum;
  }

  static void tridiagonalize(const Block& a, const Block& carried, double* diagonal, double* beside,
                             double* scratch) {
    constexpr double kNegligible = 1e-200;
    double *w = scratch, *image = scratch + a.rows;
    for (Index k = 0; k < a.rows; ++k) {
      const Index rows = a.rows - k - 1;
      diagonal[k] = a.data[k * a.stride + k];
      double* v = a.data + k * a.stride + k + 1;
      const double square = dot(v, v, rows);
      beside[k] = 0;
      if (!(square > kNegligible)) continue;

      // The reflection is I - v v^T.
      beside[k] = v[0] > 0 ? -sqrt(square) : sqrt(square);
      const double scale = 1 / sqrt(square - beside[k] * v[0]);
      v[0] -= beside[k];
      for (Index i = 0; i < rows; ++i) v[i] *= scale;

      double *rest = v + a.stride, *moved = carried.data + (k + 1) * carried.stride;
      combine(w, rows, rest, a.stride, v, rows);
      subtract(w, rows, v, dot(v, w, rows) / 2);
      combine(image, carried.rows, moved, carried.stride, v, rows);
      for (Index j = 0; j < rows; ++j) {
        subtract_two(rest + j * a.stride, rows, v, w[j], w, v[j]);
        subtract(moved + j * carried.stride, carried.rows, image, v[j]);
      }
    }
  }

  /// One QL step with Wilkinson's shift, on the rows [first, last] that do not split.
  static void sweep(const Block& carried, double* d, double* e, Index first, Index last) {
    const double slope = (d[first + 1] - d[first]) / (2 * e[first]), root = sqrt(slope * slope + 1);
    double lead = d[last] - d[first] + e[first] / (slope < 0 ? slope - root : slope + root);
    double cosine = 1, sine = 1, moved = 0;
    for (Index i = last - 1; i >= first; --i) {
      const double bulge = sine * e[i], kept = cosine * e[i];
      const double length = e[i + 1] = sqrt(bulge * bulge + lead * lead);
      sine = length > 0 ? bulge / length : 0;
      cosine = length > 0 ? lead / length : 1;
      const double lower = d[i + 1] - moved, turn = (d[i] - lower) * sine + 2 * cosine * kept;
      moved = sine * turn;
      d[i + 1] = lower + moved;
      lead = cosine * turn - kept;
      double* column = carried.data + i * carried.stride;
      rotate(column, column + carried.stride, carried.rows, cosine, sine);
    }
    d[first] -= moved;
    e[first] = lead;
    e[last] = 0;
  }

  static bool diagonalize(const Block& carried, double* diagonal, double* beside) {
    constexpr double kNegligible = 1e-16;
    constexpr Index kSweepsPerValue = 30;
    Index sweeps = kSweepsPerValue * carried.cols;
    for (Index first = 0; first < carried.cols;) {
      Index last = first;
      while (last + 1 < carried.cols && !(size_of(beside[last]) <= kNegligible)) ++last;
      if (last == first) {
        ++first;
      } else if (--sweeps < 0) {
        return false;
      } else {
        sweep(carried, diagonal, beside, first, last);
      }
    }
    return true;
  }
};

constexpr Spectral kSpectral = {Reflections::tridiagonalize, Reflections::diagonalize};

}  // namespace
}  // namespace certrom
