// Times the steps of a run as a C program takes them. The library's function is passed in.
#include <cstddef>
#include <cstdint>

using Step = int (*)(void* run, const double* inputs, double dt, double* values, double* bounds,
                     std::uint8_t* status, void* error);

/// Returns the flags and the codes of all the steps together.
extern "C" int take_steps(Step step, void* run, const double* inputs, std::size_t width,
                          const double* lengths, std::size_t count, double* values,
                          double* bounds) {
  int troubles = 0;
  for (std::size_t k = 0; k < count; ++k) {
    std::uint8_t status = 0;
    troubles |= step(run, inputs + k * width, lengths[k], values, bounds, &status, nullptr);
    troubles |= status;
  }
  return troubles;
}
