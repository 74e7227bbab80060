#pragma once

#include <cstddef>

#include "transient/response.hpp"

namespace certrom::transient {

/// One history of a model: exact steps of its modes, and a running bound on the outputs' errors.
///
/// Nothing is allocated after construction. The model must outlive it, and all numbers that it is
/// given must be finite.
class Run {
 public:
  Run(const Model& model, const KernelSet& kernels);

  /// From the steady state of some inputs, or from zero if they are null.
  void start(const double* point, const double* inputs);
  /// Holds the inputs for a time dt > 0.
  void step(const double* inputs, double dt);
  /// Goes on from the same state at another point. The outputs change with the next step.
  void set_parameters(const double* point);

  bool has_started() const { return clock_.has_started != 0; }
  /// After the start or the latest step. Without a certificate the bounds are infinite.
  const double* values() const { return values_.column(); }
  const double* bounds() const { return bounds_.column(); }
  std::uint8_t status() const { return static_cast<std::uint8_t>(clock_.status); }
  const double* point() const { return point_.column(); }
  const Response& response() const { return response_; }

  /// The state, as an amplitude for each mode.
  void get_amplitudes(double* amplitudes) const;

  /// The same for every state of a model.
  std::size_t state_bytes() const;
  void save(void* bytes) const;
  /// False, and no change, unless it is whole, and of a run that has the same modes at its point.
  bool restore(const void* bytes);

 private:
  /// All doubles, so that its bytes have no gaps.
  struct Clock {
    double has_started = 0, has_switched = 0, status = kUncertified | kFailed;
    double fingerprint = 0;  ///< of the modes
    double held = 0;         ///< the time since the inputs or the parameters changed
    double age = 0;          ///< the time since the start, or since the parameters changed
    double inherited = 0;    ///< the state's error at that time, in the norm of E
    double imbalance = 0;    ///< the norm of B f - A x then, with the inverse of A
    double drift = 0;        ///< the rounding of the steps that has not yet faded
  };

  /// Calls visit(data, bytes) for each array of the state.
  template <class Visit>
  void for_arrays(const Visit& visit) const;

  void set_up(const double* point);
  /// Forgets the past of the inputs.
  void begin_epoch();
  void set_step(double dt);
  void find_outputs();
  /// The part of the bound that goes with an output's own norm, but for what is inherited.
  double remainder() const;
  /// A bound on the state's error, in the norm of E.
  double state_error();

  const Model& model_;
  Algebra algebra_;
  Response response_;
  double fingerprint_ = 0;

  Clock clock_;
  Matrix point_, inputs_, lowest_, highest_, values_, bounds_;
  Matrix deviations_;  ///< of the amplitudes, from the steady ones of the inputs
  /// The filtered jumps of each input at the nodes; last, of the imbalance times its residuals.
  Matrix real_, imag_;

  /// Over a step: exp(s dt) at the nodes, and expm1(-rate dt) of the modes. The first columns are
  /// for `base_step_`, and the second for `step_`, which differs from it by rounding at most.
  Matrix decay_real_, decay_imag_, fades_;
  double base_step_ = 0, step_ = 0, drift_decay_ = 0;
  Matrix sums_, state_, amplitudes_, saved_point_, old_terms_;
};

}  // namespace certrom::transient
