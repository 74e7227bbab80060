// The residual estimators. For any state t, basis Y and coefficients X,
//
//   s - L t - X^H Y^H (b - A t) = (L^H - A^H Y X)^H A^-1 (b - A t),
//
// so the left side is at most a dual residual times a primal one, over alpha. Its distance from the
// method's own values is computed and added, and so is a first-order model of the rounding errors.
#include <cmath>
#include <optional>

#include "kernels/numbers.hpp"
#include "methods/certificate.hpp"
#include "methods/output_norm.hpp"
#include "methods/residual_factors.hpp"
#include "methods/resonance.hpp"
#include "model/choice.hpp"

namespace certrom {
namespace {

/// Keeps the work of loading a model in proportion to its file.
constexpr Index kMostFixedDirections = 128;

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
  bool needs_stability() const override { return !alpha_ && !resonances_; }
  Index directions() const override { return dual_.directions(); }

 private:
  bool is_compressed() const { return compression_.spread.terms > 0; }

  /// What several parts of the bound need.
  struct Parts {
    Sizes sizes;
    DualResidual::Fit fit;
    Block defect, defect_noise, correction;
  };

  /// The dual factor of each output with its floor, and the floor of that of all.
  struct DualFactors {
    Block entries;
    double* floor;
  };

  Factor primal_factor(Ops& ops, const Weights& at, const Solution& s, const Parts& parts,
                       Bounds& out) const;
  /// Also sets `out.dual`.
  DualFactors dual_factors(Ops& ops, const Weights& at, const Parts& parts, Bounds& out) const;
  /// The norm of each column of M, then that of M, given M^H M.
  Block dual_norms(Ops& ops, const Weights& at, Block& gram) const;
  /// Without a dual space, and with one term of L, those norms only scale with its coefficient.
  void fix_dual_norms(bool is_complex);
  Block scaled_dual_norms(Ops& ops, const Weights& at, const double* scale) const;
  Block value_rounding(Ops& ops, const Weights& at, const Solution& s, const Parts& parts) const;
  /// The output that the identity bounds, minus the method's own.
  Block shift(Ops& ops, const Weights& at, const Solution& s, const Projection& projection,
              const Parts& parts) const;

