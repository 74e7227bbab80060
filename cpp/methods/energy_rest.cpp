#include "methods/energy_rest.hpp"

namespace certrom {
namespace {

/// Keeps the work of loading a model in proportion to its file.
constexpr Index kMostDirections = 128;

Affine squares_of(const Tensor& spread, bool by_pairs) {
  const Index l = spread.shape[1], k = spread.shape[2], count = by_pairs ? k * (k + 1) / 2 : 1;
  std::vector<double> squares(static_cast<std::size_t>(count * l));
  for (Index row = 0; row < l; ++row) {
    const double* p = spread.data + row * k;
    double* to = squares.data() + row;
    for (Index i = 0; i < k; ++i) {
      for (Index j = 0; j < i && by_pairs; ++j) to[(i * (i + 1) / 2 + j) * l] = 2 * p[i] * p[j];
      to[by_pairs ? i * (i + 3) / 2 * l : 0] += p[i] * p[i];
    }
  }
  return Affine(squares, {count, l, 1});
}

}  // namespace

Rest::Rest(const Tensors& tensors, const Terms& terms, const EnergyProblems& problems,
           Index outputs) {
  const auto read = [&](const char* name, Affine::Shape shape) {
    return Affine(tensors, name, shape, false);
  };
  const Index l = outputs, p = problems.states(), count = problems.fluxes() * terms.output;
  spread_ = read("directions/spread", {1, l, problems.directions()});
  if (spread_.cols > kMostDirections) throw FormatError("there are too many output directions");
  states_ = read("rest/states", {terms.output, l, p});
  energies_ = read("rest/energies", {count * terms.output, l + 1, 1});
  largest_ = std::max(1.0, tensors.all().at("rest/energies").largest());
  if (tensors.has("rest/families")) {
    loads_ = read("rest/loads", {count, l, terms.loads * terms.columns});
    families_ = read("rest/families", {count, l, problems.families()});
    if (const Index skews = problems.skew_terms()) {
      carriers_ = read("rest/carriers", {count * skews, l, p});
    }
  }
  squares_ = squares_of(tensors.all().at("directions/spread"), has_flux());
}

Block Rest::centre(Ops& ops, const Weights& at, const Gap& gap) const {
  const Block out = ops.applied(spread_, at.one, gap.centre);
  ops.apply(out, states_, at.output, gap.x, Update::kAdd);
  if (!has_flux()) return out;
  const auto temporary = ops.scope();
  const Block read = ops.kron(gap.inverse, at.output);
  const Block y = ops.copied(ops.columns(gap.relief, 0, out.cols));
  ops.solve_triangle(gap.families, Use::kAdjoint, y);
  ops.copy(out, ops.contracted(loads_, read, at.columns), Update::kAdd);
  ops.apply(out, families_, read, y, Update::kSubtract);
  if (carriers_.terms > 0) {
    ops.apply(out, carriers_, ops.kron(read, gap.skew), gap.x, Update::kSubtract);
  }
  return out;
}

Block Rest::energies(Ops& ops, const Weights& at, const Gap& gap) const {
  const Block sizes = ops.magnitudes(at.output);
  const Block out = ops.assembled(energies_, ops.kron(ops.kron(gap.inverse, sizes), sizes));
  const Entries energy = ops.entries(out);
  ops.each_row(out.rows, [=, lost = at.underflow, largest = largest_](Index i, Index lane) {
    energy(i)[lane] += lost[lane] * lost[lane] * largest;
  });
  return out;
}

Block Rest::spread_diagonal(Ops& ops, const Block& h) const {
  return ops.assembled(squares_, ops.packed(h));
}

Block Rest::spread_diagonal(Ops& ops, double* eigenvalue) const {
  return ops.assembled(squares_, Ops::scalar(eigenvalue));
}

}  // namespace certrom
