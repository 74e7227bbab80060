// The functions of FMI 2.0, for model exchange and co-simulation, on its "default" platform.
#include <algorithm>
#include <cmath>
#include <cstring>
#include <stdexcept>

#include "capi/fmu/instance.hpp"
#include "certrom.h"

#ifdef _WIN32
#define FMI_EXPORT extern "C" __declspec(dllexport)
#else
#define FMI_EXPORT extern "C" __attribute__((visibility("default")))
#endif

namespace {

using certrom::fmu::Instance;
using std::size_t;
using Reference = unsigned;
using Boolean = int;
using Outcome = int;
enum : Outcome { kOk = 0, kWarning = 1, kDiscard = 2, kError = 3 };
constexpr int kModelExchange = 0;
constexpr int kLastSuccessfulTime = 2;

struct Callbacks {
  void (*logger)(void* environment, const char* instance, Outcome outcome, const char* category,
                 const char* format, ...);
  void* (*allocate)(size_t, size_t);
  void (*release)(void*);
  void (*step_finished)(void*, Outcome);
  void* environment;
};

struct EventInfo {
  Boolean needs_iteration, terminates, has_new_nominals, has_new_states, has_next_time;
  double next_time;
};

Outcome report(const Callbacks& callbacks, const char* name, Outcome outcome,
               const char* message) noexcept {
  // The logger reads % as printf does, and # as the start of a value reference.
  char format[1024] = {};
  for (size_t length = 0; *message && length + 2 < sizeof format; ++message) {
    if (*message == '%' || *message == '#') format[length++] = *message;
    format[length++] = *message;
  }
  const char* category = outcome == kWarning ? "logStatusWarning" : "logStatusError";
  if (callbacks.logger) callbacks.logger(callbacks.environment, name, outcome, category, format);
  return outcome;
}

struct Component {
  std::unique_ptr<Instance> block;
  Callbacks callbacks;
  std::string name;
  double time = 0;

  Outcome report(Outcome outcome, const char* message) const {
    return ::report(callbacks, name.c_str(), outcome, message);
  }
  void require_states(size_t count) const {
    if (count != block->state_count())
      throw std::runtime_error("that is not the number of states.");
  }
  Outcome warn_if_failed() {
    if ((block->status() & CERTROM_FAILED) == 0) return kOk;
    return report(kWarning, "the model cannot be solved at these inputs, so its values are NaN.");
  }
};

/// The time, and then the block's own.
using State = certrom::fmu::Reals;

template <class Body>
Outcome with(void* handle, const Body& body) noexcept {
  if (!handle) return kError;
  Component& component = *static_cast<Component*>(handle);
  try {
    return body(component);
  } catch (const std::exception& failure) {
    return component.report(kError, failure.what());
  }
}

Outcome accept(void* handle) { return handle ? kOk : kError; }

Outcome refuse(void* handle, const char* why) {
  return with(handle, [&](Component& c) { return c.report(kError, why); });
}

Outcome accept_none(void* handle, size_t count) {
  return count == 0 ? accept(handle) : refuse(handle, "no variable of this type allows that.");
}

/// The one integer and the one Boolean come from the status. Their references follow the reals'.
template <class Convert>
Outcome get_flags(void* handle, const Reference* references, size_t count, int* values,
                  size_t place, const Convert& convert) {
  return with(handle, [&](Component& c) -> Outcome {
    for (size_t i = 0; i < count; ++i) {
      if (references[i] != c.block->real_count() + place) {
        return c.report(kError, "no variable of this type has that value reference.");
      }
      values[i] = convert(c.block->status());
    }
    return kOk;
  });
}

/// Reads the last group of real variables, which are the derivatives of the states, or the one
/// before.
Outcome get_states(void* handle, double* values, size_t count, size_t groups_from_end) {
  return with(handle, [&](Component& c) -> Outcome {
    c.require_states(count);
    const size_t first = c.block->real_count() - groups_from_end * count;
    for (size_t i = 0; i < count; ++i) values[i] = c.block->get(first + i);
    return count > 0 && std::isnan(values[0]) ? c.warn_if_failed() : kOk;
  });
}

template <class Body>
Outcome with_state(void* handle, void* state, const Body& body) {
  if (!state) return refuse(handle, "the state must not be null.");
  return with(handle, [&](Component& c) { return body(c, *static_cast<State*>(state)); });
}

}  // namespace

FMI_EXPORT const char* fmi2GetTypesPlatform() { return "default"; }
FMI_EXPORT const char* fmi2GetVersion() { return "2.0"; }

FMI_EXPORT void* fmi2Instantiate(const char* name, int type, const char* guid,
                                 const char* resources, const Callbacks* callbacks,
                                 Boolean /*visible*/, Boolean /*logging*/) {
  const Callbacks calls = callbacks ? *callbacks : Callbacks{};
  name = name ? name : "";
  try {
    return new Component{
        Instance::open(resources ? resources : "", guid ? guid : "", type == kModelExchange), calls,
        name};
  } catch (const std::exception& failure) {
    report(calls, name, kError, failure.what());
    return nullptr;
  }
}

