// The dense algebra of table.hpp in Eigen, one point at a time and with pivoting.
#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <complex>
#include <limits>
#include <type_traits>

#include "kernels/multiplier_formula.hpp"
#include "kernels/pointwise.hpp"
#include "kernels/spectral.hpp"

namespace certrom {
namespace {

struct OnePoint {
  using Vector = double;
  static double sqrt(double x) { return std::sqrt(x); }
  static LaneMask not_above(double a, double b) { return a > b ? 0 : 1; }
};

template <bool Complex>
struct Dense {
  using Scalar = std::conditional_t<Complex, std::complex<double>, double>;
  using Owned = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
  using Matrix = Eigen::Map<Owned, 0, Eigen::OuterStride<>>;
  using Sums = Eigen::Matrix<Scalar, kPanelRows, 1>;

  /// Eigen takes the workspace of a product from the heap once it passes 128 KiB: pieces of this
  /// size stay on the stack.
  static constexpr Index kPiece = Complex ? 80 : 120;

  static Matrix map(const Block& a) {
    return {reinterpret_cast<Scalar*>(a.data), a.rows, a.cols, Eigen::OuterStride<>(a.stride)};
  }

  static Matrix part(Matrix a, Index row, Index col, Index rows, Index cols) {
    return {a.data() + row * a.outerStride() + col, rows, cols,
            Eigen::OuterStride<>(a.outerStride())};
  }

  template <class Body>
  static void for_pieces(Index length, const Body& body, Index piece = kPiece) {
    for (Index start = 0; start < length; start += piece) {
      body(start, std::min(piece, length - start));
    }
  }

  template <class Constant>
  static Sums combine(const Constant* terms, Index height, const Scalar* weights, Index count) {
    using Column = Eigen::Matrix<Constant, kPanelRows, 1>;
    Sums sums = Sums::Zero();
    if (height == kPanelRows) {
      for (Index k = 0; k < count; ++k) sums += weights[k] * Column::Map(terms + k * height);
    } else {
      for (Index i = 0; i < height; ++i) {
        for (Index k = 0; k < count; ++k) sums[i] += weights[k] * terms[k * height + i];
      }
    }
    return sums;
  }

  /// The same for the columns of a panel from its `skipped`-th on, which may be real.
  static Sums combine(const Packed& terms, const Panel& panel, Index skipped, Index height,
                      const Scalar* weights, Index count) {
    const double* data = panel.data + skipped * height * terms.planes;
    return terms.planes == 1
               ? combine(data, height, weights, count)
               : combine(reinterpret_cast<const Scalar*>(data), height, weights, count);
  }

  static void assemble(const Block& out, const Packed& terms, const Block& c, Index row, Index col,
                       bool lower) {
    Matrix to = map(out);
    const auto fill_panel = [&](Index top, Index height) {
      const Panel panel = terms.panels[(row + top) / kPanelRows];
      const Index cols = lower ? std::min(out.cols, row + top + height - col) : out.cols;
      for (Index j = 0; j < cols; ++j) {
        const bool stored = col + j >= panel.first && col + j < panel.last;
        const Sums sums = stored ? combine(terms, panel, (col + j - panel.first) * terms.terms,
                                           height, map(c).data(), terms.terms)
                                 : Sums::Zero();
        to.col(j).segment(top, height) = sums.head(height);
      }
    };
    for_pieces(out.rows, fill_panel, kPanelRows);
  }

  /// Prepares `c` for an update by sums, and returns their sign.
  static double begin(Matrix c, Update update) {
    if (update == Update::kSet) c.setZero();
    return update == Update::kSubtract ? -1 : 1;
  }

  static void apply(const Block& out, const Packed& terms, const Block& z, Update update) {
    const double sign = begin(map(out), update);
    const auto add_panel = [&](Index top, Index height) {
      const Panel panel = terms.panels[top / kPanelRows];
      const Sums sums = combine(terms, panel, 0, height, map(z).data() + panel.first * terms.terms,
                                (panel.last - panel.first) * terms.terms);
      map(out).col(0).segment(top, height) += sign * sums.head(height);
    };
    for_pieces(out.rows, add_panel, kPanelRows);
  }

