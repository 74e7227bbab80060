#include "runtime/model.hpp"

#include <pybind11/complex.h>
#include <pybind11/stl.h>

#include <cmath>
#include <complex>
#include <nlohmann/json.hpp>
#include <utility>

#include "bindings/bindings.hpp"
#include "kernels/dispatch.hpp"
#include "runtime/batch.hpp"

namespace certrom::bindings {
namespace {

/// Shorter calls keep the GIL, whose release and recapture would cost more than they do.
constexpr double kWorkThatReleases = 4e5;

struct BoundModel {
  Model model;
  const KernelSet& kernels;
};

/// One call on an array of points, whose leading axes become those of every result.
class Call {
 public:
  Call(const BoundModel& bound, py::handle points) : bound_(bound) {
    if (!is_plain_doubles(points)) return;
    const auto array = py::reinterpret_borrow<Doubles>(points);
    const Index count = rows_of(array, bound.model.parameter_count());
    if (count < 0 || array.ndim() > kMostAxes) return;
    points_ = array.data();
    count_ = count;
    axes_ = static_cast<int>(array.ndim()) - 1;
    std::copy_n(array.shape(), axes_, shape_);
  }

  /// Whether the points are a plain array of finite doubles, of the right width.
  bool is_usable() const { return points_ != nullptr; }
  Index count() const { return count_; }

  /// The length of the users' axis of the loads, which a model may lack.
  Index load_axis() const {
    return bound_.model.input_names().empty() ? kNoAxis : bound_.model.loads();
  }

  /// A new result with these trailing axes; `target` is pointed at its data.
  template <class T, class Stored = T>
  py::object result(T*& target, std::initializer_list<Index> trailing = {}) {
    const auto* end = std::remove_copy(trailing.begin(), trailing.end(), shape_ + axes_, kNoAxis);
    // The constructors of py::array allocate several vectors, which one point a call would feel.
    const auto& api = py::detail::npy_api::get();
    auto array = py::reinterpret_steal<py::array>(api.PyArray_NewFromDescr_(
        api.PyArray_Type_, py::dtype::of<Stored>().release().ptr(), static_cast<int>(end - shape_),
        shape_, nullptr, nullptr, 0, nullptr));
    if (!array) throw py::error_already_set();
    target = static_cast<T*>(array.mutable_data());
    return std::move(array);
  }

  /// A result that is complex if the model is.
  py::object field(double*& target, std::initializer_list<Index> trailing) {
    return bound_.model.is_complex() ? result<double, std::complex<double>>(target, trailing)
                                     : result(target, trailing);
  }

  void run(Index threads) const {
    const DefaultArithmetic arithmetic;
    // A signal handler may evaluate a model while this thread's workspace is in use.
    thread_local Workspace idle;
    Workspace workspace = std::exchange(idle, {});
    const Model& model = bound_.model;
    workspace.prepare(model, bound_.kernels);
    bool finished = true;
    if ((model.cost(out) + 2e3) * static_cast<double>(count_) < kWorkThatReleases) {
      evaluate_batch(model, bound_.kernels, workspace, points_, count_, out);
    } else {
      const py::gil_scoped_release release;
      finished = evaluate_batch(model, bound_.kernels, workspace, points_, count_, out,
                                {threads, is_interrupted});
    }
    idle = std::move(workspace);
    if (!finished) throw py::error_already_set();
  }

  Outputs out;

 private:
  static constexpr int kMostAxes = 30;
  static constexpr Index kNoAxis = -1;

