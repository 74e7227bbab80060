// The block operations of every set against naive loops, at all sizes up to two panels and a row.
#include <functional>

#include "blocks.hpp"

using namespace testing;

namespace {

constexpr Index kLargest = 17;
constexpr Use kUses[] = {Use::kPlain, Use::kAdjoint};
constexpr Update kUpdates[] = {Update::kSet, Update::kAdd, Update::kSubtract};

void for_sizes(const std::function<void(Flavor, Index)>& body) { for_flavors(0, kLargest, body); }

/// Second sizes that, as the first goes from 0 to 17, do so too, in another order.
Index other(Index size, Index step) { return (size * step + 3) % (kLargest + 1); }

void expect(const Operand& out, const std::function<Matrix(std::size_t)>& expected,
            bool lower_only = false) {
  const auto lanes = out.lanes();
  for (std::size_t w = 0; w < lanes.size(); ++w) {
    CHECK(lower_only ? close(lower(lanes[w]), lower(expected(w))) : close(lanes[w], expected(w)));
  }
}

/// Fills `a` with matrices C C^H, of which only the lower triangle is right, and returns each C.
std::vector<Matrix> make_definite(Flavor f, Operand& a) {
  std::vector<Matrix> factors;
  const Index n = a.rows;
  for (Index w = 0; w < f.set.width; ++w) {
    const Matrix noise = f.random(n, n);
    const Matrix c = lower(tabulate(n, n, [&](Index i, Index j) {
      return i == j ? 2 + noise(i, j).real() : noise(i, j) / std::sqrt(static_cast<double>(n));
    }));
    const Matrix whole = c * used(Use::kAdjoint, c);
    a.set(w, tabulate(n, n, [&](Index i, Index j) { return j <= i ? whole(i, j) : noise(i, j); }));
    factors.push_back(c);
  }
  return factors;
}

void check_solves(Flavor f, const std::vector<Matrix>& matrices,
                  const std::function<void(Use, const Block&)>& solve) {
  const Index n = matrices.front().rows;
  for (const Index cols : {Index{1}, other(n, 5)}) {
    for (const Use use : kUses) {
      const Operand b(f, n, cols);
      const auto right = b.lanes();
      solve(use, b);
      const auto x = b.lanes();
      for (std::size_t w = 0; w < x.size(); ++w) {
        CHECK(close(used(use, matrices[w]) * x[w], right[w]));
      }
    }
  }
}

void check_cholesky(Flavor f, Index n) {
  Operand a(f, n, n);
  const auto factors = make_definite(f, a);
  CHECK(f->cholesky(a, 1e-10) == 0);
  a.lanes();
  check_solves(f, factors, [&](Use use, const Block& b) { f->solve_triangle(a, use, b); });
}

// Kernels that exchange rows get their rows rotated, and so a zero where the first pivot would be.
void check_lu(Flavor f, Index n) {
  Operand a(f, n, n);
  const Operand pivots(f.real(), n, 1, Operand::kContiguous);
  const Index shift = f.set.exchanges_rows && n > 1;
  for (Index w = 0; w < f.set.width; ++w) {
    const Matrix dominant = updated(f.random(n, n), Update::kAdd, diagonal(n, n + 1.0));
    a.set(w, tabulate(n, n, [&](Index i, Index j) {
            return shift && i + j == 0 ? 0 : dominant((i + shift) % n, j);
          }));
  }
  const auto matrices = a.lanes();
  f->lu(a, pivots);
  a.lanes();
  pivots.lanes();
  check_solves(f, matrices, [&](Use use, const Block& b) { f->solve_lu(a, pivots, use, b); });
}

void check_multiply(Flavor f, Index rows, Index cols, Index depth, Use use, Update update) {
  const bool plain = use == Use::kPlain;
  const Operand a(f, plain ? rows : depth, plain ? depth : rows), b(f, depth, cols);
  const Operand c(f, rows, cols);
  const auto left = a.lanes(), right = b.lanes(), old = c.lanes();
  f->multiply(c, a, use, b, update);
  expect(c, [&](std::size_t w) { return updated(old[w], update, used(use, left[w]) * right[w]); });
}

void check_gram(Flavor f, Index n, Index depth, Update update) {
  const Operand a(f, depth, n), c(f, n, n);
  const auto factor = a.lanes(), old = c.lanes();
  f->gram(c, a, update);
  const auto sum = [&](std::size_t w) {
    return updated(old[w], update, used(Use::kAdjoint, factor[w]) * factor[w]);
  };
  expect(c, sum, true);
}

}  // namespace

