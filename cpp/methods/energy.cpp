// The two-sided energy bound, for real terms whose symmetric parts are semidefinite and have
// positive coefficients.
//
// The outputs lie within sqrt(D_bb D_LL) / 2 of a centre, where D measures how far some states and
// some fluxes disagree. The stored matrices are padded against rounding.
#include <cmath>
#include <optional>

#include "kernels/numbers.hpp"
#include "methods/certificate.hpp"
#include "methods/energy_rest.hpp"
#include "methods/output_norm.hpp"
#include "model/choice.hpp"

namespace certrom {
namespace {

/// Covers the rounding that acts on the part of the state outside T, while the padding stays below
/// `kLargestPadding` times A.
constexpr double kSafety = 1.05;

/// The allowance for the offset's rounding. A file that has none gets it from the offset.
Affine offset_rounding(const Tensors& tensors, Index terms, Index outputs, Index loads) {
  const char* name = "rounding/offset";
  if (tensors.has(name)) return Affine(tensors, name, {terms, outputs, loads}, false);
  const Tensor& offset = tensors.get("offset", {terms, outputs, loads});
  std::vector<double> sizes(offset.data, offset.data + offset.size());
  for (double& size : sizes) size = static_cast<double>(4 + terms) * kEpsilon * std::abs(size);
  return Affine(sizes, {terms, outputs, loads});
}

/// That the coefficients have their signs, and that the padding is a small share of A.
class Hypotheses {
 public:
  Hypotheses(const Tensors& tensors, Index terms) {
    const double* reference = tensors.get("energy/reference", {terms}).data;
    const double* padding = tensors.get("energy/padding", {terms}).data;
    for (Index q = 0; q < terms; ++q) {
      const bool has_flux = reference[q] != 0;
      if (has_flux) fluxes_.push_back(q);
      terms_.push_back({has_flux ? 1 / reference[q] : 0, has_flux ? 0 : kInfinity, padding[q]});
    }
  }

  /// The terms that are part of R. The others are skew, and may have any coefficient.
  const std::vector<Index>& fluxes() const { return fluxes_; }

  /// A is at least R times the least ratio of their coefficients, which bounds the padding's share.
  void require(Ops& ops, const Block& theta) const {
    const auto temporary = ops.scope();
    double *least = ops.lanes(kInfinity), *padding = ops.lanes(0);
    const Entries value = ops.entries(theta);
    ops.each_row(theta.rows, [=, term = terms_.data()](Index q, Index lane) {
      const double ratio = value(q)[lane] * term[q].scale + term[q].exemption;
      least[lane] = ratio < least[lane] ? ratio : least[lane];
      padding[lane] += std::abs(value(q)[lane] * term[q].padding);
    });
    ops.require(&Troubles::unbounded, [=](Index lane) {
      return (least[lane] > 0) & (padding[lane] <= kLargestPadding * least[lane]);
    });
  }

 private:
  struct Term {
    double scale;      ///< one over its coefficient in R
    double exemption;  ///< infinite if it has none
    double padding;    ///< its padding is below this times R
  };
  std::vector<Term> terms_;
  std::vector<Index> fluxes_;
};

class EnergyCertificate final : public Certificate {
 public:
  EnergyCertificate(const nlohmann::json& options, const Tensors& tensors, const Terms& terms,
                    const Projection& projection);

  Bounds bound(Ops& ops, const Weights& at, const Projection& projection,
               const Solution& s) const override;
  Index directions() const override { return problems_.directions(); }
  Index size() const override { return std::max(problems_.states(), problems_.families()); }

 private:
  /// The row of x^T N x or a little more, for the padding N and each column x.
  Block padding_energy(Ops& ops, const Weights& at, const Block& x) const;
  /// Returns each sqrt(D_ii), and sets `out.dual` to the largest eigenvalue of D_LL.
  Block dual_factors(Ops& ops, const Weights& at, const Gap& gap, Bounds& out) const;

