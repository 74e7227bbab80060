#include "methods/stability.hpp"

#include <pybind11/complex.h>

#include <algorithm>
#include <complex>

#include "bindings/bindings.hpp"
#include "kernels/arena.hpp"
#include "kernels/dispatch.hpp"

namespace certrom::bindings {
namespace {

using Complexes = py::array_t<std::complex<double>, py::array::c_style | py::array::forcecast>;

Doubles evaluate(const StabilityBound& bound, const Complexes& coefficients) {
  const DefaultArithmetic arithmetic;
  const Index terms = bound.terms();
  if (coefficients.ndim() != 2 || coefficients.shape(1) != terms) {
    throw py::value_error("coefficients must have one row a point and one column a term");
  }
  const Index count = coefficients.shape(0);
  Doubles result(count);
  const std::complex<double>* theta = coefficients.data();
  const KernelSet& kernels = choose_kernels();
  const Index width = kernels.width;
  const Buffer real(terms * width), imag(terms * width), alpha(width);
  const Buffer scratch(bound.scratch_rows() * width);
  for (Index first = 0; first < count; first += width) {
    const Index used = std::min(width, count - first);
    for (Index w = 0; w < used; ++w) {
      for (Index q = 0; q < terms; ++q) {
        real.data()[q * width + w] = theta[(first + w) * terms + q].real();
        imag.data()[q * width + w] = theta[(first + w) * terms + q].imag();
      }
    }
    bound.evaluate(kernels, real.data(), imag.data(), alpha.data(), scratch.data());
    std::copy_n(alpha.data(), used, result.mutable_data() + first);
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