FMI_EXPORT void fmi2FreeInstance(void* handle) { delete static_cast<Component*>(handle); }

FMI_EXPORT Outcome fmi2SetDebugLogging(void* handle, Boolean, size_t, const char* const*) {
  return accept(handle);
}

FMI_EXPORT Outcome fmi2SetupExperiment(void* handle, Boolean, double, double start, Boolean,
                                       double) {
  return with(handle, [&](Component& c) {
    c.time = start;
    return kOk;
  });
}

FMI_EXPORT Outcome fmi2EnterInitializationMode(void* handle) { return accept(handle); }
FMI_EXPORT Outcome fmi2Terminate(void* handle) { return accept(handle); }

FMI_EXPORT Outcome fmi2ExitInitializationMode(void* handle) {
  return with(handle, [](Component& c) {
    c.block->end_initialization();
    return kOk;
  });
}

FMI_EXPORT Outcome fmi2Reset(void* handle) {
  return with(handle, [](Component& c) {
    c.block->reset();
    c.time = 0;
    return kOk;
  });
}

FMI_EXPORT Outcome fmi2DoStep(void* handle, double time, double step, Boolean) {
  return with(handle, [&](Component& c) -> Outcome {
    // Importers add up their steps, some of them in single precision.
    const bool follows = std::abs(time - c.time) <= 1e-3 * std::abs(step) + 1e-6 * std::abs(time);
    if (c.block->state_count() > 0 && !follows) {
      return c.report(kError,
                      "a step must begin where the last one ended. Restore a state to repeat it.");
    }
    c.block->advance(step);
    c.time = time + step;
    return kOk;
  });
}

FMI_EXPORT Outcome fmi2GetReal(void* handle, const Reference* references, size_t count,
                               double* values) {
  return with(handle, [&](Component& c) -> Outcome {
    bool defined = true;
    for (size_t i = 0; i < count; ++i) {
      values[i] = c.block->get(references[i]);
      defined &= !std::isnan(values[i]);
    }
    return defined ? kOk : c.warn_if_failed();
  });
}

FMI_EXPORT Outcome fmi2SetReal(void* handle, const Reference* references, size_t count,
                               const double* values) {
  return with(handle, [&](Component& c) {
    for (size_t i = 0; i < count; ++i) c.block->set(references[i], values[i]);
    return kOk;
  });
}

FMI_EXPORT Outcome fmi2GetInteger(void* handle, const Reference* references, size_t count,
                                  int* values) {
  return get_flags(handle, references, count, values, 0, [](int status) { return status; });
}

FMI_EXPORT Outcome fmi2GetBoolean(void* handle, const Reference* references, size_t count,
                                  Boolean* values) {
  return get_flags(handle, references, count, values, 1, [](int status) {
    return (status & (CERTROM_UNCERTIFIED | CERTROM_FAILED)) == 0;
  });
}

FMI_EXPORT Outcome fmi2GetDirectionalDerivative(void* handle, const Reference* unknowns,
                                                size_t unknown_count, const Reference* knowns,
                                                size_t known_count, const double* direction,
                                                double* changes) {
  return with(handle, [&](Component& c) -> Outcome {
    std::fill_n(changes, unknown_count, 0.0);
    for (size_t j = 0; j < known_count; ++j) {
      // A kink along an input that does not move must not spoil the sum.
      for (size_t i = 0; i < unknown_count && direction[j] != 0; ++i) {
        changes[i] += c.block->derivative(unknowns[i], knowns[j]) * direction[j];
      }
    }
    const bool defined =
        std::none_of(changes, changes + unknown_count, [](double x) { return std::isnan(x); });
    return defined ? kOk : c.report(kWarning, "the derivative does not exist at these inputs.");
  });
}

FMI_EXPORT Outcome fmi2GetFMUstate(void* handle, void** state) {
  return with(handle, [&](Component& c) {
    State saved = c.block->save();
    saved.insert(saved.begin(), c.time);
    if (!*state) *state = new State;
    static_cast<State*>(*state)->swap(saved);
    return kOk;
  });
}

FMI_EXPORT Outcome fmi2SetFMUstate(void* handle, void* state) {
  return with_state(handle, state, [](Component& c, const State& saved) -> Outcome {
    if (saved.size() != 1 + c.block->save().size()) {
      return c.report(kError, "the state is of another model.");
    }
    c.block->restore({saved.begin() + 1, saved.end()});
    c.time = saved.front();
    return kOk;
  });
}

FMI_EXPORT Outcome fmi2FreeFMUstate(void* handle, void** state) {
  if (state) {
    delete static_cast<State*>(*state);
    *state = nullptr;
  }
  return accept(handle);
}

