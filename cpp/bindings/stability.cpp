#include "methods/stability.hpp"

#include <pybind11/complex.h>

#include <algorithm>
#include <complex>
#include <vector>

#include "bindings/bindings.hpp"

namespace certrom::bindings {
namespace {

using Complexes = py::array_t<std::complex<double>, py::array::c_style | py::array::forcecast>;

Doubles evaluate(const StabilityBound& bound, const Complexes& coefficients) {
  const Index terms = bound.terms();
  if (coefficients.ndim() != 2 || coefficients.shape(1) != terms) {
    throw py::value_error("coefficients must have one row a point and one column a term");
  }
  const Index count = coefficients.shape(0);
  Doubles result(count);
  const std::complex<double>* theta = coefficients.data();
  double* alpha = result.mutable_data();
  std::vector<double> real(terms * kMaxWidth), imag(terms * kMaxWidth);
  std::vector<double> scratch(bound.scratch_rows() * kMaxWidth);
  for (Index first = 0; first < count; first += kMaxWidth) {
    const Index width = std::min(kMaxWidth, count - first);
    for (Index w = 0; w < width; ++w) {
      for (Index q = 0; q < terms; ++q) {
        real[q * width + w] = theta[(first + w) * terms + q].real();
        imag[q * width + w] = theta[(first + w) * terms + q].imag();
      }
    }
    bound.evaluate(real.data(), imag.data(), width, alpha + first, scratch.data());
  }
  return result;
}

}  // namespace

void bind_stability(py::module_& module) {
  py::class_<StabilityBound>(module, "StabilityBound")
      .def(py::init([](const py::dict& tensors, Index terms) {
             return StabilityBound(view_tensors(tensors), terms);
           }),
           py::arg("tensors"), py::arg("terms"))
      .def_property_readonly("cost", &StabilityBound::cost)
      .def("evaluate", &evaluate, py::arg("coefficients"));
}

}  // namespace certrom::bindings
