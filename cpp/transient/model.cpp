#include "transient/model.hpp"

#include <cmath>

#include "model/choice.hpp"

namespace certrom::transient {
namespace {

using nlohmann::json;

std::vector<Index> indices(const json& list, Index end) {
  std::vector<Index> found;
  for (const json& item : list) found.push_back(integer(item, 0, end - 1));
  return found;
}

double amount(const json& value, bool may_be_zero = false) {
  const double number = value.get<double>();
  if (!(std::isfinite(number) && (number > 0 || (may_be_zero && number == 0)))) {
    throw FormatError("the model holds a step, a rate or a tolerance that is out of range");
  }
  return number;
}

}  // namespace

bool Model::is_described_by(const json& description) { return description.contains("transient"); }

Model Model::read(const json& description, const Tensors& tensors) try {
  checked_format(description);
  return Model(description, tensors);
} catch (const json::exception& error) {
  throw FormatError(std::string("the model's description is malformed: ") + error.what());
}

Model::Model(const json& description, const Tensors& tensors)
    : parameters(read_parameters(description)),
      output_names(description.at("output_names").get<std::vector<std::string>>()),
      input_names(description.value("input_names", std::vector<std::string>{})),
      program(description.at("coefficients").at("program"), parameter_count() + 1) {
  const json &own = description.at("transient"), &groups = description["coefficients"].at("groups");
  choice<int>(description.at("guarantee"), {"certified"});
  if (program.is_complex()) throw FormatError("a transient model has complex coefficients");
  if (input_names.empty()) input_names = {"f0"};
  const auto group = [&](const char* name) { return indices(groups.at(name), program.outputs()); };
  terms = group("terms");
  pieces = group("pieces");
  errors = group("errors");
  offsets = group("offset");
  added = group("output_offset");

  inputs = count(input_names);
  outputs = count(output_names);
  first_output = own.at("collocated").get<bool>() ? 0 : inputs;
  columns = first_output + outputs;
  homes = indices(own.at("homes"), columns);
  if (outputs == 0 || columns < inputs || columns > kMostColumns || homes.size() != pieces.size()) {
    throw FormatError("the model's loads and outputs do not fit together");
  }
  stiffness_terms = integer(own.at("stiffness_terms"), 1, count(terms) - 1);
  min_step = amount(own.at("min_step"));
  top_shift = amount(own.at("top_shift"));
  typical_rate = amount(own.at("typical_rate"));
  rtol = amount(own.at("rtol"), true);
  atol = amount(own.at("atol"), true);

  const Index q = count(terms), any = Tensors::kAny;
  states = tensors.get("time/states", {q, any, any}).shape[1];
  fluxes = tensors.get("time/fluxes", {q, any, any}).shape[1];
  if (fluxes < count(pieces)) throw FormatError("the model lacks fluxes for its columns");
  const auto copy = [&](const char* name, const std::vector<Index>& shape) {
    const Tensor& tensor = tensors.get(name, shape);
    return Numbers(tensor.data, tensor.data + tensor.size());
  };
  ratings = copy("time/ratings", {inputs});
  typical = copy("time/typical", {q});
  reference = copy("time/reference", {q});
  padding = copy("time/padding", {q});
  state_energies = copy("time/states", {q, states, states});
  state_noise = copy("time/state_noise", {q, states});
  state_pieces = copy("time/state_pieces", {count(pieces), states});
  flux_energies = copy("time/fluxes", {q, fluxes, fluxes});
  cross = copy("time/cross", {fluxes, states});
  column_errors = copy("time/column_errors", {count(errors), columns});
  offset = copy("time/offset", {count(offsets), outputs, inputs});
  offset_errors = copy("time/offset_errors", {count(offsets), outputs, inputs});
  added_offset = copy("time/output_offset", {count(added), outputs});
}

double Model::cost() const {
  constexpr double kUsualNodes = 160, kPerEntry = 16;
  const auto n = static_cast<double>(states), w = static_cast<double>(fluxes - count(pieces));
  const double per_node = 2 * n * w + kPerEntry * (n + w + 8);
  return 9 * n * n * n + w * w * (2.2 * w + 1.5 * n) + n * n * w +
         kUsualNodes * static_cast<double>(columns) * per_node;
}

}  // namespace certrom::transient
