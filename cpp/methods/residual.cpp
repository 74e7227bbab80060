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
#include "methods/residual_factors.hpp"
#include "model/choice.hpp"

namespace certrom {
namespace {

/// With very many outputs, L = P L' + dropped, and only L' has a dual residual.
struct Compression {
  Compression(const Tensors& tensors, const Terms& terms, Index outputs) {
    if (!tensors.has("directions/spread")) return;
    spread = Affine(tensors, "directions/spread", {1, outputs, Tensors::kAny}, terms.is_complex);
    lengths = Affine(tensors, "directions/lengths", {1, outputs, 1}, false);
    dropped = Affine(tensors, "directions/dropped", {terms.output, outputs + 1, 1}, false);
  }

  Affine spread;   ///< P
  Affine lengths;  ///< the lengths of the rows of P
  Affine dropped;  ///< the dual norm of each dropped row, then that of all together
};

class ResidualCertificate final : public Certificate {
 public:
  ResidualCertificate(const nlohmann::json& options, const Tensors& tensors, const Terms& terms,
                      const Projection& projection);

  Bounds bound(Ops& ops, const Weights& at, const Projection& projection,
               const Solution& s) const override;
  bool needs_stability() const override { return !alpha_; }
  Index directions() const override { return dual_.directions(); }

 private:
  bool is_compressed() const { return compression_.spread.terms > 0; }

  Block shift(Ops& ops, const Weights& at, const Projection& projection, const Solution& s,
              const Block& x, const Block& defect, const Block& correction) const;

  Compression compression_;
  StateResidual state_;
  DualResidual dual_;
  std::optional<double> alpha_;  ///< a constant in place of the stability bound
  double slack_;                 ///< covers the loss of orthogonality of the ranges
  OutputNorm norm_;
  Affine offset_rounding_, output_rounding_;
};

ResidualCertificate::ResidualCertificate(const nlohmann::json& options, const Tensors& tensors,
                                         const Terms& terms, const Projection& projection)
    : compression_(tensors, terms, projection.outputs()),
      state_(options, tensors, terms, projection),
      dual_(options, tensors, terms, projection, state_,
            is_compressed() ? compression_.spread.cols : projection.outputs()),
      slack_(options.at("slack").get<double>()),
      norm_(tensors, projection.outputs(), terms.is_complex,
            integer(options.at("squarings"), 0, kMostSquarings)),
      offset_rounding_(tensors, "rounding/offset", {terms.offset, projection.outputs(), 1}, false),
      output_rounding_(tensors, "rounding/output",
                       {terms.output, projection.outputs(), projection.primal_size()}, false) {
  if (options.contains("alpha")) alpha_ = options.at("alpha").get<double>();
  if (is_compressed() && norm_.has_factor()) {
    throw FormatError("compressed outputs cannot have an output product");
  }
}

/// The output that the identity bounds, minus the method's own.
Block ResidualCertificate::shift(Ops& ops, const Weights& at, const Projection& projection,
                                 const Solution& s, const Block& x, const Block& defect,
                                 const Block& correction) const {
  const Block difference = ops.copied(s.primal_values);
  ops.copy(difference, s.values, Update::kSubtract);
  if (!dual_.has_space()) return difference;
  const auto temporary = ops.scope();
  const Block gain = ops.product(x, Use::kAdjoint, defect);
  if (state_.is_corrected()) {
    // L t gains L^H's product with the correction D y, and the defect loses D^H D y.
    const Block targets = dual_.assemble_targets(ops, at);
    const Block taken =
        projection.range.adjoint_product(ops, ops.conjugated(s.dual_op), correction);
    ops.multiply(gain, targets, Use::kAdjoint, ops.rows(correction, 0, targets.rows), Update::kAdd);
    ops.multiply(gain, x, Use::kAdjoint, taken, Update::kSubtract);
  }
  if (is_compressed()) {
    ops.apply(difference, compression_.spread, at.one, gain, Update::kAdd);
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
  const DualResidual::Fit fit = dual_.fit(ops, at, projection, s, sizes);
  const bool has_dual = dual_.has_space();
  const Block defect = has_dual ? projection.defect(ops, at, s) : Block{};
  const Block defect_noise = has_dual ? dual_.defect_rounding(ops, at, projection, sizes) : Block{};
  const Block correction = state_.is_corrected() ? projection.correction(ops, s) : Block{};

  Factor primal = {ops.vector(1).data, nullptr};
  if (state_.shares_range()) {
    primal.floor = ops.at(fit.floors, m);
    const double* squares = ops.at(fit.gram, m, m);
    for (Index lane = 0; lane < width; ++lane) primal.value[lane] = std::sqrt(squares[lane]);
  } else {
    primal = state_.norm(ops, at, s, sizes, correction);
  }
  if (state_.is_minimised()) {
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
  if (state_.is_corrected()) {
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
    const Block dropped = ops.assembled(compression_.dropped, sizes.output);
    const Block kept = ops.vector(1), kept_noise = ops.vector(1);
    const double* noise_squares = ops.sum_of_squares(noise);
    for (Index lane = 0; lane < width; ++lane) {
      kept.data[lane] = out.dual[lane] + dual_floor[lane];
      kept_noise.data[lane] = std::sqrt(noise_squares[lane]);
      out.dual[lane] = std::hypot(out.dual[lane], ops.at(dropped, l)[lane]);
    }
    ops.assemble(out.entries, compression_.lengths, kept);
    ops.copy(out.entries, ops.rows(dropped, 0, l), Update::kAdd);
    ops.apply(rounding, compression_.lengths, kept_noise, at.real_one, Update::kAdd);
  } else {
    ops.copy(rounding, noise, Update::kAdd);
  }

  const double* rounding_squares = norm_.squared_within(ops, rounding);
  ops.copy(shifts, rounding, Update::kAdd);
  const double* shift_squares = norm_.squared_within(ops, shifts);
  // Short loops without branches vectorise.
  double gain[kMaxWidth], dual[kMaxWidth], state_error[kMaxWidth];
  double constant[kMaxWidth];
  std::fill_n(constant, kMaxWidth, alpha_.value_or(0));
  const double* alpha = alpha_ ? constant : at.alpha;
  for (Index lane = 0; lane < width; ++lane) {
    gain[lane] =
        slack_ / (alpha[lane] > 0 ? alpha[lane] : std::numeric_limits<double>::quiet_NaN());
    dual[lane] = out.dual[lane] + dual_floor[lane];
    state_error[lane] = gain[lane] * (primal.value[lane] + primal.floor[lane]);
  }
  out.primal = primal.value;
  for (Index lane = 0; lane < width; ++lane) {
    out.norm[lane] = state_error[lane] * dual[lane] + std::sqrt(shift_squares[lane]);
  }
  for (Index lane = 0; lane < width; ++lane) {
    out.floor[lane] =
        gain[lane] * (primal.floor[lane] * dual[lane] + primal.value[lane] * dual_floor[lane]) +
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
