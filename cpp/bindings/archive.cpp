#include "model/archive.hpp"

#include <cerrno>
#include <system_error>

#include "bindings/bindings.hpp"

namespace certrom::bindings {
namespace {

Archive read_file(const py::bytes& path) {
  const std::string name = path;
  try {
    py::gil_scoped_release release;
    return Archive::from_file(name);
  } catch (const std::system_error& error) {
    errno = error.code().value();
    PyErr_SetFromErrnoWithFilename(PyExc_OSError, name.c_str());
    throw py::error_already_set();
  }
}

Archive read_bytes(const py::bytes& data) {
  const std::string_view bytes = data;
  py::gil_scoped_release release;
  return Archive::from_memory(bytes.data(), bytes.size());
}

/// Read-only views, which keep the archive alive.
py::dict view_arrays(const py::object& archive) {
  py::dict arrays;
  for (const auto& [name, tensor] : archive.cast<const Archive&>().tensors().all()) {
    const Doubles array(tensor.shape, tensor.data, archive);
    array.attr("setflags")(py::arg("write") = false);
    arrays[py::str(name)] = array;
  }
  return arrays;
}

}  // namespace

void bind_archive(py::module_& module) {
  py::class_<Archive>(module, "Archive")
      .def_static("from_file", &read_file, py::arg("path"))
      .def_static("from_bytes", &read_bytes, py::arg("data"))
      .def_readonly_static("max_header_bytes", &Archive::kMaxHeaderBytes)
      .def_readonly_static("max_nesting", &Archive::kMaxNesting)
      .def_readonly_static("max_axes", &Archive::kMaxAxes)
      .def_property_readonly("description", &Archive::description_text)
      .def("tensors", &view_arrays);
}

}  // namespace certrom::bindings
