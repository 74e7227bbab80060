#include "transient/ensemble.hpp"

#include <atomic>
#include <cmath>

namespace certrom::transient {
namespace {

/// Calls body(memory, row, goes_on) for each row, with one `Memory` for each thread. The body tells
/// goes_on(work) what it has done, and returns if that says no.
template <class Memory, class Body>
bool for_rows(const Model& model, const KernelSet& kernels, Index rows, double row_work,
              const BatchOptions& options, const Body& body) {
  std::atomic<Index> next{0};
  std::atomic<bool> stopped{false};
  const auto work = [&](Memory& memory, const std::function<bool()>& interrupted) {
    Poller poller(interrupted);
    const auto goes_on = [&](double done) {
      if (poller.says_stop(done)) stopped.store(true, std::memory_order_relaxed);
      return !stopped.load(std::memory_order_relaxed);
    };
    for (Index row; goes_on(model.cost()) && (row = next.fetch_add(1)) < rows;) {
      body(memory, row, goes_on);
    }
  };
  const auto pieces = static_cast<double>(rows);
  Memory own(model, kernels);
  run_with_helpers(
      useful_threads(row_work * pieces, pieces, options.threads) - 1,
      [&] {
        Memory memory(model, kernels);
        work(memory, {});
      },
      [&] { work(own, options.interrupted); });
  return !stopped.load();
}

}  // namespace

bool simulate(const Model& model, const KernelSet& kernels, const double* points, Index count,
              const Profile& profile, double* values, double* bounds, std::uint8_t* status,
              const BatchOptions& options) {
  const Index l = model.outputs;
  const double step_work = 5e3 * static_cast<double>(1 + model.inputs);
  const auto body = [&](Run& run, Index row, const auto& goes_on) {
    run.start(points + row * model.parameter_count(), profile.steady);
    for (Index k = 0; k < profile.steps && goes_on(step_work); ++k) {
      const double dt = profile.times[k] - (k > 0 ? profile.times[k - 1] : 0);
      if (dt > 0) run.step(profile.inputs + k * model.inputs, dt);
      const Index place = row * profile.steps + k;
      std::copy_n(run.values(), l, values + place * l);
      std::copy_n(run.bounds(), l, bounds + place * l);
      status[place] = run.status();
    }
  };
  return for_rows<Run>(model, kernels, count,
                       model.cost() + step_work * static_cast<double>(profile.steps), options,
                       body);
}

bool survey(const Model& model, const KernelSet& kernels, const double* points, Index count,
            double* rows, const BatchOptions& options) {
  const Index l = model.outputs;
  const auto body = [&](Response& response, Index row, const auto&) {
    response.set_up(points + row * model.parameter_count());
    double* out = rows + row * (l + 2);
    for (Index i = 0; i < l; ++i)
      out[i] = response.has_bounds() ? response.worst_error(i) : HUGE_VAL;
    out[l] = response.has_values() ? response.largest_rise() : NAN;
    out[l + 1] = response.has_values() ? response.worst_shift() : model.typical_rate;
  };
  return for_rows<Response>(model, kernels, count, model.cost(), options, body);
}

}  // namespace certrom::transient
