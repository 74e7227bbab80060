#include "transient/contour.hpp"

#include <cmath>

namespace certrom::transient {
namespace {

constexpr double kPi = 3.141592653589793;
constexpr double kWidestSpacing = 0.5;

/// At least the integral of exp(-z cosh t) from x on, as cosh t > exp(t) / 2 and the exponential
/// integral E1(y) is below exp(-y) log(1 + 1 / y).
double tail(double z, double x) {
  const double y = z * std::exp(x) / 2;
  return std::exp(-y) * std::log1p(1 / y);
}

/// At least the integral, from x on and over all later times, of the integrand's modulus on the
/// hyperbola of an angle, for the difference of two transfer functions.
double mass_beyond(double x, double angle, double rate_times_delay) {
  const double sine = std::sin(angle), gap = std::cos(angle) * (1 - sine);
  return 2 * tail(rate_times_delay * sine, x) / (kPi * sine * gap);
}

/// The numerical range of A + s E, taken with A + |s| E, is the segment from 1 to `end`.
double inverse_distance(double end_real, double end_imag) {
  const double across = end_real - 1, square = across * across + end_imag * end_imag;
  const double share = square > 0 ? std::clamp(-across / square, 0.0, 1.0) : 0;
  const double x = 1 + share * across, y = share * end_imag;
  return 1 / std::sqrt(x * x + y * y);
}

}  // namespace

void Contour::place(double rate, double delay, double top, double target) {
  const double product = rate * delay, sine = std::sin(kAngle), cosine = std::cos(kAngle);
  const auto width = [](double edge) { return 2 * kPi * std::abs(edge - kAngle); };
  double h = kWidestSpacing;
  for (const double edge : kEdges) {
    h = std::min(h, width(edge) / std::log1p(2.5 * mass_beyond(0, edge, product) / target));
  }
  // The nodes from j on add up to less than the integral from the one before.
  const auto omitted = [&](Index j) {
    return mass_beyond(h * (static_cast<double>(j) - 0.5), kAngle, product);
  };
  for (nodes = 0; nodes < kMostNodes; ++nodes) {
    const Index j = nodes;
    const double growth = std::exp(h * (static_cast<double>(j) + 0.5));
    const double cosh = (growth + 1 / growth) / 2, sinh = (growth - 1 / growth) / 2;
    const double size = rate * std::sqrt(cosh * cosh - cosine * cosine);
    if (j > 0 && (!(size <= top) || (size * delay > 1 && omitted(j) < target / 5))) break;
    real(j) = -rate * sine * cosh;
    imag(j) = rate * cosine * sinh;
    modulus(j) = size;
    const double speed = rate * std::sqrt(cosh * cosh - sine * sine);
    weights(j) = h / kPi * speed / size *
                 inverse_distance((rate + real(j)) / (rate + size), imag(j) / (rate + size));
    reach(j) = (1 - size / real(j)) / 2 * std::exp(real(j) * delay);
  }
  remainder = omitted(nodes);
  for (const double edge : kEdges) {
    remainder += mass_beyond(0, edge, product) / std::expm1(width(edge) / h);
  }
}

}  // namespace certrom::transient
