#include "transient/residuals.hpp"

#include <cmath>

namespace certrom::transient {
namespace {

/// The padding may be `kLargestPadding` of the matrix in whose norm a residual is wanted.
constexpr double kSafety = 1 + 4 * kLargestPadding;

}  // namespace

Residuals::Residuals(const Model& model, const KernelSet& kernels, const Modes& modes)
    : model_(model),
      modes_(modes),
      algebra_(kernels),
      families_(kernels, model.fluxes - count(model.pieces), flux_row(model.columns + 1, false)),
      energies_{Matrix(model.fluxes, model.fluxes), Matrix(model.fluxes, model.fluxes)},
      corners_{Matrix(model.columns + 1, model.columns + 1),
               Matrix(model.columns + 1, model.columns + 1)},
      turned_shapes_(model.states, model.states),
      state_cross_(model.states, model.columns),
      loads_(model.states, model.columns + 1),
      cross_(model.states, model.columns + 1),
      sigma_(kBlock, 2),
      multipliers_(kBlock, families_.sum.rows()),
      inverse_pivots_(kBlock, families_.sum.rows()),
      own_(kBlock, model.states),
      pulls_(2 * kBlock, model.states),
      scaled_(2 * kBlock, model.states),
      pushes_(2 * kBlock, families_.sum.rows()) {}

bool Residuals::prepare(const Coefficients& at) {
  const Index n = model_.states, all = model_.fluxes, pieces = at.pieces.rows(), w = all - pieces;
  const Matrix &stiff = energies_[0], &heavy = energies_[1], &coupling = families_.carried;
  for (const Matrix* each : {&stiff, &heavy, &coupling}) each->clear();
  for (const Matrix* each : {&corners_[0], &corners_[1], &state_cross_}) each->clear();
  for (Index q = 0; q < at.terms.rows(); ++q) {
    const bool is_mass = q >= model_.stiffness_terms;
    for (Index j = 0; j < all; ++j) {
      add_scaled(energies_[is_mass].column(j), model_.flux_energies.data() + (q * all + j) * all,
                 all, 1 / (at.terms(q) * (is_mass ? modes_.shift : 1)));
    }
  }
  for (Index j = 0; j < all; ++j) {
    const double padding = families_.rounding * (stiff(j, j) + heavy(j, j));
    stiff(j, j) += padding;
    heavy(j, j) += padding;
  }
  for (Index j = 0; j < w; ++j) {
    for (Index i = 0; i < w; ++i) {
      families_.part(i, j) = heavy(pieces + i, pieces + j);
      families_.sum(i, j) = stiff(pieces + i, pieces + j) + families_.part(i, j);
    }
  }

  for (Index p = 0; p < pieces; ++p) {
    const Index home = model_.homes[p];
    add_scaled(state_cross_.column(home), model_.cross.data() + p * n, n, at.pieces(p));
    for (const bool is_mass : {false, true}) {
      const double* energies = energies_[is_mass].column(p);
      for (Index o = 0; o < pieces; ++o) {
        corners_[is_mass](model_.homes[o], home) += at.pieces(o) * energies[o] * at.pieces(p);
      }
      for (Index j = 0; j < w; ++j) {
        coupling(flux_row(home, is_mass), j) += at.pieces(p) * energies[pieces + j];
      }
    }
  }
  for (Index k = 0; k < model_.columns; ++k) {
    algebra_.dots(cross_.column(k), modes_.shapes().whole(), state_cross_.column(k));
    std::copy_n(modes_.columns.column(k), n, loads_.column(k));
  }
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) turned_shapes_(j, i) = modes_.shapes()(i, j);
  }
  const Block cross = {const_cast<double*>(model_.cross.data()) + pieces * n, n, w, n};
  if (n > 0) algebra_.multiply(coupling.part(0, 0, n, w), turned_shapes_.whole(), cross);
  return families_.tridiagonalize();
}

void Residuals::add_imbalance(const double* inputs, const double* amplitudes) {
  const Index n = model_.states, m = model_.inputs, own = model_.columns;
  const Matrix& coupling = families_.carried;
  double *load = loads_.column(own), *cross = cross_.column(own);
  std::fill_n(load, n, 0.0);
  std::fill_n(cross, n, 0.0);
  for (Index k = 0; k < m; ++k) {
    add_scaled(load, loads_.column(k), n, inputs[k]);
    add_scaled(cross, cross_.column(k), n, inputs[k]);
  }
  for (const bool is_mass : {false, true}) {
    double& corner = corners_[is_mass](own, own) = 0;
    for (Index k = 0; k < m; ++k) {
      for (Index o = 0; o < m; ++o) corner += inputs[o] * corners_[is_mass](o, k) * inputs[k];
    }
    for (Index j = 0; j < coupling.cols(); ++j) {
      double& entry = coupling(flux_row(own, is_mass), j) = 0;
      for (Index k = 0; k < m; ++k) entry += inputs[k] * coupling(flux_row(k, is_mass), j);
      for (Index i = 0; i < n && !is_mass; ++i) entry += amplitudes[i] * coupling(i, j);
    }
  }
  rising_ = 0;
  for (Index j = 0; j < n; ++j) {
    const double x = amplitudes[j], stiffness = modes_.stiffness(j);
    corners_[0](own, own) +=
        x * ((stiffness + 2 * modes_.stiffness_noise(j)) * x + 2 * (cross[j] - load[j]));
    rising_ += 2 * modes_.mass_noise(j) * x * x;
    load[j] -= stiffness * x;
  }
}

