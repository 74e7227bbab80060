#include "methods/inverse.hpp"

#include <algorithm>
#include <vector>

#include "bindings/bindings.hpp"

namespace certrom::bindings {
namespace {

void transpose(const double* in, Index rows, Index columns, double* out) {
  for (Index i = 0; i < rows; ++i) {
    for (Index j = 0; j < columns; ++j) out[j * rows + i] = in[i * columns + j];
  }
}

py::tuple inverse_weights(const py::dict& tensors, const Doubles& real, const Doubles& imag,
                          bool is_complex) {
  const DefaultArithmetic arithmetic;
  if (real.ndim() != 2 || imag.ndim() != 2 || real.shape(0) != imag.shape(0) ||
      real.shape(1) != imag.shape(1)) {
    throw py::value_error("real and imag must both have the shape (points, terms)");
  }
  const Index count = real.shape(0), terms = real.shape(1);
  const InverseWeights weights(view_tensors(tensors), terms, is_complex);
  const Index members = weights.members();
  Doubles weight_real({count, members}), weight_imag({count, members}), residual(count);
  std::vector<double> scratch(static_cast<std::size_t>(weights.scratch_size()));
  std::vector<double> in(static_cast<std::size_t>(2 * terms * kMaxWidth));
  std::vector<double> out(static_cast<std::size_t>(2 * members * kMaxWidth));
  double* in_imag = in.data() + terms * kMaxWidth;
  double* out_imag = out.data() + members * kMaxWidth;
  for (Index first = 0; first < count; first += kMaxWidth) {
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    const Index width = std::min(kMaxWidth, count - first);
    transpose(real.data() + first * terms, width, terms, in.data());
    transpose(imag.data() + first * terms, width, terms, in_imag);
    weights.evaluate(in.data(), in_imag, width, out.data(), out_imag, scratch.data(),
                     residual.mutable_data() + first);
    transpose(out.data(), members, width, weight_real.mutable_data() + first * members);
    transpose(out_imag, members, width, weight_imag.mutable_data() + first * members);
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
