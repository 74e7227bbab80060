#include "model/tensor.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace certrom {
namespace {

std::string describe(const std::vector<Index>& shape) {
  std::string text;
  for (Index length : shape) {
    text += text.empty() ? "" : ", ";
    text += length == Tensors::kAny ? "any" : std::to_string(length);
  }
  return "(" + text + ")";
}

}  // namespace

Index Tensor::size() const {
  if (std::count(shape.begin(), shape.end(), 0) > 0) return 0;
  Index product = 1;
  for (Index length : shape) product *= length;
  return product;
}

double Tensor::largest() const {
  double found = 0;
  for (Index i = 0, count = size(); i < count; ++i) found = std::max(found, std::abs(data[i]));
  return found;
}

void Tensors::add(const std::string& name, Tensor tensor) { tensors_[name] = std::move(tensor); }

bool Tensors::has(const std::string& name) const { return tensors_.count(name) > 0; }

const Tensor& Tensors::get(const std::string& name, const std::vector<Index>& shape) const {
  const auto found = tensors_.find(name);
  if (found == tensors_.end()) throw FormatError("the tensor '" + name + "' is missing");
  const std::vector<Index>& actual = found->second.shape;
  const auto fits = [](Index wanted, Index length) { return wanted == kAny || wanted == length; };
  if (!std::equal(shape.begin(), shape.end(), actual.begin(), actual.end(), fits)) {
    throw FormatError("the tensor '" + name + "' has shape " + describe(actual) + ", not " +
                      describe(shape));
  }
  return found->second;
}

Tensors Tensors::under(const std::string& prefix) const {
  Tensors part;
  for (auto at = tensors_.lower_bound(prefix);
       at != tensors_.end() && at->first.compare(0, prefix.size(), prefix) == 0; ++at) {
    part.add(at->first.substr(prefix.size()), at->second);
  }
  return part;
}

}  // namespace certrom
