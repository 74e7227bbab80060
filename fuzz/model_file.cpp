// A libFuzzer target for model files: whatever loads must also evaluate, without a fault.
//
// Random bytes would end at the checksum, so the mutator takes a file apart, changes its
// description, shapes or numbers, and seals it again. Inputs are thus ordinary model files.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <limits>
#include <nlohmann/json.hpp>
#include <random>

#include "certrom.h"
#include "model/archive.hpp"
#include "model/checksum.hpp"

extern "C" std::size_t LLVMFuzzerMutate(std::uint8_t* data, std::size_t size, std::size_t most);

namespace {

using certrom::Archive;
using certrom::Index;
using nlohmann::json;

constexpr std::size_t kDigitsAt = 8 + Archive::kOpening.size();
constexpr std::size_t kDigits = 8;
constexpr double kInfinity = std::numeric_limits<double>::infinity();

void seal(std::uint8_t* file, std::size_t size) {
  if (size < kDigitsAt + kDigits) return;
  const std::uint32_t sum = certrom::checksum(
      file + kDigitsAt + kDigits, size - kDigitsAt - kDigits, certrom::checksum(file, kDigitsAt));
  char digits[kDigits + 1];
  std::snprintf(digits, sizeof digits, "%08x", sum);
  std::memcpy(file + kDigitsAt, digits, kDigits);
}

class Mutator {
 public:
  Mutator(const Archive& archive, unsigned seed)
      : generator_(seed), description_(archive.description()) {
    description_.erase("history");
    const bool keep_check = pick(8) == 0;  // the stored point would refuse most changes
    for (const auto& [name, tensor] : archive.tensors().all()) {
      if (name.rfind("check/", 0) == 0 && !keep_check) continue;
      arrays_.push_back({name, tensor.shape, {tensor.data, tensor.data + tensor.size()}});
    }
    do {
      arrays_.empty() || pick(3) == 0 ? change_description() : change_arrays();
    } while (pick(3) == 0);
  }

  std::string file() const {
    std::string header = std::string(Archive::kOpening) + "00000000\",\"description\":";
    header += json(description_.dump()).dump() + "}";
    std::string data;
    for (const Array& array : arrays_) {
      // An array that was reshaped repeats its numbers, up to a length that no input can hold.
      double size = 1;
      for (const Index length : array.shape) size *= static_cast<double>(length);
      const std::size_t begin = data.size();
      for (std::size_t i = 0; i < static_cast<std::size_t>(std::min(size, 1e4)); ++i) {
        const double value = array.numbers.empty() ? 1 : array.numbers[i % array.numbers.size()];
        data.append(reinterpret_cast<const char*>(&value), sizeof value);
      }
      const json entry = {
          {"dtype", "F64"}, {"shape", array.shape}, {"data_offsets", {begin, data.size()}}};
      header += "," + json(array.name).dump() + ":" + entry.dump();
    }
    header += "}";
    header.resize((header.size() + 7) / 8 * 8, ' ');
    const std::uint64_t length = header.size();
    return std::string(reinterpret_cast<const char*>(&length), sizeof length) + header + data;
  }

 private:
  struct Array {
    std::string name;
    std::vector<Index> shape;
    std::vector<double> numbers;
  };

  std::size_t pick(std::size_t count) { return generator_() % count; }
  template <class T>
  T one_of(std::initializer_list<T> choices) {
    return choices.begin()[pick(choices.size())];
  }
  Index length_near(Index old) {
    old = std::clamp<Index>(old, -(1 << 30), 1 << 30);
    return one_of<Index>({0, 0, 1, 2, 8, 9, old - 1, old + 1, old + 1, 2 * old, 1 << 20});
  }

  static void list_nodes(json& node, std::vector<json*>& nodes) {
    if (!node.is_structured()) return;
    for (json& child : node) {
      nodes.push_back(&child);
      list_nodes(child, nodes);
    }
  }

  void change_description() {
    std::vector<json*> nodes;
    list_nodes(description_, nodes);
    if (nodes.empty()) return;
    json& node = *nodes[pick(nodes.size())];
    if (pick(6) == 0) {
      node = json(*nodes[pick(nodes.size())]);
    } else if (node.is_boolean()) {
      node = !node.get<bool>();
    } else if (node.is_number_integer()) {
      node = length_near(node.get<Index>());
    } else if (node.is_number()) {
      node = one_of({0.0, -1.0, 1e308, 5e-324});
    } else if (node.is_string()) {
      node = one_of({"single", "galerkin", "least-squares", "saddle", "energy", "residual",
                     "randomized", "fixed", "operator", "inverse", "state", "corrected", "shared",
                     "minimised", "none", "estimate", "sampled", "resonance", "mirrored"});
    } else if (node.empty() || pick(6) == 0) {
      node = one_of<json>({nullptr, json::array(), json::array({0}), json::object(), 1});
    } else if (const auto item = std::next(node.begin(), pick(node.size()));
               node.is_array() && pick(2)) {
      node.push_back(json(*item));
    } else {
      node.erase(item);
    }
  }