FMI_EXPORT Outcome fmi2SerializedFMUstateSize(void* handle, void* state, size_t* size) {
  return with_state(handle, state, [&](Component&, const State& saved) {
    *size = saved.size() * sizeof(double);
    return kOk;
  });
}

FMI_EXPORT Outcome fmi2SerializeFMUstate(void* handle, void* state, char* bytes, size_t size) {
  return with_state(handle, state, [&](Component& c, const State& saved) -> Outcome {
    if (size < saved.size() * sizeof(double)) return c.report(kError, "the buffer is too short.");
    std::memcpy(bytes, saved.data(), saved.size() * sizeof(double));
    return kOk;
  });
}

FMI_EXPORT Outcome fmi2DeSerializeFMUstate(void* handle, const char* bytes, size_t size,
                                           void** state) {
  return with(handle, [&](Component& c) -> Outcome {
    State saved(1 + c.block->save().size());
    if (size != saved.size() * sizeof(double)) {
      return c.report(kError, "the state is of another model.");
    }
    std::memcpy(saved.data(), bytes, size);
    *state = new State(std::move(saved));
    return kOk;
  });
}

FMI_EXPORT Outcome fmi2GetRealStatus(void* handle, int kind, double* value) {
  return with(handle, [&](Component& c) {
    if (kind != kLastSuccessfulTime) return kDiscard;
    *value = c.time;
    return kOk;
  });
}

// Model exchange.

FMI_EXPORT Outcome fmi2SetTime(void* handle, double time) {
  return with(handle, [&](Component& c) {
    c.time = time;
    return kOk;
  });
}

FMI_EXPORT Outcome fmi2SetContinuousStates(void* handle, const double* states, size_t count) {
  return with(handle, [&](Component& c) {
    c.require_states(count);
    c.block->set_states(states);
    return kOk;
  });
}

FMI_EXPORT Outcome fmi2GetContinuousStates(void* handle, double* states, size_t count) {
  return get_states(handle, states, count, 2);
}

FMI_EXPORT Outcome fmi2GetDerivatives(void* handle, double* derivatives, size_t count) {
  return get_states(handle, derivatives, count, 1);
}

FMI_EXPORT Outcome fmi2GetNominalsOfContinuousStates(void* handle, double* nominals, size_t count) {
  std::fill_n(nominals, count, 1.0);
  return accept(handle);
}

FMI_EXPORT Outcome fmi2CompletedIntegratorStep(void* handle, Boolean, Boolean* wants_event,
                                               Boolean* terminates) {
  *wants_event = *terminates = 0;
  return with(handle, [&](Component& c) {
    *wants_event = c.block->has_event();
    return kOk;
  });
}

FMI_EXPORT Outcome fmi2NewDiscreteStates(void* handle, EventInfo* info) {
  *info = {};
  return accept(handle);
}

FMI_EXPORT Outcome fmi2EnterEventMode(void* handle) { return accept(handle); }
FMI_EXPORT Outcome fmi2EnterContinuousTimeMode(void* handle) {
  return with(handle, [](Component& c) {
    c.block->end_event();
    return kOk;
  });
}
FMI_EXPORT Outcome fmi2GetEventIndicators(void* handle, double*, size_t count) {
  return accept_none(handle, count);
}

// The standard wants the rest to exist, though nothing in this FMU calls for them.

FMI_EXPORT Outcome fmi2GetStatus(void*, int, Outcome*) { return kDiscard; }
FMI_EXPORT Outcome fmi2GetIntegerStatus(void*, int, int*) { return kDiscard; }
FMI_EXPORT Outcome fmi2GetBooleanStatus(void*, int, Boolean*) { return kDiscard; }
FMI_EXPORT Outcome fmi2GetStringStatus(void*, int, const char**) { return kDiscard; }
FMI_EXPORT Outcome fmi2CancelStep(void* handle) { return refuse(handle, "no step is pending."); }

FMI_EXPORT Outcome fmi2GetString(void* handle, const Reference*, size_t count, const char**) {
  return accept_none(handle, count);
}
FMI_EXPORT Outcome fmi2SetString(void* handle, const Reference*, size_t count, const char* const*) {
  return accept_none(handle, count);
}
FMI_EXPORT Outcome fmi2SetInteger(void* handle, const Reference*, size_t count, const int*) {
  return accept_none(handle, count);
}
FMI_EXPORT Outcome fmi2SetBoolean(void* handle, const Reference*, size_t count, const Boolean*) {
  return accept_none(handle, count);
}
FMI_EXPORT Outcome fmi2SetRealInputDerivatives(void* handle, const Reference*, size_t count,
                                               const int*, const double*) {
  return accept_none(handle, count);
}
FMI_EXPORT Outcome fmi2GetRealOutputDerivatives(void* handle, const Reference*, size_t count,
                                                const int*, double*) {
  return accept_none(handle, count);
}
