#include "transient/modes.hpp"

#include <cmath>

namespace certrom::transient {

Modes::Modes(const Model& model, const KernelSet& kernels)
    : stiffness(model.states),
      mass(model.states),
      stiffness_noise(model.states),
      mass_noise(model.states),
      columns(model.states, model.columns),
      model_(model),
      algebra_(kernels),
      pair_(kernels, model.states, model.states),
      sum_(model.states, model.states),
      part_(model.states, model.states),
      noise_(model.states, 2),
      state_columns_(model.states, model.columns),
      first_(model.states),
      second_(model.states) {}

bool Modes::find(const Coefficients& at) {
  const Index n = model_.states;
  shift = std::sqrt(at.rate) / std::sqrt(model_.min_step);
  slowest = at.rate;
  for (const Matrix* each : {&sum_, &part_, &noise_, &state_columns_, &pair_.carried})
    each->clear();
  for (Index q = 0; q < at.terms.rows(); ++q) {
    const bool is_mass = q >= model_.stiffness_terms;
    const double weight = at.terms(q) * (is_mass ? shift : 1);
    for (Index j = 0; j < n; ++j) {
      add_scaled((is_mass ? part_ : sum_).column(j), model_.state_energies.data() + (q * n + j) * n,
                 n, weight);
    }
    add_scaled(noise_.column(is_mass), model_.state_noise.data() + q * n, n, std::abs(weight));
  }
  for (Index j = 0; j < n; ++j) {
    const double padding = pair_.rounding * (sum_(j, j) + part_(j, j));
    for (double* entry : {&sum_(j, j), &part_(j, j), &noise_(j, 0), &noise_(j, 1)}) {
      *entry += padding;
    }
    add_scaled(sum_.column(j), part_.column(j), n, 1);
    std::copy_n(sum_.column(j), n, pair_.sum.column(j));
    std::copy_n(part_.column(j), n, pair_.part.column(j));
    shapes()(j, j) = 1;
  }
  if (!pair_.diagonalize()) return false;

  // The shapes are formed explicitly, so the longest spreads its rounding over them all.
  double longest = 1;
  for (Index j = 0; j < n; ++j) {
    double sums[3] = {};
    for (Index i = 0; i < n; ++i) {
      const double square = shapes()(i, j) * shapes()(i, j);
      sums[0] += noise_(i, 0) * square;
      sums[1] += noise_(i, 1) * square;
      sums[2] += sum_(i, i) * square;
    }
    stiffness_noise(j) = sums[0];
    mass_noise(j) = sums[1];
    longest = std::max(longest, sums[2]);
  }
  const double padding = pair_.rounding * std::sqrt(longest);
  for (Index j = 0; j < n; ++j) {
    stiffness(j) = 1 - pair_.diagonal(j) + padding;
    mass(j) = (pair_.diagonal(j) + padding) / shift;
    stiffness_noise(j) += padding;
    mass_noise(j) = (mass_noise(j) + padding) / shift;
    if (!(stiffness(j) > 0 && mass(j) > 0 && std::isfinite(rate(j)))) return false;
    slowest = std::min(slowest, rate(j));
  }

  for (Index p = 0; p < at.pieces.rows(); ++p) {
    add_scaled(state_columns_.column(model_.homes[p]), model_.state_pieces.data() + p * n, n,
               at.pieces(p));
  }
  for (Index k = 0; k < model_.columns; ++k) {
    algebra_.dots(columns.column(k), shapes().whole(), state_columns_.column(k));
  }
  return true;
}

void Modes::state_of(const double* amplitudes, double* state) const {
  const Index n = model_.states;
  std::fill_n(state, n, 0.0);
  for (Index j = 0; j < n; ++j) add_scaled(state, shapes().column(j), n, amplitudes[j]);
}

double Modes::amplitudes_of(const double* state, double* amplitudes) const {
  const Index n = model_.states;
  algebra_.dots(first_.column(), sum_.whole(), state);
  algebra_.dots(amplitudes, shapes().whole(), first_.column());
  state_of(amplitudes, first_.column());
  add_scaled(first_.column(), state, n, -1);
  algebra_.dots(second_.column(), part_.whole(), first_.column());
  double square = 0;
  for (Index i = 0; i < n; ++i) square += first_(i) * second_(i);
  return std::sqrt(std::abs(square) / shift);
}

}  // namespace certrom::transient
