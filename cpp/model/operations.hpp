#pragma once

#include <complex>
#include <string>
#include <vector>

#include "kernels/index.hpp"

/// The operations of coefficient programs, each a loop over the lanes of a block.
namespace certrom::operations {

using Complex = std::complex<double>;

/// A piecewise linear function, constant beyond its ends. The knots increase strictly.
struct Table {
  std::vector<double> knots;
  std::vector<Complex> values;
};

/// One number a lane. A real operand has an imaginary row of zeros.
template <class Double>
struct Values {
  Double* real;
  Double* imag;
};

/// Derivatives along one parameter. `moves` is 0 in a lane where the value is constant near the
/// point, which tells sqrt(0) from sqrt(x * x) at x = 0.
template <class Double>
struct Slopes {
  Double* real;
  Double* imag;
  Double* moves;
};

/// An operation with one operand gets it twice. The result overlaps neither.
struct Call {
  Values<const double> a, b;
  Values<double> result;
  const Table* table;
  Index width;
};

struct SlopeCall {
  Slopes<const double> a, b;
  Slopes<double> result;
};

struct Kernel {
  /// Leaves the imaginary row of a real result alone.
  void (*values)(const Call&) = nullptr;
  /// Runs after `values`. Gives NaN where there is no derivative.
  void (*slopes)(const Call&, const SlopeCall&) = nullptr;
  bool complex_result = false;
};

struct Operation {
  std::string name;
  int operands;
  Kernel real;
  Kernel complex;  ///< Used if an operand is complex; empty if none may be.
};

const std::vector<Operation>& all();

/// Looks the real operand up in `Call::table`.
Kernel interpolation(bool complex_values);

}  // namespace certrom::operations
