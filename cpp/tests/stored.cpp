#include "stored.hpp"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <sstream>

#include "harness.hpp"

namespace testing {
namespace {

std::size_t doubles_in_values(const certrom_model* model) {
  return certrom_output_count(model) * (certrom_is_complex(model) ? 2 : 1);
}

certrom_model* try_load(const std::string& name, const std::string& isa, certrom_error* error) {
  certrom_model* model = nullptr;
  force_isa(isa);
  certrom_load(stored_path(name + ".certrom").c_str(), &model, error);
  force_isa("");
  return model;
}

certrom_model* load(const std::string& name, const std::string& isa) {
  certrom_error error;
  certrom_model* model = try_load(name, isa, &error);
  if (!model) throw std::runtime_error(error.message);
  return model;
}

template <class T>
bool same_bits(const std::vector<T>& a, const std::vector<T>& b) {
  return a.size() == b.size() &&
         (a.empty() || std::memcmp(a.data(), b.data(), a.size() * sizeof(T)) == 0);
}

}  // namespace

Numbers::Numbers(const certrom_model* model, std::size_t count)
    : values(count * doubles_in_values(model)),
      bounds(count * certrom_output_count(model)),
      norm_bounds(count),
      jacobians(certrom_is_differentiable(model) * values.size() * certrom_parameter_count(model)),
      status(count) {}

void Numbers::compute(const certrom_model* model, certrom_workspace* workspace,
                      const double* points) {
  CHECK(certrom_evaluate(workspace, points, status.size(), values.data(), bounds.data(),
                         norm_bounds.data(), status.data(), nullptr) == CERTROM_OK);
  if (!certrom_is_differentiable(model)) return;
  CHECK(certrom_jacobian(workspace, points, status.size(), nullptr, jacobians.data(), nullptr,
                         nullptr) == CERTROM_OK);
}

bool Numbers::operator==(const Numbers& other) const {
  return same_bits(values, other.values) && same_bits(bounds, other.bounds) &&
         same_bits(norm_bounds, other.norm_bounds) && same_bits(jacobians, other.jacobians) &&
         same_bits(status, other.status);
}

Stored::Stored(const std::string& name, const std::string& isa)
    : model(load(name, isa)), expected(model, 0) {
  CHECK(certrom_workspace_create(model, &workspace, nullptr) == CERTROM_OK);
  const Numbers one(model, 1);
  const bool is_probabilistic = std::strcmp(certrom_guarantee(model), "probabilistic") == 0;
  std::istringstream lines(read_file(stored_path(name + ".txt")));
  for (std::string line; std::getline(lines, line);) {
    if (line[0] == '#') continue;
    char* next = line.data();
    const auto take = [&](auto& into, std::size_t length) {
      using Item = typename std::decay_t<decltype(into)>::value_type;
      for (; length > 0; --length) into.push_back(static_cast<Item>(std::strtod(next, &next)));
    };
    take(points, certrom_parameter_count(model));
    take(expected.status, 1);
    take(expected.norm_bounds, 1);
    take(expected.bounds, one.bounds.size());
    // The files hold finite probabilistic bounds outside the ranges, where those do not hold.
    if (is_probabilistic && (expected.status.back() & CERTROM_OUTSIDE)) {
      expected.norm_bounds.back() = HUGE_VAL;
      std::fill_n(expected.bounds.rbegin(), one.bounds.size(), HUGE_VAL);
    }
    take(expected.values, one.values.size());
    take(exact, one.values.size());
    take(expected.jacobians, one.jacobians.size());
    CHECK(*next == '\0' || *next == '\r');
    ++count;
  }
  CHECK(count > 0);
}

Stored::~Stored() {
  certrom_workspace_free(workspace);
  certrom_model_free(model);
}

std::vector<double> Stored::repeated_points(std::size_t length) const {
  std::vector<double> many(length * certrom_parameter_count(model));
  for (std::size_t i = 0; i < many.size(); ++i) many[i] = points[i % points.size()];
  return many;
}

std::string stored_path(const std::string& file) { return CERTROM_STORED "/" + file; }

std::string read_file(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  CHECK(file.is_open());
  std::ostringstream bytes;
  bytes << file.rdbuf();
  return bytes.str();
}

void force_isa(const std::string& isa) {
#ifdef _WIN32
  _putenv_s("CERTROM_ISA", isa.c_str());
#else
  setenv("CERTROM_ISA", isa.c_str(), 1);
#endif
}

void for_kernels(const std::function<void(const std::string&)>& body) {
  int runs = 0;
  for (const std::string isa : {"avx512", "avx2", "neon", "generic", "eigen"}) {
    certrom_model* probe = try_load("rod", isa, nullptr);
    const bool runs_here = probe != nullptr;
    certrom_model_free(probe);
    if (!runs_here) continue;
    context(isa);
    body(isa);
    ++runs;
  }
  CHECK(runs > 0);
}

void for_stored(const std::function<void(Stored&)>& body) {
  for_kernels([&](const std::string& isa) {
    for (const auto& entry : std::filesystem::directory_iterator(CERTROM_STORED)) {
      if (entry.path().extension() != ".certrom") continue;
      const std::string name = entry.path().stem().string();
      context(name + ", " + isa);
      Stored stored(name, isa);
      CHECK(certrom_isa(stored.model) == isa);
      body(stored);
    }
  });
}

}  // namespace testing