  static void images(const Block& out, const Packed& terms, Use use, const Block& v) {
    Matrix to = map(out);
    to.setZero();
    const auto add_panel = [&](Index top, Index height) {
      const Panel panel = terms.panels[top / kPanelRows];
      const Scalar one = 1;
      for (Index j = panel.first, skipped = 0; j < panel.last; ++j) {
        for (Index q = 0; q < terms.terms; ++q) {
          const Sums entries = combine(terms, panel, skipped++, height, &one, 1);
          const auto column = entries.head(height);
          if (use == Use::kPlain) {
            to.col(q).segment(top, height) += column * map(v)(j, 0);
          } else {
            to(j, q) += column.dot(map(v).col(0).segment(top, height));
          }
        }
      }
    };
    for_pieces(terms.rows, add_panel, kPanelRows);
  }

  // Eigen would apply a real sign to a complex factor in a temporary on the heap.
  static void add_product(Matrix c, Scalar sign, Matrix a, Use use, Matrix b) {
    for_pieces(c.rows(), [&](Index i, Index rows) {
      for_pieces(c.cols(), [&](Index j, Index cols) {
        Matrix to = part(c, i, j, rows, cols);
        for_pieces(b.rows(), [&](Index k, Index depth) {
          const Matrix right = part(b, k, j, depth, cols);
          if (use == Use::kPlain) {
            to.noalias() += sign * part(a, i, k, rows, depth) * right;
          } else {
            to.noalias() += sign * part(a, k, i, depth, rows).adjoint() * right;
          }
        });
      });
    });
  }

  static void multiply(const Block& c, const Block& a, Use use, const Block& b, Update update) {
    add_product(map(c), begin(map(c), update), map(a), use, map(b));
  }

  static void add_gram(Matrix c, double sign, Matrix a) {
    for_pieces(c.rows(), [&](Index i, Index rows) {
      add_product(part(c, i, 0, rows, i), sign, part(a, 0, i, a.rows(), rows), Use::kAdjoint,
                  part(a, 0, 0, a.rows(), i));
      for_pieces(a.rows(), [&](Index k, Index depth) {
        part(c, i, i, rows, rows)
            .template selfadjointView<Eigen::Lower>()
            .rankUpdate(part(a, k, i, depth, rows).adjoint(), sign);
      });
    });
  }

  static void gram(const Block& c, const Block& a, Update update) {
    add_gram(map(c), begin(map(c), update), map(a));
  }

  /// b = use(triangle)^-1 b, for the `Mode` triangle of t.
  template <int Mode>
  static void substitute(Matrix t, Use use, Matrix b) {
    const Index n = t.rows();
    const bool forward = ((Mode & Eigen::Lower) != 0) == (use == Use::kPlain);
    for_pieces(n, [&](Index done, Index rows) {
      const Index i = forward ? done : n - done - rows;
      const Index known = forward ? 0 : n - done;
      add_product(
          part(b, i, 0, rows, b.cols()), -1,
          use == Use::kPlain ? part(t, i, known, rows, done) : part(t, known, i, done, rows), use,
          part(b, known, 0, done, b.cols()));
      const Matrix corner = part(t, i, i, rows, rows);
      const auto solve = [&](auto&& x) {
        if (use == Use::kPlain) {
          corner.template triangularView<Mode>().solveInPlace(x);
        } else {
          corner.template triangularView<Mode>().adjoint().solveInPlace(x);
        }
      };
      for_pieces(b.cols(), [&](Index j, Index cols) {
        Matrix x = part(b, i, j, rows, cols);
        cols == 1 ? solve(x.col(0)) : solve(x);
      });
    });
  }

  // The upper triangle beside each diagonal piece serves as workspace.
  static LaneMask cholesky(const Block& block, double tolerance) {
    Matrix a = map(block);
    bool sound = true;
    for_pieces(a.rows(), [&](Index i, Index rows) {
      Matrix corner = part(a, i, i, rows, rows);
      Matrix above = part(a, 0, i, i, rows);
      above = part(a, i, 0, rows, i).adjoint();
      substitute<Eigen::Lower>(part(a, 0, 0, i, i), Use::kPlain, above);
      add_gram(corner, -1, above);
      part(a, i, 0, rows, i) = above.adjoint();
      sound &= Eigen::LLT<Eigen::Ref<Owned>>(corner).info() == Eigen::Success;
    });
    for (Index j = 0; j < a.rows() && sound; ++j) {
      sound = std::norm(a(j, j)) > tolerance * a.row(j).head(j + 1).squaredNorm();
    }
    return sound ? 0 : 1;
  }

