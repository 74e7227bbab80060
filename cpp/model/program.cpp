#include "model/program.hpp"

#include <algorithm>

namespace certrom {
namespace {

using operations::Slopes;
using operations::Values;

static_assert(kMaxWidth == 16);
constexpr double kZeros[kMaxWidth] = {};
constexpr double kOnes[kMaxWidth] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};

}  // namespace

/// Finds the rows of operands during one run.
class Program::Frame {
 public:
  Frame(const Program& program, const double* points, Index width, double* scratch)
      : program_(program),
        width_(width),
        scratch_(scratch),
        areas_{program.constants_.data(), points, scratch},
        strides_{kValueRows * kMaxWidth, width, kValueRows * width} {}

  Values<const double> values(const Operand& operand) const {
    const Index stride = strides_[operand.area];
    const double* real = areas_[operand.area] + operand.index * stride;
    return {real, operand.is_complex ? real + stride / kValueRows : kZeros};
  }

  Slopes<const double> slopes(const Operand& operand, Index parameter) const {
    if (operand.area == kSlots) {
      const Slopes<double> rows = slopes_of_slot(operand.index);
      return {rows.real, operand.is_complex ? rows.imag : kZeros, rows.moves};
    }
    const double* seed = operand.area == kPoints && operand.index == parameter ? kOnes : kZeros;
    return {seed, kZeros, seed};
  }

  Slopes<double> slopes_of_slot(Index slot) const {
    double* real = scratch_ + (kValueRows * program_.slots_ + kSlopeRows * slot) * width_;
    return {real, real + width_, real + 2 * width_};
  }

  operations::Call call(const Instruction& step) const {
    double* result = scratch_ + step.slot * strides_[kSlots];
    const operations::Table* table = step.table < 0 ? nullptr : &program_.tables_[step.table];
    return {values(step.a), values(step.b), {result, result + width_}, table, width_};
  }

 private:
  const Program& program_;
  Index width_;
  double* scratch_;
  const double* areas_[3];
  Index strides_[3];
};

bool Program::is_complex() const {
  return std::any_of(outputs_.begin(), outputs_.end(),
                     [](const Operand& output) { return output.is_complex; });
}

bool Program::is_one(Index output) const {
  const Operand& operand = outputs_[output];
  return operand.area == kConstants && !operand.is_complex &&
         constants_[operand.index * kValueRows * kMaxWidth] == 1;
}

void Program::run(const double* points, Index width, double* scratch) const noexcept {
  const Frame frame(*this, points, width, scratch);
  for (const Instruction& step : code_) step.kernel.values(frame.call(step));
}

Values<const double> Program::place(Index output, const double* points, Index width,
                                    double* scratch) const {
  return Frame(*this, points, width, scratch).values(outputs_[output]);
}

void Program::evaluate(const double* points, Index width, double* real, double* imag,
                       double* scratch) const noexcept {
  run(points, width, scratch);
  for (Index q = 0; q < outputs(); ++q) {
    const Values<const double> rows = place(q, points, width, scratch);
    std::copy_n(rows.real, width, real + q * width);
    std::copy_n(rows.imag, width, imag + q * width);
  }
}

void Program::differentiate(const double* points, Index width, Index parameter, double* real,
                            double* imag, double* scratch) const noexcept {
  const Frame frame(*this, points, width, scratch);
  const auto moves = [width](const Slopes<const double>& rows) {
    return std::any_of(rows.moves, rows.moves + width, [](double flag) { return flag != 0; });
  };
  for (const Instruction& step : code_) {
    const operations::Call call = frame.call(step);
    const operations::SlopeCall along{frame.slopes(step.a, parameter),
                                      frame.slopes(step.b, parameter),
                                      frame.slopes_of_slot(step.slot)};
    step.kernel.values(call);
    if (moves(along.a) || moves(along.b)) {
      step.kernel.slopes(call, along);
    } else {
      std::fill_n(along.result.real, kSlopeRows * width, 0.0);
    }
  }
  for (Index q = 0; q < outputs(); ++q) {
    const Slopes<const double> rows = frame.slopes(outputs_[q], parameter);
    std::copy_n(rows.real, width, real + q * width);
    std::copy_n(rows.imag, width, imag + q * width);
  }
}

}  // namespace certrom
