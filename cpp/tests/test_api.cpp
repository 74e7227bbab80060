// The shared library, through its public headers alone.
#include <algorithm>
#include <cfenv>
#include <cmath>
#include <cstring>
#include <limits>

#include "certrom.hpp"
#include "harness.hpp"
#include "stored.hpp"

using namespace testing;

namespace {

bool mentions(const certrom_error& error, const char* words) {
  return std::strstr(error.message, words) != nullptr;
}

double largest(const double* numbers, std::size_t length) {
  double size = 0;
  for (std::size_t i = 0; i < length; ++i) {
    if (std::isfinite(numbers[i])) size = std::max(size, std::abs(numbers[i]));
  }
  return size;
}

void check_point(const Stored& stored, std::size_t row, const Numbers& got, std::size_t at) {
  const Numbers one(stored.model, 1);
  // The bound of an exact model is itself of the order of the rounding of its values.
  const double rounding =
      1e-13 * largest(&stored.expected.values[row * one.values.size()], one.values.size());
  for (const auto field :
       {&Numbers::values, &Numbers::jacobians, &Numbers::bounds, &Numbers::norm_bounds}) {
    const std::size_t length = (one.*field).size();
    const double* a = (got.*field).data() + at * length;
    const double* b = (stored.expected.*field).data() + row * length;
    const double tolerance = 1e-9 * largest(b, length) + rounding;
    for (std::size_t i = 0; i < length; ++i) {
      CHECK(a[i] == b[i] || (std::isnan(a[i]) && std::isnan(b[i])) ||
            std::abs(a[i] - b[i]) <= tolerance);
    }
  }
  CHECK(got.status[at] == stored.expected.status[row]);
}

certrom_code load_bytes(const std::string& bytes, certrom_error* error) {
  certrom_model* model = nullptr;
  const certrom_code code = certrom_load_memory(bytes.data(), bytes.size(), &model, error);
  CHECK((model != nullptr) == (code == CERTROM_OK));
  certrom_model_free(model);
  return code;
}

}  // namespace

TEST(batches_give_the_numbers_of_python) {
  for_stored([](Stored& stored) {
    for (const std::size_t count : {std::size_t{7}, std::size_t{8}, 3 * stored.count}) {
      Numbers got(stored.model, count);
      got.compute(stored.model, stored.workspace, stored.repeated_points(count).data());
      for (std::size_t i = 0; i < count; ++i) check_point(stored, i % stored.count, got, i);
    }
  });
}

TEST(single_points_give_the_numbers_of_python) {
  for_stored([](Stored& stored) {
    Numbers got(stored.model, 1);
    for (std::size_t i = 0; i < stored.count; ++i) {
      got.compute(stored.model, stored.workspace,
                  &stored.points[i * certrom_parameter_count(stored.model)]);
      check_point(stored, i, got, 0);
    }
  });
}

TEST(certified_bounds_hold_against_full_solves) {
  std::size_t checked = 0;
  for_stored([&](Stored& stored) {
    Numbers got(stored.model, stored.count);
    got.compute(stored.model, stored.workspace, stored.points.data());
    const std::size_t planes = got.values.size() / got.bounds.size();
    for (std::size_t i = 0; i < got.bounds.size(); ++i) {
      if (got.status[i / certrom_output_count(stored.model)] & CERTROM_UNCERTIFIED) continue;
      double error = 0;
      for (std::size_t k = i * planes; k < (i + 1) * planes; ++k) {
        error = std::hypot(error, got.values[k] - stored.exact[k]);
      }
      CHECK(error <= got.bounds[i] && std::isfinite(got.bounds[i]));
      ++checked;
    }
  });
  CHECK(checked > 100);
}

