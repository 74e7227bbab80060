// Transient models. Python checks the arrays, but for those of a step, which must be quick.
#include <cmath>
#include <memory>
#include <nlohmann/json.hpp>

#include "bindings/bindings.hpp"
#include "kernels/dispatch.hpp"
#include "transient/ensemble.hpp"

namespace certrom::bindings {
namespace {

using transient::Matrix;

struct BoundModel {
  transient::Model model;
  const KernelSet& kernels;
};

const double* checked(const Doubles& array, Index rows, Index width) {
  if (rows_of(array, width) != rows) throw py::value_error("an array is not as the model needs it");
  return array.data();
}

/// Calls body(options) without the GIL, and raises what interrupts it.
template <class Body>
void interruptibly(Index threads, const Body& body) {
  const DefaultArithmetic arithmetic;
  bool finished = false;
  {
    const py::gil_scoped_release release;
    finished = body(BatchOptions{threads, is_interrupted});
  }
  if (!finished) throw py::error_already_set();
}

py::tuple simulate(const BoundModel& self, const Doubles& points, const Doubles& times,
                   const Doubles& inputs, const Doubles& steady, Index threads) {
  const transient::Model& model = self.model;
  const Index count = points.shape(0), steps = times.shape(0);
  const double* rows = checked(points, count, model.parameter_count());
  const transient::Profile profile = {checked(times, steps, 1),
                                      checked(inputs, steps, model.inputs), steps,
                                      checked(steady, 1, model.inputs)};
  Doubles values({count, steps, model.outputs}), bounds({count, steps, model.outputs});
  py::array_t<std::uint8_t> status({count, steps});
  double *to_values = values.mutable_data(), *to_bounds = bounds.mutable_data();
  std::uint8_t* to_status = status.mutable_data();
  interruptibly(threads, [&](const BatchOptions& options) {
    return transient::simulate(model, self.kernels, rows, count, profile, to_values, to_bounds,
                               to_status, options);
  });
  return py::make_tuple(values, bounds, status);
}

Doubles survey(const BoundModel& self, const Doubles& points, Index threads) {
  const Index count = points.shape(0);
  const double* rows = checked(points, count, self.model.parameter_count());
  Doubles found({count, self.model.outputs + 2});
  double* to = found.mutable_data();
  interruptibly(threads, [&](const BatchOptions& options) {
    return transient::survey(self.model, self.kernels, rows, count, to, options);
  });
  return found;
}

Doubles copied(const Block& block) {
  Doubles out({block.rows, block.cols});
  for (Index i = 0; i < block.rows; ++i) {
    for (Index j = 0; j < block.cols; ++j) out.mutable_at(i, j) = block.data[j * block.stride + i];
  }
  return out;
}

std::unique_ptr<transient::Run> start(const BoundModel& self, const Doubles& point,
                                      const Doubles& steady) {
  const double* row = checked(point, 1, self.model.parameter_count());
  const double* inputs = checked(steady, 1, self.model.inputs);
  const DefaultArithmetic arithmetic;
  const py::gil_scoped_release release;
  auto run = std::make_unique<transient::Run>(self.model, self.kernels);
  run->start(row, inputs);
  return run;
}

py::tuple outputs(const transient::Run& run) {
  const Index l = run.response().model.outputs;
  return py::make_tuple(Doubles(l, run.values()), Doubles(l, run.bounds()));
}

/// None unless the arguments are a plain array of finite doubles and a positive float.
py::object step(transient::Run& run, py::handle inputs, py::handle time) {
  if (!is_plain_doubles(inputs) || !PyFloat_Check(time.ptr())) return py::none();
  const auto array = py::reinterpret_borrow<Doubles>(inputs);
  const double dt = PyFloat_AsDouble(time.ptr());
  if (array.ndim() != 1 || rows_of(array, run.response().model.inputs) != 1 ||
      !(dt > 0 && std::isfinite(dt))) {
    return py::none();
  }
  const DefaultArithmetic arithmetic;
  run.step(array.data(), dt);
  return outputs(run);
}

/// The modes' stiffnesses and masses, their products with the loads and with the outputs, and what
/// the outputs read of the inputs at once. None if the point has failed.
py::object modes(const transient::Run& run) {
  const transient::Response& response = run.response();
  if (!response.has_values()) return py::none();
  const transient::Model& model = response.model;
  const Matrix& columns = response.modes.columns;
  return py::make_tuple(copied(response.modes.stiffness.whole()),
                        copied(response.modes.mass.whole()),
                        copied(columns.part(0, 0, model.states, model.inputs)),
                        copied(columns.part(0, model.first_output, model.states, model.outputs)),
                        copied(response.at.offset.whole()));
}

}  // namespace

void bind_transient(py::module_& module) {
  module.attr("MOST_COLUMNS") = transient::Model::kMostColumns;
  module.attr("STATIC_SHARE") = transient::kStaticShare;
  module.attr("SHIFT_ROUNDING") = transient::kShiftRounding;
  module.attr("CONTOUR_ANGLE") = transient::Contour::kAngle;

  py::class_<transient::Run>(module, "Run")
      .def_property_readonly("status", &transient::Run::status)
      .def("outputs", &outputs)
      .def("modes", &modes)
      .def("step", &step)
      .def("set_parameters", [](transient::Run& run, const Doubles& point) {
        const DefaultArithmetic arithmetic;
        run.set_parameters(checked(point, 1, run.response().model.parameter_count()));
      });

  py::class_<BoundModel>(module, "TransientModel")
      .def(py::init(
          [](const std::string& description, const py::dict& tensors, const std::string& isa) {
            const DefaultArithmetic arithmetic;
            return BoundModel{
                transient::Model::read(nlohmann::json::parse(description), view_tensors(tensors)),
                choose_kernels(isa)};
          }))
      .def_property_readonly("size", [](const BoundModel& self) { return self.model.states; })
      .def_property_readonly("cost", [](const BoundModel& self) { return self.model.cost(); })
      .def("simulate", &simulate)
      .def("survey", &survey)
      .def("start", &start, py::keep_alive<0, 1>());
}

}  // namespace certrom::bindings
