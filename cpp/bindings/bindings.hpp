#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <cmath>

#include "model/tensor.hpp"
#include "runtime/arithmetic.hpp"

namespace certrom::bindings {

namespace py = pybind11;

using Doubles = py::array_t<double, py::array::c_style>;

/// Whether an object is such an array, and of no subclass, which could mask entries.
inline bool is_plain_doubles(py::handle object) {
  const py::handle ndarray = reinterpret_cast<PyObject*>(py::detail::npy_api::get().PyArray_Type_);
  return Doubles::check_(object) && py::type::handle_of(object).is(ndarray);
}

/// The rows of an array of finite numbers whose last axis has some length; else -1.
inline Index rows_of(const Doubles& array, Index width) {
  if (array.ndim() == 0 || array.shape(array.ndim() - 1) != width ||
      reinterpret_cast<std::uintptr_t>(array.data()) % alignof(double) != 0 ||
      !std::all_of(array.data(), array.data() + array.size(),
                   [](double x) { return std::isfinite(x); })) {
    return -1;
  }
  return array.size() / width;
}

/// Views of a dict of C-contiguous float64 arrays, which must outlive them.
Tensors view_tensors(const py::dict& arrays);

/// Runs the handlers of signals, for a thread that has released the GIL. True if one has raised.
bool is_interrupted();

void bind_archive(py::module_& module);

void bind_fill(py::module_& module);

void bind_inverse(py::module_& module);

void bind_model(py::module_& module);

void bind_program(py::module_& module);

void bind_stability(py::module_& module);

void bind_sums(py::module_& module);

void bind_transient(py::module_& module);

}  // namespace certrom::bindings
