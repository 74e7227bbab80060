#include "kernels/dispatch.hpp"

#include <cstdlib>
#include <stdexcept>

#ifdef CERTROM_HAS_AVX
#include <cpuid.h>
#endif
#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#ifndef NOMINMAX
#define NOMINMAX
#endif
#include <windows.h>
#endif

namespace certrom {
namespace {

/// Empty if it is not set.
std::string environment_variable(const char* name) {
#ifdef _WIN32
  // The C runtime is linked statically, so getenv reads a copy that the host program cannot change.
  std::string value(GetEnvironmentVariableA(name, nullptr, 0), '\0');
  value.resize(GetEnvironmentVariableA(name, value.data(), static_cast<DWORD>(value.size())));
  return value;
#else
  const char* value = std::getenv(name);
  return value ? value : "";
#endif
}

#ifdef CERTROM_HAS_AVX
struct WideSupport {
  bool avx2 = false;
  bool avx512 = false;
};

/// A CPUID bit is not enough: the operating system must also save the wide registers.
WideSupport wide_support() {
  constexpr unsigned kAvxState = 0x6, kAvx512State = 0xe6;
  constexpr unsigned kBasics = bit_OSXSAVE | bit_AVX | bit_FMA;
  unsigned a = 0, b = 0, c = 0, d = 0, saved = 0;
  if (!__get_cpuid(1, &a, &b, &c, &d) || (c & kBasics) != kBasics) return {};
  __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return {};
  const bool avx2 = (b & bit_AVX2) && (saved & kAvxState) == kAvxState;
  return {avx2, avx2 && (b & bit_AVX512F) && (saved & kAvx512State) == kAvx512State};
}
#endif

}  // namespace

std::vector<const KernelSet*> available_kernels() {
  std::vector<const KernelSet*> sets;
#ifdef CERTROM_HAS_AVX
  static const WideSupport support = wide_support();
  if (support.avx512) sets.push_back(&kAvx512Kernels);
  if (support.avx2) sets.push_back(&kAvx2Kernels);
#endif
#ifdef CERTROM_HAS_NEON
  sets.push_back(&kNeonKernels);
#endif
#ifdef CERTROM_HAS_GENERIC
  sets.push_back(&kGenericKernels);
#endif
  sets.push_back(&kEigenKernels);
  return sets;
}

const KernelSet& choose_kernels(const std::string& name) {
  const std::string wanted = name.empty() ? environment_variable("CERTROM_ISA") : name;
  std::string choices;
  for (const KernelSet* set : available_kernels()) {
    if (wanted.empty() || wanted == set->name) return *set;
    choices += (choices.empty() ? "" : ", ") + std::string(set->name);
  }
  throw std::invalid_argument(
      "CERTROM_ISA is '" + wanted +
      "', which this machine cannot run. Unset it, or choose one of: " + choices + ".");
}

}  // namespace certrom
