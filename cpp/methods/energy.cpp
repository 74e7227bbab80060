// The two-sided energy bound, for real semidefinite terms with positive coefficients.
//
// With B = [b, L^T], Galerkin on the states T bounds B^T A^-1 B from below, and the least
// complementary energy over the self-equilibrated families W bounds it from above. The outputs lie
// near the middle of the gap D, within sqrt(D_bb D_LL) / 2. The stored matrices are padded against
// rounding.
#include <cmath>
#include <limits>

#include "methods/certificate.hpp"
#include "methods/output_norm.hpp"
#include "model/choice.hpp"

namespace certrom {
namespace {

/// Covers the rounding that acts on the part of the state outside T, while the padding stays below
/// `kLargestPadding` times A.
constexpr double kSafety = 1.05;
constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

/// M_ZZ, the complementary energies of the families that carry B.
///
/// It is stored whole, with a term for each pair of coefficients of B; or, if there are many of
/// those, as its three blocks.
class Corner {
 public:
  Corner(const Tensors& tensors, const Terms& terms, Index outputs) {
    const auto read = [&](const char* name, Affine::Shape shape) {
      Affine block(tensors, name, shape, false);
      const Tensor& tensor = tensors.all().at(name);
      for (Index i = 0, size = tensor.size(); i < size; ++i) {
        largest_ = std::max(largest_, std::abs(tensor.data[i]));
      }
      return block;
    };
    if (tensors.has("energy/corner")) {
      const Index m = outputs + 1;
      whole_ = read("energy/corner", {terms.op * terms.columns * terms.columns, m, m});
      return;
    }
    loads_ = read("energy/corner_loads", {terms.op * terms.load, 1, terms.load});
    cross_ = read("energy/corner_cross", {terms.op * terms.output, outputs, terms.load});
    outputs_ =
        read("energy/corner_outputs", {terms.op * terms.output * terms.output, outputs, outputs});
  }

  /// The largest stored entry, or 1.
  double largest() const { return largest_; }

  /// The lower triangle, given the 1 / theta_q and their products with the coefficients of B.
  Block assembled(Ops& ops, const Weights& at, const Block& inverse, const Block& mixed) const {
    if (whole_.rows > 0) return ops.assembled(whole_, ops.kron(mixed, at.columns), true);
    const Index l = outputs_.rows;
    const Block out = ops.zeros(l + 1, l + 1, false);
    const auto temporary = ops.scope();
    const Block read = ops.kron(inverse, at.output);
    ops.copy(ops.part(out, 0, 0, 1, 1), ops.applied(loads_, ops.kron(inverse, at.load), at.load));
    ops.copy(ops.part(out, 1, 0, l, 1), ops.applied(cross_, read, at.load));
    ops.copy(ops.part(out, 1, 1, l, l), ops.assembled(outputs_, ops.kron(read, at.output)));
    return out;
  }

 private:
  Affine whole_, loads_, cross_, outputs_;
  double largest_ = 1;
};

/// The allowance for the offset's rounding. A file that has none gets it from the offset.
Affine offset_rounding(const Tensors& tensors, Index terms, Index outputs) {
  const char* name = "rounding/offset";
  if (tensors.has(name)) return Affine(tensors, name, {terms, outputs, 1}, false);
  const Tensor& offset = tensors.get("offset", {terms, outputs, 1});
  std::vector<double> sizes(offset.data, offset.data + offset.size());
  for (double& size : sizes) size = static_cast<double>(4 + terms) * kEpsilon * std::abs(size);
  Tensors own;
  own.add(name, {sizes.data(), offset.shape});
  return Affine(own, name, {terms, outputs, 1}, false);
}

class EnergyCertificate final : public Certificate {
 public:
  EnergyCertificate(const nlohmann::json& options, const Tensors& tensors, const Terms& terms,
                    const Projection& projection);

  Bounds bound(Ops& ops, const Weights& at, const Projection& projection,
               const Solution& s) const override;
  Index directions() const override { return state_columns_.cols - 1; }
  Index size() const override { return std::max(state_columns_.rows, families_.rows); }

 private:
  /// The Galerkin solution on the states.
  struct Lower {
    Block root;  ///< root^T root is the lower bound on B^T A^-1 B
    Block x;     ///< the load's state
  };

  LaneMask outside_hypotheses(Ops& ops, const Block& theta) const;
  /// This and `gap_above` add to `invalid` the lanes whose factorisation breaks down.
  Lower lower_side(Ops& ops, const Weights& at, const Projection& projection, const Solution& s,
                   LaneMask& invalid) const;
  /// The lower triangle of D.
  Block gap_above(Ops& ops, const Weights& at, const Lower& lower, LaneMask& invalid) const;
  /// x^T N x or a little more, for the padding N.
  const double* padding_energy(Ops& ops, const Weights& at, const Block& x) const;

