#include "transient/coefficients.hpp"

#include <cmath>

namespace certrom::transient {
namespace {

/// A power of two, as the top shift is, so that scaling by them is exact.
constexpr double kLowShare = 0x1p-40;

}  // namespace

Coefficients::Coefficients(const Model& model)
    : terms(count(model.terms)),
      pieces(count(model.pieces)),
      errors(model.columns),
      offset(model.outputs, model.inputs),
      offset_errors(model.outputs, model.inputs),
      added(model.outputs),
      added_errors(model.outputs),
      model_(model),
      points_(2 * model.program.parameters()),
      real_(2 * model.program.outputs()),
      imag_(2 * model.program.outputs()),
      scratch_(2 * model.program.scratch_rows()) {}

std::uint8_t Coefficients::evaluate(const double* point) {
  const Model& model = model_;
  const Index d = model.parameter_count(), l = model.outputs, m = model.inputs;
  std::uint8_t status = 0;
  for (Index i = 0; i < d; ++i) {
    points_(2 * i) = points_(2 * i + 1) = point[i];
    if (point[i] < model.parameters[i].low || point[i] > model.parameters[i].high) {
      status = kOutside;
    }
  }
  points_(2 * d) = model.top_shift;
  points_(2 * d + 1) = kLowShare * model.top_shift;
  model.program.evaluate(points_.column(), 2, real_.column(), imag_.column(), scratch_.column());
  for (Index i = 0; i < real_.rows(); ++i) {
    if (!std::isfinite(real_(i))) return status | kUncertified | kFailed;
  }

  double softest = kInfinity, heaviest = 0;
  bool has_signs = true;
  for (Index q = 0; q < terms.rows(); ++q) {
    const bool is_mass = q >= model.stiffness_terms;
    terms(q) = value(model.terms[q]) / (is_mass ? model.top_shift : 1);
    const double ratio = terms(q) / model.typical[q];
    if (model.typical[q] < 0) terms(q) = -terms(q);
    has_signs &= ratio > 0;
    if (is_mass) heaviest = std::max(heaviest, ratio);
    if (!is_mass) softest = std::min(softest, ratio);
  }
  rate = std::min(model.typical_rate * (has_signs ? softest / heaviest : 1), model.top_shift / 2);

  for (const Matrix* each : {&errors, &offset, &offset_errors, &added, &added_errors})
    each->clear();
  for (Index j = 0; j < pieces.rows(); ++j) pieces(j) = value(model.pieces[j]);
  for (Index j = 0; j < count(model.errors); ++j) {
    add_scaled(errors.column(), model.column_errors.data() + j * model.columns, model.columns,
               std::abs(value(model.errors[j])) / std::sqrt(softest));
  }
  for (Index j = 0; j < count(model.offsets); ++j) {
    for (Index i = 0; i < l * m; ++i) {
      const double weight = value(model.offsets[j]);
      offset(i / m, i % m) += weight * model.offset[j * l * m + i];
      offset_errors(i / m, i % m) += std::abs(weight) * model.offset_errors[j * l * m + i];
    }
  }
  for (Index j = 0; j < count(model.added); ++j) {
    for (Index i = 0; i < l; ++i) {
      const double term = value(model.added[j]) * model.added_offset[j * l + i];
      added(i) += term;
      added_errors(i) += static_cast<double>(2 + count(model.added)) * kEpsilon * std::abs(term);
    }
  }
  const bool holds = has_signs && rate > 0 && follows_the_shift() &&
                     has_small_padding(kStaticShare * rate) && has_small_padding(model.top_shift);
  return holds ? status : status | kUncertified;
}

// Removing a constraint can leave a coefficient that is free of the shift only to rounding.
bool Coefficients::follows_the_shift() const {
  const auto follows = [&](Index output, bool is_mass) {
    const double high = value(output), low = value(output, 1) / (is_mass ? kLowShare : 1);
    return std::abs(high - low) <= kShiftRounding * std::abs(high);
  };
  bool all = true;
  for (Index q = 0; q < terms.rows(); ++q) {
    all &= follows(model_.terms[q], q >= model_.stiffness_terms);
  }
  for (const Group* group : {&model_.pieces, &model_.offsets}) {
    for (const Index output : *group) all &= follows(output, false);
  }
  return all;
}

// A + shift E is at least the reference sum times the least ratio of their coefficients. The share
// of the padding is largest at an end of the range of the shifts.
bool Coefficients::has_small_padding(double shift) const {
  double least = kInfinity, padding = 0;
  for (Index q = 0; q < terms.rows(); ++q) {
    const double weight = terms(q) * (q < model_.stiffness_terms ? 1 : shift);
    least = std::min(least, weight / model_.reference[q]);
    padding += weight * model_.padding[q];
  }
  return padding <= kLargestPadding * least;
}

}  // namespace certrom::transient
