// Many points of one model, on threads. No result depends on their number.
#pragma once

#include "runtime/threads.hpp"
#include "transient/run.hpp"

namespace certrom::transient {

/// Inputs over time, which starts at 0.
struct Profile {
  const double* times;   ///< increasing; the first may be 0
  const double* inputs;  ///< row k is held up to times[k]
  Index steps;
  const double* steady;  ///< the inputs before the start, or null for none
};

/// Runs a profile at each point. The results are points x steps x outputs, and points x steps.
/// @return false if it was interrupted.
bool simulate(const Model& model, const KernelSet& kernels, const double* points, Index count,
              const Profile& profile, double* values, double* bounds, std::uint8_t* status,
              const BatchOptions& options);

/// For each point, a row of `Response::worst_error` for each output, then `largest_rise`, and then
/// `worst_shift`. Errors are infinite without a certificate, and the rise is NaN without values.
bool survey(const Model& model, const KernelSet& kernels, const double* points, Index count,
            double* rows, const BatchOptions& options);

}  // namespace certrom::transient
