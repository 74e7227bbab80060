#include "methods/coefficients.hpp"

#include "model/choice.hpp"

namespace certrom {
namespace {

/// Real and imaginary parts, each as rows of lanes.
struct Parts {
  Parts(Ops& ops, Index rows) : real(ops.vector(rows).data), imag(ops.vector(rows).data) {}
  double* real;
  double* imag;
};

/// Fills a column from the rows row(0), row(1), ... of the parts.
template <class Row>
void fill(Ops& ops, const Block& out, const Parts& parts, const Row& row) {
  for (Index i = 0; i < out.rows; ++i) {
    copy_lanes(ops.width(), parts.real + row(i) * ops.width(), ops.at(out, i));
    if (out.is_complex) {
      copy_lanes(ops.width(), parts.imag + row(i) * ops.width(), ops.at(out, i) + ops.width());
    }
  }
}

template <class Row>
Block gather(Ops& ops, const Parts& parts, Index count, bool is_complex, const Row& row) {
  const Block out = ops.vector(count, is_complex);
  fill(ops, out, parts, row);
  return out;
}

}  // namespace

Coefficients::Coefficients(const nlohmann::json& description, const Tensors& tensors,
                           Index parameters)
    : program_(description.at("program"), parameters) {
  const auto read = [&](const char* name, Group& group) {
    for (const auto& row : description.at("groups").at(name)) {
      group.rows.push_back(integer(row, 0, program_.outputs() - 1));
    }
    group.is_one = group.size() == 1 && program_.is_one(group(0));
    return group.size();
  };
  terms_.op = read("operator", op_);
  terms_.load = read("load", load_);
  terms_.output = read("output", output_);
  terms_.offset = read("offset", offset_);
  terms_.columns = read("columns", columns_);
  terms_.is_complex = description.at("complex").get<bool>();
  read("stability", own_bound_);
  const bool knows_given = description.at("groups").contains("given_load");
  read(knows_given ? "given_load" : "load", given_load_);
  read(knows_given ? "given_output" : "output", given_output_);
  if (std::min({terms_.op, terms_.load, terms_.output}) == 0) {
    throw FormatError("the model lacks the coefficients of its operator, load or output");
  }
  if (const Tensors part = tensors.under("stability/"); !part.all().empty()) {
    stability_.emplace(part, terms_.op);
  }
  if (const Tensors part = tensors.under("inverse/"); !part.all().empty()) {
    terms_.inverse = inverse_.emplace(part, terms_.op, terms_.is_complex).members();
  }
}

const double* Coefficients::underflow(Ops& ops, const double* real, const double* imag) const {
  double* allowance = ops.lanes(kUnderflow);
  for (const Group* group : {&given_load_, &given_output_}) {
    if (group->is_one) continue;
    double* size = ops.lanes(0);
    for (const Index row : group->rows) {
      const double *re = real + row * ops.width(), *im = imag + row * ops.width();
      ops.each_lane([&](Index lane) { size[lane] += std::abs(re[lane]) + std::abs(im[lane]); });
    }
    // A coefficient that is not finite leaves no bound, even if no output depends on its term.
    ops.each_lane([&](Index lane) {
      allowance[lane] = (size[lane] == 0 ? 0 : allowance[lane]) + 0 * size[lane];
    });
  }
  return allowance;
}

Weights Coefficients::evaluate(Ops& ops, const Block& points, bool with_bounds,
                               bool with_stability) const {
  const Index width = ops.width();
  const Parts all(ops, program_.outputs());
  double* scratch = ops.vector(program_.scratch_rows()).data;
  if (!ops.count(static_cast<double>(program_.instructions()))) {
    program_.evaluate(points.data, width, all.real, all.imag, scratch);
  }
  const Block one = ops.one(terms_.is_complex);
  const auto group = [&](const Group& rows) {
    return rows.is_one ? one : gather(ops, all, rows.size(), terms_.is_complex, rows);
  };
  Weights at = {group(op_), group(load_), group(output_),     group(offset_), group(columns_),
                Block{},    one,          ops.magnitudes(one)};
  if (with_bounds) at.underflow = underflow(ops, all.real, all.imag);
  if (!with_stability && !inverse_) return at;

  const Parts theta(ops, terms_.op);
  for (Index q = 0; q < terms_.op; ++q) {
    const Index row = op_(q);
    copy_lanes(ops.width(), all.real + row * width, theta.real + q * width);
    copy_lanes(ops.width(), all.imag + row * width, theta.imag + q * width);
  }
  if (inverse_) {
    const Parts weights(ops, terms_.inverse);
    scratch = ops.vector(inverse_->scratch_size()).data;
    if (!ops.count(static_cast<double>(inverse_->cost()))) {
      inverse_->evaluate(theta.real, theta.imag, width, weights.real, weights.imag, scratch);
    }
    at.inverse = gather(ops, weights, terms_.inverse, terms_.is_complex, [](Index i) { return i; });
  }
  if (with_stability) {
    double* alpha = ops.lanes(0);
    if (stability_) {
      scratch = ops.vector(stability_->scratch_rows()).data;
      if (!ops.count(static_cast<double>(stability_->cost()))) {
        stability_->evaluate(ops.kernels(), theta.real, theta.imag, alpha, scratch);
      }
    }
    if (own_bound_.size() > 0) {
      // Beside the user's own bound, ours only confirms that A is definite.
      const double* own = all.real + own_bound_(0) * width;
      const bool needs_none = !stability_;
      ops.each_lane(
          [&](Index lane) { alpha[lane] = needs_none || alpha[lane] > 0 ? own[lane] : 0; });
    }
    at.alpha = alpha;
  }
  return at;
}

Slopes Coefficients::differentiate(Ops& ops, const Block& points) const {
  const auto room = [&](Index count) { return ops.matrix(count, points.rows, terms_.is_complex); };
  const Slopes out = {room(terms_.op), room(terms_.load), room(terms_.output), room(terms_.offset)};
  const Parts all(ops, program_.outputs());
  double* scratch = ops.vector(program_.scratch_rows()).data;
  for (Index parameter = 0; parameter < points.rows; ++parameter) {
    if (ops.count(static_cast<double>(program_.instructions()))) continue;
    program_.differentiate(points.data, ops.width(), parameter, all.real, all.imag, scratch);
    const auto group = [&](const Block& slopes, const Group& rows) {
      fill(ops, ops.columns(slopes, parameter, 1), all, rows);
    };
    group(out.op, op_);
    group(out.load, load_);
    group(out.output, output_);
    group(out.offset, offset_);
  }
  return out;
}

}  // namespace certrom
