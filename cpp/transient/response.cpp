#include "transient/response.hpp"

#include <cmath>

namespace certrom::transient {
namespace {

/// The share of the tolerance that the rule's remainder may take, and limits on that remainder.
constexpr double kRemainderShare = 0.01, kLeastRemainder = 1e-16, kMostRemainder = 1e-4;

}  // namespace

Response::Response(const Model& of, const KernelSet& kernels)
    : model(of),
      at(of),
      modes(of, kernels),
      gains(of.states, of.inputs),
      steady(of.outputs, of.inputs),
      steady_errors(of.outputs, of.inputs),
      rests(1, of.columns + 1),
      sizes(of.columns + 1),
      primals(Contour::kMostNodes, of.columns + 1),
      duals(Contour::kMostNodes, of.outputs),
      residuals_(of, kernels, modes),
      errors_(of.columns + 1),
      norms_(of.columns + 1) {}

void Response::set_up(const double* point) {
  status = at.evaluate(point);
  if (has_values() && !modes.find(at)) status |= kUncertified | kFailed;
  for (Index k = 0; k < model.inputs && has_values(); ++k) {
    for (Index j = 0; j < model.states; ++j) gains(j, k) = modes.columns(j, k) / modes.stiffness(j);
    for (Index i = 0; i < model.outputs; ++i) {
      const double* reading = modes.columns.column(model.first_output + i);
      double sum = 0;
      for (Index j = 0; j < model.states; ++j) sum += reading[j] * gains(j, k);
      steady(i, k) = at.offset(i, k) + sum;
      if (!std::isfinite(steady(i, k) + at.added(i))) status |= kUncertified | kFailed;
    }
  }
  if (has_bounds() && !find_bounds()) status |= kUncertified;
  if (!has_bounds()) contour.nodes = 0;
}

bool Response::find_bounds() {
  if (!residuals_.prepare(at)) return false;
  error_share_ = 0;
  for (Index k = 0; k < model.columns; ++k) {
    errors_(k) = at.errors(k);
    if (errors_(k) > 0) {
      error_share_ = std::max(error_share_, errors_(k) / std::sqrt(residuals_.energy(k)));
    }
  }
  error_share_ = std::clamp(error_share_, kEpsilon, 1e-6);
  measure_at_rest(0, model.columns);

  double loads = 0, outputs = 0;
  for (Index k = 0; k < model.inputs; ++k) loads += sizes(k) * model.ratings[k];
  for (Index i = 0; i < model.outputs; ++i) {
    const Index column = model.first_output + i;
    outputs = std::max(outputs, sizes(column));
    for (Index k = 0; k < model.inputs; ++k) {
      steady_errors(i, k) =
          rests(0, column) * rests(0, k) + at.offset_errors(i, k) +
          static_cast<double>(2 + model.inputs) * kEpsilon * std::abs(steady(i, k));
    }
  }
  const double target = (model.atol + model.rtol * largest_rise()) / outputs / loads;
  contour.place(modes.slowest, model.least_hold(), model.top_shift,
                std::fmin(std::fmax(kRemainderShare * target, kLeastRemainder), kMostRemainder));
  measure_at_nodes(0, model.columns);
  // A step rounds each amplitude, and each filtered jump, which counts by the residuals. The sums
  // that make the outputs are rounded too, but that does not pile up.
  double largest_share = 0;
  for (Index k = 0; k < model.columns; ++k) {
    for (Index j = 0; j < contour.nodes; ++j) {
      largest_share = std::max(largest_share, primals(j, k) / sizes(k));
    }
  }
  step_rounding = kEpsilon * (2 + 16 * largest_share * largest_share);
  contour.remainder += 2 * sum_rounding(model.states);
  bool is_finite = true;
  for (Index i = 0; i < model.outputs; ++i) {
    for (Index j = 0; j < contour.nodes; ++j) {
      duals(j, i) = contour.weights(j) * primals(j, model.first_output + i);
    }
    is_finite &= std::isfinite(worst_error(i));
  }
  return is_finite;
}

void Response::add_imbalance(const double* inputs, const double* amplitudes) {
  const Index own = model.columns;
  residuals_.add_imbalance(inputs, amplitudes);
  errors_(own) = 0;
  for (Index k = 0; k < model.inputs; ++k) errors_(own) += errors_(k) * std::abs(inputs[k]);
  measure_at_rest(own, own + 1);
  measure_at_nodes(own, own + 1);
}

// An error d of a load moves an output of norm g by up to g d. For any share t, the parts
// (t g^2 + d^2 / t) of the two residuals' squares add that much to their product.
double Response::widened(double residual, Index column) const {
  const double error = errors_(column), norm = norms_(column), own = residual + error;
  return std::sqrt(own * own + error_share_ * norm * norm + error * error / error_share_);
}

void Response::measure_at_rest(Index first, Index last) {
  const double zero = 0, sigma = kStaticShare * modes.slowest;
  residuals_.measure({&zero, &zero, &sigma, 1}, first, last, rests);
  for (Index k = first; k < last; ++k) {
    norms_(k) = std::sqrt(residuals_.energy(k));
    rests(0, k) = widened(std::sqrt(1 + kStaticShare) * rests(0, k), k);
    sizes(k) = rests(0, k) + norms_(k);
  }
}

void Response::measure_at_nodes(Index first, Index last) {
  residuals_.measure(
      {contour.real.column(), contour.imag.column(), contour.modulus.column(), contour.nodes},
      first, last, primals);
  for (Index k = first; k < last; ++k) {
    for (Index j = 0; j < contour.nodes; ++j) primals(j, k) = widened(primals(j, k), k);
  }
}

double Response::fading() const { return modes.slowest * std::sin(Contour::kAngle); }

double Response::worst_error(Index output) const {
  const double drift = step_rounding / -std::expm1(-fading() * model.least_hold());
  const double size = sizes(model.first_output + output);
  double total = at.added_errors(output) + 2 * kEpsilon * std::abs(at.added(output));
  for (Index k = 0; k < model.inputs; ++k) {
    double sum = steady_errors(output, k) + (contour.remainder + drift) * size * sizes(k) +
                 2 * kEpsilon * (std::abs(at.offset(output, k)) + size * sizes(k));
    for (Index j = 0; j < contour.nodes; ++j) {
      sum += duals(j, output) * primals(j, k) * contour.reach(j);
    }
    total += sum * model.ratings[k];
  }
  return total;
}

double Response::largest_rise() const {
  double largest = 0;
  for (Index i = 0; i < model.outputs; ++i) {
    double by_sign[2] = {};
    for (Index k = 0; k < model.inputs; ++k) {
      by_sign[steady(i, k) < 0] += std::abs(steady(i, k)) * model.ratings[k];
    }
    largest = std::max({largest, by_sign[0], by_sign[1]});
  }
  return largest;
}

double Response::worst_shift() const {
  double shift = kStaticShare * modes.slowest, worst = 0;
  for (Index j = 0; j < contour.nodes; ++j) {
    double primal = 0, dual = 0;
    for (Index k = 0; k < model.inputs; ++k) primal += primals(j, k) * model.ratings[k];
    for (Index i = 0; i < model.outputs; ++i) dual = std::max(dual, duals(j, i));
    if (const double part = primal * dual * contour.reach(j); part > worst) {
      worst = part;
      shift = contour.modulus(j);
    }
  }
  return shift;
}

}  // namespace certrom::transient
