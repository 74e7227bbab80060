// The dense algebra of one point, on matrices that own their memory.
#pragma once

#include <cmath>

#include "kernels/arena.hpp"
#include "kernels/numbers.hpp"
#include "kernels/table.hpp"

namespace certrom::transient {

/// By columns, and zero at first. With one column, it is a vector.
class Matrix {
 public:
  explicit Matrix(Index rows, Index cols = 1)
      : rows_(rows),
        cols_(cols),
        stride_(((rows + kLine - 1) / kLine | 1) * kLine),
        memory_(stride_ * cols),
        data_(memory_.data()) {}

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }
  double* column(Index j = 0) const { return data_ + j * stride_; }
  double& operator()(Index i, Index j = 0) const { return column(j)[i]; }
  Block part(Index row, Index col, Index rows, Index cols) const {
    return {column(col) + row, rows, cols, stride_};
  }
  Block whole() const { return part(0, 0, rows_, cols_); }
  void clear() const { std::fill_n(data_, stride_ * cols_, 0.0); }

 private:
  Index rows_, cols_, stride_;
  Buffer memory_;
  double* data_;
};

/// The relative error that is allowed to a sum of some length, and to a factorisation of that
/// order.
inline double sum_rounding(Index length) {
  return 4 * kEpsilon * (2 + std::sqrt(static_cast<double>(length)));
}

/// out += weight v.
inline void add_scaled(double* out, const double* v, Index length, double weight) {
  for (Index i = 0; i < length; ++i) out[i] += weight * v[i];
}

/// The kernels for one real point, whichever layout they have.
class Algebra {
 public:
  explicit Algebra(const KernelSet& kernels) : set_(kernels.single ? *kernels.single : kernels) {}

  /// c = a b.
  void multiply(const Block& c, const Block& a, const Block& b) const;
  /// out = a^T v.
  void dots(double* out, const Block& a, const double* v) const;

 private:
  friend class Congruence;
  const KernelSet& set_;
};

/// Finds a basis X in which `sum` is the identity and `part` is tridiagonal, or diagonal.
///
/// To rounding that is exact for matrices that differ from those by `rounding` times the diagonal
/// of `sum`, and for results that differ by `rounding`.
class Congruence {
 public:
  /// @param carried_rows  the rows of `carried`, which becomes `carried` X.
  Congruence(const KernelSet& kernels, Index order, Index carried_rows);

  /// False unless `sum` is positive definite. Both matrices are spoilt.
  bool tridiagonalize();
  bool diagonalize();

  const double rounding;
  Matrix sum, part, carried;
  Matrix diagonal, beside;

 private:
  /// a = a C^-T, for the factor C of `sum`.
  void divide(const Matrix& a);

  Algebra algebra_;
  Matrix turned_, scratch_;
};

}  // namespace certrom::transient
