#include "methods/residual_factors.hpp"

#include "model/choice.hpp"

namespace certrom {
namespace {

constexpr Index kAny = Tensors::kAny;

void require(bool holds) {
  if (!holds) throw FormatError("the residual estimator does not fit its projection");
}

}  // namespace

StateResidual::StateResidual(const nlohmann::json& options, const Tensors& tensors,
                             const Terms& terms, const Projection& projection)
    : kind_(choice<Primal>(options.at("primal"),
                           {"state", "corrected", "shared", "minimised", "mirrored"})),
      is_collocated_(options.value("collocated", false)),
      preconditioner_(options.at("preconditioner"), terms) {
  const Index members = preconditioner_.count(), r = projection.primal_size();
  const Index range = projection.range.terms().rows;
  const Index m = terms.loads;
  load_ = Affine(tensors, "residual/load", {members * terms.load, kAny, m}, terms.is_complex);
  load_floor_ = Affine(tensors, "floor/load", {members * terms.load, 1, m}, false);
  require(shares_range() || !is_collocated_);
  if (shares_range()) {
    require(projection.kind == Projection::Kind::kSingle && preconditioner_.is_fixed() &&
            load_.rows <= range);
    return;
  }
  state_ = Affine(tensors, "residual/state", {members * terms.op, kAny, r}, terms.is_complex);
  state_floor_ = Affine(tensors, "floor/state", {members * terms.op, 1, r}, false);
  if (is_corrected()) {
    require(projection.is_general() && preconditioner_.is_fixed());
    correction_ = Affine(tensors, "residual/correction", {terms.op, kAny, range}, terms.is_complex);
    correction_floor_ = Affine(tensors, "floor/correction", {terms.op, 1, range}, false);
  }
}

Factor StateResidual::norm(Ops& ops, const Weights& at, const Solution& s, const Sizes& sizes,
                           const Block& correction, Block& residual) const {
  const Block floor = ops.matrix(1, load_.cols, false);
  const Block members = preconditioner_.weights(ops, at);
  const Block member_sizes = ops.magnitudes(members);
  const Index rows = std::max({load_.rows, state_.rows, correction_.rows});
  residual = ops.zeros(rows, load_.cols, load_.is_complex);
  ops.assemble(ops.rows(residual, 0, load_.rows), load_,
               preconditioner_.times(ops, members, at.load));
  ops.assemble(floor, load_floor_, preconditioner_.times(ops, member_sizes, sizes.load));
  ops.apply(ops.rows(residual, 0, state_.rows), state_, preconditioner_.times(ops, members, at.op),
            s.x, Update::kSubtract);
  ops.apply(floor, state_floor_, preconditioner_.times(ops, member_sizes, sizes.op), sizes.x,
            Update::kAdd);
  if (is_corrected()) {
    ops.apply(ops.rows(residual, 0, correction_.rows), correction_, at.op, correction,
              Update::kSubtract);
    ops.apply(floor, correction_floor_, sizes.op, ops.magnitudes(correction), Update::kAdd);
  }
  return {ops.lengths(residual), floor};
}

DualResidual::DualResidual(const nlohmann::json& options, const Tensors& tensors,
                           const Terms& terms, const Projection& projection,
                           const StateResidual& state, Index directions)
    : kind_(choice<Dual>(options.at("dual"), {"none", "galerkin", "least-squares"})),
      state_(state),
      targets_(tensors, "residual/targets", {terms.output, kAny, directions}, terms.is_complex),
      target_floor_(tensors, "floor/targets", {terms.output, directions, 1}, false) {
  const bool single = projection.kind == Projection::Kind::kSingle;
  require(kind_ == Dual::kLeastSquares || !(state.is_corrected() || state.is_minimised()));
  require(!state.is_collocated() ||
          (directions == terms.loads && (kind_ == Dual::kGalerkin || state.is_minimised())));
  require(kind_ == Dual::kGalerkin || !state.is_mirrored());
  if (!has_space()) {
    require(single && !state.shares_range());
    return;
  }
  const Affine& range = projection.range.terms();
  require(range.terms > 0 && targets_.rows <= range.rows);
  require(!single || projection.primal_test.is_fixed());
  const Index tests = projection.dual_test.count(), k = projection.test_size();
  dual_floor_ = Affine(tensors, "floor/dual", {tests * terms.op, k, 1}, false);
  load_rounding_ = Affine(tensors, "rounding/load", {tests * terms.load, k, terms.loads}, false);
  test_sizes_ = Affine(tensors, "rounding/test", {tests * terms.op, k, 1}, false);
  trial_sizes_ = Affine(tensors, "rounding/trial", {1, terms.op, projection.primal_size()}, false);
  if (kind_ == Dual::kGalerkin) {
    require(!projection.is_general());
    const char* name = tensors.has("directions/spread") ? "directions/output"
                       : single                         ? "primal/output"
                                                        : "dual/output";
    galerkin_targets_ =
        Affine(tensors, name, {terms.output, directions, k}, terms.is_complex, Use::kAdjoint);
  }
}

Block DualResidual::assemble_targets(Ops& ops, const Weights& at) const {
  const Block weights = ops.conjugated(at.output);
  const Index m = directions(), loads = own_loads();
  if (loads == 0) return ops.assembled(targets_, weights);
  const Block all =
      ops.zeros(std::max(targets_.rows, state_.load().rows), m + loads, targets_.is_complex);
  ops.assemble(ops.part(all, 0, 0, targets_.rows, m), targets_, weights);
  ops.assemble(ops.part(all, 0, m, state_.load().rows, loads), state_.load(),
               state_.is_mirrored() ? ops.conjugated(at.load) : at.load);
  return all;
}

Block DualResidual::targets_gram(Ops& ops, const Weights& at) const {
  const Block gram = ops.matrix(directions(), directions(), targets_.is_complex);
  ops.gram(gram, assemble_targets(ops, at), Update::kSet);
  return gram;
}

DualResidual::Fit DualResidual::fit(Ops& ops, const Weights& at, const Projection& projection,
                                    const Solution& s, const Sizes& sizes) const {
  const Index m = directions(), loads = own_loads();
  Fit fit;
  fit.floors = ops.vector(m + loads);
  ops.assemble(ops.rows(fit.floors, 0, m), target_floor_, sizes.output);
  if (loads > 0) {
    const Block row = ops.assembled(state_.load_floor(), sizes.load);
    ops.copy(ops.rows(fit.floors, m, loads), row, Update::kSet, Use::kAdjoint);
  }
  if (!has_space()) return fit;

  const Block targets = assemble_targets(ops, at);
  const DualRange& range = projection.range;
  const Block c = ops.conjugated(s.dual_op);
  if (kind_ == Dual::kLeastSquares) {
    fit.x = range.fit(ops, c, projection.is_general() ? s.gram : range.factorize(ops, c), targets);
  } else if (state_.is_collocated()) {
    fit.x = state_.is_mirrored() ? ops.copied(s.x) : s.x;
  } else {
    fit.x = ops.matrix(projection.test_size(), targets.cols, targets.is_complex);
    const Block outputs = ops.columns(fit.x, 0, m);
    ops.assemble(outputs, galerkin_targets_, ops.conjugated(at.output));
    (projection.kind == Projection::Kind::kSingle ? s.primal : s.dual)
        .solve(ops, Use::kAdjoint, outputs);
  }
  if (loads > 0 && !state_.is_minimised()) ops.copy(ops.columns(fit.x, m, loads), s.x);
  if (state_.is_mirrored()) ops.conjugate_in_place(ops.columns(fit.x, first_load(), s.x.cols));
  fit.gram = range.residual_gram(ops, c, targets, fit.x);
  fit.sizes = ops.magnitudes(fit.x);
  ops.multiply(fit.floors, fit.sizes, Use::kAdjoint, range_floors(ops, projection, sizes),
               Update::kAdd);
  return fit;
}

// By Cauchy and Schwarz, |y|^T |A_q| |v| is at most the product of a size of y and a size of v, so
// this costs far less than the defect itself.
Block DualResidual::defect_rounding(Ops& ops, const Weights& at, const Projection& projection,
                                    const Sizes& sizes) const {
  const TestWeights& test = projection.dual_test;
  const Block rounding = ops.assembled(load_rounding_, test.times(ops, sizes.test, sizes.load));
  for (Index k = 0; k < rounding.cols; ++k) {
    const auto temporary = ops.scope();
    const Block state = ops.applied(trial_sizes_, at.real_one, ops.column(sizes.x, k));
    ops.each_row(state.rows, [size = ops.entries(state), theta = ops.entries(sizes.op)](
                                 Index q, Index lane) { size(q)[lane] *= theta(q)[lane]; });
    ops.add_sum(ops.column(rounding, k), test_sizes_, test.times(ops, sizes.test, state));
  }
  return rounding;
}

}  // namespace certrom
