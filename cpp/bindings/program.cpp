#include "model/program.hpp"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "bindings/bindings.hpp"

namespace certrom::bindings {
namespace {

Program read_program(const std::string& text, Index parameters) {
  const DefaultArithmetic arithmetic;
  return Program(nlohmann::json::parse(text, nullptr, /*allow_exceptions=*/false), parameters);
}

/// The values (N, Q), or the derivatives (N, Q, d).
py::array run(const Program& program, const Doubles& points, bool derivatives) {
  const DefaultArithmetic arithmetic;
  const Index d = program.parameters(), outputs = program.outputs();
  if (points.ndim() != 2 || points.shape(1) != d) {
    throw py::value_error("points must have shape (N, " + std::to_string(d) + ")");
  }
  const Index count = points.shape(0), passes = derivatives ? d : 1;
  const Index parts = program.is_complex() ? 2 : 1;
  std::vector<Index> shape{count, outputs};
  if (derivatives) shape.push_back(d);
  py::array result(py::dtype(parts == 2 ? "complex128" : "float64"), shape);

  const double* given = points.data();
  auto* out = static_cast<double*>(result.mutable_data());
  std::vector<double> block(d * kMaxWidth), real(outputs * kMaxWidth), imag(real.size()),
      scratch(program.scratch_rows() * kMaxWidth);
  {
    py::gil_scoped_release release;
    for (Index first = 0; first < count; first += kMaxWidth) {
      const Index width = std::min(kMaxWidth, count - first);
      for (Index lane = 0; lane < width; ++lane) {
        for (Index p = 0; p < d; ++p) block[p * width + lane] = given[(first + lane) * d + p];
      }
      for (Index p = 0; p < passes; ++p) {
        if (derivatives) {
          program.differentiate(block.data(), width, p, real.data(), imag.data(), scratch.data());
        } else {
          program.evaluate(block.data(), width, real.data(), imag.data(), scratch.data());
        }
        for (Index lane = 0; lane < width; ++lane) {
          for (Index q = 0; q < outputs; ++q) {
            double* entry = out + (((first + lane) * outputs + q) * passes + p) * parts;
            entry[0] = real[q * width + lane];
            if (parts == 2) entry[1] = imag[q * width + lane];
          }
        }
      }
    }
  }
  return result;
}

}  // namespace

void bind_program(py::module_& module) {
  py::class_<Program>(module, "Program")
      .def(py::init(&read_program), py::arg("text"), py::arg("parameters"))
      .def_readonly_static("max_nodes", &Program::kMaxNodes)
      .def_property_readonly("is_complex", &Program::is_complex)
      .def_property_readonly("instructions", &Program::instructions)
      .def_property_readonly("scratch_rows", &Program::scratch_rows)
      .def(
          "evaluate",
          [](const Program& self, const Doubles& points) { return run(self, points, false); },
          py::arg("points"))
      .def(
          "differentiate",
          [](const Program& self, const Doubles& points) { return run(self, points, true); },
          py::arg("points"));
  module.def("program_operations", [] {
    py::dict operands;
    for (const auto& operation : operations::all()) {
      operands[py::str(operation.name)] = operation.operands;
    }
    return operands;
  });
}

}  // namespace certrom::bindings
