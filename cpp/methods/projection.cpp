#include "methods/projection.hpp"

#include "model/choice.hpp"

namespace certrom {

Projection::Projection(const nlohmann::json& description, const Tensors& tensors,
                       const Terms& terms)
    : kind(choice<Kind>(description.at("kind"), {"single", "galerkin", "least-squares", "saddle"})),
      structure(description.at("hermitian").get<bool>() ? Structure::kHermitian
                : description.value("coercive", false)  ? Structure::kCoercive
                : description.value("symmetric", false) ? Structure::kSymmetric
                                                        : Structure::kNone) {
  constexpr Index kAny = Tensors::kAny;
  const auto read = [&](const char* name, Affine::Shape shape) {
    return Affine(tensors, name, shape, terms.is_complex);
  };
  const bool saddle = kind == Kind::kSaddle;
  (saddle ? dual_test : primal_test) = TestWeights(description.at("test"), terms, saddle);

  output = read("primal/output", {terms.output, kAny, kAny});
  offset = read("offset", {terms.offset, outputs(), terms.loads});
  const Index r = primal_size();
  if (!saddle) {
    matrix = read("primal/matrix", {primal_test.count() * terms.op, r, r});
    load = read("primal/load", {primal_test.count() * terms.load, r, terms.loads});
  }
  const Index dual_terms = dual_test.count() * terms.op;
  if (kind != Kind::kSingle) {
    dual_load = read("dual/load", {dual_test.count() * terms.load, kAny, terms.loads});
    const Index k = dual_load.rows;
    coupling = read("dual/coupling", {dual_terms, k, r});
    dual_output =
        read("dual/output", {terms.output * (is_general() ? dual_terms : 1), outputs(), k});
    if (!is_general()) dual_matrix = read("dual/matrix", {terms.op, k, k});
  }
  if (is_general() || tensors.has("dual/range")) {
    range = DualRange(tensors, dual_terms, terms.is_complex);
    if (range.terms().cols != test_size()) throw FormatError("the dual range has the wrong width");
  }
}

Solution Projection::solve(Ops& ops, const Weights& at) const {
  Solution s;
  s.primal_test = primal_test.weights(ops, at);
  s.dual_test = dual_test.weights(ops, at);
  s.dual_op = dual_test.times(ops, s.dual_test, at.op);
  const Block c = kind == Kind::kSingle
                      ? Block{}
                      : ops.assembled(dual_load, dual_test.times(ops, s.dual_test, at.load));
  if (is_general()) s.gram = range.factorize(ops, ops.conjugated(s.dual_op));

  if (kind == Kind::kSaddle) {
    solve_saddle(ops, c, s);
  } else {
    s.load = ops.assembled(load, primal_test.times(ops, s.primal_test, at.load));
    s.x = solve_square(ops, matrix, primal_test.times(ops, s.primal_test, at.op),
                       primal_test.is_fixed() ? structure : Structure::kNone, s.load, s.primal);
  }
  s.values = s.primal_values = ops.applied(output, at.output, s.x);
  ops.add_sum(s.values, offset, at.offset);
  if (kind != Kind::kSingle) correct(ops, at, c, s);
  return s;
}

// With G = C C^H, x minimises |C^-1 (c - B x)|. The singular values of C^-1 B are at most 1 and at
// least sqrt(1 - delta^2), so its normal equations are harmless.
void Projection::solve_saddle(Ops& ops, const Block& c, Solution& s) const {
  const Block whitened = ops.assembled(coupling, s.dual_op);
  const Block target = ops.copied(c);
  ops.solve_triangle(s.gram.factored.factor, Use::kPlain, whitened);
  ops.solve_triangle(s.gram.factored.factor, Use::kPlain, target);
  s.x = ops.product(whitened, Use::kAdjoint, target);
  s.primal = factorize_gram(ops, whitened).factored;
  s.primal.solve(ops, Use::kPlain, s.x);
}

void Projection::correct(Ops& ops, const Weights& at, const Block& c, Solution& s) const {
  s.defect = c;
  ops.apply(s.defect, coupling, s.dual_op, s.x, Update::kSubtract);
  Block output_weights = at.output;
  if (is_general()) {
    s.y = ops.copied(s.defect);
    s.gram.factored.solve(ops, Use::kPlain, s.y);
    output_weights = ops.kron(at.output, ops.conjugated(s.dual_op));
  } else {
    s.y = solve_square(ops, dual_matrix, at.op, structure, s.defect, s.dual);
  }
  s.values = ops.copied(s.primal_values);
  ops.apply(s.values, dual_output, output_weights, s.y, Update::kAdd);
}

Block Projection::defect(Ops& ops, const Weights& at, const Solution& s) const {
  if (kind != Kind::kSingle) return s.defect;
  const Block residual = ops.assembled(load, primal_test.times(ops, s.primal_test, at.load));
  ops.apply(residual, matrix, primal_test.times(ops, s.primal_test, at.op), s.x, Update::kSubtract);
  return residual;
}

Block Projection::correction(Ops& ops, const Solution& s) const {
  return is_general() ? ops.applied(range.terms(), ops.conjugated(s.dual_op), s.y) : s.y;
}

}  // namespace certrom
