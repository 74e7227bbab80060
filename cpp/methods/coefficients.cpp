#include "methods/coefficients.hpp"

#include <utility>

#include "model/choice.hpp"

namespace certrom {
namespace {

/// Real and imaginary parts, each as rows of lanes.
struct Parts {
  Parts(Ops& ops, Index rows) : real(ops.vector(rows).data), imag(ops.vector(rows).data) {}
  Parts(double* real_parts, double* imaginary_parts) : real(real_parts), imag(imaginary_parts) {}
  double* real;
  double* imag;
};

/// Fills a column from the rows row(0), row(1), ... of the parts.
template <class Row>
void fill(Ops& ops, const Block& out, const Parts& parts, const Row& row) {
  const Entries to = ops.entries(out);
  const Index width = ops.width();
  for (Index plane = 0; plane <= out.is_complex; ++plane) {
    ops.each_row(out.rows, [=, from = plane ? parts.imag : parts.real](Index i, Index lane) {
      to(i)[plane * width + lane] = from[row(i) * width + lane];
    });
  }
}

/// The parts of a contiguous column.
Parts parts_of(Ops& ops, const Block& column) {
  if (!column.is_complex) return {column.data, ops.lasting(column.rows, false, 0).data};
  const Parts parts(ops, column.rows);
  const Entries from = ops.entries(column);
  ops.each_row(column.rows, [=, width = ops.width()](Index i, Index lane) {
    parts.real[i * width + lane] = from(i)[lane];
    parts.imag[i * width + lane] = from(i)[width + lane];
  });
  return parts;
}

/// Fills a column, which may be complex, with a real vector.
void fill(Ops& ops, const Block& out, const Block& real) {
  const Parts parts(real.data, out.is_complex ? ops.zeros(real.rows, 1, false).data : nullptr);
  fill(ops, out, parts, [](Index i) { return i; });
}

}  // namespace

Coefficients::Coefficients(const nlohmann::json& description, const Tensors& tensors,
                           Index parameters, Index loads)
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
  if (description.at("groups").contains("output_offset")) {
    terms_.added = read("output_offset", added_);
  }
  terms_.loads = loads;
  terms_.is_complex = description.at("complex").get<bool>();
  read("stability", own_bound_);
  const bool knows_given = description.at("groups").contains("given_load");
  read(knows_given ? "given_load" : "load", given_load_);
  read(knows_given ? "given_output" : "output", given_output_);
  if (const Tensors part = tensors.under("fit/"); !part.all().empty()) {
    fit_.emplace(part, read("fit", coordinates_));
    if (terms_.op + terms_.load + terms_.output + terms_.offset > 0) {
      throw FormatError("the model has both given and fitted coefficients");
    }
    terms_.op = fit_->terms(Fit::kOperator);
    terms_.load = fit_->terms(Fit::kLoad);
    terms_.output = fit_->terms(Fit::kOutput);
    terms_.offset = fit_->terms(Fit::kOffset);
  }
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

Block Coefficients::gather(Ops& ops, const Group& group, const Frame& frame) const {
  const Index width = ops.width();
  const Block out = ops.lasting(group.size(), terms_.is_complex, 0);
  for (Index i = 0; i < out.rows; ++i) {
    const auto place = program_.place(group(i), frame.points, width, frame.scratch);
    for (Index plane = 0; plane <= out.is_complex; ++plane) {
      const double* from = plane ? place.imag : place.real;
      double* to = ops.at(out, i) + plane * width;
      if (program_.is_constant(group(i))) {
        std::copy_n(from, width, to);
      } else {
        ops.each_lane([=](Index lane) { to[lane] = from[lane]; });
      }
    }
  }
  return out;
}

Fit::Stages Coefficients::fit_at(Ops& ops, const Frame& frame) const {
  const Block coordinates = ops.vector(coordinates_.size());
  for (Index k = 0; k < coordinates.rows; ++k) {
    const double* from =
        program_.place(coordinates_(k), frame.points, ops.width(), frame.scratch).real;
    ops.each_lane([=, to = ops.at(coordinates, k)](Index lane) { to[lane] = from[lane]; });
  }
  return fit_->evaluate(ops, coordinates);
}

const double* Coefficients::underflow(Ops& ops, const Frame& frame) const {
  double* allowance = ops.lasting(1, false, kUnderflow).data;
  for (const Group* group : {&given_load_, &given_output_}) {
    if (group->is_one) continue;
    const Entries sizes = ops.entries(ops.magnitudes(gather(ops, *group, frame)));
    double* total = ops.lanes(0);
    ops.each_row(group->size(), [=](Index i, Index lane) { total[lane] += sizes(i)[lane]; });
    // A coefficient that is not finite leaves no bound, even if no output depends on its term.
    const double* before = std::exchange(allowance, total);
    ops.each_lane([=](Index lane) {
      const double kept = before[lane];
      total[lane] = (total[lane] == 0 ? 0 * kept : kept) + 0 * total[lane];
    });
  }
  return allowance;
}

const double* Coefficients::stability(Ops& ops, const Block& theta, const Frame& frame) const {
  double* alpha = ops.lasting(1, false, 0).data;
  if (stability_) {
    const Parts parts = parts_of(ops, theta);
    double* scratch = ops.vector(stability_->scratch_rows()).data;
    ops.count(static_cast<double>(stability_->cost()));
    ops.then([=, kernel = ops.kernels().stability, data = stability_->multipliers()] {
      kernel(data, parts.real, parts.imag, alpha, scratch);
    });
  }
  if (own_bound_.size() == 0) return alpha;
  const double* own = program_.place(own_bound_(0), frame.points, ops.width(), frame.scratch).real;
  if (!stability_) return own;
  // Beside the user's own bound, ours only confirms that A is definite.
  ops.each_lane([=](Index lane) { alpha[lane] = alpha[lane] > 0 ? own[lane] : 0; });
  return alpha;
}

Block Coefficients::inverse_weights(Ops& ops, const Block& theta) const {
  const Parts parts = parts_of(ops, theta), weights(ops, terms_.inverse);
  double* scratch = ops.vector(inverse_->scratch_size()).data;
  ops.count(static_cast<double>(inverse_->cost()));
  ops.then([=, inverse = &*inverse_, width = ops.width()] {
    inverse->evaluate(parts.real, parts.imag, width, weights.real, weights.imag, scratch);
  });
  const Block out = ops.vector(terms_.inverse, terms_.is_complex);
  fill(ops, out, weights, [](Index i) { return i; });
  return out;
}

Weights Coefficients::evaluate(Ops& ops, const Block& points, bool with_bounds,
                               bool with_stability) const {
  const Frame frame = {points.data, ops.vector(program_.scratch_rows()).data};
  ops.count(static_cast<double>(program_.instructions()));
  if (program_.instructions() > 0) {
    ops.then([=, width = ops.width()] { program_.run(frame.points, width, frame.scratch); });
  }
  const Block one = ops.one(terms_.is_complex);
  const auto group = [&](const Group& rows) {
    return rows.is_one ? one : gather(ops, rows, frame);
  };
  Weights at = {group(op_),         group(load_),  group(output_), group(offset_),
                group(columns_),    group(added_), Block{},        one,
                ops.magnitudes(one)};
  if (fit_) {
    const Fit::Stages stages = fit_at(ops, frame);
    const auto fitted = [&](Fit::Table table) {
      const Block real = fit_->coefficients(ops, table, stages);
      if (!terms_.is_complex) return real;
      const Block out = ops.vector(real.rows, true);
      fill(ops, out, real);
      return out;
    };
    at.op = fitted(Fit::kOperator);
    at.load = fitted(Fit::kLoad);
    at.output = fitted(Fit::kOutput);
    at.offset = fitted(Fit::kOffset);
  }
  if (with_bounds) at.underflow = underflow(ops, frame);
  if (inverse_) at.inverse = inverse_weights(ops, at.op);
  if (with_stability) at.alpha = stability(ops, at.op, frame);
  return at;
}

Slopes Coefficients::differentiate(Ops& ops, const Block& points) const {
  const auto room = [&](Index count) { return ops.matrix(count, points.rows, terms_.is_complex); };
  const Slopes out = {room(terms_.op), room(terms_.load), room(terms_.output), room(terms_.offset),
                      room(terms_.added)};
  const Parts all(ops, program_.outputs());
  const Frame frame = {points.data, ops.vector(program_.scratch_rows()).data};
  Fit::Stages stages;
  if (fit_) {
    ops.then([=, width = ops.width()] { program_.run(frame.points, width, frame.scratch); });
    stages = fit_at(ops, frame);
  }
  for (Index parameter = 0; parameter < points.rows; ++parameter) {
    ops.count(static_cast<double>(program_.instructions()));
    ops.then([=, width = ops.width()] {
      program_.differentiate(frame.points, width, parameter, all.real, all.imag, frame.scratch);
    });
    const auto group = [&](const Block& slopes, const Group& of) {
      fill(ops, ops.columns(slopes, parameter, 1), all,
           [rows = of.rows.data()](Index i) { return rows[i]; });
    };
    group(out.added, added_);
    if (!fit_) {
      group(out.op, op_);
      group(out.load, load_);
      group(out.output, output_);
      group(out.offset, offset_);
      continue;
    }
    const auto temporary = ops.scope();
    const Block moves = ops.vector(coordinates_.size());
    fill(ops, moves, all, [rows = coordinates_.rows.data()](Index i) { return rows[i]; });
    const Fit::Stages along = fit_->differentiate(ops, stages, moves);
    const auto fitted = [&](const Block& slopes, Fit::Table table) {
      fill(ops, ops.columns(slopes, parameter, 1), fit_->coefficients(ops, table, along));
    };
    fitted(out.op, Fit::kOperator);
    fitted(out.load, Fit::kLoad);
    fitted(out.output, Fit::kOutput);
    fitted(out.offset, Fit::kOffset);
  }
  return out;
}

}  // namespace certrom