  Compression compression_;
  StateResidual state_;
  DualResidual dual_;
  std::optional<double> alpha_;           ///< a constant in place of the stability bound
  std::optional<Resonances> resonances_;  ///< or these in its place
  double slack_;                          ///< covers the loss of orthogonality of the ranges
  OutputNorm norm_;
  Affine offset_rounding_, output_rounding_;
  std::vector<double> fixed_norms_;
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
      offset_rounding_(tensors, "rounding/offset",
                       {terms.offset, projection.outputs(), terms.loads}, false),
      output_rounding_(tensors, "rounding/output",
                       {terms.output, projection.outputs(), projection.primal_size()}, false) {
  if (options.contains("alpha")) alpha_ = options.at("alpha").get<double>();
  if (options.at("kind") == "resonance") {
    if (!dual_.has_space()) throw FormatError("the bound across resonances needs a dual space");
    resonances_.emplace(options, tensors, terms, projection);
  }
  if (is_compressed() && norm_.has_factor()) {
    throw FormatError("compressed outputs cannot have an output product");
  }
  if (!dual_.has_space() && terms.output == 1 && directions() <= kMostFixedDirections) {
    fix_dual_norms(terms.is_complex);
  }
}

Block ResidualCertificate::shift(Ops& ops, const Weights& at, const Solution& s,
                                 const Projection& projection, const Parts& parts) const {
  const Block x = ops.columns(parts.fit.x, 0, directions()), &correction = parts.correction;
  const Block difference = ops.copied(s.primal_values);
  ops.copy(difference, s.values, Update::kSubtract);
  const auto temporary = ops.scope();
  const Block gain = ops.product(x, Use::kAdjoint, parts.defect);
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

Factor ResidualCertificate::primal_factor(Ops& ops, const Weights& at, const Solution& s,
                                          const Parts& parts, Bounds& out) const {
  if (!state_.shares_range()) {
    return state_.norm(ops, at, s, parts.sizes, parts.correction, out.residuals);
  }
  const Index first = dual_.first_load(), loads = s.x.cols;
  out.load_gram = ops.part(parts.fit.gram, first, first, loads, loads);
  if (state_.is_mirrored()) ops.conjugate_in_place(out.load_gram);
  const Block floor = ops.adjoint(ops.rows(parts.fit.floors, first, loads));
  if (state_.is_minimised()) {
    // Minimising is justified at the exact Galerkin state, which is |defect| / alpha away.
    ops.copy(floor, ops.lengths(parts.defect), Update::kAdd);
    ops.copy(floor, ops.lengths(parts.defect_noise), Update::kAdd);
  }
  return {ops.diagonal_roots(out.load_gram), floor};
}

Block ResidualCertificate::dual_norms(Ops& ops, const Weights& at, Block& gram) const {
  const Index m = directions();
  const Block norms = ops.vector(m + 1);
  const Entries norm = ops.entries(norms), squares = ops.entries(gram);
  ops.each_row(m, [=](Index i, Index lane) { norm(i)[lane] = std::sqrt(squares(i, i)[lane]); });
  const double* largest = norm_.largest_eigenvalue(ops, at, gram);
  ops.each_lane([=, last = norm(m)](Index lane) { last[lane] = std::sqrt(largest[lane]); });
  return norms;
}

void ResidualCertificate::fix_dual_norms(bool is_complex) {
  Arena arena;
  Tape tape = Tape::immediate();
  Ops ops(kEigenKernels, arena, tape);
  Weights at;
  at.output = at.one = ops.one(is_complex);
  at.real_one = ops.one(false);
  Block gram = dual_.targets_gram(ops, at);
  const Block norms = dual_norms(ops, at, gram);
  for (Index i = 0; i < norms.rows; ++i) fixed_norms_.push_back(*ops.at(norms, i));
}

Block ResidualCertificate::scaled_dual_norms(Ops& ops, const Weights& at,
                                             const double* scale) const {
  const Block norms = ops.vector(directions() + 1);
  const double *fixed = fixed_norms_.data(), *lost = at.underflow;
  ops.each_row(norms.rows, [=, norm = ops.entries(norms)](Index i, Index lane) {
    norm(i)[lane] = (fixed[i] + lost[lane]) * scale[lane];
  });
  return norms;
}

auto ResidualCertificate::dual_factors(Ops& ops, const Weights& at, const Parts& parts,
                                       Bounds& out) const -> DualFactors {
  const Index l = out.entries.rows, m = directions();
  Block norms;
  if (fixed_norms_.empty()) {
    out.gram =
        dual_.has_space() ? ops.part(parts.fit.gram, 0, 0, m, m) : dual_.targets_gram(ops, at);
    norms = dual_norms(ops, at, out.gram);
  } else {
    norms = scaled_dual_norms(ops, at, parts.sizes.output.data);
  }
  out.dual = ops.at(norms, m);
  const Block floors = ops.rows(parts.fit.floors, 0, m);
  if (!is_compressed()) {
    const Block entries = ops.rows(norms, 0, m);
    ops.copy(entries, floors, Update::kAdd);
    const double* squares = norm_.squared_within(ops, floors).data;
    double* floor = ops.lanes();
    ops.each_lane([=](Index lane) { floor[lane] = std::sqrt(squares[lane]); });
    return {entries, floor};
  }
  double *floor = ops.lengths(floors).data, *kept = ops.lanes();
  const Block dropped = ops.assembled(compression_.dropped, parts.sizes.output);
  ops.each_lane([=, dual = out.dual, all_dropped = ops.at(dropped, l)](Index lane) {
    kept[lane] = dual[lane] + floor[lane];
    dual[lane] = std::hypot(dual[lane], all_dropped[lane]);
  });
  const Block entries = ops.assembled(compression_.lengths, Ops::scalar(kept));
  ops.copy(entries, ops.rows(dropped, 0, l), Update::kAdd);
  return {entries, floor};
}

Block ResidualCertificate::value_rounding(Ops& ops, const Weights& at, const Solution& s,
                                          const Parts& parts) const {
  const Block rounding = ops.applied(output_rounding_, parts.sizes.output, parts.sizes.x);
  ops.add_sum(rounding, offset_rounding_, ops.magnitudes(at.offset));
  const Entries entry = ops.entries(rounding), value = ops.entries(ops.magnitudes(s.values));
  ops.each_entry(rounding, [=](Index i, Index k, Index lane) {
    entry(i, k)[lane] += 2 * kEpsilon * value(i, k)[lane];
  });
  if (!dual_.has_space()) return rounding;

  // That of X^H Y^H (b - A t), in each direction.
  const Index m = directions();
  const Block noise =
      ops.product(ops.columns(parts.fit.sizes, 0, m), Use::kAdjoint, parts.defect_noise);
  if (state_.is_corrected()) {
    ops.multiply(noise, ops.rows(parts.fit.floors, 0, m), Use::kPlain,
                 ops.lengths(parts.correction), Update::kAdd);
  }
  if (is_compressed()) {
    ops.apply(rounding, compression_.lengths, at.real_one, ops.lengths(noise), Update::kAdd);
  } else {
    ops.copy(rounding, noise, Update::kAdd);
  }
  return rounding;
}

Bounds ResidualCertificate::bound(Ops& ops, const Weights& at, const Projection& projection,
                                  const Solution& s) const {
  const bool has_dual = dual_.has_space();
  const Sizes sizes = {ops.magnitudes(at.op), ops.magnitudes(at.load), ops.magnitudes(at.output),
                       ops.magnitudes(s.dual_test), ops.magnitudes(s.x)};
  const Parts parts = {sizes, dual_.fit(ops, at, projection, s, sizes),
                       has_dual ? projection.defect(ops, at, s) : Block{},
                       has_dual ? dual_.defect_rounding(ops, at, projection, sizes) : Block{},
                       state_.is_corrected() ? projection.correction(ops, s) : Block{}};
  Bounds out(ops, projection.outputs(), projection.loads());
  const Factor primal = primal_factor(ops, at, s, parts, out);
  const DualFactors duals = dual_factors(ops, at, parts, out);
  out.primal = primal.value;

  // What is added to the product of the factors.
  const Block added = value_rounding(ops, at, s, parts);
  const Block rounding_squares = norm_.squared_within(ops, added);
  Block added_squares = rounding_squares;
  if (has_dual) {
    ops.copy(added, ops.magnitudes(shift(ops, at, s, projection, parts)), Update::kAdd);
    added_squares = norm_.squared_within(ops, added);
  }

  const double *alpha = alpha_ ? ops.lanes(*alpha_) : at.alpha, *underflow = at.underflow;
  if (resonances_) {
    const Block defects = ops.magnitudes(parts.defect);
    ops.copy(defects, parts.defect_noise, Update::kAdd);
    alpha = resonances_->stability(
        ops, at, projection, s,
        {sizes.op, dual_.range_floors(ops, projection, sizes), defects, slack_}, primal);
  }
  const Entries state_error = ops.entries(ops.matrix(1, added.cols, false));
  const Entries value = ops.entries(primal.value), value_floor = ops.entries(primal.floor);
  const Entries all = ops.entries(added_squares), rounding = ops.entries(rounding_squares);
  const Entries norm = ops.entries(out.norm), floor = ops.entries(out.floor);
  ops.each_row(added.cols, [=, slack = slack_, reach = norm_.reach(), dual_value = out.dual,
                            dual_floor = duals.floor](Index k, Index lane) {
    const double gain = slack / (alpha[lane] > 0 ? alpha[lane] : kNaN);
    const double lost = underflow[lane], primal_floor = value_floor(0, k)[lane] + lost;
    const double dual_noise = dual_floor[lane] + reach * lost;
    const double dual = dual_value[lane] + dual_noise;
    state_error(0, k)[lane] = gain * (value(0, k)[lane] + primal_floor);
    norm(0, k)[lane] = state_error(0, k)[lane] * dual + std::sqrt(all(0, k)[lane]) + lost;
    floor(0, k)[lane] = gain * (primal_floor * dual + value(0, k)[lane] * dual_noise) +
                        std::sqrt(rounding(0, k)[lane]) + lost;
  });
  const Entries entry = ops.entries(out.entries), more = ops.entries(added);
  ops.each_entry(added, [=, dual = ops.entries(duals.entries)](Index i, Index k, Index lane) {
    const double lost = underflow[lane];
    entry(i, k)[lane] = state_error(0, k)[lane] * (dual(i)[lane] + lost) + more(i, k)[lane] + lost;
  });
  return out;
}

}  // namespace

std::unique_ptr<Certificate> make_residual_certificate(const nlohmann::json& description,
                                                       const Tensors& tensors, const Terms& terms,
                                                       const Projection& projection) {
  return std::make_unique<ResidualCertificate>(description, tensors, terms, projection);
}

}  // namespace certrom