  bool shares_states_;  ///< the projection is Galerkin on T, so its factor serves
  OutputNorm norm_;
  Affine states_;          ///< T^T A T
  Affine state_columns_;   ///< T^T B
  Affine state_noise_;     ///< the root of each state's padding, for each term
  Affine families_;        ///< M_WW
  Affine family_columns_;  ///< M_WZ
  Corner corner_;
  Affine offset_rounding_;
  std::vector<double> reference_;  ///< the coefficients of R
  std::vector<double> padding_;    ///< the padding of term q is below padding_[q] R
};

EnergyCertificate::EnergyCertificate(const nlohmann::json& options, const Tensors& tensors,
                                     const Terms& terms, const Projection& projection)
    : shares_states_(!tensors.has("energy/states")),
      norm_(tensors, projection.outputs(), false,
            integer(options.at("squarings"), 0, kMostSquarings)),
      corner_(tensors, terms, projection.outputs()) {
  constexpr Index kAny = Tensors::kAny;
  const auto read = [&](const char* name, Affine::Shape shape) {
    return Affine(tensors, name, shape, false);
  };
  const auto read_per_term = [&](const char* name) {
    const double* data = tensors.get(name, {terms.op}).data;
    return std::vector<double>(data, data + terms.op);
  };
  const Index m = projection.outputs() + 1;
  state_columns_ = read("energy/state_columns", {terms.columns, kAny, m});
  const Index p = state_columns_.rows;
  const bool fits = projection.kind == Projection::Kind::kSingle &&
                    projection.primal_test.is_fixed() && projection.primal_size() == p;
  if (terms.is_complex || (shares_states_ && !fits)) {
    throw FormatError("the energy bound does not fit its projection");
  }
  if (!shares_states_) states_ = read("energy/states", {terms.op, p, p});
  state_noise_ = read("energy/state_noise", {1, terms.op, p});
  family_columns_ = read("energy/family_columns", {terms.op * terms.columns, kAny, m});
  families_ = read("energy/families", {terms.op, family_columns_.rows, family_columns_.rows});
  offset_rounding_ = offset_rounding(tensors, terms.offset, projection.outputs());
  reference_ = read_per_term("energy/reference");
  padding_ = read_per_term("energy/padding");
}

/// A is at least R times the least ratio of their coefficients, which bounds the padding's share.
LaneMask EnergyCertificate::outside_hypotheses(Ops& ops, const Block& theta) const {
  double least[kMaxWidth], padding[kMaxWidth] = {};
  std::fill_n(least, kMaxWidth, std::numeric_limits<double>::infinity());
  for (std::size_t q = 0; q < reference_.size(); ++q) {
    const double* value = ops.at(theta, static_cast<Index>(q));
    const double scale = 1 / reference_[q];
    ops.each_lane([&](Index lane) {
      least[lane] = std::min(least[lane], value[lane] * scale);
      padding[lane] += value[lane] * padding_[q];
    });
  }
  LaneMask outside = 0;
  for (Index lane = 0; lane < ops.width(); ++lane) {
    if (!(least[lane] > 0 && padding[lane] <= kLargestPadding * least[lane])) outside |= 1u << lane;
  }
  return outside;
}

EnergyCertificate::Lower EnergyCertificate::lower_side(Ops& ops, const Weights& at,
                                                       const Projection& projection,
                                                       const Solution& s, LaneMask& invalid) const {
  const bool reuses = shares_states_ && s.primal.is_cholesky;
  const Block factor =
      reuses ? s.primal.factor
             : ops.assembled(shares_states_ ? projection.matrix : states_, at.op, true);
  if (!reuses) invalid |= ops.cholesky(factor);
  const Block root = ops.assembled(state_columns_, at.columns);
  ops.solve_triangle(factor, Use::kPlain, root);
  const Block x = reuses ? s.x : ops.copied(ops.columns(root, 0, 1));
  if (!reuses) ops.solve_triangle(factor, Use::kAdjoint, x);
  return {root, x};
}

Block EnergyCertificate::gap_above(Ops& ops, const Weights& at, const Lower& lower,
                                   LaneMask& invalid) const {
  const Block inverse = ops.vector(at.op.rows);
  for (Index q = 0; q < inverse.rows; ++q) {
    double* entry = ops.at(inverse, q);
    const double* theta = ops.at(at.op, q);
    ops.each_lane([&](Index lane) { entry[lane] = 1 / theta[lane]; });
  }
  const Block mixed = ops.kron(inverse, at.columns);
  const Block gap = corner_.assembled(ops, at, inverse, mixed);
  ops.gram(gap, lower.root, Update::kSubtract);

  const auto temporary = ops.scope();
  const Block families = ops.assembled(families_, inverse, true);
  invalid |= ops.cholesky(families);
  const Block relief = ops.assembled(family_columns_, mixed);
  ops.solve_triangle(families, Use::kPlain, relief);
  ops.gram(gap, relief, Update::kSubtract);

  // The products of tiny coefficients underflow before they meet the stored entries.
  for (Index i = 0; i < gap.rows; ++i) {
    double* squares = ops.at(gap, i, i);
    ops.each_lane([&](Index lane) {
      squares[lane] += at.underflow[lane] * at.underflow[lane] * corner_.largest();
    });
  }
  return gap;
}

const double* EnergyCertificate::padding_energy(Ops& ops, const Weights& at, const Block& x) const {
  const Block noise = ops.applied(state_noise_, at.real_one, ops.magnitudes(x));
  double* energy = ops.lanes(0);
  for (Index q = 0; q < noise.rows; ++q) {
    const double *root = ops.at(noise, q), *theta = ops.at(at.op, q);
    ops.each_lane(
        [&](Index lane) { energy[lane] += root[lane] * root[lane] * std::abs(theta[lane]); });
  }
  return energy;
}

Bounds EnergyCertificate::bound(Ops& ops, const Weights& at, const Projection& projection,
                                const Solution& s) const {
  const Index l = projection.outputs();
  LaneMask invalid = outside_hypotheses(ops, at.op);
  const Lower lower = lower_side(ops, at, projection, s, invalid);
  const Block gap = gap_above(ops, at, lower, invalid);

  // radius = kSafety sqrt(D_bb) / 2 + sqrt(the padding's energy)
  Bounds out(ops, l);
  const double* padding = padding_energy(ops, at, lower.x);
  double radius[kMaxWidth];
  ops.each_lane([&](Index lane) {
    // A negative gap means that the two sides have crossed: its root is no certificate.
    out.primal[lane] = std::sqrt(gap.data[lane]);
    out.floor[lane] = std::sqrt(padding[lane]);
    radius[lane] = kSafety / 2 * out.primal[lane] + out.floor[lane];
  });
  for (Index lane = 0; lane < ops.width() && invalid; ++lane) {
    if (invalid >> lane & 1) radius[lane] = std::numeric_limits<double>::quiet_NaN();
  }

  // bound_i = radius sqrt(D_ii) + |shift_i| + rounding_i, where the shift leads from the method's
  // own value to the middle of the gap.
  const Block shift =
      ops.product(ops.columns(lower.root, 1, l), Use::kAdjoint, ops.columns(lower.root, 0, 1));
  const Block rounding = ops.zeros(l, 1, false);
  if (at.offset.rows > 0) {
    ops.apply(shift, projection.offset, at.offset, at.one, Update::kAdd);
    ops.assemble(rounding, offset_rounding_, ops.magnitudes(at.offset));
  }
  for (Index i = 0; i < l; ++i) {
    const double *cross = ops.at(gap, i + 1, 0), *squares = ops.at(gap, i + 1, i + 1);
    const double* value = ops.at(s.values, i);
    double *moved = ops.at(shift, i), *entry = ops.at(out.entries, i), *last = ops.at(rounding, i);
    ops.each_lane([&](Index lane) {
      moved[lane] += cross[lane] / 2 - value[lane];
      last[lane] += 2 * kEpsilon * std::abs(value[lane]) + at.underflow[lane];
      entry[lane] = radius[lane] * std::sqrt(squares[lane]) + std::abs(moved[lane]) + last[lane];
    });
  }

  // The same in norm, with the largest eigenvalue of D_LL for D_ii.
  const double* shift_squares = norm_.squared(ops, at, shift);
  const double* rounding_squares = norm_.squared_within(ops, rounding);
  out.gram = ops.part(gap, 1, 1, l, l);
  const double* eigenvalue = norm_.largest_eigenvalue(ops, at, out.gram);
  ops.each_lane([&](Index lane) {
    const double last = std::sqrt(rounding_squares[lane]) + 2 * at.underflow[lane];
    out.dual[lane] = std::sqrt(eigenvalue[lane]) + at.underflow[lane];
    out.norm[lane] = radius[lane] * out.dual[lane] + std::sqrt(shift_squares[lane]) + last;
    out.floor[lane] = out.floor[lane] * out.dual[lane] + last;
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
