#include "model/affine.hpp"

#include <algorithm>
#include <cmath>

namespace certrom {
namespace {

/// An empty tensor takes no room in a file, whatever lengths it claims.
constexpr Index kLongestAxis = 1 << 20;

}  // namespace

Affine::Affine(const Tensors& tensors, const std::string& name, Shape shape, bool complex_entries,
               Use use) {
  std::vector<Index> axes = {shape.terms, shape.rows, shape.cols};
  if (complex_entries) axes.push_back(2);
  const Tensor& tensor = tensors.get(name, axes);
  if (*std::max_element(tensor.shape.begin(), tensor.shape.end()) > kLongestAxis) {
    throw FormatError("the tensor '" + name + "' has an axis that is too long");
  }
  const bool adjoint = use == Use::kAdjoint;
  const Index given = complex_entries ? 2 : 1;
  is_complex = complex_entries;
  for (Index i = 1, size = tensor.size(); complex_entries && i < size && planes == 1; i += 2) {
    if (tensor.data[i] != 0) planes = 2;
  }
  terms = tensor.shape[0];
  rows = tensor.shape[adjoint ? 2 : 1];
  cols = tensor.shape[adjoint ? 1 : 2];
  const Index down = given * (adjoint ? 1 : cols);
  const Index across = given * (adjoint ? rows : 1);
  const auto entry = [&](Index q, Index i, Index j) {
    return tensor.data + q * rows * cols * given + i * down + j * across;
  };

  Index size = 0;
  for (Index top = 0; top < rows; top += kPanelRows) {
    const Index height = std::min(kPanelRows, rows - top);
    const auto is_zero = [&](Index j) {
      for (Index q = 0; q < terms; ++q) {
        for (Index i = top; i < top + height; ++i) {
          if (entry(q, i, j)[0] != 0 || entry(q, i, j)[planes - 1] != 0) return false;
        }
      }
      return true;
    };
    Panel panel = {nullptr, 0, terms > 0 ? cols : 0};
    while (panel.first < panel.last && is_zero(panel.first)) ++panel.first;
    while (panel.first < panel.last && is_zero(panel.last - 1)) --panel.last;
    size += (panel.last - panel.first) * terms * height * planes;
    panels_.push_back(panel);
  }

  // One spare panel column, so that the address of any row is inside the array.
  values_ = Buffer(size + kPanelRows * planes);
  norms_.resize(static_cast<std::size_t>(terms));
  double* next = values_.data();
  Index top = 0;
  for (Panel& panel : panels_) {
    const Index bottom = std::min(top + kPanelRows, rows);
    panel.data = next;
    for (Index j = panel.first; j < panel.last; ++j) {
      for (Index q = 0; q < terms; ++q) {
        double squares = 0;
        for (Index i = top; i < bottom; ++i) {
          for (Index plane = 0; plane < planes; ++plane) {
            const double value = entry(q, i, j)[plane];
            squares += value * value;
            *next++ = adjoint && plane == 1 ? -value : value;
          }
        }
        norms_[static_cast<std::size_t>(q)] += squares;
      }
    }
    top = bottom;
  }
  for (double& norm : norms_) norm = std::sqrt(norm);
  panels = panels_.data();
}

Affine::Affine(const std::vector<double>& entries, Shape shape) {
  Tensors own;
  own.add("derived", {entries.data(), {shape.terms, shape.rows, shape.cols}});
  *this = Affine(own, "derived", shape, false);
}

Index Affine::first_column(Index row, Index count) const {
  Index first = cols;
  for (Index top = row; top < row + count; top += kPanelRows) {
    const Panel& panel = panels[top / kPanelRows];
    if (panel.first < panel.last) first = std::min(first, panel.first);
  }
  return first;
}

}  // namespace certrom
