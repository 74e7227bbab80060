#include "methods/certificate.hpp"

#include "model/choice.hpp"

namespace certrom {

Cell::Cell(const nlohmann::json& description, const Tensors& tensors, const Terms& terms)
    : projection(description.at("projection"), tensors, terms) {
  constexpr MakeCertificate* kMakers[] = {make_residual_certificate, make_energy_certificate,
                                          make_randomized_certificate, make_residual_certificate,
                                          make_sampled_certificate};
  const nlohmann::json& options = description.at("certificate");
  const int kind =
      choice<int>(options.at("kind"), {"residual", "energy", "randomized", "resonance", "sampled"});
  certificate = kMakers[kind](options, tensors, terms, projection);
}

}  // namespace certrom