double Residuals::energy(Index column) const {
  double sum = 0;
  for (Index j = 0; j < model_.states; ++j) {
    sum += loads_(j, column) * loads_(j, column) / modes_.stiffness(j);
  }
  return sum;
}

void Residuals::measure(const Shifts& shifts, Index first, Index last, const Matrix& out) {
  for (Index start = 0; start < shifts.count; start += kBlock) {
    prepare_block(shifts, start);
    for (Index column = first; column < last; ++column) {
      double squares[kBlock];
      measure_block(column, squares);
      for (Index i = 0; i < std::min(kBlock, shifts.count - start); ++i) {
        out(start + i, column) = std::sqrt(kSafety * squares[i]) + kUnderflow;
      }
    }
  }
}

void Residuals::prepare_block(const Shifts& shifts, Index start) {
  // In units of the modes' shift, nothing below can overflow.
  double real[kBlock], imag[kBlock], *sigma = sigma_.column(0), *ratio = sigma_.column(1);
  for (Index i = 0; i < kBlock; ++i) {
    const Index node = std::min(start + i, shifts.count - 1);
    real[i] = shifts.real[node] / modes_.shift;
    imag[i] = shifts.imag[node] / modes_.shift;
    sigma[i] = shifts.sigma[node] / modes_.shift;
    ratio[i] = 1 / sigma[i];
  }

  // A mode answers a unit load with x = 1 / (stiffness + s mass), and pulls at the fluxes with
  // (s / sigma - 1) x.
  for (Index j = 0; j < model_.states; ++j) {
    const double stiffness = modes_.stiffness(j), mass = modes_.shift * modes_.mass(j);
    const double padded = stiffness + modes_.stiffness_noise(j);
    const double noise = modes_.shift * modes_.mass_noise(j);
    double own[kBlock], pull[2 * kBlock];
    for (Index i = 0; i < kBlock; ++i) {
      const double a = stiffness + real[i] * mass, b = imag[i] * mass, square = 1 / (a * a + b * b);
      const double inertia = (real[i] * real[i] + imag[i] * imag[i]) * ratio[i] * mass;
      const double c = real[i] * ratio[i] - 1, d = imag[i] * ratio[i];
      own[i] = (padded + inertia + sigma[i] * noise - 2 * a) * square;
      pull[i] = (c * a + d * b) * square;
      pull[kBlock + i] = (d * a - c * b) * square;
    }
    std::copy_n(own, kBlock, own_.column(j));
    std::copy_n(pull, 2 * kBlock, pulls_.column(j));
  }

  // The factors of the families' energies, I + (ratio - 1) T. A pivot that fails becomes NaN.
  double slope[kBlock], base[kBlock], inverse[kBlock] = {};
  for (Index i = 0; i < kBlock; ++i) {
    slope[i] = ratio[i] - 1;
    base[i] = 1 + 2 * families_.rounding * (1 + ratio[i]);
  }
  for (Index j = 0; j < multipliers_.cols(); ++j) {
    const double diagonal = families_.diagonal(j), beside = j > 0 ? families_.beside(j - 1) : 0;
    double multipliers[kBlock];
    for (Index i = 0; i < kBlock; ++i) {
      multipliers[i] = slope[i] * beside * inverse[i];
      const double pivot = base[i] + slope[i] * (diagonal - multipliers[i] * beside);
      inverse[i] = (pivot > 0 ? 1.0 : NAN) / pivot;
    }
    std::copy_n(multipliers, kBlock, multipliers_.column(j));
    std::copy_n(inverse, kBlock, inverse_pivots_.column(j));
  }
}

void Residuals::measure_block(Index column, double* squares) {
  const Index n = model_.states, w = pushes_.cols();
  const Matrix& coupling = families_.carried;
  const double rising = column == model_.columns ? rising_ * modes_.shift : 0;
  double sums[kBlock], ratio[kBlock];
  for (Index i = 0; i < kBlock; ++i) {
    ratio[i] = sigma_(i, 1);
    sums[i] = corners_[0](column, column) + corners_[1](column, column) * ratio[i] +
              rising * sigma_(i, 0);
  }
  for (Index j = 0; j < n; ++j) {
    const double load = loads_(j, column), cross = 2 * cross_(j, column);
    const double *own = own_.column(j), *pull = pulls_.column(j);
    for (Index i = 0; i < kBlock; ++i) sums[i] += load * (load * own[i] - cross * pull[i]);
    double* scaled = scaled_.column(j);
    for (Index i = 0; i < 2 * kBlock; ++i) scaled[i] = load * pull[i];
  }
  algebra_.multiply(pushes_.whole(), scaled_.whole(), coupling.part(0, 0, n, w));
  double real[kBlock] = {}, imag[kBlock] = {};
  for (Index j = 0; j < w; ++j) {
    const double stiff = coupling(flux_row(column, false), j);
    const double heavy = coupling(flux_row(column, true), j);
    const double *push = pushes_.column(j), *multipliers = multipliers_.column(j);
    const double* inverse = inverse_pivots_.column(j);
    for (Index i = 0; i < kBlock; ++i) {
      real[i] = push[i] - (stiff + heavy * ratio[i]) - multipliers[i] * real[i];
      imag[i] = push[kBlock + i] - multipliers[i] * imag[i];
      sums[i] -= (real[i] * real[i] + imag[i] * imag[i]) * inverse[i];
    }
  }
  std::copy_n(sums, kBlock, squares);
}

}  // namespace certrom::transient
