#pragma once

#include <cstddef>
#include <cstdint>

namespace certrom {

/// The CRC-32 of zlib, continued from the checksum `before` of the bytes that precede these.
std::uint32_t checksum(const void* bytes, std::size_t size, std::uint32_t before = 0) noexcept;

}  // namespace certrom
