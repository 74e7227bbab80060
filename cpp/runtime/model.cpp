// Setting a model up from its description and tensors.
#include "runtime/model.hpp"

#include <cmath>

#include "kernels/dispatch.hpp"
#include "model/choice.hpp"

namespace certrom {
namespace {

using nlohmann::json;

/// What a file may require beyond its format number.
constexpr const char* kFeatures[] = {"cells",      "complex",  "definite",     "directions",
                                     "energy",     "general",  "inside",       "inverse",
                                     "randomized", "residual", "split-corner", "stability"};

std::vector<Parameter> read_parameters(const json& list) {
  std::vector<Parameter> parameters;
  for (const auto& item : list) {
    parameters.push_back({item.at("name").get<std::string>(), item.at("low").get<double>(),
                          item.at("high").get<double>()});
  }
  if (parameters.empty()) throw FormatError("the model has no parameters");
  return parameters;
}

}  // namespace

Index Model::checked_format(const json& description) {
  const Index format = integer(description.at("format"), 1, 1 << 30);
  if (format > kFormat) {
    throw FormatError("it has format " + std::to_string(format) +
                      ", and this release reads up to " + std::to_string(kFormat) +
                      "; upgrade certrom");
  }
  for (const auto& feature : description.at("features")) {
    const auto name = feature.get<std::string>();
    if (std::find(std::begin(kFeatures), std::end(kFeatures), name) == std::end(kFeatures)) {
      throw FormatError("it needs the feature '" + name + "' of a newer release; upgrade certrom");
    }
  }
  return format;
}

Model::Model(const json& description, const Tensors& tensors) try
    : Model(description, tensors, checked_format(description)) {
} catch (const json::exception& error) {
  throw FormatError(std::string("the model's description is malformed: ") + error.what());
}

Model::Model(const json& description, const Tensors& tensors, Index /*format*/)
    : parameters_(read_parameters(description.at("parameters"))),
      output_names_(description.at("output_names").get<std::vector<std::string>>()),
      guarantee_(description.at("guarantee").get<std::string>()),
      certifies_(choice<int>(description.at("guarantee"),
                             {"certified", "conditional", "probabilistic", "estimate"}) < 2),
      is_bounded_outside_(guarantee_ != "probabilistic" &&
                          description.value("bounded_outside", true)),
      coefficients_(description.at("coefficients"), tensors, parameter_count()),
      partition_(description.at("cuts"), parameter_count(),
                 static_cast<Index>(description.at("cells").size())) {
  for (const auto& item : description.at("cells")) {
    const std::string prefix = "cell" + std::to_string(cells_.size()) + "/";
    const Cell& cell = cells_.emplace_back(item, tensors.under(prefix), coefficients_.terms());
    const Projection& projection = cell.projection;
    if (projection.outputs() != outputs() || cell.certificate->directions() != directions()) {
      throw FormatError("a cell has the wrong number of outputs");
    }
    is_differentiable_ &= projection.is_differentiable();
    size_ = std::max({size_, projection.size(), cell.certificate->size()});
    const Index correction =
        projection.is_general() ? projection.range.terms().rows : projection.dual_load.rows;
    state_size_ = std::max(state_size_, projection.primal_size() + correction);
  }
  rehearse();
  if (tensors.has("check/point")) check_stored_point(tensors);
}

Index Model::scratch_size(const KernelSet& kernels) const {
  return std::max(lane_scratch_ * kernels.width, single_scratch_);
}

void Model::rehearse() {
  // No kernel is run, and no output is written, as no point is given.
  const KernelSet lanes = {"", 1, Layout::kRows, false, {}, {}, nullptr, nullptr};
  const KernelSet columns = {"", 1, Layout::kColumns, false, {}, {}, nullptr, nullptr};
  double unused = 0;
  Outputs values, bounds, slopes, everything;
  values.values = bounds.bounds = slopes.jacobian = &unused;
  everything.bounds = everything.alpha = everything.state = everything.jacobian = &unused;
  for (const Cell& cell : cells_) {
    const auto measure = [&](const KernelSet& kernels, bool careful, const Outputs& wanted) {
      Arena arena;
      Ops ops(kernels, arena, {careful, true});
      run(ops, cell, nullptr, nullptr, 0, wanted);
      Index& scratch = &kernels == &lanes ? lane_scratch_ : single_scratch_;
      scratch = std::max(scratch, arena.peak());
      return ops.cost();
    };
    measure(lanes, false, everything);
    measure(kEigenKernels, true, everything);
    if (!is_complex()) measure(columns, false, everything);
    const double values_cost = measure(lanes, false, values);
    values_cost_ = std::max(values_cost_, values_cost);
    jacobian_cost_ = std::max(jacobian_cost_, measure(lanes, false, slopes) - values_cost);
    full_cost_ = std::max(full_cost_, costs_.emplace_back(measure(lanes, false, bounds)));
  }
}

// A checksum guards the bytes; this guards their meaning, on whatever build reads them.
void Model::check_stored_point(const Tensors& tensors) const {
  const Index planes = is_complex() ? 2 : 1;
  const double* point = tensors.get("check/point", {parameter_count()}).data;
  const double* expected = tensors.get("check/values", {outputs() * planes}).data;
  const double* allowed = tensors.get("check/tolerances", {outputs()}).data;
  const KernelSet& kernels = *available_kernels().front();
  std::vector<double> values(static_cast<std::size_t>(outputs() * planes));
  Outputs out;
  out.values = values.data();
  const Index row = 0;
  evaluate(kernels, Buffer(scratch_size(kernels)), partition_.locate(point), point, &row, 1, out);
  for (Index i = 0; i < outputs() * planes; ++i) {
    if (!(std::abs(out.values[i] - expected[i]) <= allowed[i / planes])) {
      throw FormatError("the model does not reproduce the values stored with it");
    }
  }
}

}  // namespace certrom
