#pragma once

#include <string>
#include <vector>

#include "kernels/arena.hpp"
#include "kernels/table.hpp"
#include "model/tensor.hpp"

namespace certrom {

/// The constant terms of a matrix sum_q c_q T_q, packed for the kernels.
///
/// Zero columns at either end of a panel are left out, so a staircase costs half of a rectangle.
class Affine : public Packed {
 public:
  struct Shape {
    Index terms;
    Index rows;
    Index cols;
  };

  Affine() = default;
  /// Packs the tensor `name`, of `shape` (where `Tensors::kAny` is allowed), or its adjoint.
  Affine(const Tensors& tensors, const std::string& name, Shape shape, bool complex_entries,
         Use use = Use::kPlain);
  /// Packs real entries in C order.
  Affine(const std::vector<double>& entries, Shape shape);
  Affine(Affine&&) = default;
  Affine& operator=(Affine&&) = default;

  /// The first column that is not zero in some of the rows [row, row + count).
  Index first_column(Index row, Index count) const;
  /// The Frobenius norm of each term.
  const std::vector<double>& norms() const { return norms_; }

 private:
  Buffer values_;
  std::vector<Panel> panels_;
  std::vector<double> norms_;
};

}  // namespace certrom