  Hypotheses hypotheses_;
  EnergyProblems problems_;
  std::optional<Rest> rest_;
  OutputNorm norm_;
  Affine state_noise_;  ///< the root of each state's padding, for each term
  Affine offset_rounding_;
};

EnergyCertificate::EnergyCertificate(const nlohmann::json& options, const Tensors& tensors,
                                     const Terms& terms, const Projection& projection)
    : hypotheses_(tensors, terms.op),
      problems_(options, tensors, terms, projection, hypotheses_.fluxes()),
      norm_(tensors, projection.outputs(), false,
            integer(options.at("squarings"), 0, kMostSquarings)),
      state_noise_(tensors, "energy/state_noise", {1, terms.op, problems_.states()}, false),
      offset_rounding_(offset_rounding(tensors, terms.offset, projection.outputs(), terms.loads)) {
  if (tensors.has("directions/spread")) {
    rest_.emplace(tensors, terms, problems_, projection.outputs());
  } else if (directions() != projection.outputs()) {
    throw FormatError("the energy bound does not fit its outputs");
  }
}

Block EnergyCertificate::padding_energy(Ops& ops, const Weights& at, const Block& x) const {
  const Block roots = ops.applied(state_noise_, at.real_one, ops.magnitudes(x));
  const Block out = ops.matrix(1, x.cols, false);
  const Entries energy = ops.entries(out), root = ops.entries(roots);
  ops.each_row(out.cols, [=](Index k, Index lane) { energy(0, k)[lane] = 0; });
  ops.each_entry(roots, [=, theta = ops.entries(at.op)](Index q, Index k, Index lane) {
    energy(0, k)[lane] += root(q, k)[lane] * root(q, k)[lane] * std::abs(theta(q)[lane]);
  });
  return out;
}

Block EnergyCertificate::dual_factors(Ops& ops, const Weights& at, const Gap& gap,
                                      Bounds& out) const {
  const Index l = out.entries.rows, k = directions(), corner = problems_.first_direction();
  const Block roots = ops.vector(l);
  const Entries entry = ops.entries(roots);
  out.gram = ops.part(gap.matrix, corner, corner, k, k);
  if (!rest_) {
    ops.each_row(l, [=, d = ops.entries(out.gram)](Index i, Index lane) {
      entry(i)[lane] = std::sqrt(d(i, i)[lane]);
    });
    out.dual = norm_.largest_eigenvalue(ops, at, out.gram);
    return roots;
  }
  Block solved = rest_->has_flux() ? rest_->spread_diagonal(ops, out.gram) : Block{};
  double* largest = out.dual = norm_.largest_eigenvalue(ops, out.gram);
  if (!rest_->has_flux()) solved = rest_->spread_diagonal(ops, largest);
  const Entries first = ops.entries(solved), second = ops.entries(rest_->energies(ops, at, gap));
  ops.each_row(l, [=](Index i, Index lane) {
    entry(i)[lane] = std::sqrt(first(i)[lane]) + std::sqrt(second(i)[lane]);
  });
  ops.each_lane(
      [=](Index lane) { largest[lane] = (1 + kObliqueShare) * (largest[lane] + second(l)[lane]); });
  return roots;
}

Bounds EnergyCertificate::bound(Ops& ops, const Weights& at, const Projection& projection,
                                const Solution& s) const {
  const Index l = projection.outputs(), m = projection.loads();
  hypotheses_.require(ops, at.op);
  const Gap gap = problems_.solve(ops, at, projection, s);
  const Block shift = rest_ ? rest_->centre(ops, at, gap) : gap.centre;
  Bounds out(ops, l, m);
  out.load_gram = ops.part(gap.matrix, 0, 0, m, m);
  // A negative gap means that the two sides have crossed: its root is no certificate.
  out.primal = ops.diagonal_roots(out.load_gram);
  const Entries root = ops.entries(dual_factors(ops, at, gap, out));

  // radius = kSafety sqrt(D_bb) / 2 + sqrt(the padding's energy)
  const double* lost = at.underflow;
  const Entries radius = ops.entries(padding_energy(ops, at, gap.x));
  const Entries primal = ops.entries(out.primal), floor = ops.entries(out.floor);
  ops.each_row(m, [=](Index k, Index lane) {
    floor(0, k)[lane] = std::sqrt(radius(0, k)[lane]);
    radius(0, k)[lane] = kSafety / 2 * primal(0, k)[lane] + floor(0, k)[lane];
  });

  // bound_i = radius sqrt(D_ii) + |shift_i| + rounding_i, where the shift leads from the method's
  // own value to the centre.
  const Block rounding = ops.zeros(l, m, false);
  ops.add_sum(rounding, offset_rounding_, ops.magnitudes(at.offset));
  ops.add_sum(shift, projection.offset, at.offset);
  const Entries value = ops.entries(s.values), moved = ops.entries(shift);
  const Entries entry = ops.entries(out.entries), last = ops.entries(rounding);
  ops.each_entry(shift, [=](Index i, Index k, Index lane) {
    const double distance = moved(i, k)[lane] -= value(i, k)[lane];
    last(i, k)[lane] += 2 * kEpsilon * std::abs(value(i, k)[lane]) + lost[lane];
    entry(i, k)[lane] = radius(0, k)[lane] * root(i)[lane] + std::abs(distance) + last(i, k)[lane];
  });

  // The same in norm, with the largest eigenvalue of D_LL for D_ii.
  const Entries shift_squares = ops.entries(norm_.squared(ops, at, shift));
  const Entries rounding_squares = ops.entries(norm_.squared_within(ops, rounding));
  double* dual = out.dual;
  ops.each_lane([=](Index lane) { dual[lane] = std::sqrt(dual[lane]) + lost[lane]; });
  ops.each_row(m, [=, norm = ops.entries(out.norm)](Index k, Index lane) {
    const double added = std::sqrt(rounding_squares(0, k)[lane]) + 2 * lost[lane];
    norm(0, k)[lane] =
        radius(0, k)[lane] * dual[lane] + std::sqrt(shift_squares(0, k)[lane]) + added;
    floor(0, k)[lane] = floor(0, k)[lane] * dual[lane] + added;
  });
  return out;
}

}  // namespace

std::unique_ptr<Certificate> make_energy_certificate(const nlohmann::json& description,
                                                     const Tensors& tensors, const Terms& terms,
                                                     const Projection& projection) {
  return std::make_unique<EnergyCertificate>(description, tensors, terms, projection);
}

}  // namespace certrom
