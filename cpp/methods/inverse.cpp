#include "methods/inverse.hpp"

#include <algorithm>
#include <cmath>

#include "kernels/numbers.hpp"
#include "methods/active_set.hpp"

namespace certrom {

InverseWeights::InverseWeights(const Tensors& tensors, Index terms, bool is_complex)
    : terms_(terms),
      planes_(is_complex ? 2 : 1),
      nonnegative_(*tensors.get("nonnegative", {1}).data != 0),
      tolerance_(*tensors.get("tolerance", {1}).data) {
  if (!(tolerance_ > 0 && tolerance_ < 1)) {
    throw FormatError("the tolerance of the interpolated inverse is not between 0 and 1");
  }
  std::vector<Index> shape{Tensors::kAny, terms, Tensors::kAny};
  const bool stored_complex =
      is_complex && tensors.has("columns") && tensors.all().at("columns").shape.size() == 4;
  if (stored_complex) shape.push_back(2);
  const Tensor& columns = tensors.get("columns", shape);
  points_ = columns.shape[0];
  const Index length = columns.shape[2];
  if (terms < 1 || length < 1 || (length - 1) % terms != 0 || (length - 1) / terms != points_) {
    throw FormatError("the columns of the interpolated inverse do not form a triangular factor");
  }
  if (!std::all_of(columns.data, columns.data + columns.size(),
                   [](double value) { return std::isfinite(value); })) {
    throw FormatError("the columns of the interpolated inverse are not finite");
  }
  if (is_complex && !nonnegative_) parts_ = 2;

  const Index stored_planes = stored_complex ? 2 : 1;
  for (Index column = 0; column < points_ * terms; ++column) {
    const double* entry = columns.data + column * length * stored_planes;
    for (Index row = 0; row < rows(1 + column / terms); row += planes_, entry += stored_planes) {
      columns_.push_back(entry[0]);
      if (is_complex) columns_.push_back(stored_complex ? entry[1] : 0.0);
    }
  }
}

Index InverseWeights::scratch_size() const {
  return rows(points_) * (unknowns() + 1) + 2 * unknowns() + ActiveSet::scratch_size(unknowns());
}

Index InverseWeights::cost() const {
  const Index n = unknowns();
  const Index assembly = planes_ * static_cast<Index>(columns_.size());
  const Index compression = (rows(points_) - n) * n * n / 3;
  return assembly + compression + n * n * n;
}

void InverseWeights::assemble(const double* real, const double* imag, Index stride,
                              double* matrix) const noexcept {
  // out += factor * i * in, on interleaved complex entries.
  const auto add_imaginary = [](double factor, const double* in, Index count, double* out) {
    for (Index k = 0; k < count; k += 2) {
      out[k] -= factor * in[k + 1];
      out[k + 1] += factor * in[k];
    }
  };
  const Index height = rows(points_);
  std::fill_n(matrix, height * unknowns(), 0.0);
  const double* term = columns_.data();
  for (Index i = 0; i < points_; ++i) {
    const Index count = rows(i + 1);
    double* column = matrix + parts_ * i * height;
    for (Index q = 0; q < terms_; ++q, term += count) {
      VectorView(column, count) += real[q * stride] * Eigen::VectorXd::Map(term, count);
      if (planes_ == 2) add_imaginary(imag[q * stride], term, count, column);
    }
    if (parts_ == 2) add_imaginary(1.0, column, count, column + height);
  }
}

void InverseWeights::evaluate(const double* real, const double* imag, Index width,
                              double* weight_real, double* weight_imag, double* scratch,
                              double* residual) const noexcept {
  const Index n = unknowns(), height = rows(points_);
  const Eigen::OuterStride<> stride(height);
  MatrixView tall(scratch, height, n, stride), square(scratch, n + 1, n + 1, stride);
  VectorView lengths(scratch + height * (n + 1), n), x(lengths.data() + n, n);
  const auto reach = [this](Index unknown) { return rows(1 + unknown / parts_); };

  for (Index lane = 0; lane < width; ++lane) {
    assemble(real + lane, planes_ == 2 ? imag + lane : nullptr, width, scratch);
    for (Index j = 0; j < n; ++j) {
      auto column = tall.col(j).head(reach(j));
      lengths[j] = column.norm();
      if (lengths[j] == 0) lengths[j] = 1;
      column *= 1 / lengths[j];
    }

    double minimum = kNaN;
    if (lengths.allFinite()) {
      // Compress the staircase to n + 1 rows. Row 0 stays, so the target is still e_0.
      for (Index j = 0; j < n; ++j) reflect(tall, j, j + 1, reach(j));
      square.col(n) = Eigen::VectorXd::Unit(n + 1, 0);
      minimum = ActiveSet(square, nonnegative_, tolerance_, x.data() + n).solve(x);
      x.array() /= lengths.array();
    } else {
      x.setConstant(kNaN);
    }

    weight_real[lane] = (x.array() == 0).all() ? 1 : 0;
    if (weight_imag) weight_imag[lane] = 0;
    for (Index i = 0; i < points_; ++i) {
      weight_real[(i + 1) * width + lane] = x[parts_ * i];
      if (weight_imag) weight_imag[(i + 1) * width + lane] = parts_ == 2 ? x[2 * i + 1] : 0;
    }
    if (residual) residual[lane] = minimum;
  }
}

}  // namespace certrom
