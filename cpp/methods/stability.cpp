#include "methods/stability.hpp"

#include <algorithm>
#include <cmath>
#include <string>

#include "kernels/numbers.hpp"

namespace certrom {
namespace {

const Tensor& finite_tensor(const Tensors& tensors, const std::string& name,
                            const std::vector<Index>& shape) {
  const Tensor& tensor = tensors.get(name, shape);
  if (!std::all_of(tensor.data, tensor.data + tensor.size(),
                   [](double value) { return std::isfinite(value); })) {
    throw FormatError("the stability tensor '" + name + "' is not finite");
  }
  return tensor;
}

}  // namespace

template <class Weight>
Multipliers::Slice StabilityBound::append_weights(Index count, const Weight& weight) {
  const auto begin = static_cast<Index>(weights_.size());
  for (Index row = 0; row < count; ++row) {
    if (weight(row) != 0) weights_.push_back({row, weight(row)});
  }
  return {begin, static_cast<Index>(weights_.size())};
}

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

  const auto length = [](const auto& list) { return static_cast<Index>(list.size()); };
  for (Index k = 0; k < count; ++k) {
    Multipliers::Candidate candidate{phases.data[2 * k], phases.data[2 * k + 1], true, {}, {}};
    if (std::hypot(candidate.cosine, candidate.sine) > 1 + 2 * kEpsilon) {
      throw FormatError("a phase of the stability bound has a modulus above 1");
    }
    candidate.turns = k == 0 || candidate.cosine != candidates_.back().cosine ||
                      candidate.sine != candidates_.back().sine;
    if (candidate.turns) cost_ += 2 * size;

    std::vector<const double*> used_anchors;
    for (Index j = 0; j < rows; ++j) {
      auto form = append_weights(j == 0 ? size : 0, [&](Index p) { return ratios[k * size + p]; });
      const bool is_minimum = form.begin < form.end;
      if (!is_minimum) {
        form = append_weights(size, [&](Index p) { return forms[(k * rows + j) * size + p]; });
      }
      if (form.begin == form.end) continue;
      uses_skew_ |= weights_.back().row >= terms;
      cost_ += form.end - form.begin + 1;
      used_anchors.push_back(anchors + (k * rows + j) * size);
      multipliers_.push_back({form, is_minimum, constants.data[k * rows + j]});
    }
    const Index used = length(used_anchors);
    max_anchors_ = std::max(max_anchors_, used);
    candidate.multipliers = {length(multipliers_) - used, length(multipliers_)};

    candidate.coordinates.begin = length(coordinates_);
    for (Index p = 0; p < size; ++p) {
      const double low = boxes[2 * (k * size + p)], high = boxes[2 * (k * size + p) + 1];
      if (low > high) {
        throw FormatError("a box of the stability bound has its ends in the wrong order");
      }
      if (low == 0 && high == 0) continue;
      const auto shares = append_weights(used, [&](Index j) { return used_anchors[j][p]; });
      uses_skew_ |= p >= terms;
      cost_ += 2 * (shares.end - shares.begin) + 5;
      coordinates_.push_back({p, low, high, shares});
    }
    candidate.coordinates.end = length(coordinates_);
    candidates_.push_back(candidate);
  }
}

Multipliers StabilityBound::multipliers() const {
  return {terms_,
          uses_skew_,
          static_cast<Index>(candidates_.size()),
          candidates_.data(),
          multipliers_.data(),
          coordinates_.data(),
          weights_.data()};
}

}  // namespace certrom
