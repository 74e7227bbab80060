#include <algorithm>
#include <cmath>
#include <cstdint>
#include <nlohmann/json.hpp>
#include <utility>

#include "model/program.hpp"

namespace certrom {
namespace {

using nlohmann::json;
using operations::Complex;

/// Larger powers by multiplication would lose more than a few units in the last place.
constexpr double kMaxMultipliedPower = 8;

void require(bool condition, const char* otherwise = "the coefficient program is malformed") {
  if (!condition) throw FormatError(otherwise);
}

bool is_finite(Complex z) { return std::isfinite(z.real()) && std::isfinite(z.imag()); }

Index index_below(const json& value, Index count) {
  require(value.is_number_integer() && count > 0 &&
          value.get<std::uint64_t>() < static_cast<std::uint64_t>(count));
  return value.get<Index>();
}

const json& list(const json& program, const char* key) {
  require(program.is_object() && program.contains(key) && program[key].is_array());
  require(program[key].size() <= Program::kMaxNodes, "the coefficient program is too long");
  return program[key];
}

const operations::Operation& find_operation(const std::string& name) {
  for (const operations::Operation& operation : operations::all()) {
    if (operation.name == name) return operation;
  }
  throw FormatError("a coefficient uses a function that this version of certrom does not know");
}

}  // namespace

/// Types the nodes, folds constants and gives each result a slot. Until `place` has run, the
/// index of an operand counts the instructions, or all the constants met so far.
class Program::Compiler {
 public:
  explicit Compiler(Program& program) : program_(program) {}

  void compile(const json& source) {
    for (const json& node : list(source, "nodes")) nodes_.push_back(read(node));
    for (const json& output : list(source, "outputs")) program_.outputs_.push_back(earlier(output));
    place();
  }

 private:
  Operand read(const json& node) {
    require(node.is_array() && node.size() >= 2 && node[0].is_string());
    const auto& name = node[0].get_ref<const std::string&>();
    if (name == "parameter") {
      require(node.size() == 2);
      return {kPoints, index_below(node[1], program_.parameters_), false};
    }
    if (name == "number" || name == "imaginary") {
      require(node.size() == 2 && node[1].is_number());
      const auto x = node[1].get<double>();
      return name == "number" ? constant(x, false) : constant({0, x}, true);
    }
    if (name == "interp") {
      require(node.size() == 4 && node[2].is_array() && node[3].is_array());
      return interpolate(earlier(node[1]), node[2], node[3]);
    }
    require(static_cast<Index>(node.size()) == 1 + find_operation(name).operands);
    const Operand a = earlier(node[1]), b = earlier(node.back());
    return name == "**" ? power(a, b) : apply(name, a, b);
  }

  Operand earlier(const json& index) const {
    return nodes_[index_below(index, static_cast<Index>(nodes_.size()))];
  }

  Operand constant(Complex value, bool is_complex) {
    require(is_finite(value),
            "a constant part is not finite: look for a division by zero, an overflow, or a root "
            "or logarithm of a negative number (add 0j to it for a complex result)");
    numbers_.push_back(is_complex ? value : value.real());
    return {kConstants, static_cast<Index>(numbers_.size()) - 1, is_complex};
  }

  Operand apply(const std::string& name, Operand a, Operand b) {
    const operations::Operation& operation = find_operation(name);
    const auto& kernel = a.is_complex || b.is_complex ? operation.complex : operation.real;
    if (!kernel.values) {
      throw FormatError(name + " needs real arguments: take real(), imag() or abs() first");
    }
    return emit(kernel, a, b, -1);
  }

  Operand emit(const operations::Kernel& kernel, Operand a, Operand b, Index table) {
    if (a.area != kConstants || b.area != kConstants) {
      program_.code_.push_back({kernel, a, b, table, 0});
      return {kSlots, program_.instructions() - 1, kernel.complex_result};
    }
    const Complex x = numbers_[a.index], y = numbers_[b.index];
    const double given[] = {x.real(), x.imag(), y.real(), y.imag()};
    double result[2] = {};
    kernel.values({{given, given + 1},
                   {given + 2, given + 3},
                   {result, result + 1},
                   table < 0 ? nullptr : &program_.tables_[table],
                   1});
    return constant({result[0], result[1]}, kernel.complex_result);
  }