TEST(each_result_can_be_asked_for_alone) {
  for_stored([](Stored& s) {
    Numbers got(s.model, s.count);
    std::vector<double> again(got.values.size());
    const auto evaluate = [&](double* values, double* bounds, double* norms) {
      return certrom_evaluate(s.workspace, s.points.data(), s.count, values, bounds, norms, nullptr,
                              nullptr);
    };
    CHECK(evaluate(nullptr, nullptr, nullptr) == CERTROM_OK);
    CHECK(evaluate(got.values.data(), nullptr, nullptr) == CERTROM_OK);
    CHECK(evaluate(nullptr, got.bounds.data(), nullptr) == CERTROM_OK);
    CHECK(evaluate(nullptr, nullptr, got.norm_bounds.data()) == CERTROM_OK);
    certrom_error error;
    const certrom_code code = certrom_jacobian(s.workspace, s.points.data(), s.count, again.data(),
                                               got.jacobians.data(), nullptr, &error);
    got.status = s.expected.status;
    for (std::size_t i = 0; i < s.count; ++i) check_point(s, i, got, i);
    if (certrom_is_differentiable(s.model)) {
      CHECK(code == CERTROM_OK);
      got.values = again;
      for (std::size_t i = 0; i < s.count; ++i) check_point(s, i, got, i);
    } else {
      CHECK(code == CERTROM_INVALID_ARGUMENT && mentions(error, "no Jacobian"));
    }
  });
}

TEST(the_rod_has_its_names_ranges_and_closed_form) {
  const std::string shifted = "x" + read_file(stored_path("rod.certrom"));
  const auto model = certrom::Model::load_memory(shifted.data() + 1, shifted.size() - 1);
  CHECK(model.parameter_count() == 2 && model.output_count() == 1 && !model.is_complex());
  const certrom::Parameter second = model.parameter(1);
  CHECK(second.name == "right" && second.low == 0.5 && second.high == 8);
  CHECK(model.output_name(0) == "middle" && model.guarantee() == "certified");
  CHECK(!model.explanation().empty() && !model.isa().empty() && model.is_differentiable());

  certrom::Workspace workspace(model);
  const double point[] = {1, 3};
  double value = 0, bound = 1, slopes[2] = {};
  std::uint8_t status = 9;
  workspace.evaluate(point, 1, &value, &bound, nullptr, &status);
  CHECK(std::abs(value - 0.75) <= bound && bound < 1e-10 && status == 0);
  workspace.jacobian(point, 1, nullptr, slopes);
  CHECK(std::abs(slopes[0] + 3.0 / 16) < 1e-13 && std::abs(slopes[1] - 1.0 / 16) < 1e-13);
}

TEST(a_workspace_outlives_its_model) {
  certrom::Workspace workspace(certrom::Model::load(stored_path("rod.certrom")));
  const double point[] = {2, 2};
  double value = 0;
  workspace.evaluate(point, 1, &value);
  CHECK(std::abs(value - 0.5) < 1e-13);
}

TEST(the_wrapper_throws_the_code_and_the_message) {
  try {
    certrom::Model::load(stored_path("absent.certrom"));
    CHECK(false);
  } catch (const certrom::Error& error) {
    CHECK(error.code() == CERTROM_CANNOT_READ && std::strstr(error.what(), "absent.certrom"));
  }
}

TEST(a_parameter_that_is_not_finite_is_named) {
  const Stored rod("rod");
  for (const double bad : {std::nan(""), -std::numeric_limits<double>::infinity()}) {
    const double points[] = {1, 1, 1, 1, 1, bad};
    double values[3] = {7, 7, 7}, slopes[6];
    certrom_error error;
    CHECK(certrom_evaluate(rod.workspace, points, 3, values, nullptr, nullptr, nullptr, &error) ==
          CERTROM_INVALID_ARGUMENT);
    CHECK(mentions(error, "points[2][1]") && mentions(error, "'right'"));
    CHECK(mentions(error, std::isnan(bad) ? "NaN" : "infinite") && values[0] == 7);
    CHECK(certrom_jacobian(rod.workspace, points, 3, values, slopes, nullptr, nullptr) ==
          CERTROM_INVALID_ARGUMENT);
  }
}

