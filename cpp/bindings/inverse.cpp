#include "methods/inverse.hpp"

#include <vector>

#include "bindings/bindings.hpp"

namespace certrom::bindings {
namespace {

py::tuple inverse_weights(const py::dict& tensors, const Doubles& real, const Doubles& imag,
                          bool is_complex) {
  if (real.ndim() != 2 || imag.ndim() != 2 || real.shape(0) != imag.shape(0) ||
      real.shape(1) != imag.shape(1)) {
    throw py::value_error("real and imag must both have the shape (points, terms)");
  }
  const Index count = real.shape(0), terms = real.shape(1);
  const InverseWeights weights(view_tensors(tensors), terms, is_complex);
  const Index members = weights.members();
  Doubles weight_real({count, members}), weight_imag({count, members}), residual(count);
  std::vector<double> scratch(static_cast<std::size_t>(weights.scratch_size()));
  for (Index point = 0; point < count; ++point) {
    if (point % 1024 == 0 && PyErr_CheckSignals() != 0) throw py::error_already_set();
    weights.evaluate(real.data() + point * terms, imag.data() + point * terms, 1,
                     weight_real.mutable_data() + point * members,
                     weight_imag.mutable_data() + point * members, scratch.data(),
                     residual.mutable_data() + point);
  }
  return py::make_tuple(weight_real, weight_imag, residual);
}

}  // namespace

void bind_inverse(py::module_& module) {
  module.def("inverse_weights", &inverse_weights, py::arg("tensors"), py::arg("real"),
             py::arg("imag"), py::arg("is_complex"),
             "The real and imaginary parts of the weights, and the relative residuals.");
}

}  // namespace certrom::bindings
