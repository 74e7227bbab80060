// How the functions of the C API report a failure.
#pragma once

#include <algorithm>
#include <cstring>
#include <string_view>
#include <system_error>

#include "certrom.h"
#include "model/tensor.hpp"
#include "runtime/arithmetic.hpp"

namespace certrom::capi {

/// Joins the pieces into the message, without allocating.
inline certrom_code fail(certrom_error* error, certrom_code code,
                         std::initializer_list<std::string_view> pieces) noexcept {
  if (!error) return code;
  std::size_t length = 0;
  for (const std::string_view piece : pieces) {
    std::size_t taken = std::min(piece.size(), sizeof error->message - 1 - length);
    const bool cut = taken < piece.size();
    while (cut && taken > 0 && (piece[taken] & 0xc0) == 0x80) --taken;  // whole characters only
    length += piece.copy(error->message + length, taken);
    if (cut) break;
  }
  error->message[length] = '\0';
  return code;
}

inline certrom_code null_argument(certrom_error* error, const char* name) noexcept {
  return fail(error, CERTROM_INVALID_ARGUMENT, {name, " must not be null."});
}

/// Runs a step of the set-up, and turns what it throws into a code.
template <class Step>
certrom_code attempt(certrom_error* error, const char* task, std::string_view subject,
                     const Step& step) noexcept {
  // The end of a long path tells most, and the cause must still fit.
  constexpr std::size_t kLongestSubject = 200;
  const bool shortened = subject.size() > kLongestSubject;
  while (subject.size() > kLongestSubject || (!subject.empty() && (subject[0] & 0xc0) == 0x80)) {
    subject.remove_prefix(1);
  }
  const auto report = [&](certrom_code code, const char* cause) {
    const char* stop = *cause && cause[std::strlen(cause) - 1] == '.' ? "" : ".";
    return fail(error, code,
                {"cannot ", task, shortened ? " ..." : " ", subject, ": ", cause, stop});
  };
  const certrom::DefaultArithmetic arithmetic;
  try {
    try {
      step();
      return CERTROM_OK;
    } catch (const std::system_error& failure) {
      return report(CERTROM_CANNOT_READ, failure.code().message().c_str());
    }
  } catch (const certrom::FormatError& failure) {
    return report(CERTROM_BAD_FORMAT, failure.what());
  } catch (const std::invalid_argument& failure) {
    return report(CERTROM_INVALID_ARGUMENT, failure.what());
  } catch (const std::bad_alloc&) {
    return report(CERTROM_OUT_OF_MEMORY, "there is not enough memory");
  } catch (const std::exception& failure) {
    return report(CERTROM_INTERNAL_ERROR, failure.what());
  }
}

}  // namespace certrom::capi
