#include "methods/stability.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <string>
#include <utility>

namespace certrom {
namespace {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
constexpr double kInfinity = std::numeric_limits<double>::infinity();

const Tensor& finite_tensor(const Tensors& tensors, const std::string& name,
                            const std::vector<Index>& shape) {
  const Tensor& tensor = tensors.get(name, shape);
  if (!std::all_of(tensor.data, tensor.data + tensor.size(),
                   [](double value) { return std::isfinite(value); })) {
    throw FormatError("the stability tensor '" + name + "' is not finite");
  }
  return tensor;
}

// By value and without branches, so that loops over lanes vectorise.
inline double smaller(double a, double b) { return a < b ? a : b; }
inline double larger(double a, double b) { return a > b ? a : b; }

}  // namespace

StabilityBound::StabilityBound(const Tensors& tensors, Index terms) : terms_(terms) {
  const Index size = 2 * terms;
  const Tensor& phases = finite_tensor(tensors, "phases", {Tensors::kAny, 2});
  const Index count = phases.shape[0];
  const Tensor& constants = finite_tensor(tensors, "constants", {count, Tensors::kAny});
  const Index rows = constants.shape[1];
  if (terms < 1 || count < 1 || rows < 1) throw FormatError("the stability bound is empty");
  const double* boxes = finite_tensor(tensors, "boxes", {count, size, 2}).data;
  const double* anchors = finite_tensor(tensors, "anchors", {count, rows, size}).data;
  const double* forms = finite_tensor(tensors, "forms", {count, rows, size}).data;
  const double* ratios = finite_tensor(tensors, "ratios", {count, size}).data;

  const auto nonzeros = [size](const double* weights) {
    std::vector<Entry> entries;
    for (Index p = 0; p < size; ++p) {
      if (weights[p] != 0) entries.push_back({p, weights[p]});
    }
    return entries;
  };

  for (Index k = 0; k < count; ++k) {
    Candidate candidate{phases.data[2 * k], phases.data[2 * k + 1], true, {}, {}};
    if (std::hypot(candidate.cosine, candidate.sine) > 1 + 2 * kEpsilon) {
      throw FormatError("a phase of the stability bound has a modulus above 1");
    }
    candidate.turns = k == 0 || candidate.cosine != candidates_.back().cosine ||
                      candidate.sine != candidates_.back().sine;
    if (candidate.turns) cost_ += 2 * size;

    std::vector<const double*> used_anchors;
    for (Index j = 0; j < rows; ++j) {
      Multiplier multiplier{{}, false, constants.data[k * rows + j]};
      if (j == 0) multiplier.form = nonzeros(ratios + k * size);
      multiplier.is_minimum = !multiplier.form.empty();
      if (!multiplier.is_minimum) multiplier.form = nonzeros(forms + (k * rows + j) * size);
      if (multiplier.form.empty()) continue;
      cost_ += static_cast<Index>(multiplier.form.size()) + 1;
      used_anchors.push_back(anchors + (k * rows + j) * size);
      candidate.multipliers.push_back(std::move(multiplier));
    }
    const auto used = static_cast<Index>(used_anchors.size());
    max_anchors_ = std::max(max_anchors_, used);

    for (Index p = 0; p < size; ++p) {
      Coordinate coordinate{p, boxes[2 * (k * size + p)], boxes[2 * (k * size + p) + 1], {}};
      if (coordinate.low > coordinate.high) {
        throw FormatError("a box of the stability bound has its ends in the wrong order");
      }
      if (coordinate.low == 0 && coordinate.high == 0) continue;
      for (Index j = 0; j < used; ++j) {
        if (used_anchors[j][p] != 0) coordinate.anchors.push_back({j, used_anchors[j][p]});
      }
      cost_ += 2 * static_cast<Index>(coordinate.anchors.size()) + 5;
      candidate.coordinates.push_back(std::move(coordinate));
    }
    for (const Coordinate& coordinate : candidate.coordinates)
      uses_skew_ |= coordinate.row >= terms;
    for (const Multiplier& multiplier : candidate.multipliers)
      uses_skew_ |= multiplier.form.back().row >= terms;
    candidates_.push_back(std::move(candidate));
  }
}

template <int W>
void StabilityBound::evaluate_lanes(const double* real, const double* imag, Index stride,
                                    double* alpha, double* scratch) const noexcept {
  double* const y = scratch;
  double* const y_size = y + 2 * terms_ * W;  // the sum of the moduli of what made up y
  double* const mu = y_size + 2 * terms_ * W;

  // A product with zero carries NaN and overflow past the minima and maxima, which drop them.
  double best[W] = {}, invalid[W] = {};
  for (const Candidate& candidate : candidates_) {
    for (Index q = 0; candidate.turns && q < terms_; ++q) {
      double re[W], im[W];
      std::copy_n(real + q * stride, W, re);
      std::copy_n(imag + q * stride, W, im);
      const auto combine = [&](Index row, double a, double b) {
        for (int w = 0; w < W; ++w) y[row * W + w] = a * re[w] + b * im[w];
        for (int w = 0; w < W; ++w) y_size[row * W + w] = std::abs(a * re[w]) + std::abs(b * im[w]);
      };
      combine(q, candidate.cosine, -candidate.sine);
      if (uses_skew_) combine(terms_ + q, candidate.sine, candidate.cosine);
      for (int w = 0; w < W; ++w) invalid[w] += 0 * re[w] + 0 * im[w];
    }

    double total[W] = {}, total_size[W] = {};
    double* next_mu = mu;
    for (const Multiplier& multiplier : candidate.multipliers) {
      double value[W];
      std::fill_n(value, W, multiplier.is_minimum ? kInfinity : 0.0);
      for (const Entry& entry : multiplier.form) {
        const double* row = y + entry.row * W;
        if (multiplier.is_minimum) {
          for (int w = 0; w < W; ++w) value[w] = smaller(entry.weight * row[w], value[w]);
        } else {
          for (int w = 0; w < W; ++w) value[w] += entry.weight * row[w];
        }
      }
      for (int w = 0; w < W; ++w) {
        value[w] = larger(value[w], 0.0);
        total[w] += value[w] * multiplier.constant;
        total_size[w] += std::abs(value[w] * multiplier.constant);
      }
      next_mu = std::copy_n(value, W, next_mu);
    }

    // A sum of m rounded products is off by under m * epsilon times the sum of their moduli.
    const auto anchor_count = static_cast<double>(candidate.multipliers.size());
    const double gap_rounding = (anchor_count + 4) * kEpsilon;
    for (const Coordinate& coordinate : candidate.coordinates) {
      double gap[W], gap_size[W];
      std::copy_n(y + coordinate.row * W, W, gap);
      std::copy_n(y_size + coordinate.row * W, W, gap_size);
      for (const Entry& entry : coordinate.anchors) {
        for (int w = 0; w < W; ++w) {
          const double product = entry.weight * mu[entry.row * W + w];
          gap[w] -= product;
          gap_size[w] += std::abs(product);
        }
      }
      // Taking g as an interval, and not its error times the larger end of the box, keeps a
      // huge coefficient of a semidefinite term from costing anything.
      const double low = coordinate.low, high = coordinate.high;
      for (int w = 0; w < W; ++w) {
        const double error = gap_rounding * gap_size[w];
        const double below = gap[w] - error, above = gap[w] + error;
        const double term =
            smaller(smaller(below * low, below * high), smaller(above * low, above * high));
        total[w] += term;
        total_size[w] += std::abs(term) + 0 * error;
      }
    }

    const double total_rounding =
        (anchor_count + static_cast<double>(candidate.coordinates.size()) + 6) * kEpsilon;
    for (int w = 0; w < W; ++w) {
      best[w] = larger(total[w] - total_rounding * total_size[w], best[w]);
    }
  }
  for (int w = 0; w < W; ++w) alpha[w] = best[w] + invalid[w];
}

void StabilityBound::evaluate(const double* real, const double* imag, Index width, double* alpha,
                              double* scratch) const noexcept {
  Index lane = 0;
  for (; lane + 4 <= width; lane += 4) {
    evaluate_lanes<4>(real + lane, imag + lane, width, alpha + lane, scratch);
  }
  for (; lane < width; ++lane) {
    evaluate_lanes<1>(real + lane, imag + lane, width, alpha + lane, scratch);
  }
}

}  // namespace certrom
