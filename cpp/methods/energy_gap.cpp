// The gap of the energy bound.
//
// For a symmetric A, Galerkin on the states T bounds B^T A^-1 B from below, and the least
// complementary energy over the self-equilibrated families W bounds it from above. D is the
// difference. For A = S + N with a skew N, the fluxes must also carry N times their states, and D
// is measured in the energy of S.
#include "methods/energy_gap.hpp"

#include <cmath>

#include "model/choice.hpp"

namespace certrom {
namespace {

/// The vector of change(a_i), for the rows i that are listed.
template <class Change>
Block gathered(Ops& ops, const Block& a, const std::vector<Index>& rows, const Change& change) {
  const Block out = ops.vector(static_cast<Index>(rows.size()));
  const Entries to = ops.entries(out), from = ops.entries(a);
  ops.each_row(out.rows, [=, row = rows.data()](Index i, Index lane) {
    to(i)[lane] = change(from(row[i])[lane]);
  });
  return out;
}

/// The terms of two symmetric tensors in one, as their lower triangles with half the diagonal.
Affine halves_of(const Tensor& first, const Tensor& second) {
  const Index n = first.shape[1], terms = first.shape[0] + second.shape[0];
  std::vector<double> entries(first.data, first.data + first.size());
  entries.insert(entries.end(), second.data, second.data + second.size());
  for (Index row = 0; row < terms * n; ++row) {
    double* diagonal = entries.data() + row * n + row % n;
    *diagonal /= 2;
    std::fill_n(diagonal + 1, n - 1 - row % n, 0.0);
  }
  return Affine(entries, {terms, n, n});
}

}  // namespace

Corner::Corner(const Tensors& tensors, const Terms& terms, Index fluxes, Index columns) {
  const auto read = [&](const char* name, Affine::Shape shape) {
    Affine block(tensors, name, shape, false);
    largest_ = std::max(largest_, tensors.all().at(name).largest());
    return block;
  };
  const Index m = terms.loads, k = columns - m;
  if (tensors.has("energy/corner")) {
    whole_ = read("energy/corner", {fluxes * terms.columns * terms.columns, columns, columns});
    return;
  }
  loads_ = read("energy/corner_loads", {fluxes * terms.load, m, m * terms.load});
  cross_ = read("energy/corner_cross", {fluxes * terms.output, k, m * terms.load});
  outputs_ = read("energy/corner_outputs", {fluxes * terms.output * terms.output, k, k});
}

Block Corner::assembled(Ops& ops, const Weights& at, const Block& inverse,
                        const Block& mixed) const {
  if (whole_.rows > 0) return ops.assembled(whole_, ops.kron(mixed, at.columns), true);
  const Index m = loads_.rows, k = outputs_.rows;
  const Block out = ops.zeros(m + k, m + k, false);
  const auto temporary = ops.scope();
  const Block read = ops.kron(inverse, at.output);
  ops.copy(ops.part(out, 0, 0, m, m), ops.contracted(loads_, ops.kron(inverse, at.load), at.load));
  ops.copy(ops.part(out, m, 0, k, m), ops.contracted(cross_, read, at.load));
  ops.copy(ops.part(out, m, m, k, k), ops.assembled(outputs_, ops.kron(read, at.output)));
  return out;
}

EnergyProblems::EnergyProblems(const nlohmann::json& options, const Tensors& tensors,
                               const Terms& terms, const Projection& projection,
                               std::vector<Index> flux_terms)
    : fluxes_(std::move(flux_terms)),
      loads_(terms.loads),
      is_collocated_(options.value("collocated", false)) {
  constexpr Index kAny = Tensors::kAny;
  const auto read = [&](const char* name, Affine::Shape shape) {
    return Affine(tensors, name, shape, false);
  };
  for (const auto& term : options.value("skew", nlohmann::json::array())) {
    skew_.push_back(integer(term, 0, terms.op - 1));
  }
  state_columns_ = read("energy/state_columns", {terms.columns, kAny, kAny});
  const Index p = states(), m = state_columns_.cols, skews = skew_terms();
  shares_states_ = !tensors.has(skews > 0 ? "energy/state_matrix" : "energy/states");
  const bool fits = projection.kind == Projection::Kind::kSingle &&
                    projection.primal_test.is_fixed() && projection.primal_size() == p;
  const bool has_columns = is_collocated_ ? m == loads_ && skews == 0 : m > loads_;
  if (terms.is_complex || (shares_states_ && !fits) || !has_columns || fluxes() == 0 ||
      skews > terms.op || (skews == 0 && fluxes() < terms.op)) {
    throw FormatError("the energy bound does not fit its projection");
  }
  family_columns_ = read("energy/family_columns", {fluxes() * terms.columns, kAny, m});
  const Index w = family_columns_.rows;
  families_ = read("energy/families", {fluxes(), w, w});
  corner_ = Corner(tensors, terms, fluxes(), m);
  if (skews == 0) {
    if (!shares_states_) states_ = read("energy/states", {terms.op, p, p});
    return;
  }
  if (!shares_states_) state_matrix_ = read("energy/state_matrix", {terms.op, p, p});
  half_energies_ =
      halves_of(tensors.get("energy/states", {terms.op, p, p}),
                tensors.get("energy/carriers", {fluxes() * skews * (skews + 1) / 2, p, p}));
  carrier_columns_ = read("energy/carrier_columns", {fluxes() * skews * terms.columns, p, m});
  carrier_families_ = read("energy/carrier_families", {fluxes() * skews, w, p});
}

void EnergyProblems::add_symmetric_states(Ops& ops, const Weights& at, const Projection& projection,
                                          const Solution& s, Gap& gap) const {
  const bool reuses = shares_states_ && s.primal.is_cholesky;
  const Block factor =
      reuses ? s.primal.factor
             : ops.assembled(shares_states_ ? projection.matrix : states_, at.op, true);
  if (!reuses) ops.cholesky(factor, &Troubles::unbounded);
  // root^T root is the lower bound on B^T A^-1 B.
  const Block root = ops.assembled(state_columns_, at.columns);
  const Block first = ops.columns(root, 0, loads_);
  const Index known = reuses ? s.primal.halfway.cols : 0;
  if (known > 0) ops.copy(first, s.primal.halfway);
  if (known < root.cols) {
    ops.solve_triangle(factor, Use::kPlain, ops.columns(root, known, root.cols - known));
  }
  gap.x = reuses ? s.x : ops.copied(first);
  if (!reuses) ops.solve_triangle(factor, Use::kAdjoint, gap.x);
  ops.gram(gap.matrix, root, Update::kSubtract);
  gap.centre =
      ops.product(ops.columns(root, first_direction(), directions()), Use::kAdjoint, first);
}

// With X = [-x, the dual states], the fluxes are Z + C X + W Y. The formulas hold for any X, so
// these solves need no check:
//
//   D = M_ZZ + X^T H + H^T X - relief^T relief,
//   H = G X + M_CZ + T^T [b, -L'^T],   G + G^T = T^T S T + M_CC.
//
// Its block of the outputs and the loads is twice the centre.
void EnergyProblems::add_skew_states(Ops& ops, const Weights& at, const Solution& s,
                                     Gap& gap) const {
  const Index p = states(), m = loads_, k = directions();
  gap.skew = gathered(ops, at.op, skew_, [](double theta) { return theta; });
  gap.centre = ops.zeros(k, m, false);
  const Block columns = ops.assembled(state_columns_, at.columns);
  const Block load = ops.columns(columns, 0, m), outputs = ops.columns(columns, m, k);
  gap.x = shares_states_ ? s.x : ops.copied(load);

  const auto temporary = ops.scope();
  Factored factored = s.primal;
  if (!shares_states_) {
    factored = {ops.assembled(state_matrix_, at.op), {}, false};
    factored.pivots = ops.lu(factored.factor);
    factored.solve(ops, Use::kPlain, gap.x);
  }
  const Block x = ops.zeros(p, m + k, false), duals = ops.columns(x, m, k);
  ops.copy(ops.columns(x, 0, m), gap.x, Update::kSubtract);
  ops.copy(duals, outputs);
  factored.solve(ops, Use::kAdjoint, duals);

  const Block carried = ops.kron(gap.inverse, gap.skew);
  const Block h = ops.assembled(carrier_columns_, ops.kron(carried, at.columns));
  ops.copy(ops.columns(h, 0, m), load, Update::kAdd);
  ops.copy(ops.columns(h, m, k), outputs, Update::kSubtract);
  const Block pairs = ops.packed(ops.product(gap.skew, Use::kPlain, ops.adjoint(gap.skew)));
  const Block weights = ops.vector(half_energies_.terms);
  ops.copy(ops.rows(weights, 0, at.op.rows), ops.magnitudes(at.op));
  ops.copy(ops.rows(weights, at.op.rows, weights.rows - at.op.rows), ops.kron(gap.inverse, pairs));
  ops.apply(h, half_energies_, weights, x, Update::kAdd);
  const Block half = ops.product(x, Use::kAdjoint, h);
  ops.copy(gap.matrix, half, Update::kAdd);
  ops.copy(gap.matrix, half, Update::kAdd, Use::kAdjoint);
  ops.apply(gap.relief, carrier_families_, carried, x, Update::kAdd);
}

Gap EnergyProblems::solve(Ops& ops, const Weights& at, const Projection& projection,
                          const Solution& s) const {
  Gap gap;
  gap.inverse = gathered(ops, at.op, fluxes_, [](double theta) { return 1 / theta; });
  const Block mixed = ops.kron(gap.inverse, at.columns);
  gap.matrix = corner_.assembled(ops, at, gap.inverse, mixed);
  gap.relief = ops.assembled(family_columns_, mixed);
  if (skew_.empty()) {
    add_symmetric_states(ops, at, projection, s, gap);
  } else {
    add_skew_states(ops, at, s, gap);
  }
  gap.families = ops.assembled(families_, gap.inverse, true);
  ops.cholesky(gap.families, &Troubles::unbounded);
  ops.solve_triangle(gap.families, Use::kPlain, gap.relief);
  ops.gram(gap.matrix, gap.relief, Update::kSubtract);

  // The products of tiny coefficients underflow before they meet the stored entries.
  const Entries d = ops.entries(gap.matrix), centre = ops.entries(gap.centre);
  ops.each_row(gap.matrix.rows,
               [=, lost = at.underflow, largest = corner_.largest()](Index i, Index lane) {
                 d(i, i)[lane] += lost[lane] * lost[lane] * largest;
               });
  ops.each_entry(gap.centre, [=, first = first_direction()](Index i, Index k, Index lane) {
    centre(i, k)[lane] += d(std::max(first + i, k), std::min(first + i, k))[lane] / 2;
  });
  return gap;
}

}  // namespace certrom
