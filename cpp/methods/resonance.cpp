#include "methods/resonance.hpp"

#include <cmath>
#include <nlohmann/json.hpp>

#include "kernels/numbers.hpp"

namespace certrom {
namespace {

constexpr Index kPieceFields = 5;
/// More padding sends more points to the careful run, and less weighs the defects more heavily.
constexpr double kLeastPadding = 1e-9;
/// The padding exceeds the errors of the range's columns by this much, in norm.
constexpr double kFloorMargin = 16;
/// Above this, the padding may be what has made delta large.
constexpr double kSoft = 1e-5;
/// The careful run is taken where the quick one may have cost this share of the bound.
constexpr double kToleratedLoss = 0.25;

}  // namespace

Resonances::Resonances(const nlohmann::json& options, const Tensors& tensors, const Terms& terms,
                       const Projection& projection)
    : cosine_(options.at("phase").at(0).get<double>()),
      sine_(options.at("phase").at(1).get<double>()),
      tau_(options.at("tau").get<double>()),
      spill_(options.at("spill").get<double>()),
      floor_(options.at("floor").get<double>()),
      targets_(tensors, "modes/targets", {1, Tensors::kAny, Tensors::kAny}, terms.is_complex) {
  const Index n = projection.primal_size(), m = targets_.cols;
  load_ = Affine(tensors, "modes/load", {1, n, m}, terms.is_complex);
  coupling_ = Affine(tensors, "modes/coupling", {terms.op, n, m}, terms.is_complex);
  sizes_ = Affine(tensors, "modes/sizes", {terms.op, n, 1}, false);
  if (projection.kind != Projection::Kind::kSingle || !projection.range.has_products() ||
      targets_.rows > projection.range.terms().rows || m > targets_.rows) {
    throw FormatError("the modes do not fit their projection");
  }
  const double* row = tensors.get("modes/pieces", {2 * terms.op, kPieceFields}).data;
  for (Index p = 0; p < 2 * terms.op; ++p, row += kPieceFields) {
    pieces_.push_back({row[0], row[1], row[2], row[3], row[4]});
  }
}

// With g = y - kappa stiff + nu soft, the Hermitian part is kappa R - mu M + sum_p g_p S_p. That
// holds for any kappa and nu, so their choice decides only sharpness.
auto Resonances::inequality(Ops& ops, const Weights& at) const -> Inequality {
  const Index terms = at.op.rows, count = 2 * terms, imag = at.op.is_complex ? ops.width() : 0;
  const Entries theta = ops.entries(at.op), y = ops.entries(ops.vector(count));
  ops.each_row(terms, [=, c = cosine_, s = sine_](Index q, Index lane) {
    const double re = theta(q)[lane], im = imag > 0 ? theta(q)[imag + lane] : 0;
    y(q)[lane] = c * re - s * im;
    y(terms + q)[lane] = s * re + c * im;
  });
  double *kappa = ops.lanes(HUGE_VAL), *nu = ops.lanes(0), *room = ops.lanes(), *mu = ops.lanes();
  const Piece* pieces = pieces_.data();
  ops.count(8.0 * static_cast<double>(count));
  ops.each_row(count, [=](Index p, Index lane) {
    const Piece& piece = pieces[p];
    if (piece.stiff != 0) kappa[lane] = std::min(kappa[lane], y(p)[lane] / piece.stiff);
    if (piece.soft != 0) nu[lane] = std::max(nu[lane], -y(p)[lane] / piece.soft);
  });
  ops.each_lane([=, tau = tau_, spill = spill_](Index lane) {
    kappa[lane] = std::max(kappa[lane], 0.0);
    mu[lane] = kappa[lane] + nu[lane];
    room[lane] = kappa[lane] - mu[lane] * (tau + spill);
  });
  ops.each_row(count, [=](Index p, Index lane) {
    const Piece& piece = pieces[p];
    const double g = y(p)[lane] - kappa[lane] * piece.stiff + nu[lane] * piece.soft;
    room[lane] += std::min(g * piece.low, g * piece.high) - std::abs(y(p)[lane]) * piece.error;
  });
  return {room, mu};
}

// With D^H D + P = C C^H and Y = C^-1 D^H U, |U|^2 - |Y|^2 is the least |U - D X|^2 + |P^1/2 X|^2.
// A quarter of P covers the worst rounding of all that, and the rest bounds X, which is not formed.
auto Resonances::quick_leak(Ops& ops, const Weights& at, const Projection& projection,
                            const Rounding& rounding) const -> Leak {
  const Index n = load_.rows, terms = at.op.rows;
  const auto sums = static_cast<double>(n + projection.range.terms().rows + terms * terms + 8);
  const double share = std::max(kLeastPadding, 8 * kEpsilon * sums * static_cast<double>(n + 1));
  const Block weighted = ops.copied(rounding.defects);
  const Leak leak = {ops.lanes(), ops.matrix(1, weighted.cols, false), ops.lanes()};
  const auto temporary = ops.scope();
  const Block gram = projection.range.gram(ops, ops.conjugated(at.op));
  const Block roots = ops.assembled(sizes_, rounding.theta),
              probe = ops.zeros(n, 1, gram.is_complex);
  const Entries root = ops.entries(roots), entry = ops.entries(gram), sample = ops.entries(probe);
  ops.each_row(
      n, [=, floor = ops.entries(rounding.range_floors),
          margin = kFloorMargin * kFloorMargin * static_cast<double>(n)](Index j, Index lane) {
        const double padding = share * root(j)[lane] * root(j)[lane] +
                               margin * floor(j)[lane] * floor(j)[lane] + kUnderflow * kUnderflow;
        entry(j, j)[lane] += padding;
        root(j)[lane] = std::sqrt(padding);
        sample(j)[lane] = root(j)[lane] * static_cast<double>((j * j * 37 + j * 11) % 17 - 8) / 4;
      });
  ops.each_entry(weighted, [=, defect = ops.entries(weighted)](Index j, Index k, Index lane) {
    defect(j, k)[lane] /= root(j)[lane];
  });
  ops.cholesky(gram, &Troubles::doubtful);
  const Block explained = ops.assembled(coupling_, at.op);
  ops.solve_triangle(gram, Use::kPlain, explained);
  ops.solve_triangle(gram, Use::kPlain, probe);

  const double whole = targets_.norms()[0] * targets_.norms()[0];
  const double *taken = ops.sum_of_squares(explained), *softness = ops.sum_of_squares(probe);
  const Entries shift = ops.entries(leak.shifts), length = ops.entries(ops.lengths(weighted));
  ops.each_lane([=](Index lane) {
    leak.delta[lane] = std::sqrt(std::abs(whole * (1 + share) - taken[lane]));
    leak.softness[lane] = softness[lane];
  });
  ops.each_row(weighted.cols, [=](Index k, Index lane) {
    shift(0, k)[lane] = 1.2 * leak.delta[lane] * length(0, k)[lane];
  });
  ops.each_lane([=](Index lane) { leak.delta[lane] *= 1 + 1 / (kFloorMargin * kFloorMargin); });
  return leak;
}

auto Resonances::careful_leak(Ops& ops, const Weights& at, const Projection& projection,
                              const Solution& s, const Rounding& rounding) const -> Leak {
  const Leak leak = {ops.lanes(0), ops.matrix(1, rounding.defects.cols, false), nullptr};
  const auto temporary = ops.scope();
  const Block x = ops.assembled(load_, at.one);
  s.primal.solve(ops, Use::kAdjoint, x);
  const Block gram = projection.range.residual_gram(ops, ops.conjugated(at.op),
                                                    ops.assembled(targets_, at.one), x);
  const Block sizes = ops.magnitudes(x);
  const double* noise =
      ops.sum_of_squares(ops.product(sizes, Use::kAdjoint, rounding.range_floors));
  ops.each_row(gram.rows, [=, square = ops.entries(gram)](Index i, Index lane) {
    leak.delta[lane] += square(i, i)[lane];
  });
  ops.each_lane(
      [=](Index lane) { leak.delta[lane] = std::sqrt(leak.delta[lane]) + std::sqrt(noise[lane]); });
  ops.copy(leak.shifts, ops.lengths(ops.product(sizes, Use::kAdjoint, rounding.defects)));
  return leak;
}

// From room |e|^2 - mu (delta |e| + shift)^2 <= |r| |e| it follows that
// alpha |e| <= |r| + shift (2 mu delta + sqrt(mu alpha)).
const double* Resonances::stability(Ops& ops, const Weights& at, const Projection& projection,
                                    const Solution& s, const Rounding& rounding,
                                    const Factor& primal) const {
  const Inequality known = inequality(ops, at);
  const Leak leak = ops.careful() ? careful_leak(ops, at, projection, s, rounding)
                                  : quick_leak(ops, at, projection, rounding);
  double *alpha = ops.lanes(), *price = ops.lanes();
  ops.each_lane([=, slack = rounding.slack, floor = floor_](Index lane) {
    const double delta = slack * leak.delta[lane] + floor, mu = known.mu[lane];
    alpha[lane] = known.room[lane] - mu * delta * delta;
    price[lane] = 2 * mu * delta + std::sqrt(mu * std::abs(alpha[lane]));
  });
  const Entries shift = ops.entries(leak.shifts), value = ops.entries(primal.value);
  const Entries floor = ops.entries(primal.floor);
  double* excess = ops.lanes(0);
  ops.each_row(leak.shifts.cols, [=](Index k, Index lane) {
    const double added = price[lane] * shift(0, k)[lane];
    const double allowed = kToleratedLoss * (value(0, k)[lane] + floor(0, k)[lane]);
    excess[lane] = std::max(excess[lane], added - allowed);
    floor(0, k)[lane] += added;
  });
  if (leak.softness == nullptr) return alpha;
  ops.require(&Troubles::doubtful, [=](Index lane) {
    const bool is_weak = !(alpha[lane] > (1 - kToleratedLoss) * known.room[lane]);
    const double harmless = std::max(kSoft, kToleratedLoss / 16 * alpha[lane] / known.mu[lane]);
    const bool is_blind = is_weak && !(leak.softness[lane] < harmless);
    return !(known.room[lane] > 0) || !(is_blind || (alpha[lane] > 0 && excess[lane] > 0));
  });
  return alpha;
}

}  // namespace certrom
