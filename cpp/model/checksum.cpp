#include "model/checksum.hpp"

namespace certrom {
namespace {

constexpr std::uint32_t kPolynomial = 0xEDB88320;
constexpr std::size_t kStep = 16;

/// of[k][b] is the remainder of the byte b followed by k zero bytes.
struct Remainders {
  std::uint32_t of[kStep][256] = {};

  constexpr Remainders() {
    for (std::uint32_t byte = 0; byte < 256; ++byte) {
      std::uint32_t remainder = byte;
      for (auto& table : of) {
        for (int bit = 0; bit < 8; ++bit)
          remainder = remainder >> 1 ^ (remainder & 1) * kPolynomial;
        table[byte] = remainder;
      }
    }
  }
};

constexpr Remainders kRemainders;

}  // namespace

std::uint32_t checksum(const void* bytes, std::size_t size, std::uint32_t before) noexcept {
  const auto* next = static_cast<const unsigned char*>(bytes);
  std::uint32_t state = ~before;
  for (; size >= kStep; size -= kStep, next += kStep) {
    // Only the first four bytes wait for the previous step.
    std::uint32_t sum = 0;
    for (std::size_t i = 4; i < kStep; ++i) sum ^= kRemainders.of[kStep - 1 - i][next[i]];
    for (std::size_t i = 0; i < 4; ++i) {
      sum ^= kRemainders.of[kStep - 1 - i][(next[i] ^ state >> 8 * i) & 0xFF];
    }
    state = sum;
  }
  for (; size > 0; --size, ++next) state = state >> 8 ^ kRemainders.of[0][(*next ^ state) & 0xFF];
  return ~state;
}

}  // namespace certrom
