#pragma once

#include <map>
#include <stdexcept>
#include <string>
#include <vector>

#include "kernels/index.hpp"

namespace certrom {

/// Model data that is damaged, inconsistent or of a newer format.
struct FormatError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// A view of doubles in C order. Complex data has a last axis of length 2.
struct Tensor {
  const double* data = nullptr;
  std::vector<Index> shape;

  Index size() const;
  /// The largest magnitude of an entry.
  double largest() const;
};

/// Named views, valid while a model is being set up: readers copy what they keep.
class Tensors {
 public:
  static constexpr Index kAny = -1;

  void add(const std::string& name, Tensor tensor);
  bool has(const std::string& name) const;

  /// The tensor `name`, whose axes must have the given lengths (`kAny` matches all).
  /// @throws FormatError if it is missing or has another shape.
  const Tensor& get(const std::string& name, const std::vector<Index>& shape) const;

  /// The tensors whose names begin with `prefix`, under the rest of their names.
  Tensors under(const std::string& prefix) const;

  const std::map<std::string, Tensor>& all() const { return tensors_; }

 private:
  std::map<std::string, Tensor> tensors_;
};

}  // namespace certrom
