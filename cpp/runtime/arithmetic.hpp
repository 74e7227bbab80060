#pragma once

#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
#else
#include <cfenv>
#endif

namespace certrom {

/// Sets IEEE's default arithmetic during its life, and then restores the caller's.
///
/// A host program may trap invalid operations, which a lane that breaks down commits by design, or
/// may flush or round in ways that the allowance for rounding in the bounds does not cover.
class DefaultArithmetic {
 public:
  DefaultArithmetic(const DefaultArithmetic&) = delete;
  DefaultArithmetic& operator=(const DefaultArithmetic&) = delete;

#if defined(__x86_64__) || defined(_M_X64)
  // <cfenv> would also save the x87 unit, which the core does not use and which is slow to save.
  DefaultArithmetic() : saved_(_mm_getcsr()) { _mm_setcsr(_MM_MASK_MASK | (saved_ & kFlags)); }
  ~DefaultArithmetic() { _mm_setcsr(saved_); }

 private:
  static constexpr unsigned kFlags = _MM_EXCEPT_MASK;
  unsigned saved_;
#else
  DefaultArithmetic() {
    std::fegetenv(&saved_);
    std::fesetenv(FE_DFL_ENV);
  }
  ~DefaultArithmetic() { std::fesetenv(&saved_); }

 private:
  std::fenv_t saved_;
#endif
};

}  // namespace certrom
