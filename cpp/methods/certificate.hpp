#pragma once

#include <memory>

#include "methods/projection.hpp"

namespace certrom {

/// Bounds on the error of a solution's values, with a column for each load. One that is not finite
/// means no certificate.
struct Bounds {
  Bounds() = default;
  Bounds(Ops& ops, Index outputs, Index loads)
      : entries(ops.matrix(outputs, loads, false)),
        norm(ops.matrix(1, loads, false)),
        floor(ops.matrix(1, loads, false)) {}

  Block entries;
  Block norm;

  // What the greedy loop steers by.
  Block floor;             ///< the part of `norm` that is due to rounding
  Block primal;            ///< the primal factor
  double* dual = nullptr;  ///< the dual factor, which the loads share
  Block gram;       ///< its leading eigenvector is the output direction most in need of a dual
  Block load_gram;  ///< the same for the loads, as a lower triangle
  Block residuals;  ///< or in its place, columns that have this Gram matrix
};

/// Measures whatever solution it is given, so an inexact solve costs sharpness, never validity.
class Certificate {
 public:
  virtual ~Certificate() = default;

  virtual Bounds bound(Ops& ops, const Weights& at, const Projection& projection,
                       const Solution& solution) const = 0;
  virtual bool needs_stability() const { return false; }
  /// The size of `Bounds::gram`.
  virtual Index directions() const = 0;
  /// The size of the largest matrix that it factorises.
  virtual Index size() const { return 0; }
};

/// Makes a certificate of one kind from its description.
using MakeCertificate = std::unique_ptr<Certificate>(const nlohmann::json& description,
                                                     const Tensors& tensors, const Terms& terms,
                                                     const Projection& projection);
MakeCertificate make_residual_certificate;
MakeCertificate make_energy_certificate;
MakeCertificate make_randomized_certificate;
MakeCertificate make_sampled_certificate;

constexpr Index kMostSquarings = 8;
/// Where rounding leaves the rest of the outputs not quite at right angles to those that get
/// solves, (a + b)^2 <= (1 + share) (a^2 + b^2 / share) covers it. The stored energies hold b.
constexpr double kObliqueShare = 1e-3;

/// A projection with its certificate: the model of one part of the parameter ranges.
struct Cell {
  Cell(const nlohmann::json& description, const Tensors& tensors, const Terms& terms);

  Projection projection;
  std::unique_ptr<Certificate> certificate;
};

}  // namespace certrom