  void change_arrays() {
    const std::size_t index = pick(arrays_.size());
    Array& array = arrays_[index];
    const std::size_t kind = pick(8);
    if (kind == 0) {
      arrays_.erase(arrays_.begin() + static_cast<Index>(index));
    } else if (kind == 1) {
      array.shape = arrays_[pick(arrays_.size())].shape;
    } else if (kind < 4 && !array.numbers.empty()) {
      const double value = one_of({0.0, 0.0, 1.0, -1.0, 3.0, 1e18, 1e308, kInfinity, std::nan("")});
      const auto first = array.numbers.begin() + static_cast<Index>(pick(array.numbers.size()));
      const bool all = pick(3) == 0;
      std::fill(all ? array.numbers.begin() : first, all ? array.numbers.end() : first + 1, value);
    } else if (!array.shape.empty()) {
      // Changing one length wherever it stands gets past the checks of shapes against each other.
      Index& axis = array.shape[pick(array.shape.size())];
      const Index old = axis, length = axis = std::max<Index>(length_near(old), 0);
      if (kind == 4) return;
      for (Array& other : arrays_) {
        if (kind > 5 || pick(2)) std::replace(other.shape.begin(), other.shape.end(), old, length);
      }
    }
  }

  std::minstd_rand generator_;
  json description_;
  std::vector<Array> arrays_;
};

void require(bool condition) {
  if (!condition) std::abort();
}

void evaluate(const certrom_model* model) {
  constexpr std::size_t kCount = 5;
  const std::size_t d = certrom_parameter_count(model), l = certrom_output_count(model);
  const std::size_t width = l * (certrom_is_complex(model) ? 2 : 1);
  std::vector<double> points, values(kCount * width), bounds(kCount * l), norms(kCount);
  std::vector<double> jacobians(values.size() * d);
  for (std::size_t i = 0; i < d; ++i) points.push_back(certrom_parameter_low(model, i));
  for (std::size_t i = 0; i < d; ++i) points.push_back(certrom_parameter_high(model, i));
  for (const double value : {0.0, -1.0, 1e300}) points.insert(points.end(), d, value);
  std::uint8_t status[kCount];
  certrom_workspace* workspace = nullptr;
  if (certrom_workspace_create(model, &workspace, nullptr) != CERTROM_OK) return;
  require(certrom_evaluate(workspace, points.data(), kCount, values.data(), bounds.data(),
                           norms.data(), status, nullptr) == CERTROM_OK);
  for (std::size_t i = 0; i < values.size(); ++i) {
    require(std::isfinite(values[i]) == !(status[i / width] & CERTROM_FAILED));
  }
  for (std::size_t i = 0; i < bounds.size(); ++i) {
    require(std::isfinite(bounds[i]) || (status[i / l] & CERTROM_UNCERTIFIED));
  }
  certrom_jacobian(workspace, points.data(), kCount, values.data(), jacobians.data(), status,
                   nullptr);
  certrom_workspace_free(workspace);
}

void run_in_time(const certrom_model* model) {
  certrom_run* run = nullptr;
  if (certrom_run_create(model, &run, nullptr) != CERTROM_OK) return;
  const std::size_t d = certrom_parameter_count(model), l = certrom_output_count(model);
  std::vector<double> point(d, 1), inputs(certrom_input_count(model), 1), values(l), bounds(l);
  require(certrom_run_start(run, point.data(), nullptr, nullptr) == CERTROM_OK);
  std::vector<char> state(certrom_run_state_size(run));
  for (const double next : {2.0, 0.0, 1e300, 1.0}) {
    std::uint8_t status = 0;
    require(certrom_run_step(run, inputs.data(), 1, values.data(), bounds.data(), &status,
                             nullptr) == CERTROM_OK);
    for (std::size_t i = 0; i < l; ++i) {
      require(std::isfinite(values[i]) == !(status & CERTROM_FAILED));
      require(std::isfinite(bounds[i]) == !(status & CERTROM_UNCERTIFIED));
    }
    point.assign(d, next);
    require(certrom_run_save(run, state.data(), state.size(), nullptr) == CERTROM_OK);
    require(certrom_run_start(run, point.data(), inputs.data(), nullptr) == CERTROM_OK);
    require(certrom_run_restore(run, state.data(), state.size(), nullptr) == CERTROM_OK);
    require(certrom_run_set_parameters(run, point.data(), nullptr) == CERTROM_OK);
  }
  certrom_run_free(run);
}

}  // namespace

extern "C" std::size_t LLVMFuzzerCustomMutator(std::uint8_t* data, std::size_t size,
                                               std::size_t most, unsigned seed) {
  try {
    if (seed % 8 != 0) {
      const std::string file = Mutator(Archive::from_memory(data, size), seed).file();
      size = file.copy(reinterpret_cast<char*>(data), most);
      seal(data, size);
      return size;
    }
  } catch (const certrom::FormatError&) {
    // What cannot be taken apart is changed byte by byte.
  }
  size = LLVMFuzzerMutate(data, size, most);
  seal(data, size);
  return size;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  certrom_model* model = nullptr;
  const certrom_code code = certrom_load_memory(data, size, &model, nullptr);
  require(code == CERTROM_OK || code == CERTROM_BAD_FORMAT);
  if (model) certrom_is_transient(model) ? run_in_time(model) : evaluate(model);
  certrom_model_free(model);
  return 0;
}
