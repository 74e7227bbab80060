#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <nlohmann/json_fwd.hpp>
#include <string>
#include <string_view>

#include "model/tensor.hpp"

namespace certrom {

/// The container of a model: a JSON description and named tensors, in the safetensors layout.
///
///   8 bytes  the length of the header, little-endian, a multiple of 8
///   header   {"__metadata__":{"crc32":"xxxxxxxx","description":"<JSON text>"},
///             "<name>":{"dtype":"F64","shape":[...],"data_offsets":[begin,end]}, ...}
///   data     little-endian doubles in C order, without gaps
///
/// The header begins with exactly kOpening. The eight lower-case hexadecimal digits that follow
/// are the CRC-32 of all the other bytes of the file. In the description, a number that JSON
/// cannot hold is written {"$float": "inf" | "-inf" | "nan"}.
///
/// An archive owns its data, and its copies share it. No size that a file claims is allocated
/// before it has been compared with the size of the file.
class Archive {
 public:
  static constexpr std::string_view kOpening = R"({"__metadata__":{"crc32":")";
  static constexpr std::uint64_t kMaxHeaderBytes = 64 << 20;
  static constexpr int kMaxNesting = 64;
  static constexpr std::size_t kMaxAxes = 32;

  /// @param path  UTF-8.
  /// @throws std::system_error if it cannot be read; FormatError if it is no whole archive.
  static Archive from_file(const std::string& path);

  /// Copies the bytes, which need no alignment. @throws FormatError
  static Archive from_memory(const void* bytes, std::size_t size);

  /// A JSON object.
  const nlohmann::json& description() const { return *description_; }
  const std::string& description_text() const { return description_text_; }
  const Tensors& tensors() const { return tensors_; }

 private:
  /// `read` fills a buffer with the next bytes, and is asked for at most `size` in all.
  Archive(std::uint64_t size, const std::function<void(void*, std::size_t)>& read);

  std::shared_ptr<double[]> data_;
  std::shared_ptr<const nlohmann::json> description_;
  std::string description_text_;
  Tensors tensors_;
};

}  // namespace certrom