  const BoundModel& bound_;
  const double* points_ = nullptr;
  Index count_ = 0;
  int axes_ = 0;
  Py_intptr_t shape_[kMostAxes + 3];
};

/// A method that asks for results, runs, and returns them; or None if the points need converting.
template <class Ask>
auto method(Ask ask) {
  return [ask](const BoundModel& self, py::handle points, Index threads) -> py::object {
    Call call(self, points);
    if (!call.is_usable()) return py::none();
    py::object results = ask(call, self.model);
    call.run(threads);
    return results;
  };
}

/// A method that returns one result, with the statuses if they or its NaNs call for a warning.
template <class Ask>
auto flagged(Ask ask) {
  return [ask](const BoundModel& self, py::handle points, Index threads) -> py::object {
    Call call(self, points);
    if (!call.is_usable()) return py::none();
    const auto result = py::reinterpret_steal<py::array>(ask(call, self.model).release());
    const py::object status = call.result(call.out.status);
    call.run(threads);
    const double* slopes = call.out.jacobian;
    const bool troubled =
        std::any_of(call.out.status, call.out.status + call.count(),
                    [](std::uint8_t flags) { return flags & (kOutside | kFailed); }) ||
        (slopes && std::any_of(slopes, slopes + result.nbytes() / sizeof(double),
                               [](double x) { return std::isnan(x); }));
    return py::make_tuple(result, troubled ? status : py::none());
  };
}

/// Makes one call of the core for each row of points, so that benchmarks can time such calls.
void evaluate_singly(const BoundModel& self, const Doubles& points) {
  const DefaultArithmetic arithmetic;
  const Model& model = self.model;
  const Index d = model.parameter_count();
  Workspace workspace;
  workspace.prepare(model, self.kernels);
  const Index entries = model.outputs() * model.loads();
  const Buffer values(2 * entries), bounds(entries + 1);
  std::uint8_t status = 0;
  const Outputs out = {values.data(), bounds.data() + 1, bounds.data(), &status};
  for (Index row = 0; row < points.size() / d; ++row) {
    evaluate_batch(model, self.kernels, workspace, points.data() + row * d, 1, out);
  }
}

BoundModel make_model(const std::string& description, const py::dict& tensors,
                      const std::string& isa) {
  const DefaultArithmetic arithmetic;
  const KernelSet& kernels = choose_kernels(isa);
  return {Model(nlohmann::json::parse(description), view_tensors(tensors)), kernels};
}

}  // namespace

void bind_model(py::module_& module) {
  module.attr("FORMAT") = kFormat;
  module.attr("MOST_ENTRIES") = Model::kMostEntries;
  module.attr("LARGEST_PADDING") = kLargestPadding;
  module.attr("OBLIQUE_SHARE") = kObliqueShare;
  module.def("check_format", [](const std::string& description) {
    try {
      checked_format(nlohmann::json::parse(description));
    } catch (const nlohmann::json::exception&) {
      throw FormatError("its format is not stated properly");
    }
  });
  module.def("current_isa", [] { return choose_kernels().name; });
  module.def("available_isas", [] {
    std::vector<std::string> names;
    for (const KernelSet* set : available_kernels()) names.emplace_back(set->name);
    return names;
  });

  py::class_<BoundModel>(module, "Model")
      .def(py::init(&make_model))
      .def_property_readonly("isa", [](const BoundModel& self) { return self.kernels.name; })
      .def_property_readonly("size", [](const BoundModel& self) { return self.model.size(); })
      .def_property_readonly("costs", [](const BoundModel& self) { return self.model.costs(); })
      .def_property_readonly("is_differentiable",
                             [](const BoundModel& self) { return self.model.is_differentiable(); })
      .def("values", flagged([](Call& call, const Model& model) {
             return call.field(call.out.values, {model.outputs(), call.load_axis()});
           }))
      .def("jacobian", flagged([](Call& call, const Model& model) {
             return call.field(call.out.jacobian,
                               {model.outputs(), call.load_axis(), model.parameter_count()});
           }))
      .def("evaluate", method([](Call& call, const Model& model) {
             Outputs& out = call.out;
             const Index l = model.outputs(), m = call.load_axis();
             return py::make_tuple(call.field(out.values, {l, m}), call.result(out.bounds, {l, m}),
                                   call.result(out.load_bounds, {m}), call.result(out.status));
           }))
      .def("evaluate_singly", &evaluate_singly)
      .def("stability",
           method([](Call& call, const Model&) { return call.result(call.out.alpha); }))
      .def("state", method([](Call& call, const Model& model) {
             return call.field(call.out.state, {model.state_size(), model.loads()});
           }))
      .def("sweep", method([](Call& call, const Model& model) {
             Outputs& out = call.out;
             const Index l = model.outputs(), m = model.loads();
             return py::make_tuple(
                 call.field(out.bare_values, {l, m}), call.result(out.bounds, {l, m}),
                 call.result(out.load_bounds, {m}), call.result(out.factors, {2 * m + 1}));
           }))
      .def("bare_values", method([](Call& call, const Model& model) {
             return call.field(call.out.bare_values, {model.outputs(), model.loads()});
           }))
      .def("load_gram", method([](Call& call, const Model& model) {
             return call.field(call.out.load_gram, {model.loads(), model.loads()});
           }))
      .def("gram", method([](Call& call, const Model& model) {
             return call.field(call.out.gram, {model.directions(), model.directions()});
           }));
}

}  // namespace certrom::bindings