  static void solve_triangle(const Block& factor, Use use, const Block& b) {
    substitute<Eigen::Lower>(map(factor), use, map(b));
  }

  // Eigen's own LU allocates its permutation.
  static void lu(const Block& block, const Block& pivots) {
    Matrix a = map(block);
    const Index n = a.rows();
    const auto eliminate = [&](Index start, Index count) {
      const Index end = start + count;
      for (Index j = start; j < end; ++j) {
        Index best = 0;
        a.col(j).tail(n - j).cwiseAbs2().maxCoeff(&best);
        pivots.data[j] = static_cast<double>(j + best);
        if (best > 0) a.row(j).swap(a.row(j + best));
        for (Index i = j + 1; i < n; ++i) {
          a(i, j) /= a(j, j);
          a.row(i).segment(j + 1, end - j - 1) -= a(i, j) * a.row(j).segment(j + 1, end - j - 1);
        }
      }
      const Matrix right = part(a, start, end, count, n - end);
      substitute<Eigen::UnitLower>(part(a, start, start, count, count), Use::kPlain, right);
      add_product(part(a, end, end, n - end, n - end), -1, part(a, end, start, n - end, count),
                  Use::kPlain, right);
    };
    for_pieces(n, eliminate, 16);
  }

  static constexpr decltype(Kernels::symmetric_lu) symmetric_lu = nullptr;

  static void solve_lu(const Block& factor, const Block& pivots, Use use, const Block& block) {
    Matrix b = map(block);
    const auto exchange = [&](Index j) {
      const auto other = static_cast<Index>(pivots.data[j]);
      if (other != j) b.row(j).swap(b.row(other));
    };
    if (use == Use::kPlain) {
      for (Index j = 0; j < b.rows(); ++j) exchange(j);
      substitute<Eigen::UnitLower>(map(factor), use, b);
      substitute<Eigen::Upper>(map(factor), use, b);
    } else {
      substitute<Eigen::Upper>(map(factor), use, b);
      substitute<Eigen::UnitLower>(map(factor), use, b);
      for (Index j = b.rows() - 1; j >= 0; --j) exchange(j);
    }
  }

  // Gram-Schmidt, twice. A dependent column gets a zero in Q and a pivot so large that
  // substitution gives it no weight.
  static void orthogonalize(const Block& block, const Block& factor) {
    constexpr double kDependent = 1e-12;
    constexpr double kSkipped = 1e150;
    const Matrix d = map(block);
    Matrix c = map(factor);
    c.setZero();
    for (Index j = 0; j < d.cols(); ++j) {
      const Matrix known = part(d, 0, 0, d.rows(), j);
      Matrix column = part(d, 0, j, d.rows(), 1);
      const Matrix shares = part(c, 0, j, j, 1);
      const double length = column.norm();
      for (int pass = 0; pass < 2; ++pass) {
        begin(shares, Update::kSet);
        add_product(shares, 1, known, Use::kAdjoint, column);
        add_product(column, -1, known, Use::kPlain, shares);
        part(c, j, 0, 1, j) += shares.adjoint();
      }
      const double remainder = column.norm();
      const bool dependent = remainder <= kDependent * length;
      c(j, j) = dependent ? kSkipped : remainder;
      column *= dependent ? 0 : 1 / remainder;
    }
  }
};

}  // namespace

constexpr KernelSet kEigenKernels = {"eigen",
                                     1,
                                     Layout::kRows,
                                     true,
                                     make_kernels<Dense<false>, Pointwise<OnePoint, false>>(),
                                     make_kernels<Dense<true>, Pointwise<OnePoint, true>>(),
                                     MultiplierFormula<double>::evaluate,
                                     nullptr,
                                     nullptr,
                                     1,
                                     kSpectral};

}  // namespace certrom
