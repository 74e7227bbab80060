// The residual estimators. For any state t, basis Y and coefficients X,
//
//   s - L t - X^H Y^H (b - A t) = (L^H - A^H Y X)^H A^-1 (b - A t),
//
// so the left side is at most a dual residual times a primal one, over alpha. Its distance from the
// method's own values is computed and added, and so is a first-order model of the rounding errors.
#include <cmath>
#include <limits>
#include <optional>

#include "methods/certificate.hpp"
#include "methods/output_norm.hpp"
#include "model/choice.hpp"

namespace certrom {
namespace {

constexpr Index kAny = Tensors::kAny;

/// Whose residual makes the primal factor.
enum class Primal {
  kState,      ///< V x, in a range of its own
  kCorrected,  ///< V x + R^-1 A^H Y y, likewise
  kShared,     ///< V x, in the range of A^H Y, which serves when that is A V
  kMinimised,  ///< the best state in that range, which serves when A is also definite
};

enum class Dual { kNone, kGalerkin, kLeastSquares };

/// A computed norm, and how far rounding may have lowered it.
struct Factor {
  double* value;
  double* floor;
};

class ResidualCertificate final : public Certificate {
 public:
  ResidualCertificate(const nlohmann::json& options, const Tensors& tensors, const Terms& terms,
                      const Projection& projection);

  Bounds bound(Ops& ops, const Weights& at, const Projection& projection,
               const Solution& s) const override;
  bool needs_stability() const override { return !alpha_; }
  Index directions() const override { return targets_.cols; }

 private:
  /// The magnitudes of the coefficients and of the state.
  struct Sizes {
    Block op, load, output, test, x;
  };
  /// The dual side, with the load as one more column if the range is shared.
  struct DualFit {
    Block x;
    Block gram;    ///< M^H M
    Block floors;  ///< of the norms of the columns of M
    Block sizes;   ///< |X|
  };

  bool shares_range() const { return primal_ == Primal::kShared || primal_ == Primal::kMinimised; }
  bool is_compressed() const { return spread_.terms > 0; }

  Block assemble_targets(Ops& ops, const Weights& at) const;
  DualFit fit_dual(Ops& ops, const Weights& at, const Projection& projection, const Solution& s,
                   const Sizes& sizes) const;
  Factor state_residual(Ops& ops, const Weights& at, const Solution& s, const Sizes& sizes,
                        const Block& correction) const;
  Block defect_rounding(Ops& ops, const Weights& at, const Projection& projection,
                        const Sizes& sizes) const;
  Block shift(Ops& ops, const Weights& at, const Projection& projection, const Solution& s,
              const Block& x, const Block& defect, const Block& correction) const;

  Primal primal_;
  Dual dual_;
  std::optional<double> alpha_;  ///< a constant in place of the stability bound
  double slack_;                 ///< covers the loss of orthogonality of the ranges
  TestWeights preconditioner_;
  OutputNorm norm_;

  Affine load_, state_, correction_;  ///< range coordinates of b, A V and A R^-1 A^H Y
  Affine targets_;                    ///< range coordinates of L^H
  Affine galerkin_targets_;           ///< (L Y)^H

  Affine load_floor_, state_floor_, correction_floor_, target_floor_, dual_floor_;
  Affine offset_rounding_, output_rounding_, load_rounding_, test_sizes_, trial_sizes_;

