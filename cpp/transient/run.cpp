#include "transient/run.hpp"

#include <cmath>
#include <cstring>

#include "model/checksum.hpp"

namespace certrom::transient {
namespace {

constexpr Index kMostNodes = Contour::kMostNodes;
/// Steps this near each other share their exponentials, with a correction of the first order.
constexpr double kSameStep = 1e-8;
/// Numbers are kept clear of the subnormal range, where many processors are a hundred times slower.
constexpr double kLeastFiltered = 1e-100, kLeastAmplitude = 1e-200, kLeastExponent = -100;

using Word = std::uint64_t;

/// The exclusive or of all the words. A CRC would cost many steps at each save.
Word parity(const void* bytes, std::size_t size) {
  Word total = 0, word;
  for (std::size_t at = 0; at < size; at += sizeof word) {
    std::memcpy(&word, static_cast<const char*>(bytes) + at, sizeof word);
    total ^= word;
  }
  return total;
}

}  // namespace

Run::Run(const Model& model, const KernelSet& kernels)
    : model_(model),
      algebra_(kernels),
      response_(model, kernels),
      point_(model.parameter_count()),
      inputs_(model.inputs),
      lowest_(model.inputs),
      highest_(model.inputs),
      values_(model.outputs),
      bounds_(model.outputs),
      deviations_(model.states),
      real_(kMostNodes, model.inputs + 1),
      imag_(kMostNodes, model.inputs + 1),
      decay_real_(kMostNodes, 2),
      decay_imag_(kMostNodes, 2),
      fades_(model.states, 2),
      sums_(kMostNodes),
      state_(model.states),
      amplitudes_(model.states),
      saved_point_(model.parameter_count()),
      old_terms_(count(model.terms)) {}

void Run::set_up(const double* point) {
  response_.set_up(point);
  base_step_ = step_ = 0;
  std::uint32_t sum = 0;
  for (Index k = 0; k < model_.columns && response_.has_values(); ++k) {
    sum = checksum(response_.modes.columns.column(k), model_.states * sizeof(double), sum);
  }
  sum = checksum(response_.contour.real.column(), response_.contour.nodes * sizeof(double), sum);
  fingerprint_ = sum + 0x1p32 * static_cast<double>(response_.contour.nodes);
}

void Run::begin_epoch() {
  std::copy_n(inputs_.column(), model_.inputs, lowest_.column());
  std::copy_n(inputs_.column(), model_.inputs, highest_.column());
  real_.clear();
  imag_.clear();
  clock_.fingerprint = fingerprint_;
  clock_.age = clock_.imbalance = 0;
  clock_.drift = response_.step_rounding;
}

void Run::start(const double* point, const double* inputs) {
  const Index d = model_.parameter_count();
  if (!has_started() || !std::equal(point, point + d, point_.column())) set_up(point);
  std::copy_n(point, d, point_.column());
  inputs_.clear();
  if (inputs) std::copy_n(inputs, model_.inputs, inputs_.column());
  deviations_.clear();
  clock_ = {};
  clock_.has_started = 1;
  clock_.held = kInfinity;
  begin_epoch();
  sums_.clear();
  find_outputs();
}

void Run::set_step(double dt) {
  const Contour& contour = response_.contour;
  const Modes& modes = response_.modes;
  if (!(std::abs(dt - base_step_) <= kSameStep * dt)) {
    base_step_ = dt;
    for (Index j = 0; j < contour.nodes; ++j) {
      const double exponent = contour.real(j) * dt, turn = contour.imag(j) * dt;
      const double size = exponent < kLeastExponent ? 0 : std::exp(exponent);
      decay_real_(j) = size > 0 ? size * std::cos(turn) : 0;
      decay_imag_(j) = size > 0 ? size * std::sin(turn) : 0;
    }
    for (Index j = 0; j < model_.states; ++j) fades_(j) = std::expm1(-modes.rate(j) * dt);
    drift_decay_ = std::exp(-response_.fading() * (1 - kSameStep) * dt);
  }
  step_ = dt;
  const double excess = dt - base_step_;
  for (Index j = 0; j < contour.nodes; ++j) {
    const double a = contour.real(j), b = contour.imag(j), c = decay_real_(j), d = decay_imag_(j);
    decay_real_(j, 1) = c + (a * c - b * d) * excess;
    decay_imag_(j, 1) = d + (a * d + b * c) * excess;
  }
  for (Index j = 0; j < model_.states; ++j) {
    fades_(j, 1) = fades_(j) - (1 + fades_(j)) * modes.rate(j) * excess;
  }
}

void Run::step(const double* inputs, double dt) {
  const Index n = model_.states, m = model_.inputs, nodes = response_.contour.nodes;
  if (dt != step_) set_step(dt);
  const double *c = decay_real_.column(1), *d = decay_imag_.column(1), *fades = fades_.column(1);
  double *sums = sums_.column(), *deviations = deviations_.column();
  std::fill_n(sums, nodes, 0.0);
  for (Index k = 0; k < m + (clock_.imbalance != 0); ++k) {
    const double jump = k < m ? inputs[k] - inputs_(k) : 0;
    if (jump != 0) {
      add_scaled(deviations, response_.gains.column(k), n, -jump);
      inputs_(k) = inputs[k];
      lowest_(k) = std::min(lowest_(k), inputs[k]);
      highest_(k) = std::max(highest_(k), inputs[k]);
      clock_.held = 0;
    }
    double *real = real_.column(k), *imag = imag_.column(k);
    for (Index j = 0; j < nodes; ++j) {
      const double a = real[j] + jump, b = imag[j];
      real[j] = a * c[j] - b * d[j] + kLeastFiltered;
      imag[j] = a * d[j] + b * c[j] + kLeastFiltered;
    }
    const double* primal = k < m ? response_.primals.column(k) : nullptr;
    for (Index j = 0; j < nodes; ++j) {
      sums[j] += (primal ? primal[j] : 1) * std::sqrt(real[j] * real[j] + imag[j] * imag[j]);
    }
  }
  for (Index j = 0; j < n; ++j) {
    const double next = deviations[j] + deviations[j] * fades[j];
    deviations[j] = std::abs(next) < kLeastAmplitude ? 0 : next;
  }
  clock_.held += dt;
  clock_.age += dt;
  clock_.drift = clock_.drift * drift_decay_ + response_.step_rounding;
  find_outputs();
}

double Run::remainder() const {
  // The imbalance has had just one jump, and what the rule misses of that fades.
  double swings = clock_.imbalance, ranges = clock_.imbalance;
  if (swings != 0 && clock_.age > model_.min_step) {
    const double rate = response_.modes.slowest * std::sin(Contour::kEdges[0]);
    swings *= std::exp(-rate * (clock_.age - model_.min_step));
  }
  for (Index k = 0; k < model_.inputs; ++k) {
    swings += response_.sizes(k) * std::max(inputs_(k) - lowest_(k), highest_(k) - inputs_(k));
    ranges += response_.sizes(k) * (highest_(k) - lowest_(k));
  }
  return response_.contour.remainder * swings + clock_.drift * ranges;
}

void Run::find_outputs() {
  const Response& r = response_;
  const Index l = model_.outputs, m = model_.inputs;
  double *values = values_.column(), *bounds = bounds_.column();
  algebra_.dots(values, r.modes.columns.part(0, model_.first_output, model_.states, l),
                deviations_.column());
  for (Index k = 0; k < m; ++k) add_scaled(values, r.steady.column(k), l, inputs_(k));
  add_scaled(values, r.at.added.column(), l, 1);

  std::uint8_t status = r.status | (clock_.held >= model_.least_hold() ? 0 : kUncertified);
  if (!(status & kUncertified)) {
    // What is inherited decays in every mode, and an output sees most of the one at this rate.
    double rest = remainder();
    if (clock_.inherited != 0) {
      const double rate = std::max(r.modes.slowest, 0.5 / clock_.age);
      rest += clock_.inherited * std::sqrt(rate) * std::exp(-rate * clock_.age);
    }
    algebra_.dots(bounds, r.duals.part(0, 0, r.contour.nodes, l), sums_.column());
    for (Index k = 0; k < m; ++k) {
      add_scaled(bounds, r.steady_errors.column(k), l, std::abs(inputs_(k)));
    }
    for (Index i = 0; i < l; ++i) {
      bounds[i] += rest * r.sizes(model_.first_output + i) + r.at.added_errors(i) +
                   2 * kEpsilon * std::abs(values[i]);
      if (!std::isfinite(bounds[i])) status |= kUncertified;
    }
  }
  if (!std::all_of(values, values + l, [](double x) { return std::isfinite(x); })) {
    status |= kUncertified | kFailed;
  }
  if (status & kUncertified) std::fill_n(bounds, l, kInfinity);
  if (status & kFailed) std::fill_n(values, l, NAN);
  clock_.status = status;
}

// The functionals E v with unit v have norms of at most 1 / sqrt(rate + |s|), so the outputs' bound
// serves. Before the inputs have been held for long enough, only the responses' own sizes do.
double Run::state_error() {
  const Response& r = response_;
  if (!r.has_bounds()) return kInfinity;
  const Index m = model_.inputs;
  const double rate = r.modes.slowest, unit = 1 / std::sqrt(rate);
  double moves = clock_.imbalance, first_rest = 0, sharp = remainder() * unit;
  for (Index k = 0; k < m; ++k) {
    moves += r.sizes(k) * (highest_(k) - lowest_(k));
    first_rest += r.rests(0, k) * std::max(-lowest_(k), highest_(k));
    sharp += r.rests(0, k) * std::abs(inputs_(k)) * unit;
  }
  for (Index k = 0; k <= m; ++k) {
    for (Index j = 0; j < r.contour.nodes; ++j) {
      sharp += r.contour.weights(j) / std::sqrt(rate + r.contour.modulus(j)) *
               (k < m ? r.primals(j, k) : 1) * std::hypot(real_(j, k), imag_(j, k));
    }
  }
  const double crude = (clock_.has_switched != 0 ? 0 : first_rest * unit) +
                       moves * (2 * std::min(unit, std::sqrt(clock_.age)) + clock_.drift * unit);
  return clock_.inherited * std::exp(-rate * clock_.age) +
         (clock_.held >= model_.least_hold() ? std::min(sharp, crude) : crude);
}

void Run::get_amplitudes(double* amplitudes) const {
  std::copy_n(deviations_.column(), model_.states, amplitudes);
  for (Index k = 0; k < model_.inputs; ++k) {
    add_scaled(amplitudes, response_.gains.column(k), model_.states, inputs_(k));
  }
}

// The state is kept, and its imbalance B f - A x acts as one more input that steps up now.
void Run::set_parameters(const double* point) {
  const Index d = model_.parameter_count(), n = model_.states;
  if (std::equal(point, point + d, point_.column())) return;
  double error = state_error(), *amplitudes = amplitudes_.column();
  get_amplitudes(amplitudes);
  response_.modes.state_of(amplitudes, state_.column());
  if (!response_.has_values()) std::fill_n(state_.column(), n, NAN);
  for (Index j = 0; j < n; ++j) {
    error += std::sqrt(response_.modes.mass_noise(j) * kEpsilon) * std::abs(amplitudes[j]);
  }
  const Matrix& terms = response_.at.terms;
  std::copy_n(terms.column(), terms.rows(), old_terms_.column());

  set_up(point);
  std::copy_n(point, d, point_.column());
  double growth = 0;
  for (Index q = model_.stiffness_terms; q < terms.rows(); ++q) {
    growth = std::max(growth, terms(q) / old_terms_(q));
  }
  error = error * std::sqrt(growth) + response_.modes.amplitudes_of(state_.column(), amplitudes);
  std::copy_n(amplitudes, n, deviations_.column());
  for (Index k = 0; k < model_.inputs; ++k) {
    add_scaled(deviations_.column(), response_.gains.column(k), n, -inputs_(k));
  }
  begin_epoch();
  clock_.has_switched = 1;
  clock_.held = 0;
  clock_.inherited = error;
  if (!response_.has_bounds()) return;
  response_.add_imbalance(inputs_.column(), amplitudes);
  clock_.imbalance = response_.sizes(model_.columns);
  std::copy_n(response_.primals.column(model_.columns), response_.contour.nodes,
              real_.column(model_.inputs));
}

template <class Visit>
void Run::for_arrays(const Visit& visit) const {
  for (const Matrix* each :
       {&point_, &inputs_, &lowest_, &highest_, &values_, &bounds_, &deviations_, &real_, &imag_}) {
    for (Index j = 0; j < each->cols(); ++j) visit(each->column(j), each->rows() * sizeof(double));
  }
}

std::size_t Run::state_bytes() const {
  std::size_t total = sizeof clock_ + sizeof(Word);
  for_arrays([&](double*, std::size_t size) { total += size; });
  return total;
}

void Run::save(void* bytes) const {
  char* next = static_cast<char*>(std::memcpy(bytes, &clock_, sizeof clock_)) + sizeof clock_;
  for_arrays([&](const double* data, std::size_t size) {
    std::memcpy(next, data, size);
    next += size;
  });
  const Word check = parity(bytes, state_bytes() - sizeof(Word));
  std::memcpy(next, &check, sizeof check);
}

bool Run::restore(const void* bytes) {
  if (parity(bytes, state_bytes()) != 0) return false;
  const Index d = model_.parameter_count();
  const char* next = static_cast<const char*>(bytes) + sizeof clock_;
  Clock saved;
  std::memcpy(&saved, bytes, sizeof saved);
  double* point = saved_point_.column();
  std::memcpy(point, next, d * sizeof(double));
  if (saved.has_started != 1 || !(saved.status >= 0 && saved.status < 8)) return false;
  const bool moves = !has_started() || !std::equal(point, point + d, point_.column());
  if (moves) set_up(point);
  if (saved.fingerprint != fingerprint_) {
    if (moves && has_started()) set_up(point_.column());
    return false;
  }
  clock_ = saved;
  for_arrays([&](double* data, std::size_t size) {
    std::memcpy(data, next, size);
    next += size;
  });
  base_step_ = step_ = 0;
  return true;
}

}  // namespace certrom::transient
