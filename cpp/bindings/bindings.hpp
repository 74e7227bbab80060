#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include "model/tensor.hpp"
#include "runtime/arithmetic.hpp"

namespace certrom::bindings {

namespace py = pybind11;

using Doubles = py::array_t<double, py::array::c_style>;

/// Views of a dict of C-contiguous float64 arrays, which must outlive them.
Tensors view_tensors(const py::dict& arrays);

void bind_archive(py::module_& module);

void bind_fill(py::module_& module);

void bind_inverse(py::module_& module);

void bind_model(py::module_& module);

void bind_program(py::module_& module);

void bind_stability(py::module_& module);

void bind_sums(py::module_& module);

}  // namespace certrom::bindings