  // With very many outputs, L = P L' + dropped, and only L' has a dual residual.
  Affine spread_;   ///< P
  Affine lengths_;  ///< the lengths of the rows of P
  Affine dropped_;  ///< the dual norm of each dropped row, then that of all together
};

ResidualCertificate::ResidualCertificate(const nlohmann::json& options, const Tensors& tensors,
                                         const Terms& terms, const Projection& projection)
    : primal_(choice<Primal>(options.at("primal"), {"state", "corrected", "shared", "minimised"})),
      dual_(choice<Dual>(options.at("dual"), {"none", "galerkin", "least-squares"})),
      slack_(options.at("slack").get<double>()),
      preconditioner_(options.at("preconditioner"), terms),
      norm_(tensors, projection.outputs(), terms.is_complex,
            integer(options.at("squarings"), 0, kMostSquarings)) {
  const auto read = [&](const char* name, Affine::Shape shape, Use use = Use::kPlain) {
    return Affine(tensors, name, shape, terms.is_complex, use);
  };
  const auto read_real = [&](const char* name, Affine::Shape shape) {
    return Affine(tensors, name, shape, false);
  };
  const auto require = [](bool holds) {
    if (!holds) throw FormatError("the residual estimator does not fit its projection");
  };
  if (options.contains("alpha")) alpha_ = options.at("alpha").get<double>();
  const bool single = projection.kind == Projection::Kind::kSingle;
  const Index l = projection.outputs(), r = projection.primal_size(), k = projection.test_size();
  const Index tests = projection.dual_test.count(), members = preconditioner_.count();
  const Affine& range = projection.range.terms();

  if (tensors.has("directions/spread")) {
    spread_ = read("directions/spread", {1, l, kAny});
    lengths_ = read_real("directions/lengths", {1, l, 1});
    dropped_ = read_real("directions/dropped", {terms.output, l + 1, 1});
    require(!norm_.has_factor());
  }
  const Index m = is_compressed() ? spread_.cols : l;
  targets_ = read("residual/targets", {terms.output, kAny, m});
  target_floor_ = read_real("floor/targets", {terms.output, m, 1});
  load_ = read("residual/load", {members * terms.load, kAny, 1});
  load_floor_ = read_real("floor/load", {members * terms.load, 1, 1});
  offset_rounding_ = read_real("rounding/offset", {terms.offset, l, 1});
  output_rounding_ = read_real("rounding/output", {terms.output, l, r});
  if (shares_range()) {
    require(single && dual_ != Dual::kNone && preconditioner_.is_fixed());
    require(load_.rows <= range.rows && (primal_ == Primal::kShared || dual_ != Dual::kGalerkin));
  } else {
    state_ = read("residual/state", {members * terms.op, kAny, r});
    state_floor_ = read_real("floor/state", {members * terms.op, 1, r});
  }
  if (primal_ == Primal::kCorrected) {
    require(projection.is_general() && dual_ == Dual::kLeastSquares && preconditioner_.is_fixed());
    correction_ = read("residual/correction", {terms.op, kAny, range.rows});
    correction_floor_ = read_real("floor/correction", {terms.op, 1, range.rows});
  }
  if (dual_ == Dual::kNone) {
    require(single);
    return;
  }
  require(range.terms > 0 && targets_.rows <= range.rows);
  require(!single || projection.primal_test.is_fixed());
  dual_floor_ = read_real("floor/dual", {tests * terms.op, k, 1});
  load_rounding_ = read_real("rounding/load", {tests * terms.load, k, 1});
  test_sizes_ = read_real("rounding/test", {tests * terms.op, k, 1});
  trial_sizes_ = read_real("rounding/trial", {1, terms.op, r});
  if (dual_ == Dual::kGalerkin) {
    require(!projection.is_general());
    const char* name = is_compressed() ? "directions/output"
                       : single        ? "primal/output"
                                       : "dual/output";
    galerkin_targets_ = read(name, {terms.output, m, k}, Use::kAdjoint);
  }
}

Block ResidualCertificate::assemble_targets(Ops& ops, const Weights& at) const {
  const Block weights = ops.conjugated(at.output);
  if (!shares_range()) return ops.assembled(targets_, weights);
  const Index m = directions();
  const Block all = ops.zeros(std::max(targets_.rows, load_.rows), m + 1, targets_.is_complex);
  ops.assemble(ops.part(all, 0, 0, targets_.rows, m), targets_, weights);
  ops.assemble(ops.part(all, 0, m, load_.rows, 1), load_, at.load);
  return all;
}

ResidualCertificate::DualFit ResidualCertificate::fit_dual(Ops& ops, const Weights& at,
                                                           const Projection& projection,
                                                           const Solution& s,
                                                           const Sizes& sizes) const {
  const Index m = directions();
  const Block targets = assemble_targets(ops, at);
  DualFit fit;
  fit.floors = ops.vector(targets.cols);
  ops.assemble(ops.rows(fit.floors, 0, m), target_floor_, sizes.output);
  if (shares_range()) ops.assemble(ops.rows(fit.floors, m, 1), load_floor_, sizes.load);
  if (dual_ == Dual::kNone) {
    fit.gram = ops.matrix(m, m, targets.is_complex);
    ops.gram(fit.gram, targets, Update::kSet);
    return fit;
  }

  const DualRange& range = projection.range;
  const Block c = ops.conjugated(s.dual_op);
  if (dual_ == Dual::kLeastSquares) {
    fit.x = range.fit(ops, c, projection.is_general() ? s.gram : range.factorize(ops, c), targets);
  } else {
    fit.x = ops.matrix(projection.test_size(), targets.cols, targets.is_complex);
    const Block outputs = ops.columns(fit.x, 0, m);
    ops.assemble(outputs, galerkin_targets_, ops.conjugated(at.output));
    (projection.kind == Projection::Kind::kSingle ? s.primal : s.dual)
        .solve(ops, Use::kAdjoint, outputs);
  }
  if (primal_ == Primal::kShared) ops.copy(ops.columns(fit.x, m, 1), s.x);
  fit.gram = range.residual_gram(ops, c, targets, fit.x);
  fit.sizes = ops.magnitudes(fit.x);
  const Block per_vector =
      ops.assembled(dual_floor_, projection.dual_test.times(ops, sizes.test, sizes.op));
  ops.multiply(fit.floors, fit.sizes, Use::kAdjoint, per_vector, Update::kAdd);
  return fit;
}

Factor ResidualCertificate::state_residual(Ops& ops, const Weights& at, const Solution& s,
                                           const Sizes& sizes, const Block& correction) const {
  const Block floor = ops.vector(1);
  double* value = ops.vector(1).data;
  const auto temporary = ops.scope();
  const Block members = preconditioner_.weights(ops, at);
  const Block member_sizes = ops.magnitudes(members);
  const Index rows = std::max({load_.rows, state_.rows, correction_.rows});
  const Block residual = ops.zeros(rows, 1, load_.is_complex);
  ops.assemble(ops.rows(residual, 0, load_.rows), load_,
               preconditioner_.times(ops, members, at.load));
  ops.assemble(floor, load_floor_, preconditioner_.times(ops, member_sizes, sizes.load));
  ops.apply(ops.rows(residual, 0, state_.rows), state_, preconditioner_.times(ops, members, at.op),
            s.x, Update::kSubtract);
  ops.apply(floor, state_floor_, preconditioner_.times(ops, member_sizes, sizes.op), sizes.x,
            Update::kAdd);
  if (primal_ == Primal::kCorrected) {
    ops.apply(ops.rows(residual, 0, correction_.rows), correction_, at.op, correction,
              Update::kSubtract);
    ops.apply(floor, correction_floor_, sizes.op, ops.magnitudes(correction), Update::kAdd);
  }
  const double* squares = ops.sum_of_squares(residual);
  for (Index lane = 0; lane < ops.width(); ++lane) value[lane] = std::sqrt(squares[lane]);
  return {value, floor.data};
}

/// The rounding error of Y^H (b - A V x). By Cauchy and Schwarz, |y|^T |A_q| |v| is at most the
/// product of a size of y and a size of v, so this costs far less than the defect itself.
Block ResidualCertificate::defect_rounding(Ops& ops, const Weights& at,
                                           const Projection& projection, const Sizes& sizes) const {
  const Block state = ops.applied(trial_sizes_, at.real_one, sizes.x);
  for (Index i = 0; i < state.rows * ops.width(); ++i) state.data[i] *= sizes.op.data[i];
  const TestWeights& test = projection.dual_test;
  const Block rounding = ops.assembled(test_sizes_, test.times(ops, sizes.test, state));
  ops.copy(rounding, ops.assembled(load_rounding_, test.times(ops, sizes.test, sizes.load)),
           Update::kAdd);
  return rounding;
}

/// The output that the identity bounds, minus the method's own.
Block ResidualCertificate::shift(Ops& ops, const Weights& at, const Projection& projection,
                                 const Solution& s, const Block& x, const Block& defect,
                                 const Block& correction) const {
  const Block difference = ops.copied(s.primal_values);
  ops.copy(difference, s.values, Update::kSubtract);
  if (dual_ == Dual::kNone) return difference;
  const auto temporary = ops.scope();
  const Block gain = ops.product(x, Use::kAdjoint, defect);
  if (primal_ == Primal::kCorrected) {
    // L t gains L^H's product with the correction D y, and the defect loses D^H D y.
    const Block targets = assemble_targets(ops, at);
    const Block taken =
        projection.range.adjoint_product(ops, ops.conjugated(s.dual_op), correction);
    ops.multiply(gain, targets, Use::kAdjoint, ops.rows(correction, 0, targets.rows), Update::kAdd);
    ops.multiply(gain, x, Use::kAdjoint, taken, Update::kSubtract);
  }
  if (is_compressed()) {
    ops.apply(difference, spread_, at.one, gain, Update::kAdd);
  } else {
    ops.copy(difference, gain, Update::kAdd);
  }
  return difference;
}

Bounds ResidualCertificate::bound(Ops& ops, const Weights& at, const Projection& projection,
                                  const Solution& s) const {
  const Index width = ops.width(), l = projection.outputs(), m = directions();
  const Sizes sizes = {ops.magnitudes(at.op), ops.magnitudes(at.load), ops.magnitudes(at.output),
                       ops.magnitudes(s.dual_test), ops.magnitudes(s.x)};
  const DualFit fit = fit_dual(ops, at, projection, s, sizes);
  const bool has_dual = dual_ != Dual::kNone;
  const Block defect = has_dual ? projection.defect(ops, at, s) : Block{};
  const Block defect_noise = has_dual ? defect_rounding(ops, at, projection, sizes) : Block{};
  const Block correction = primal_ == Primal::kCorrected ? projection.correction(ops, s) : Block{};

  Factor primal = {ops.vector(1).data, nullptr};
  if (shares_range()) {
    primal.floor = ops.at(fit.floors, m);
    const double* squares = ops.at(fit.gram, m, m);
    for (Index lane = 0; lane < width; ++lane) primal.value[lane] = std::sqrt(squares[lane]);
  } else {
    primal = state_residual(ops, at, s, sizes, correction);
  }
  if (primal_ == Primal::kMinimised) {
    // Minimising is justified at the exact Galerkin state, which is |defect| / alpha away.
    const double* left = ops.sum_of_squares(defect);
    const double* noise = ops.sum_of_squares(defect_noise);
    for (Index lane = 0; lane < width; ++lane) {
      primal.floor[lane] += std::sqrt(left[lane]) + std::sqrt(noise[lane]);
    }
  }

  // What is added to the product of the factors: in each direction, then in each entry.
  const Block noise = ops.zeros(m, 1, false);
  if (has_dual) {
    ops.multiply(noise, ops.columns(fit.sizes, 0, m), Use::kAdjoint, defect_noise, Update::kSet);
  }
  const Block dual_floors = ops.rows(fit.floors, 0, m);
  if (primal_ == Primal::kCorrected) {
    const Block length = ops.vector(1);
    const double* squares = ops.sum_of_squares(correction);
    for (Index lane = 0; lane < width; ++lane) length.data[lane] = std::sqrt(squares[lane]);
    ops.multiply(noise, dual_floors, Use::kPlain, length, Update::kAdd);
  }
  const Block x = has_dual ? ops.columns(fit.x, 0, m) : Block{};
  const Block shifts = ops.magnitudes(shift(ops, at, projection, s, x, defect, correction));
  const Block rounding = ops.applied(output_rounding_, sizes.output, sizes.x);
  ops.apply(rounding, offset_rounding_, ops.magnitudes(at.offset), at.real_one, Update::kAdd);
  const Block values = ops.magnitudes(s.values);
  for (Index i = 0; i < l * width; ++i) {
    rounding.data[i] += 2 * std::numeric_limits<double>::epsilon() * values.data[i];
  }

  Bounds out(ops, l);
  for (Index i = 0; i < l && !is_compressed(); ++i) {
    const double *squares = ops.at(fit.gram, i, i), *floor = ops.at(dual_floors, i);
    double* entry = ops.at(out.entries, i);
    for (Index lane = 0; lane < width; ++lane) entry[lane] = std::sqrt(squares[lane]) + floor[lane];
  }
  out.gram = ops.part(fit.gram, 0, 0, m, m);
  const double* eigenvalue = norm_.largest_eigenvalue(ops, at, out.gram);
  const double* floor_squares =
      is_compressed() ? ops.sum_of_squares(dual_floors) : norm_.squared_within(ops, dual_floors);
  double* dual_floor = ops.vector(1).data;
  for (Index lane = 0; lane < width; ++lane) {
    out.dual[lane] = std::sqrt(eigenvalue[lane]);
    dual_floor[lane] = std::sqrt(floor_squares[lane]);
  }
  if (is_compressed()) {
    const Block dropped = ops.assembled(dropped_, sizes.output);
    const Block kept = ops.vector(1), kept_noise = ops.vector(1);
    const double* noise_squares = ops.sum_of_squares(noise);
    for (Index lane = 0; lane < width; ++lane) {
      kept.data[lane] = out.dual[lane] + dual_floor[lane];
      kept_noise.data[lane] = std::sqrt(noise_squares[lane]);
      out.dual[lane] = std::hypot(out.dual[lane], ops.at(dropped, l)[lane]);
    }
    ops.assemble(out.entries, lengths_, kept);
    ops.copy(out.entries, ops.rows(dropped, 0, l), Update::kAdd);
    ops.apply(rounding, lengths_, kept_noise, at.real_one, Update::kAdd);
  } else {
    ops.copy(rounding, noise, Update::kAdd);
  }

  const double* rounding_squares = norm_.squared_within(ops, rounding);
  ops.copy(shifts, rounding, Update::kAdd);
  const double* shift_squares = norm_.squared_within(ops, shifts);
  double* state_error = ops.vector(1).data;
  for (Index lane = 0; lane < width; ++lane) {
    const double alpha = alpha_ ? *alpha_ : at.alpha[lane];
    const double gain = alpha > 0 ? slack_ / alpha : std::numeric_limits<double>::quiet_NaN();
    const double dual = out.dual[lane] + dual_floor[lane];
    out.primal[lane] = primal.value[lane];
    state_error[lane] = gain * (primal.value[lane] + primal.floor[lane]);
    out.norm[lane] = state_error[lane] * dual + std::sqrt(shift_squares[lane]);
    out.floor[lane] = gain * (primal.floor[lane] * dual + primal.value[lane] * dual_floor[lane]) +
                      std::sqrt(rounding_squares[lane]);
  }
  for (Index i = 0; i < l; ++i) {
    double* entry = ops.at(out.entries, i);
    const double* added = ops.at(shifts, i);
    for (Index lane = 0; lane < width; ++lane) {
      entry[lane] = state_error[lane] * entry[lane] + added[lane];
    }
  }
  return out;
}

}  // namespace

std::unique_ptr<Certificate> make_residual_certificate(const nlohmann::json& description,
                                                       const Tensors& tensors, const Terms& terms,
                                                       const Projection& projection) {
  return std::make_unique<ResidualCertificate>(description, tensors, terms, projection);
}

}  // namespace certrom