TEST(assemble) {
  for_sizes([](Flavor f, Index n) {
    for (const bool staircase : {false, true}) {
      for (const bool triangle : {false, true}) {
        const Index count = (n + staircase) % 11, cols = triangle ? n : other(n, 5);
        const RandomTerms terms(f, count, n, cols, staircase);
        const Operand c(f, count, 1, Operand::kContiguous);
        const auto weights = c.lanes();
        for (Index row = 0; row <= n; row += kPanelRows) {
          const Index col = triangle ? row : std::min(cols, row / 2);
          const Operand out(f, n - row, cols - col);
          f->assemble(out, terms.packed, c, row, col, triangle);
          const auto window = [&](std::size_t w) {
            return tabulate(out.rows, out.cols, [&](Index i, Index j) {
              Number sum = 0;
              for (Index q = 0; q < count; ++q) {
                sum += weights[w](q, 0) * terms.dense[q](row + i, col + j);
              }
              return sum;
            });
          };
          expect(out, window, triangle);
        }
      }
    }
  });
}

TEST(apply) {
  for_sizes([](Flavor f, Index n) {
    for (const bool staircase : {false, true}) {
      for (const Update update : kUpdates) {
        const Index count = (n + staircase) % 4, cols = other(n, 7);
        const RandomTerms terms(f, count, n, cols, staircase);
        const Operand z(f, cols * count, 1, Operand::kContiguous), out(f, n, 1);
        const auto weights = z.lanes(), old = out.lanes();
        const Matrix wide = tabulate(n, cols * count, [&](Index i, Index k) {
          return terms.dense[k % count](i, k / count);
        });
        f->apply(out, terms.packed, z, update);
        expect(out, [&](std::size_t w) { return updated(old[w], update, wide * weights[w]); });
      }
    }
  });
}

TEST(images) {
  for_sizes([](Flavor f, Index n) {
    for (const bool staircase : {false, true}) {
      for (const Use use : kUses) {
        const Index count = (n + staircase) % 6, cols = other(n, 7);
        const RandomTerms terms(f, count, n, cols, staircase);
        const bool plain = use == Use::kPlain;
        const Operand v(f, plain ? cols : n, 1, Operand::kContiguous);
        const Operand out(f, plain ? n : cols, count);
        const auto vectors = v.lanes();
        f->images(out, terms.packed, use, v);
        expect(out, [&](std::size_t w) {
          std::vector<Matrix> columns;
          for (const Matrix& term : terms.dense) columns.push_back(used(use, term) * vectors[w]);
          return tabulate(out.rows, count, [&](Index i, Index q) { return columns[q](i, 0); });
        });
      }
    }
  });
}

TEST(multiply) {
  for_sizes([](Flavor f, Index rows) {
    for (Index cols = 0; cols <= kLargest; ++cols) {
      for (const Use use : kUses) {
        const Update update = kUpdates[(rows / 2 + cols / 3 + (use == Use::kPlain)) % 3];
        check_multiply(f, rows, cols, other(rows + cols, 7), use, update);
      }
    }
  });
}

TEST(gram) {
  for_sizes([](Flavor f, Index n) {
    for (const Update update : kUpdates) check_gram(f, n, other(n, 5), update);
  });
}

TEST(cholesky_and_solve_triangle) { for_sizes(check_cholesky); }

TEST(cholesky_reports_only_the_broken_lane) {
  for_flavors(2, kLargest, [](Flavor f, Index n) {
    const Index lane = n % f.set.width, i = 1 + other(n, 5) % (n - 1);
    for (const double pivot : {-1.0, 1e-12, std::nan("")}) {
      Operand a(f, n, n);
      const auto factors = make_definite(f, a);
      Matrix broken = diagonal(n, 1);
      broken(i, 0) = 1;
      broken(i, i) = 1 + pivot;
      a.set(lane, broken);
      CHECK(f->cholesky(a, 1e-10) == 1u << lane);
      const Operand b(f, n, 1);
      const auto right = b.lanes();
      f->solve_triangle(a, Use::kPlain, b);
      const auto x = b.lanes();
      for (Index w = 0; w < f.set.width; ++w) {
        CHECK(w == lane || close(factors[w] * x[w], right[w]));
      }
    }
  });
}

TEST(lu_and_solve_lu) { for_sizes(check_lu); }

TEST(symmetric_lu_reads_only_the_lower_triangle) {
  for_sizes([](Flavor f, Index n) {
    if (f->symmetric_lu == nullptr) return;
    Operand a(f, n, n);
    const Operand pivots(f, n, 1);
    std::vector<Matrix> matrices;
    for (Index w = 0; w < f.set.width; ++w) {
      const Matrix given = tabulate(n, n, [&, noise = f.random(n, n)](Index i, Index j) {
        return noise(i, j) + (i != j ? 0.0 : i % 2 ? n + 1.0 : -n - 1.0);
      });
      a.set(w, given);
      matrices.push_back(
          tabulate(n, n, [&](Index i, Index j) { return j <= i ? given(i, j) : given(j, i); }));
    }
    f->symmetric_lu(a, pivots);
    a.lanes();
    pivots.lanes();
    check_solves(f, matrices, [&](Use use, const Block& b) { f->solve_lu(a, pivots, use, b); });
  });
}