  Operand power(Operand base, Operand exponent) {
    // A real constant is folded by one call of pow, which rounds once.
    const bool folded = base.area == kConstants && !base.is_complex;
    if (exponent.area == kConstants && !exponent.is_complex && !folded) {
      const double n = numbers_[exponent.index].real();
      if (n == 0.5) return apply("sqrt", base, base);
      if (n != 0 && n == std::trunc(n) && std::abs(n) <= kMaxMultipliedPower) {
        const Operand product = multiply_out(base, static_cast<int>(std::abs(n)));
        return n > 0 ? product : apply("/", constant(1, false), product);
      }
    }
    return apply("**", base, exponent);
  }

  Operand multiply_out(Operand base, int n) {
    if (n == 1) return base;
    const Operand root = multiply_out(base, n / 2);
    const Operand square = apply("*", root, root);
    return n % 2 ? apply("*", square, base) : square;
  }

  Operand interpolate(Operand x, const json& knots, const json& values) {
    require(!knots.empty() && knots.size() == values.size(),
            "the two lists of interp must have the same length, and not be empty");
    operations::Table table;
    bool complex_values = false;
    for (std::size_t i = 0; i < knots.size(); ++i) {
      const Operand knot = earlier(knots[i]), value = earlier(values[i]);
      require(knot.area == kConstants && value.area == kConstants,
              "the lists of interp must hold constants, and no parameters");
      require(!x.is_complex && !knot.is_complex, "only the last list of interp may be complex");
      table.knots.push_back(numbers_[knot.index].real());
      table.values.push_back(numbers_[value.index]);
      complex_values |= value.is_complex;
      if (i == 0) continue;
      const double step = table.knots[i] - table.knots[i - 1];
      require(step > 0, "the first list of interp must increase strictly");
      require(std::isfinite(step) && is_finite(table.values[i] - table.values[i - 1]),
              "a difference of two entries of interp overflows");
    }
    program_.tables_.push_back(std::move(table));
    return emit(operations::interpolation(complex_values), x, x,
                static_cast<Index>(program_.tables_.size()) - 1);
  }

  /// Stores the constants that are read, and reuses a slot after its last reader.
  void place() {
    std::vector<Instruction>& code = program_.code_;
    std::vector<Index> readers(code.size());
    const auto count = [&](const Operand& operand) {
      if (operand.area == kSlots) ++readers[operand.index];
    };
    for (const Instruction& step : code) {
      count(step.a);
      count(step.b);
    }
    std::for_each(program_.outputs_.begin(), program_.outputs_.end(), count);

    std::vector<Index> stored(numbers_.size(), -1), free_slots;
    const auto resolve = [&](Operand& operand) {
      if (operand.area == kConstants) {
        if (stored[operand.index] < 0) stored[operand.index] = store(numbers_[operand.index]);
        operand.index = stored[operand.index];
      } else if (operand.area == kSlots) {
        const Index slot = code[operand.index].slot;
        if (--readers[operand.index] == 0) free_slots.push_back(slot);
        operand.index = slot;
      }
    };
    for (Instruction& step : code) {
      // Taken before the operands are released, so that the result overlaps neither.
      if (free_slots.empty()) free_slots.push_back(program_.slots_++);
      step.slot = free_slots.back();
      free_slots.pop_back();
      resolve(step.a);
      resolve(step.b);
    }
    std::for_each(program_.outputs_.begin(), program_.outputs_.end(), resolve);
  }

  Index store(Complex number) {
    std::vector<double>& rows = program_.constants_;
    rows.insert(rows.end(), kMaxWidth, number.real());
    rows.insert(rows.end(), kMaxWidth, number.imag());
    return static_cast<Index>(rows.size()) / (kValueRows * kMaxWidth) - 1;
  }

  Program& program_;
  std::vector<Operand> nodes_;
  std::vector<Complex> numbers_;
};

Program::Program(const json& program, Index parameters) : parameters_(parameters) {
  Compiler(*this).compile(program);
}

}  // namespace certrom
