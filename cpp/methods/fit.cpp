#include "methods/fit.hpp"

#include <cmath>

namespace certrom {
namespace {

constexpr Index kHighestDegree = 1024;

Index whole_number(double value, Index low, Index high) {
  if (!(value >= static_cast<double>(low) && value <= static_cast<double>(high)) ||
      value != std::floor(value)) {
    throw FormatError("the fitted coefficients hold a degree or an index that is out of range");
  }
  return static_cast<Index>(value);
}

}  // namespace

Fit::Fit(const Tensors& tensors, Index coordinates) : starts_{0} {
  constexpr Index kAny = Tensors::kAny;
  const double* degrees = tensors.get("degrees", {coordinates}).data;
  for (Index k = 0; k < coordinates; ++k) {
    starts_.push_back(starts_.back() + 1 + whole_number(degrees[k], 1, kHighestDegree));
  }
  series_ = Affine(tensors, "series", {1, kAny, starts_.back()}, false);
  const Tensor& steps = tensors.get("steps", {kAny, 2});
  for (Index i = 0; i < steps.shape[0]; ++i) {
    steps_.push_back({whole_number(steps.data[2 * i], 0, i),
                      whole_number(steps.data[2 * i + 1], 0, series_.rows - 1)});
  }
  std::size_t table = 0;
  for (const char* name : {"operator", "load", "output", "offset"}) {
    tables_[table++] = Affine(tensors, name, {1, kAny, steps.shape[0] + 1}, false);
  }
}

Fit::Stages Fit::started(Ops& ops, const Block& coordinates, double constant) const {
  const Stages out = {ops.vector(starts_.back()), Block{}, ops.vector(tables_[kOperator].cols)};
  const Entries z = ops.entries(coordinates), t = ops.entries(out.polynomials);
  ops.each_row(coordinates.rows, [=, starts = starts_.data()](Index k, Index lane) {
    t(starts[k])[lane] = constant;
    t(starts[k] + 1)[lane] = z(k)[lane];
  });
  ops.each_lane([=, first = out.products.data](Index lane) { first[lane] = constant; });
  ops.count(static_cast<double>(out.polynomials.rows + out.products.rows));
  return out;
}

Block Fit::times(Ops& ops, const Affine& matrix, const Block& vector) {
  if (matrix.rows == 0) return ops.vector(0);
  const Block one = {ops.lanes(1), 1, 1, 1, false, true};
  return ops.applied(matrix, one, vector);
}

Fit::Stages Fit::evaluate(Ops& ops, const Block& coordinates) const {
  Stages out = started(ops, coordinates, 1);
  for (std::size_t k = 0; k + 1 < starts_.size(); ++k) {
    const Block own = ops.rows(out.polynomials, starts_[k], starts_[k + 1] - starts_[k]);
    ops.each_row(own.rows - 2, [t = ops.entries(own)](Index j, Index lane) {
      t(j + 2)[lane] = 2 * t(1)[lane] * t(j + 1)[lane] - t(j)[lane];
    });
  }
  out.functions = times(ops, series_, out.polynomials);
  const Entries p = ops.entries(out.products), f = ops.entries(out.functions);
  ops.each_row(out.products.rows - 1, [=, steps = steps_.data()](Index i, Index lane) {
    p(i + 1)[lane] = p(steps[i].product)[lane] * f(steps[i].function)[lane];
  });
  return out;
}

Fit::Stages Fit::differentiate(Ops& ops, const Stages& at, const Block& slopes) const {
  Stages out = started(ops, slopes, 0);
  for (std::size_t k = 0; k + 1 < starts_.size(); ++k) {
    const Index count = starts_[k + 1] - starts_[k];
    const Entries t = ops.entries(ops.rows(at.polynomials, starts_[k], count));
    const Entries dt = ops.entries(ops.rows(out.polynomials, starts_[k], count));
    ops.each_row(count - 2, [=](Index j, Index lane) {
      dt(j + 2)[lane] =
          2 * (dt(1)[lane] * t(j + 1)[lane] + t(1)[lane] * dt(j + 1)[lane]) - dt(j)[lane];
    });
  }
  out.functions = times(ops, series_, out.polynomials);
  const Entries p = ops.entries(at.products), f = ops.entries(at.functions);
  const Entries dp = ops.entries(out.products), df = ops.entries(out.functions);
  ops.each_row(out.products.rows - 1, [=, steps = steps_.data()](Index i, Index lane) {
    const Index earlier = steps[i].product, j = steps[i].function;
    dp(i + 1)[lane] = dp(earlier)[lane] * f(j)[lane] + p(earlier)[lane] * df(j)[lane];
  });
  return out;
}

}  // namespace certrom
