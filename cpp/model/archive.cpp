#include "model/archive.hpp"

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <limits>
#include <nlohmann/json.hpp>
#include <system_error>
#include <tuple>
#include <utility>

#include "model/checksum.hpp"

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "certrom reads its files in the byte order of the machine, which must be little-endian"
#endif

namespace certrom {
namespace {

using nlohmann::json;
using Size = std::uint64_t;

constexpr std::size_t kLengthBytes = sizeof(Size);
constexpr std::size_t kDigitsAt = kLengthBytes + Archive::kOpening.size();
constexpr std::size_t kDigits = 8;
constexpr Size kMaxElements = std::numeric_limits<Index>::max() / sizeof(double);

[[noreturn]] void damaged(const std::string& how) {
  throw FormatError("the file is damaged: " + how + ". Copy it again, or save the model anew");
}

void require_size(Size size, Size needed) {
  if (size >= needed) return;
  damaged("it is cut short, with " + std::to_string(size) + " bytes where at least " +
          std::to_string(needed) + " are needed");
}

/// The parser does not recurse, but copying or printing its result would.
void check_nesting(std::string_view text, const std::string& part) {
  int depth = 0;
  bool quoted = false;
  for (std::size_t i = 0; i < text.size() && depth >= 0; ++i) {
    const char c = text[i];
    if (c == '"') {
      quoted = !quoted;
    } else if (quoted) {
      i += c == '\\';
    } else {
      depth += (c == '[' || c == '{') - (c == ']' || c == '}');
      if (depth > Archive::kMaxNesting) damaged("its " + part + " is nested too deeply");
    }
  }
}

json parse_object(std::string_view text, const std::string& part) {
  check_nesting(text, part);
  // The parser would skip a byte-order mark, and take a null for the end.
  const bool plain = text.substr(0, 1) == "{" && text.find('\0') == text.npos;
  json parsed = plain ? json::parse(text, nullptr, /*allow_exceptions=*/false) : json();
  if (!parsed.is_object()) damaged("its " + part + " is not a JSON object");
  return parsed;
}

/// A tensor, and the bytes of the data that it occupies.
struct Entry {
  std::string name;
  std::vector<Index> shape;
  Size begin, end;
};

Entry read_entry(const std::string& name, const json& fields) {
  const auto require = [&](bool condition, const char* otherwise) {
    if (!condition)
      damaged((name.size() <= 100 ? "the tensor '" + name + "' " : "a tensor ") + otherwise);
  };
  const auto sizes = [&](const char* key) {
    require(fields.contains(key) && fields[key].is_array(), "lacks its shape or its offsets");
    require(fields[key].size() <= Archive::kMaxAxes, "has too many axes");
    for (const json& size : fields[key]) require(size.is_number_unsigned(), "has a bad size");
    return fields[key].get<std::vector<Size>>();
  };
  require(fields.contains("dtype") && fields["dtype"] == "F64", "is not of type F64");
  const std::vector<Size> shape = sizes("shape"), offsets = sizes("data_offsets");

  // The other axes of an empty tensor are limited too, so that no product of them overflows.
  Size elements = 1;
  for (Size length : shape) {
    require(length <= kMaxElements / elements, "claims an impossible size");
    elements *= std::max<Size>(length, 1);
  }
  if (std::count(shape.begin(), shape.end(), 0) > 0) elements = 0;
  require(offsets.size() == 2 && offsets[0] <= offsets[1] &&
              offsets[1] - offsets[0] == elements * sizeof(double),
          "has a shape that does not match its bytes");
  return {name, {shape.begin(), shape.end()}, offsets[0], offsets[1]};
}

/// The tensors in the order of their data, which they must cover exactly.
std::vector<Entry> read_layout(const json& header, Size data_start, Size size) {
  std::vector<Entry> entries;
  for (const auto& item : header.items()) {
    if (item.key() != "__metadata__") entries.push_back(read_entry(item.key(), item.value()));
  }
  std::sort(entries.begin(), entries.end(), [](const Entry& a, const Entry& b) {
    return std::tie(a.begin, a.end) < std::tie(b.begin, b.end);
  });
  Size covered = 0;
  for (const Entry& entry : entries) {
    if (entry.begin != covered) damaged("its tensors overlap or leave a gap");
    covered = entry.end;
    require_size(size, data_start + covered);
  }
  if (data_start + covered != size) damaged("it goes on after its last tensor");
  if (covered / sizeof(double) > kMaxElements) throw std::bad_alloc();
  return entries;
}

/// The length and the header, as they stand in the file.
std::string read_head(Size size, const std::function<void(void*, std::size_t)>& read) {
  std::string head(std::min<Size>(size, kDigitsAt + kDigits), '\0');
  read(head.data(), head.size());
  const std::string opening =
      head.substr(std::min(head.size(), kLengthBytes), Archive::kOpening.size());
  if (opening != Archive::kOpening.substr(0, opening.size())) {
    throw FormatError("the file is not a certrom model, or its first bytes are damaged");
  }
  require_size(size, kDigitsAt + kDigits);

  Size length = 0;
  std::memcpy(&length, head.data(), kLengthBytes);
  if (length > Archive::kMaxHeaderBytes) damaged("its header claims to be over the size limit");
  if (length % sizeof(double) != 0 || kLengthBytes + length < head.size()) {
    damaged("the length of its header is wrong");
  }
  require_size(size, kLengthBytes + length);
  const std::size_t known = head.size();
  head.resize(kLengthBytes + length);
  read(head.data() + known, head.size() - known);
  return head;
}

void verify(std::string_view head, const double* data, std::size_t data_bytes) {
  const std::string_view after_digits = head.substr(kDigitsAt + kDigits);
  std::uint32_t sum = checksum(head.data(), kDigitsAt);
  sum = checksum(after_digits.data(), after_digits.size(), sum);
  sum = checksum(data, data_bytes, sum);
  char digits[kDigits + 1];
  std::snprintf(digits, sizeof digits, "%08x", static_cast<unsigned>(sum));
  if (head.substr(kDigitsAt, kDigits) != digits) damaged("its checksum does not match");
}

}  // namespace

Archive::Archive(Size size, const std::function<void(void*, std::size_t)>& read) {
  const std::string head = read_head(size, read);
  const json header = parse_object(std::string_view(head).substr(kLengthBytes), "header");
  std::vector<Entry> entries = read_layout(header, head.size(), size);

  const std::size_t data_bytes = size - head.size();
  data_.reset(new double[data_bytes / sizeof(double)]);
  read(data_.get(), data_bytes);
  verify(head, data_.get(), data_bytes);

  const json& metadata = header.at("__metadata__");  // the opening has named it
  if (!metadata.contains("description") || !metadata["description"].is_string()) {
    damaged("it has no description");
  }
  description_text_ = metadata["description"].get<std::string>();
  description_ = std::make_shared<const json>(parse_object(description_text_, "description"));
  for (Entry& entry : entries) {
    tensors_.add(entry.name, {data_.get() + entry.begin / sizeof(double), std::move(entry.shape)});
  }
}

Archive Archive::from_memory(const void* bytes, std::size_t size) {
  const char* next = static_cast<const char*>(bytes);
  return Archive(size, [&](void* buffer, std::size_t count) {
    if (count > 0) std::memcpy(buffer, next, count);
    next += count;
  });
}

Archive Archive::from_file(const std::string& path) {
  namespace fs = std::filesystem;
  const auto failure = [&](int code) {
    return std::system_error(code ? code : EIO, std::generic_category(), path);
  };
  const fs::path name = fs::u8path(path);
  std::error_code reported_on_opening;
  const fs::file_status status = fs::status(name, reported_on_opening);
  if (fs::is_directory(status)) throw failure(EISDIR);
  // A pipe has no size to hold the header against, and opening one can block for ever.
  if (fs::is_other(status))
    throw FormatError("a model must be a regular file, not a pipe or a device");

  // The size is that of the open file: another process may replace the path at any moment.
  errno = 0;
  std::ifstream file(name, std::ios::binary | std::ios::ate);
  const std::streamoff size = file.tellg();
  if (size < 0 || !file.seekg(0)) throw failure(errno);
  return Archive(size, [&](void* buffer, std::size_t count) {
    if (file.read(static_cast<char*>(buffer), static_cast<std::streamsize>(count))) return;
    if (file.eof()) damaged("it shrank while it was being read");
    throw failure(errno);
  });
}

}  // namespace certrom
