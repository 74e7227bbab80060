#pragma once

#include <Eigen/Core>
#include <Eigen/Jacobi>
#include <algorithm>
#include <cmath>
#include <limits>

#include "kernels/index.hpp"

namespace certrom {

using MatrixView = Eigen::Map<Eigen::MatrixXd, Eigen::Unaligned, Eigen::OuterStride<>>;
using VectorView = Eigen::Map<Eigen::VectorXd>;

/// Zeroes column `pivot` in rows (first, last) by a Householder reflection of the rows
/// [first, last), which the later columns undergo too.
inline void reflect(MatrixView& a, Index pivot, Index first, Index last) noexcept {
  auto v = a.col(pivot).segment(first, last - first);
  const double square = v.squaredNorm();
  if (square < std::numeric_limits<double>::min()) return;
  const double diagonal = -std::copysign(std::sqrt(square), v[0]);
  v[0] -= diagonal;
  const double scale = 1 / (diagonal * v[0]);
  for (Index j = pivot + 1; j < a.cols(); ++j) {
    auto column = a.col(j).segment(first, last - first);
    column += (scale * v.dot(column)) * v;
  }
  v.setZero();
  v[0] = diagonal;
}

/// Minimises |e_0 - D x|, freely or over x >= 0, for columns of unit or zero length.
///
/// This is the active-set method of Lawson and Hanson, on a QR factorisation updated in place.
/// The column that lowers the residual most enters next, so that dependent columns never do.
class ActiveSet {
 public:
  static Index scratch_size(Index unknowns) { return 3 * unknowns; }

  /// @param system  [D, e_0], with more rows than D has columns. It is overwritten.
  ActiveSet(const MatrixView& system, bool nonnegative, double tolerance, double* scratch) noexcept
      : a_(system),
        n_(system.cols() - 1),
        nonnegative_(nonnegative),
        tolerance_(tolerance),
        x_(scratch, n_),
        trial_(scratch + n_, n_),
        origin_(scratch + 2 * n_, n_) {
    for (Index j = 0; j < n_; ++j) origin_[j] = static_cast<double>(j);
  }

  /// Writes x, and returns the minimum.
  double solve(VectorView solution) noexcept {
    // Rounding could make the method cycle. Every iterate is feasible, so it may stop anywhere.
    for (Index step = 0; step < 4 * n_ && residual() > tolerance_; ++step) {
      const Index column = size_ == 0 ? nearest_column() : most_useful_column();
      if (column < 0) break;
      enter(column);
      if (nonnegative_) restore_feasibility();
    }
    if (!nonnegative_) solve_triangle(x_);
    solution.setZero();
    for (Index j = 0; j < size_; ++j) solution[static_cast<Index>(origin_[j])] = x_[j];
    return residual();
  }

 private:
  double residual() const noexcept { return a_.col(n_).tail(a_.rows() - size_).norm(); }

  bool is_useful(double gain) const noexcept {
    return (nonnegative_ ? gain : std::abs(gain)) > tolerance_;
  }

  /// Compares sines: cosines cannot tell an exact match from a column 1e-8 away from it.
  Index nearest_column() const noexcept {
    Index best = -1;
    double least = std::numeric_limits<double>::infinity();
    for (Index j = 0; j < n_; ++j) {
      const double cosine = a_.col(j).dot(a_.col(n_));
      const double sine = (a_.col(j) - cosine * a_.col(n_)).squaredNorm();
      if (is_useful(cosine) && sine < least) best = j, least = sine;
    }
    return best;
  }

  Index most_useful_column() const noexcept {
    const Index free_rows = a_.rows() - size_;
    Index best = -1;
    double most = 0;
    for (Index j = size_; j < n_; ++j) {
      const auto remainder = a_.col(j).tail(free_rows);
      const double length = remainder.norm();
      if (length <= tolerance_) continue;
      const double gain = remainder.dot(a_.col(n_).tail(free_rows)) / length;
      if (is_useful(gain) && std::abs(gain) > most) best = j, most = std::abs(gain);
    }
    return best;
  }

  void exchange(Index i, Index j) noexcept {
    a_.col(i).swap(a_.col(j));
    std::swap(origin_[i], origin_[j]);
  }

  void enter(Index column) noexcept {
    exchange(size_, column);
    reflect(a_, size_, size_, a_.rows());
    x_[size_++] = 0;
  }

  void leave(Index column) noexcept {
    --size_;
    for (Index j = column; j < size_; ++j) {
      exchange(j, j + 1);
      x_[j] = x_[j + 1];
      Eigen::JacobiRotation<double> rotation;
      rotation.makeGivens(a_(j, j), a_(j + 1, j));
      a_.rightCols(a_.cols() - j).applyOnTheLeft(j, j + 1, rotation.adjoint());
      a_(j + 1, j) = 0;
    }
  }

  /// The free minimiser over the columns that have entered.
  void solve_triangle(VectorView& x) const noexcept {
    x.head(size_) = a_.col(n_).head(size_);
    for (Index j = size_ - 1; j >= 0; --j) {
      x[j] /= a_(j, j);
      x.head(j) -= x[j] * a_.col(j).head(j);
    }
  }

  /// Moves x towards the free minimiser, dropping each column whose weight reaches zero.
  void restore_feasibility() noexcept {
    for (;;) {
      solve_triangle(trial_);
      Index blocking = -1;
      double step = 1;
      for (Index j = 0; j < size_; ++j) {
        if (trial_[j] > 0) continue;
        const double limit = x_[j] > 0 ? x_[j] / (x_[j] - trial_[j]) : 0;
        if (limit <= step) blocking = j, step = limit;
      }
      if (blocking < 0) break;
      x_.head(size_) += step * (trial_.head(size_) - x_.head(size_));
      leave(blocking);
    }
    x_.head(size_) = trial_.head(size_);
  }

  MatrixView a_;
  Index n_;
  Index size_ = 0;  ///< The first `size_` columns have entered, and are upper triangular.
  bool nonnegative_;
  double tolerance_;
  VectorView x_, trial_;
  VectorView origin_;  ///< The first position of each column.
};

}  // namespace certrom
