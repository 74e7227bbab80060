// The randomized estimator, after Smetana, Zahm and Patera (2019).
//
// Probes are a few Gaussian combinations of the outputs, or all of them if there are few. A richer
// model gives the probes of the exact outputs, up to an error that it estimates itself.
#include <nlohmann/json.hpp>

#include "methods/certificate.hpp"

namespace certrom {
namespace {

class RandomizedCertificate final : public Certificate {
 public:
  RandomizedCertificate(const nlohmann::json& options, const Tensors& tensors, const Terms& terms,
                        const Projection& projection)
      : safety_(options.at("safety").get<double>()),
        rich_(options.at("rich"), tensors.under("rich/"), terms),
        probes_(tensors, "randomized/probes", {1, rich_.projection.outputs(), projection.outputs()},
                terms.is_complex),
        reach_(tensors, "randomized/reach", {1, projection.outputs(), 1}, false) {}

  Bounds bound(Ops& ops, const Weights& at, const Projection& projection,
               const Solution& s) const override {
    const Solution better = rich_.projection.solve(ops, at);
    const Bounds own = rich_.certificate->bound(ops, at, rich_.projection, better);
    const Block error = ops.copied(better.values);
    ops.apply(error, probes_, at.one, s.values, Update::kSubtract);
    Bounds out(ops, projection.outputs(), projection.loads());
    out.primal = ops.lengths(out.residuals = error);
    out.dual = ops.lanes(1);
    const Entries norm = ops.entries(out.norm), own_norm = ops.entries(own.norm);
    const Entries floor = ops.entries(out.floor), own_floor = ops.entries(own.floor);
    const Entries primal = ops.entries(out.primal);
    ops.each_row(error.cols, [=, safety = safety_, lost = at.underflow](Index k, Index lane) {
      norm(0, k)[lane] = safety * (primal(0, k)[lane] + own_norm(0, k)[lane] + lost[lane]);
      floor(0, k)[lane] = safety * own_floor(0, k)[lane];
    });
    out.entries = ops.applied(reach_, at.real_one, out.norm);
    return out;
  }

  bool needs_stability() const override { return rich_.certificate->needs_stability(); }
  Index directions() const override { return 0; }
  Index size() const override { return rich_.projection.size(); }

 private:
  double safety_;
  Cell rich_;
  Affine probes_;
  Affine reach_;  ///< the largest value of each entry on the unit ball of the output norm
};

}  // namespace

std::unique_ptr<Certificate> make_randomized_certificate(const nlohmann::json& description,
                                                         const Tensors& tensors, const Terms& terms,
                                                         const Projection& projection) {
  if (description.at("rich").at("certificate").at("kind") != "residual") {
    throw FormatError("the richer model of a randomized estimator needs a residual estimator");
  }
  return std::make_unique<RandomizedCertificate>(description, tensors, terms, projection);
}

}  // namespace certrom
