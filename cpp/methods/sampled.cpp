// The sampled bound: an indicator of the error, whose weights were calibrated against true outputs.
//
// With x a state and y a dual solution in the one basis V, an entry's bound is
//   w_0 |G^H (b - A V x)| |G^H (L^H - A^H V y)| / g  +  w_1 sqrt(|V^H b| |x| |L V| |y|)  +  w_2.
// The few columns of G have G G^H = R^-1 on average, and g is the root mean square of the diagonal
// of V^H A V. The first part stands for the error of the reduction. The others, which no snapshot
// lowers, stand for those of fitted terms and of rounding.
#include <cmath>
#include <nlohmann/json.hpp>

#include "methods/certificate.hpp"
#include "methods/output_norm.hpp"

namespace certrom {
namespace {

class SampledCertificate final : public Certificate {
 public:
  SampledCertificate(const Tensors& tensors, const Terms& terms, const Projection& projection)
      : norm_(tensors, projection.outputs(), terms.is_complex, 0) {
    const auto read = [&](const char* name, Affine::Shape shape) {
      return Affine(tensors, name, shape, terms.is_complex);
    };
    const Index p = projection.primal_size(), l = projection.outputs();
    state_ = read("sampled/state", {terms.op, Tensors::kAny, p});
    load_ = read("sampled/load", {terms.load, state_.rows, terms.loads});
    output_ = read("sampled/output", {terms.output, state_.rows, l});
    diagonal_ = read("sampled/diagonal", {terms.op, p, 1});
    if (tensors.has("sampled/dual")) dual_ = read("sampled/dual", {terms.op, state_.rows, p});
    const Tensor& weights = tensors.get("sampled/weights", {3, l, terms.loads});
    weights_.assign(weights.data, weights.data + weights.size());
  }

  Bounds bound(Ops& ops, const Weights& at, const Projection& projection,
               const Solution& s) const override {
    const Index l = projection.outputs(), m = projection.loads();
    const Block y = ops.adjoint(ops.assembled(projection.output, at.output));
    const Entries reader = ops.entries(ops.lengths(y)), load = ops.entries(ops.lengths(s.load));
    s.primal.solve(ops, Use::kAdjoint, y);

    Bounds out(ops, l, m);
    out.residuals = ops.assembled(load_, at.load);
    const Block dual_residuals = ops.assembled(output_, ops.conjugated(at.output));
    if (s.x.rows > 0) {
      const Block sketch = ops.assembled(state_, at.op);
      ops.multiply(out.residuals, sketch, Use::kPlain, s.x, Update::kSubtract);
      ops.multiply(dual_residuals,
                   dual_.terms > 0 ? ops.assembled(dual_, ops.conjugated(at.op)) : sketch,
                   Use::kPlain, y, Update::kSubtract);
    }
    out.primal = ops.lengths(out.residuals);
    out.dual = ops.lanes(1);
    const Entries primal = ops.entries(out.primal), dual = ops.entries(ops.lengths(dual_residuals));
    const Entries state = ops.entries(ops.lengths(s.x)), influence = ops.entries(ops.lengths(y));
    const double* diagonal = ops.sum_of_squares(ops.assembled(diagonal_, at.op));
    double* softness = ops.lanes();
    ops.each_lane([=, size = static_cast<double>(s.x.rows)](Index lane) {
      softness[lane] = size > 0 ? std::sqrt(size / diagonal[lane]) : 1;
    });

    const Block floors = ops.matrix(l, m, false);
    const Entries floor = ops.entries(floors), entry = ops.entries(out.entries);
    ops.count(static_cast<double>(6 * l * m));
    ops.each_entry(floors, [=, weights = weights_.data()](Index i, Index k, Index lane) {
      const double* w = weights + i * m + k;
      const double size = std::sqrt(load(0, k)[lane] * state(0, k)[lane]) *
                          std::sqrt(reader(0, i)[lane] * influence(0, i)[lane]);
      floor(i, k)[lane] = w[l * m] * size + w[2 * l * m];
      entry(i, k)[lane] =
          w[0] * (primal(0, k)[lane] * softness[lane]) * dual(0, i)[lane] + floor(i, k)[lane];
    });
    const Entries squares = ops.entries(norm_.squared_within(ops, out.entries));
    const Entries floor_squares = ops.entries(norm_.squared_within(ops, floors));
    const Entries norm = ops.entries(out.norm), norm_floor = ops.entries(out.floor);
    ops.each_row(m, [=, lost = at.underflow](Index k, Index lane) {
      norm(0, k)[lane] = std::sqrt(squares(0, k)[lane]) + lost[lane];
      norm_floor(0, k)[lane] = std::sqrt(floor_squares(0, k)[lane]);
    });
    return out;
  }

  Index directions() const override { return 0; }

 private:
  OutputNorm norm_;
  Affine state_, dual_, load_, output_, diagonal_;
  std::vector<double> weights_;
};

}  // namespace

std::unique_ptr<Certificate> make_sampled_certificate(const nlohmann::json& /*description*/,
                                                      const Tensors& tensors, const Terms& terms,
                                                      const Projection& projection) {
  if (projection.kind != Projection::Kind::kSingle || !projection.primal_test.is_fixed()) {
    throw FormatError("the sampled bound needs a Galerkin projection on one space");
  }
  return std::make_unique<SampledCertificate>(tensors, terms, projection);
}

}  // namespace certrom
