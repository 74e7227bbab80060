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
    Bounds out(ops, projection.outputs());
    out.primal = ops.length(error);
    ops.each_lane([=, safety = safety_, lost = at.underflow](Index lane) {
      out.dual[lane] = 1;
      out.norm[lane] = safety * (out.primal[lane] + own.norm[lane] + lost[lane]);
      out.floor[lane] = safety * own.floor[lane];
    });
    ops.assemble(out.entries, reach_, Ops::scalar(out.norm));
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
