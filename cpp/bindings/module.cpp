#include "bindings/bindings.hpp"

namespace certrom::bindings {

Tensors view_tensors(const py::dict& arrays) {
  Tensors tensors;
  for (const auto& [key, value] : arrays) {
    const auto name = key.cast<std::string>();
    if (!py::isinstance<Doubles>(value)) {
      throw py::type_error("the tensor '" + name + "' is not a C-contiguous float64 array");
    }
    const auto array = py::reinterpret_borrow<Doubles>(value);
    tensors.add(name, {array.data(), {array.shape(), array.shape() + array.ndim()}});
  }
  return tensors;
}

bool is_interrupted() {
  const py::gil_scoped_acquire hold;
  return PyErr_CheckSignals() != 0;
}

}  // namespace certrom::bindings

PYBIND11_MODULE(_core, module) {
  using namespace certrom::bindings;
  py::register_exception<certrom::FormatError>(module, "FormatError", PyExc_ValueError);
  bind_archive(module);
  bind_model(module);
  bind_program(module);
  bind_inverse(module);
  bind_stability(module);
  bind_sums(module);
  bind_fill(module);
  bind_transient(module);
  module.def(
      "call_with_default_arithmetic", [](const py::function& function) { return function(); },
      py::call_guard<certrom::DefaultArithmetic>());
}
