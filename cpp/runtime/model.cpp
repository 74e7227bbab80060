// Setting a model up from its description and tensors.
#include "runtime/model.hpp"

#include <atomic>
#include <cmath>
#include <utility>

#include "kernels/dispatch.hpp"
#include "model/choice.hpp"
#include "runtime/block.hpp"

namespace certrom {
namespace {

using nlohmann::json;

std::atomic<std::uint64_t> models_made{0};

std::vector<std::string> read_inputs(const json& description, Index outputs) {
  auto names = description.value("input_names", std::vector<std::string>{});
  if (static_cast<Index>(names.size()) > Model::kMostEntries / std::max<Index>(outputs, 1)) {
    throw FormatError("the model has too many loads for its outputs");
  }
  return names;
}

}  // namespace

Model::Model(const json& description, const Tensors& tensors) try
    : Model(description, tensors, checked_format(description)) {
} catch (const json::exception& error) {
  throw FormatError(std::string("the model's description is malformed: ") + error.what());
}

Model::Model(const json& description, const Tensors& tensors, Index /*format*/)
    : serial_(++models_made),
      parameters_(read_parameters(description)),
      output_names_(description.at("output_names").get<std::vector<std::string>>()),
      input_names_(read_inputs(description, outputs())),
      certifies_(choice<int>(description.at("guarantee"),
                             {"certified", "conditional", "probabilistic", "sampled", "estimate"}) <
                 2),
      is_bounded_outside_(description.at("guarantee") != "probabilistic" &&
                          description.at("guarantee") != "sampled" &&
                          description.value("bounded_outside", true)),
      coefficients_(description.at("coefficients"), tensors, parameter_count(),
                    std::max<Index>(static_cast<Index>(input_names_.size()), 1)),
      presentation_(tensors.under("shown/"), coefficients_.terms(), outputs(),
                    description.value("balanced", false)),
      partition_(description.at("cuts"), parameter_count(),
                 static_cast<Index>(description.at("cells").size())) {
  for (const auto& item : description.at("cells")) {
    const std::string prefix = "cell" + std::to_string(cells_.size()) + "/";
    const Cell& cell = cells_.emplace_back(item, tensors.under(prefix), coefficients_.terms());
    const Projection& projection = cell.projection;
    if (projection.outputs() != outputs())
      throw FormatError("a cell has the wrong number of outputs");
    needs_stability_ |= cell.certificate->needs_stability();
    directions_ = std::max(directions_, cell.certificate->directions());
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
  return std::max(lane_scratch_ * (suits_twins() ? 2 : 1) * kernels.width, single_scratch_);
}

void Model::rehearse() {
  // The tape only measures, so no kernel is called.
  const KernelSet lanes = {"", 1, Layout::kRows, false, {}, {}, nullptr, nullptr};
  const KernelSet columns = {"", 1, Layout::kColumns, false, {}, {}, nullptr, nullptr};
  constexpr unsigned kEverything = ~0u;
  for (Index cell = 0; cell < cell_count(); ++cell) {
    const auto measure = [&](const KernelSet& kernels, bool careful, unsigned stages) {
      Arena arena;
      Tape tape;
      Ops ops(kernels, arena, tape, careful);
      record(ops, cell, stages);
      Index& scratch = &kernels == &lanes ? lane_scratch_ : single_scratch_;
      scratch = std::max(scratch, arena.peak());
      tape_length_ = std::max(tape_length_, tape.length());
      return ops.cost();
    };
    measure(lanes, false, kEverything);
    measure(kEigenKernels, true, kEverything);
    if (!is_complex()) measure(columns, false, kEverything);
    const double values_cost = measure(lanes, false, kValues);
    values_cost_ = std::max(values_cost_, values_cost);
    jacobian_cost_ = std::max(jacobian_cost_, measure(lanes, false, kJacobian) - values_cost);
    full_cost_ = std::max(full_cost_, costs_.emplace_back(measure(lanes, false, kBounds)));
  }
}

// A checksum guards the bytes; this guards their meaning, on whatever build reads them.
void Model::check_stored_point(const Tensors& tensors) const {
  const Index planes = is_complex() ? 2 : 1, count = outputs() * loads();
  const double* point = tensors.get("check/point", {parameter_count()}).data;
  const double* expected = tensors.get("check/values", {count * planes}).data;
  const double* allowed = tensors.get("check/tolerances", {count}).data;
  const KernelSet& kernels = *available_kernels().front();
  std::vector<double> values(static_cast<std::size_t>(count * planes));
  Outputs out;
  out.values = values.data();
  const Index row = 0;
  BlockRunner runner;
  runner.prepare(*this, kernels, false);
  runner.evaluate(*this, kernels, partition_.locate(point), point, &row, 1, out);
  for (Index i = 0; i < count * planes; ++i) {
    if (!(std::abs(out.values[i] - expected[i]) <= allowed[i / planes])) {
      throw FormatError("the model does not reproduce the values stored with it");
    }
  }
}

}  // namespace certrom
