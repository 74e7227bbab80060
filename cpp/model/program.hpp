#pragma once

#include <nlohmann/json_fwd.hpp>
#include <vector>

#include "model/operations.hpp"
#include "model/tensor.hpp"

namespace certrom {

/// Coefficients as functions of the parameters: straight-line code, run on blocks of points.
///
/// It is read from {"nodes": [...], "outputs": [node, ...]}. A node names earlier ones by index:
///   ["parameter", column]      ["number", x]      ["imaginary", y]
///   [operation, node]          [operation, node, node]
///   ["interp", node, [knot nodes], [value nodes]]
///
/// Arrays hold one row of `width` <= kMaxWidth lanes for each item. The scratch memory is
/// scratch_rows() * width doubles, and need not be kept between calls. Nothing is allocated.
class Program {
 public:
  static constexpr Index kMaxNodes = 1'000'000;

  /// @throws FormatError if it is malformed, or a constant part of it is not finite.
  Program(const nlohmann::json& program, Index parameters);

  Index parameters() const { return parameters_; }
  Index outputs() const { return static_cast<Index>(outputs_.size()); }
  Index instructions() const { return static_cast<Index>(code_.size()); }
  bool is_complex() const;
  bool is_constant(Index output) const { return outputs_[output].area == kConstants; }
  /// Whether an output is the constant 1.
  bool is_one(Index output) const;
  Index scratch_rows() const { return (kValueRows + kSlopeRows) * slots_; }

  /// @param points      parameters x width.
  /// @param real, imag  outputs x width; `imag` gets zeros for a real output. NaN or infinite
  ///                    where a coefficient is not defined.
  void evaluate(const double* points, Index width, double* real, double* imag,
                double* scratch) const noexcept;

  /// `evaluate`, without moving the outputs from where `place` says that they are.
  void run(const double* points, Index width, double* scratch) const noexcept;
  operations::Values<const double> place(Index output, const double* points, Index width,
                                         double* scratch) const;

  /// The derivatives along one parameter, in the layout of `evaluate`: NaN where none exists (a
  /// kink; sqrt at 0), but 0 where the output does not depend on the parameter.
  void differentiate(const double* points, Index width, Index parameter, double* real, double* imag,
                     double* scratch) const noexcept;

 private:
  class Compiler;
  class Frame;

  static constexpr Index kValueRows = 2;
  static constexpr Index kSlopeRows = 3;

  enum Area { kConstants, kPoints, kSlots };

  struct Operand {
    Area area;
    Index index;
    bool is_complex;
  };

  struct Instruction {
    operations::Kernel kernel;
    Operand a, b;
    Index table;  ///< Negative if there is none.
    Index slot;
  };

  Index parameters_;
  Index slots_ = 0;
  std::vector<Instruction> code_;
  std::vector<Operand> outputs_;
  std::vector<double> constants_;  ///< A real and an imaginary row of kMaxWidth lanes for each.
  std::vector<operations::Table> tables_;
};

}  // namespace certrom
