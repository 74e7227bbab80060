#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <new>
#include <vector>

#include "kernels/index.hpp"

namespace certrom {

/// Zeroed doubles on a cache-line boundary, with a spare line after them. Pages cost nothing until
/// they are touched.
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(Index size)
      : memory_(std::calloc(static_cast<std::size_t>(size + 2 * kLine), sizeof(double))),
        size_(size) {
    if (!memory_) throw std::bad_alloc();
  }

  double* data() const {
    constexpr std::uintptr_t kBytes = kLine * sizeof(double);
    const auto address = reinterpret_cast<std::uintptr_t>(memory_.get());
    return reinterpret_cast<double*>((address + kBytes - 1) / kBytes * kBytes);
  }
  Index size() const { return size_; }

 private:
  struct Free {
    void operator()(void* memory) const { std::free(memory); }
  };
  std::unique_ptr<void, Free> memory_;
  Index size_ = 0;
};

/// Scratch memory, handed out and taken back like a stack.
///
/// An arena without a buffer allocates each request and records the peak. One such rehearsal sizes
/// the buffer for every later run, as no method's needs depend on its numbers.
class Arena {
 public:
  Arena() = default;
  explicit Arena(const Buffer& buffer) : base_(buffer.data()) {}

  double* take(Index size) {
    used_ += size;
    peak_ = std::max(peak_, used_);
    return base_ ? base_ + used_ - size : rehearsed_.emplace_back(size).data();
  }
  /// Memory that was never handed out before. Outside any `Scope`, it never will be again.
  double* keep(Index size) {
    used_ = peak_;
    return take(size);
  }

  Index peak() const { return peak_; }

  /// Takes back what was handed out during its life.
  class Scope {
   public:
    explicit Scope(Arena& arena) : arena_(arena), used_(arena.used_) {}
    Scope(const Scope&) = delete;
    Scope& operator=(const Scope&) = delete;
    ~Scope() { arena_.used_ = used_; }

   private:
    Arena& arena_;
    Index used_;
  };

 private:
  double* base_ = nullptr;
  Index used_ = 0;
  Index peak_ = 0;
  std::vector<Buffer> rehearsed_;
};

}  // namespace certrom