TEST(null_pointers_and_bad_counts_are_refused) {
  const Stored rod("rod");
  certrom_error error;
  certrom_model* model = rod.model;
  certrom_workspace* workspace = rod.workspace;
  const auto refused = [&](certrom_code code, const char* words) {
    return code == CERTROM_INVALID_ARGUMENT && mentions(error, words);
  };
  const auto evaluate = [&](certrom_workspace* with, const double* points, std::size_t count) {
    return certrom_evaluate(with, points, count, nullptr, nullptr, nullptr, nullptr, &error);
  };
  CHECK(refused(certrom_load(nullptr, &model, &error), "path") && !model);
  CHECK(refused(certrom_load("x", nullptr, &error), "model"));
  CHECK(refused(certrom_load_memory(nullptr, 8, &model, &error), "bytes"));
  CHECK(refused(certrom_workspace_create(nullptr, &workspace, &error), "model") && !workspace);
  CHECK(refused(certrom_workspace_create(rod.model, nullptr, &error), "workspace"));
  CHECK(refused(evaluate(nullptr, rod.points.data(), 1), "workspace"));
  CHECK(refused(evaluate(rod.workspace, nullptr, 1), "points"));
  CHECK(refused(evaluate(rod.workspace, rod.points.data(), static_cast<std::size_t>(-1)), "count"));
  CHECK(evaluate(rod.workspace, nullptr, 0) == CERTROM_OK);
  CHECK(!certrom_parameter_name(rod.model, 2) && !certrom_output_name(rod.model, 1));
  CHECK(std::isnan(certrom_parameter_low(rod.model, 2)));
  CHECK(certrom_parameter_count(nullptr) == 0 && !certrom_guarantee(nullptr));
  certrom_workspace_set_threads(nullptr, 2);
  certrom_workspace_free(nullptr);
  certrom_model_free(nullptr);
}

TEST(damaged_files_are_refused) {
  const std::string whole = read_file(stored_path("rod.certrom"));
  certrom_error error;
  CHECK(load_bytes(whole, &error) == CERTROM_OK);
  for (std::size_t at = 0; at < whole.size(); at += 1 + at / 8) {
    CHECK(load_bytes(whole.substr(0, at), &error) == CERTROM_BAD_FORMAT);
    CHECK(mentions(error, "cut short"));
    std::string flipped = whole;
    flipped[at] = static_cast<char>(flipped[at] ^ 1 << at % 8);
    CHECK(load_bytes(flipped, &error) == CERTROM_BAD_FORMAT);
  }
}

TEST(a_checkpoint_is_refused) {
  certrom_error error;
  CHECK(load_bytes(read_file(stored_path("rod.checkpoint")), &error) == CERTROM_BAD_FORMAT);
  CHECK(mentions(error, "checkpoint, not a model"));
}

TEST(a_long_path_leaves_room_for_the_cause) {
  std::string path;
  for (int i = 0; i < 300; ++i) path += "\xc3\xa9/";
  certrom_model* model = nullptr;
  certrom_error error;
  CHECK(certrom_load((path + "absent").c_str(), &model, &error) == CERTROM_CANNOT_READ);
  CHECK(mentions(error, "/absent: No such file") && !mentions(error, ".\xa9"));
}

TEST(unknown_kernels_are_refused) {
  certrom_error error;
  force_isa(std::string(1000, 'x'));
  const certrom_code code = load_bytes(read_file(stored_path("rod.certrom")), &error);
  force_isa("");
  CHECK(code == CERTROM_INVALID_ARGUMENT && mentions(error, "CERTROM_ISA"));
  CHECK(std::strlen(error.message) == sizeof error.message - 1);
}

TEST(the_callers_arithmetic_is_neither_used_nor_changed) {
  const Stored rod("rod");
  Numbers plain(rod.model, rod.count), upward(rod.model, rod.count);
  plain.compute(rod.model, rod.workspace, rod.points.data());
  std::feclearexcept(FE_ALL_EXCEPT);
  std::fesetround(FE_UPWARD);
#ifdef __GLIBC__
  feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
#endif
  upward.compute(rod.model, rod.workspace, rod.points.data());
  const int raised = std::fetestexcept(FE_ALL_EXCEPT);
  volatile double tiny = 1e-30;
  volatile double sum = 1 + tiny;
  std::fesetenv(FE_DFL_ENV);
  CHECK(upward == plain && raised == 0 && sum > 1);
  CHECK(std::count(plain.status.begin(), plain.status.end(),
                   CERTROM_OUTSIDE | CERTROM_UNCERTIFIED | CERTROM_FAILED) > 0);
}