TEST(orthogonalize) {
  for_sizes([](Flavor f, Index n) {
    if (&f.set != &kEigenKernels) return;
    Operand d(f, n + 3, n);
    const Operand factor(f, n, n);
    Matrix columns = d.lanes()[0], expected_gram = diagonal(n, 1);
    if (n > 2) {
      for (Index i = 0; i < d.rows; ++i) columns(i, 2) = columns(i, 0) - 2.0 * columns(i, 1);
      expected_gram(2, 2) = 0;
    }
    d.set(0, columns);
    f->orthogonalize(d, factor);
    const Matrix q = d.lanes()[0];
    CHECK(close(used(Use::kAdjoint, q) * q, expected_gram));
    CHECK(close(q * used(Use::kAdjoint, lower(factor.lanes()[0])), columns));
  });
}

// The kernels for one point work in pieces and tiles that are larger than the sizes above.
TEST(large_single_points) {
  for_flavors(123, 123, [](Flavor f, Index size) {
    if (f.set.width > 1) return;
    const Index n = f.is_complex ? 83 : size;
    for (const Use use : kUses) check_multiply(f, n, n + 1, n + 2, use, Update::kSubtract);
    check_gram(f, n, n + 1, Update::kAdd);
    check_cholesky(f, n);
    check_lu(f, n);
  });
}

TEST(copy) {
  for_sizes([](Flavor f, Index n) {
    for (const Use use : kUses) {
      for (const Update update : kUpdates) {
        const Index m = other(n, 5);
        const Operand out(f, n, m), a(f, use == Use::kPlain ? n : m, use == Use::kPlain ? m : n);
        const auto old = out.lanes(), from = a.lanes();
        f->copy(out, a, use, update);
        expect(out, [&](std::size_t w) { return updated(old[w], update, used(use, from[w])); });
      }
    }
  });
}

TEST(kron) {
  for_sizes([](Flavor f, Index n) {
    const Index m = other(n, 5);
    const Operand a(f, n, 1), b(f, m, 1, Operand::kContiguous);
    const Operand out(f, n * m, 1, Operand::kContiguous);
    const auto left = a.lanes(), right = b.lanes();
    f->kron(out, a, b);
    expect(out, [&](std::size_t w) {
      return tabulate(n * m, 1,
                      [&](Index k, Index) { return left[w](k / m, 0) * right[w](k % m, 0); });
    });
  });
}

TEST(not_finite_names_only_its_lane) {
  for_flavors(1, kLargest, [](Flavor f, Index n) {
    const Index cols = 1 + n % 3;
    Operand a(f, n, cols);
    CHECK(f->not_finite(a) == 0);
    Matrix broken = f.random(n, cols);
    broken(other(n, 5) % n, cols - 1) = f.is_complex ? Number(0, HUGE_VAL) : HUGE_VAL;
    a.set(n % f.set.width, broken);
    CHECK(f->not_finite(a) == 1u << n % f.set.width);
  });
}

TEST(mirror_scaled) {
  for_sizes([](Flavor f, Index n) {
    const Operand a(f, n, n), factor(f.real(), 1, 1);
    const auto old = a.lanes(), scale = factor.lanes();
    f->mirror_scaled(a, factor);
    expect(a, [&](std::size_t w) {
      return tabulate(n, n, [&](Index i, Index j) {
        return scale[w](0, 0) * (j <= i ? old[w](i, j) : std::conj(old[w](j, i)));
      });
    });
  });
}

TEST(magnitudes_and_sum_of_squares) {
  for_sizes([](Flavor f, Index n) {
    const Operand a(f, n, other(n, 5)), sizes(f.real(), n, a.cols), total(f.real(), 1, 1);
    const auto from = a.lanes();
    f->magnitudes(sizes, a);
    f->sum_of_squares(total, a);
    expect(sizes, [&](std::size_t w) {
      return tabulate(n, a.cols, [&](Index i, Index j) { return std::abs(from[w](i, j)); });
    });
    expect(total, [&](std::size_t w) {
      Matrix sum(1, 1);
      for (const Number entry : from[w].entries) sum(0, 0) += std::norm(entry);
      return sum;
    });
  });
}

// An emulated processor must get the kernels that it is there to test.
TEST(the_fastest_set_is_the_expected_one) {
  const char* expected = std::getenv("CERTROM_EXPECTED_ISA");
  CHECK(!expected || available_kernels().front()->name == std::string(expected));
  CHECK(available_kernels().back() == &kEigenKernels);
}
