// Transient models, through the C API and its C++ wrapper.
#include <cmath>
#include <cstring>
#include <future>
#include <sstream>

#include "certrom.hpp"
#include "harness.hpp"
#include "stored.hpp"

using namespace testing;

namespace {

constexpr double kPoint[] = {0.5, 2}, kOtherPoint[] = {4, 3}, kInputs[] = {1, 2};

certrom::Model load(const char* name = "transient/rod.certrom") {
  return certrom::Model::load(stored_path(name));
}

/// The values and the bounds after one more step.
std::vector<double> stepped(certrom::Run& run) {
  std::vector<double> results(6);
  run.step(kInputs, 0.1, results.data(), results.data() + 3);
  return results;
}

template <class Call>
bool is_refused(const Call& call, const char* words) {
  try {
    call();
  } catch (const certrom::Error& error) {
    return error.code() == CERTROM_INVALID_ARGUMENT && std::strstr(error.what(), words);
  }
  return false;
}

}  // namespace

TEST(the_stored_run_gives_its_stored_numbers) {
  for_kernels([](const std::string& isa) {
    force_isa(isa);
    certrom::Run run(load());
    force_isa("");
    std::istringstream lines(read_file(stored_path("transient/rod.txt")));
    int steps = 0;
    for (std::string line; std::getline(lines, line);) {
      if (line[0] == '#') continue;
      double row[15], values[3], bounds[3];
      char* next = line.data();
      for (double& number : row) number = std::strtod(next, &next);
      steps++ == 0 ? run.start(row) : run.set_parameters(row);
      CHECK(run.step(row + 2, row[4], values, bounds) == row[5]);
      for (int i = 0; i < 3; ++i) {
        CHECK(std::abs(values[i] / row[6 + i] - 1) < 1e-10);
        CHECK(bounds[i] == row[9 + i] || std::abs(bounds[i] / row[9 + i] - 1) < 1e-4);
        CHECK(std::abs(values[i] - row[12 + i]) <= bounds[i]);
      }
    }
    CHECK(steps > 0);
  });
}

TEST(a_state_goes_back_in_time_and_to_another_run) {
  const certrom::Model model = load();
  certrom::Run run(model), other(model);
  std::vector<char> state;
  run.start(kOtherPoint, kInputs);
  run.set_parameters(kPoint);
  stepped(run);
  run.save(state);
  const std::vector<double> expected = stepped(run);
  run.set_parameters(kOtherPoint);
  CHECK(stepped(run) != expected);
  for (certrom::Run* each : {&run, &other}) {
    each->restore(state);
    CHECK(stepped(*each) == expected);
  }
}

TEST(a_refused_call_changes_nothing) {
  certrom::Run run(load()), untouched(load());
  const double bad[] = {1, std::nan("")};
  CHECK(is_refused([&] { stepped(run); }, "has not been started"));
  run.start(kOtherPoint);
  std::vector<char> state;
  run.save(state);
  std::vector<char> damaged = state;
  damaged[damaged.size() / 2] ^= 1;
  state[3 * sizeof(double) + 4] ^= 1;  // of other modes,
  state[state.size() - 4] ^= 1;        // but with the right parity
  run.start(kPoint);
  untouched.start(kPoint);
  CHECK(is_refused([&] { run.start(bad); }, "'c' is NaN"));
  CHECK(is_refused([&] { run.start(kOtherPoint, bad); }, "in steady, 'coil' is NaN"));
  CHECK(is_refused([&] { run.step(bad, 1, nullptr); }, "in inputs, 'coil' is NaN"));
  CHECK(is_refused([&] { run.step(nullptr, 1, nullptr); }, "inputs must not be null"));
  CHECK(is_refused([&] { run.step(kInputs, 0, nullptr); }, "dt must be positive"));
  CHECK(is_refused([&] { run.set_parameters(bad); }, "'c' is NaN"));
  CHECK(is_refused([&] { run.restore(state); }, "no whole state"));
  CHECK(is_refused([&] { run.restore(damaged); }, "no whole state"));
  CHECK(is_refused([&] { run.restore(std::vector<char>(8)); }, "no whole state"));
  CHECK(certrom_run_save(run.get(), state.data(), 8, nullptr) == CERTROM_INVALID_ARGUMENT);
  CHECK(stepped(run) == stepped(untouched));
}

TEST(each_kind_of_model_refuses_the_functions_of_the_other) {
  const certrom::Model transient = load(), steady = load("rod.certrom");
  CHECK(is_refused([&] { certrom::Workspace workspace(transient); }, "certrom_run_create"));
  CHECK(is_refused([&] { certrom::Run run(steady); }, "reduce_transient"));
  CHECK(transient.is_transient() && !steady.is_transient());
  CHECK(transient.min_step() == 0.01 && std::isnan(steady.min_step()));
  CHECK(transient.output_count() == 3 && transient.output_name(2) == "end");
  CHECK(transient.input_count() == 2 && transient.input_name(1) == "coil");
  CHECK(transient.parameter(1).name == "c" && transient.guarantee() == "certified");
  CHECK(!transient.is_complex() && !transient.is_differentiable());
}

TEST(threads_share_a_model) {
  const certrom::Model model = load();
  const auto once = [&] {
    certrom::Run run(model);
    run.start(kPoint);
    return stepped(run);
  };
  std::vector<std::future<std::vector<double>>> threads;
  for (int i = 0; i < 4; ++i) threads.push_back(std::async(std::launch::async, once));
  for (auto& thread : threads) CHECK(thread.get() == once());
}
