#include "model/operations.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <type_traits>

#include "kernels/numbers.hpp"

namespace certrom::operations {
namespace {

constexpr double kLog2 = 0.693147180559945309417;
constexpr double kLog10 = 2.302585092994045684018;
constexpr double kTwoOverRootPi = 1.128379167095512573896;

struct Motion {
  Complex slope;
  bool moves;
};

template <class T>
struct Dual {
  T value;
  T slope;
  bool moves;

  Motion motion() const { return {slope, moves}; }
  /// A term of the chain rule. A constant adds nothing, even if `partial` is not finite.
  T times(T partial) const { return moves ? partial * slope : T(0); }
};

template <class T, class Rows>
T load(const Rows& rows, Index lane) {
  if constexpr (std::is_same_v<T, Complex>) {
    return {rows.real[lane], rows.imag[lane]};
  } else {
    return rows.real[lane];
  }
}

template <class T>
Dual<T> load(const Values<const double>& values, const Slopes<const double>& slopes, Index lane) {
  return {load<T>(values, lane), load<T>(slopes, lane), slopes.moves[lane] != 0};
}

template <class T>
void store(const Values<double>& rows, Index lane, T value) {
  rows.real[lane] = std::real(value);
  if constexpr (std::is_same_v<T, Complex>) rows.imag[lane] = value.imag();
}

bool is_finite(Complex z) { return std::isfinite(z.real()) && std::isfinite(z.imag()); }

void store(const Slopes<double>& rows, Index lane, Motion motion, bool defined) {
  Complex slope = 0;
  if (motion.moves) slope = defined && is_finite(motion.slope) ? motion.slope : Complex(kNaN, kNaN);
  rows.real[lane] = slope.real();
  rows.imag[lane] = slope.imag();
  rows.moves[lane] = motion.moves;
}

/// Branch cuts lie on the axes, where the sign of a zero chooses the side.
template <class T, class Function>
bool crosses_cut(const Function& function, const Dual<T>& a, T b) {
  if constexpr (std::is_same_v<T, Complex>) {
    const auto jumps = [&](T other) { return function(other, b) != function(a.value, b); };
    return (a.value.imag() == 0 && a.slope.imag() != 0 && jumps(std::conj(a.value))) ||
           (a.value.real() == 0 && a.slope.real() != 0 && jumps(-std::conj(a.value)));
  } else {
    return false;
  }
}

/// The loops of `function(a, b)` and of `rule(dual a, dual b, result)`, on operands of type T.
template <class T, class Function, class Rule>
Kernel kernel(Function given_function, Rule given_rule) {
  // Each lambda has its own type, and so its own copies, which plain function pointers can reach.
  static const Function function = given_function;
  static const Rule rule = given_rule;
  using Result = decltype(function(T(), T()));
  const auto values = [](const Call& call) {
    for (Index lane = 0; lane < call.width; ++lane) {
      store(call.result, lane, function(load<T>(call.a, lane), load<T>(call.b, lane)));
    }
  };
  const auto slopes = [](const Call& call, const SlopeCall& along) {
    for (Index lane = 0; lane < call.width; ++lane) {
      const Dual<T> a = load<T>(call.a, along.a, lane), b = load<T>(call.b, along.b, lane);
      const auto result = load<Result>(call.result, lane);
      store(along.result, lane, rule(a, b, result),
            is_finite(result) && !crosses_cut(function, a, b.value));
    }
  };
  return {values, slopes, std::is_same_v<Result, Complex>};
}

enum Domain { kReal, kAny };

template <Domain domain, class Function, class Rule>
Operation operation(const char* name, int operands, Function function, Rule rule) {
  Operation made{name, operands, kernel<double>(function, rule), {}};
  if constexpr (domain == kAny) made.complex = kernel<Complex>(function, rule);
  return made;
}

/// `slope(dual a, result)` is the derivative of the result.
template <Domain domain, class Function, class Slope>
Operation unary(const char* name, Function function, Slope slope) {
  return operation<domain>(
      name, 1, [=](auto a, auto) { return function(a); },
      [=](auto a, auto, auto f) { return Motion{slope(a, f), a.moves}; });
}

/// `derivative(a, result)` is the ordinary (or complex) derivative of `function`.
template <Domain domain = kAny, class Function, class Derivative>
Operation smooth(const char* name, Function function, Derivative derivative) {
  return unary<domain>(name, function,
                       [=](auto a, auto f) { return derivative(a.value, f) * a.slope; });
}

template <Domain domain = kAny, class Function, class Slope>
Operation binary(const char* name, Function function, Slope slope) {
  return operation<domain>(name, 2, function, [=](auto a, auto b, auto f) {
    return Motion{slope(a, b, f), a.moves || b.moves};
  });
}

/// The operand that comes `before` the other; NaN if either is.
template <class Order>
Operation extreme(const char* name, Order before) {
  return operation<kReal>(
      name, 2, [=](double a, double b) { return before(a, b) || std::isnan(a) ? a : b; },
      [=](Dual<double> a, Dual<double> b, double) {
        if (before(a.value, b.value)) return a.motion();
        if (before(b.value, a.value)) return b.motion();
        return Motion{a.slope == b.slope ? a.slope : kNaN, a.moves || b.moves};
      });
}

double power(double a, double b) { return std::pow(a, b); }

Complex power(Complex a, Complex b) {
  if (b == 0.0) return 1;
  return a == 0.0 && b.real() > 0 ? 0 : std::pow(a, b);
}

template <class T>
T power_slope(const Dual<T>& a, const Dual<T>& b, T f) {
  T slope = 0;
  if (a.moves && b.value != 0.0) slope += b.value * power(a.value, b.value - 1.0) * a.slope;
  if (b.moves && f != 0.0) slope += f * std::log(a.value) * b.slope;
  return slope;
}

/// The derivative of `size` = |z|, which has a kink at 0 unless z is at rest.
double modulus_slope(Complex z, Complex slope, double size) {
  if (size == 0) return slope == 0.0 ? 0 : kNaN;
  return z.real() / size * slope.real() + z.imag() / size * slope.imag();
}

/// The derivative of arg z, which jumps across the negative real axis.
double angle_slope(Complex z, Complex slope) {
  const bool jumps = z.imag() == 0 && z.real() < 0 && slope.imag() != 0;
  return jumps || z == 0.0 ? kNaN : (slope / z).imag();
}

/// Factored, so that it is accurate near 1 and takes the side of the cut that its operand has.
template <class T>
T arcsine_derivative(T a) {
  return 1.0 / (std::sqrt(1.0 - a) * std::sqrt(1.0 + a));
}

double arcsinh_derivative(double a) { return 1 / std::hypot(1.0, a); }
Complex arcsinh_derivative(Complex a) { return arcsine_derivative(Complex(-a.imag(), a.real())); }

template <class T>
T inverse_square(T a) {
  const T inverse = 1.0 / a;
  return inverse * inverse;
}

double conjugate(double a) { return a; }
Complex conjugate(Complex a) { return std::conj(a); }

/// The number of knots at or below x.
std::size_t piece(const Table& table, double x) {
  return std::upper_bound(table.knots.begin(), table.knots.end(), x) - table.knots.begin();
}

Complex piece_slope(const Table& table, std::size_t i) {
  if (i == 0 || i == table.knots.size()) return 0;
  return (table.values[i] - table.values[i - 1]) / (table.knots[i] - table.knots[i - 1]);
}

Complex look_up(const Table& table, double x) {
  if (std::isnan(x)) return {kNaN, kNaN};
  const std::size_t i = piece(table, x);
  if (i == 0) return table.values.front();
  if (i == table.knots.size()) return table.values.back();
  // Starting from the nearer knot keeps a small value accurate beside a large one.
  const std::size_t near = x - table.knots[i - 1] <= table.knots[i] - x ? i - 1 : i;
  const double share = (x - table.knots[near]) / (table.knots[i] - table.knots[i - 1]);
  return table.values[near] + share * (table.values[i] - table.values[i - 1]);
}

void look_up_values(const Call& call) {
  for (Index lane = 0; lane < call.width; ++lane) {
    store(call.result, lane, look_up(*call.table, call.a.real[lane]));
  }
}

void look_up_slopes(const Call& call, const SlopeCall& along) {
  const Table& table = *call.table;
  for (Index lane = 0; lane < call.width; ++lane) {
    const Dual<double> x = load<double>(call.a, along.a, lane);
    const std::size_t i = piece(table, x.value);
    const Complex right = piece_slope(table, i);
    const bool on_knot = i > 0 && table.knots[i - 1] == x.value;
    const Complex left = on_knot ? piece_slope(table, i - 1) : right;
    const bool flat = left == 0.0 && right == 0.0 && !std::isnan(x.value);
    store(along.result, lane, {right * x.slope, x.moves && !flat},
          !std::isnan(x.value) && (left == right || x.slope == 0));
  }
}

}  // namespace

Kernel interpolation(bool complex_values) {
  return {look_up_values, look_up_slopes, complex_values};
}

const std::vector<Operation>& all() {
// The overloads of a standard function, as one value.
#define STD(name) [](auto... operands) { return std::name(operands...); }
  // clang-format off
  static const std::vector<Operation> operations = {
      binary("+", std::plus<>(), [](auto a, auto b, auto) { return a.slope + b.slope; }),
      binary("-", std::minus<>(), [](auto a, auto b, auto) { return a.slope - b.slope; }),
      binary("*", std::multiplies<>(),
             [](auto a, auto b, auto) { return a.times(b.value) + b.times(a.value); }),
      binary("/", std::divides<>(),
             [](auto a, auto b, auto f) { return (a.slope - b.times(f)) / b.value; }),
      binary("**", [](auto a, auto b) { return power(a, b); },
             [](auto a, auto b, auto f) { return power_slope(a, b, f); }),
      unary<kAny>("unary -", std::negate<>(), [](auto a, auto) { return -a.slope; }),

      smooth("sqrt", STD(sqrt), [](auto, auto f) { return 0.5 / f; }),
      smooth("exp", STD(exp), [](auto, auto f) { return f; }),
      smooth("log", STD(log), [](auto a, auto) { return 1.0 / a; }),
      smooth("log10", STD(log10), [](auto a, auto) { return 1.0 / a / kLog10; }),
      smooth("sin", STD(sin), [](auto a, auto) { return std::cos(a); }),
      smooth("cos", STD(cos), [](auto a, auto) { return -std::sin(a); }),
      smooth("tan", STD(tan), [](auto a, auto) { return inverse_square(std::cos(a)); }),
      smooth("sinh", STD(sinh), [](auto a, auto) { return std::cosh(a); }),
      smooth("cosh", STD(cosh), [](auto a, auto) { return std::sinh(a); }),
      smooth("tanh", STD(tanh), [](auto a, auto) { return inverse_square(std::cosh(a)); }),
      smooth("asin", STD(asin), [](auto a, auto) { return arcsine_derivative(a); }),
      smooth("acos", STD(acos), [](auto a, auto) { return -arcsine_derivative(a); }),
      smooth("atan", STD(atan), [](auto a, auto) { return 1.0 / (1.0 + a * a); }),
      smooth("asinh", STD(asinh), [](auto a, auto) { return arcsinh_derivative(a); }),
      smooth("acosh", STD(acosh),
             [](auto a, auto) { return 1.0 / (std::sqrt(a - 1.0) * std::sqrt(a + 1.0)); }),
      smooth("atanh", STD(atanh), [](auto a, auto) { return 1.0 / ((1.0 - a) * (1.0 + a)); }),

      smooth<kReal>("cbrt", STD(cbrt), [](double, double f) { return inverse_square(f) / 3; }),
      smooth<kReal>("expm1", STD(expm1), [](double a, double) { return std::exp(a); }),
      smooth<kReal>("log1p", STD(log1p), [](double a, double) { return 1 / (1 + a); }),
      smooth<kReal>("log2", STD(log2), [](double a, double) { return 1 / a / kLog2; }),
      smooth<kReal>("erf", STD(erf),
                    [](double a, double) { return kTwoOverRootPi * std::exp(-a * a); }),
      smooth<kReal>("erfc", STD(erfc),
                    [](double a, double) { return -kTwoOverRootPi * std::exp(-a * a); }),
      binary<kReal>("hypot", STD(hypot), [](auto x, auto y, double f) {
        return modulus_slope({x.value, y.value}, {x.slope, y.slope}, f);
      }),
      binary<kReal>("atan2", STD(atan2), [](auto y, auto x, double) {
        return angle_slope({x.value, y.value}, {x.slope, y.slope});
      }),
      extreme("min", std::less<>()),
      extreme("max", std::greater<>()),

      unary<kAny>("abs", STD(abs),
                  [](auto a, double f) { return modulus_slope(a.value, a.slope, f); }),
      unary<kAny>("angle", STD(arg), [](auto a, double) { return angle_slope(a.value, a.slope); }),
      unary<kAny>("real", STD(real), [](auto a, double) { return std::real(a.slope); }),
      unary<kAny>("imag", STD(imag), [](auto a, double) { return std::imag(a.slope); }),
      unary<kAny>("conj", [](auto a) { return conjugate(a); },
                  [](auto a, auto) { return conjugate(a.slope); }),
  };
  // clang-format on
#undef STD
  return operations;
}

}  // namespace certrom::operations
