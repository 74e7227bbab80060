// Blocks for the kernels, and the naive dense algebra that they are held against.
#pragma once

#include <cmath>
#include <complex>
#include <random>
#include <vector>

#include "harness.hpp"
#include "kernels/arena.hpp"
#include "kernels/dispatch.hpp"
#include "model/affine.hpp"

namespace testing {

using namespace certrom;
using Number = std::complex<double>;

struct Matrix {
  Matrix(Index height, Index width) : rows(height), cols(width), entries(height * width) {}
  Number& operator()(Index i, Index j) { return entries[i * cols + j]; }
  Number operator()(Index i, Index j) const { return entries[i * cols + j]; }

  Index rows, cols;
  std::vector<Number> entries;
};

template <class Formula>
Matrix tabulate(Index rows, Index cols, const Formula& formula) {
  Matrix out(rows, cols);
  for (Index i = 0; i < rows; ++i) {
    for (Index j = 0; j < cols; ++j) out(i, j) = formula(i, j);
  }
  return out;
}

inline Matrix used(Use use, const Matrix& a) {
  if (use == Use::kPlain) return a;
  return tabulate(a.cols, a.rows, [&](Index i, Index j) { return std::conj(a(j, i)); });
}

inline Matrix operator*(const Matrix& a, const Matrix& b) {
  return tabulate(a.rows, b.cols, [&](Index i, Index j) {
    Number sum = 0;
    for (Index k = 0; k < a.cols; ++k) sum += a(i, k) * b(k, j);
    return sum;
  });
}

inline Matrix updated(const Matrix& old, Update update, const Matrix& by) {
  if (update == Update::kSet) return by;
  const double sign = update == Update::kAdd ? 1 : -1;
  return tabulate(by.rows, by.cols, [&](Index i, Index j) { return old(i, j) + sign * by(i, j); });
}

inline Matrix lower(const Matrix& a) {
  return tabulate(a.rows, a.cols, [&](Index i, Index j) { return j <= i ? a(i, j) : 0; });
}

inline Matrix diagonal(Index size, double value) {
  return tabulate(size, size, [&](Index i, Index j) { return i == j ? value : 0; });
}

/// For entries that are sums of a few dozen numbers of order one. NaN is close to nothing.
inline bool close(const Matrix& a, const Matrix& b) {
  bool all = a.rows == b.rows && a.cols == b.cols;
  for (std::size_t i = 0; all && i < a.entries.size(); ++i) {
    all = std::abs(a.entries[i] - b.entries[i]) <= 1e-12;
  }
  return all;
}

/// One kernel set on one kind of entry.
struct Flavor {
  const KernelSet& set;
  bool is_complex;

  const Kernels* operator->() const { return is_complex ? &set.complex : &set.real; }
  Flavor real() const { return {set, false}; }
  Matrix random(Index rows, Index cols) const {
    static std::mt19937 generator(1);
    const auto draw = [] { return std::ldexp(static_cast<double>(generator()), -31) - 1; };
    return tabulate(rows, cols, [&](Index, Index) { return Number{draw(), is_complex * draw()}; });
  }
};

/// A block with another random matrix in each lane, and with guards after each row or column.
class Operand : public Block {
 public:
  enum Spacing { kContiguous = 0, kGuarded = 2 };

  Operand(Flavor flavor, Index height, Index length, Spacing spacing = kGuarded)
      : Block{nullptr, height, length, 1, flavor.is_complex},
        width_(flavor.set.width),
        by_rows_(flavor.set.layout == Layout::kRows) {
    stride = std::max<Index>(line_length() + spacing, 1);
    buffer_ = Buffer((lines() + 1) * stride * entry_size());
    data = buffer_.data();
    std::fill_n(data, buffer_.size(), kGuard);
    for (Index lane = 0; lane < width_; ++lane) set(lane, flavor.random(rows, cols));
  }

  void set(Index lane, const Matrix& a) {
    for (Index i = 0; i < rows; ++i) {
      for (Index j = 0; j < cols; ++j) {
        at(i, j)[lane] = a(i, j).real();
        if (is_complex) at(i, j)[width_ + lane] = a(i, j).imag();
      }
    }
  }

  /// The matrix of each lane, after a check that nothing was written around them.
  std::vector<Matrix> lanes() const {
    for (Index i = 0; i <= lines(); ++i) {
      CHECK(std::all_of(in_line(i, i < lines() ? line_length() : 0), in_line(i + 1, 0),
                        [](double x) { return x == kGuard; }));
    }
    std::vector<Matrix> all;
    for (Index lane = 0; lane < width_; ++lane) {
      all.push_back(tabulate(rows, cols, [&](Index i, Index j) {
        return Number(at(i, j)[lane], is_complex ? at(i, j)[width_ + lane] : 0);
      }));
    }
    return all;
  }

 private:
  static constexpr double kGuard = 12345.678;

  Index entry_size() const { return is_complex ? 2 * width_ : width_; }
  Index lines() const { return by_rows_ ? rows : cols; }
  Index line_length() const { return by_rows_ ? cols : rows; }
  double* in_line(Index line, Index k) const { return data + (line * stride + k) * entry_size(); }
  double* at(Index i, Index j) const { return by_rows_ ? in_line(i, j) : in_line(j, i); }

  Index width_;
  bool by_rows_;
  Buffer buffer_;
};

/// Random constant terms, packed; those of a staircase are zero at both ends of their panels.
struct RandomTerms {
  RandomTerms(Flavor flavor, Index count, Index rows, Index cols, bool staircase) {
    std::vector<double> flat;
    for (Index q = 0; q < count; ++q) {
      // Complex sums may have real terms, which are packed otherwise.
      const Matrix full = (rows % 3 == 1 ? flavor.real() : flavor).random(rows, cols);
      dense.push_back(tabulate(rows, cols, [&](Index i, Index j) {
        return !staircase || (j >= i && j < i + 3) ? full(i, j) : 0;
      }));
      for (const Number entry : dense.back().entries) {
        flat.push_back(entry.real());
        if (flavor.is_complex) flat.push_back(entry.imag());
      }
    }
    Tensor tensor = {flat.data(), {count, rows, cols}};
    if (flavor.is_complex) tensor.shape.push_back(2);
    Tensors tensors;
    tensors.add("terms", tensor);
    packed = Affine(tensors, "terms", {count, rows, cols}, flavor.is_complex);
  }

  std::vector<Matrix> dense;
  Affine packed;
};

/// Calls body(flavor, size) for every kernel set that runs here, real and complex.
template <class Body>
void for_flavors(Index smallest, Index largest, const Body& body) {
  const auto run = [&](const KernelSet& set, bool is_complex, const std::string& name) {
    for (Index size = smallest; size <= largest; ++size) {
      context(name + ", size " + std::to_string(size));
      body(Flavor{set, is_complex}, size);
    }
  };
  for (const KernelSet* set : available_kernels()) {
    const std::string name = set->name;
    run(*set, false, name + ", real");
    run(*set, true, name + ", complex");
    if (set->single) run(*set->single, false, name + ", single point");
    if (set->twin) run(*set->twin, false, name + ", twins");
  }
}

}  // namespace testing
