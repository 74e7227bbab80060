"""The min-theta bound: the anchor's constant times the smallest ratio of coefficients."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from certrom._offline.stability.candidates import Candidate, coordinates
from certrom._offline.stability.state import SearchFailed

if TYPE_CHECKING:
    from certrom._offline.stability.candidates import Pool
    from certrom._offline.stability.coercivity import CoercivityChart
    from certrom._typing import Array, Reals

# A multiplier just short of the ratio keeps every g_p, with its rounding, on the side of the box
# that is known to be near zero.
_SHORTFALL = 1 - 2.0**-30


def axis_phases(chart: CoercivityChart) -> tuple[complex, ...]:
    """The phases that turn coefficients without rounding and may make A coercive."""
    is_real = chart.state.system.dtype == np.float64 or chart.state.system.hermitian
    return (1, -1) if is_real else (1, -1j, 1j, -1)


def add_min_theta(pool: Pool, chart: CoercivityChart) -> None:
    """Add min-theta about the reference point, for the first axis phase that allows it.

    Raises:
        SearchFailed: naming the term at fault, for the phase that has the fewest faults.
    """
    faults = {phase: _quick_faults(pool, chart, phase) for phase in axis_phases(chart)}
    reasons = []
    for phase in sorted(faults, key=lambda phase: len(faults[phase])):
        if reason := next(iter(faults[phase]), None) or _add_if_valid(pool, chart, phase):
            reasons.append(reason)
        else:
            return
    raise SearchFailed(reasons[0])


def _signs(pool: Pool, chart: CoercivityChart, phase: complex) -> tuple[Reals, dict[int, int]]:
    """The sample's coordinates, and the sign of each that matters (0 if it takes both)."""
    y = coordinates(phase * pool.theta)
    signs = (y > 0).any(axis=0).astype(int) - (y < 0).any(axis=0)
    used = map(int, np.flatnonzero(y.any(axis=0)))
    return y, {p: int(signs[p]) for p in used if not chart.is_negligible(p)}


def _label(chart: CoercivityChart, p: int) -> str:
    return str(chart.state.system.operator.labels[p % chart.state.count])


def _not_semidefinite(chart: CoercivityChart, p: int) -> str:
    return (
        f"the Hermitian part of {_label(chart, p)}, times its coefficient, is indefinite or "
        "negative"
    )


def _quick_faults(pool: Pool, chart: CoercivityChart, phase: complex) -> list[str]:
    signs = _signs(pool, chart, phase)[1]
    if not signs:
        return ["the operator has no Hermitian part"] * (2 * chart.state.count + 1)
    return [
        _not_semidefinite(chart, p) if sign else f"the sign of {_label(chart, p)} changes"
        for p, sign in signs.items()
        if not (sign and chart.may_be_semidefinite(p, sign))
    ]


def _add_if_valid(pool: Pool, chart: CoercivityChart, phase: complex) -> str | None:
    """Check the hypotheses and add the candidates, or return the reason not to."""
    y, signs = _signs(pool, chart, phase)
    for p, sign in signs.items():
        if not chart.is_semidefinite(p, sign):
            return _not_semidefinite(chart, p)
    if add_ratio_candidates(pool, chart, phase, list(signs)):
        return None
    for p in signs:
        if not y[:, p].all():
            return f"{_label(chart, p)} reaches zero, and the other terms are not definite alone"
    return "the Hermitian part of the operator is not definite at the reference point"


def add_ratio_candidates(
    pool: Pool, chart: CoercivityChart, phase: complex, semidefinite: list[int]
) -> bool:
    """Add min-theta over the given coordinates, and over those subsets that tend to do better.

    Returns whether one of them takes its minimum over coefficients that never vanish.
    """
    y, count = coordinates(phase * pool.theta), chart.state.count
    chosen = np.isin(np.arange(2 * count), semidefinite) & (y[-1] != 0)
    never_zero = chosen & y.all(axis=0)
    # The Hermitian part of an advection term adds little to the constant, so a slow flow should
    # not be allowed to set the minimum.
    hermitian = np.array(
        [chosen[p] and chart.is_negligible((p + count) % (2 * count)) for p in range(2 * count)]
    )
    subsets: list[Array] = []
    for subset in (chosen, never_zero, never_zero & hermitian):
        if subset.any() and not any((subset == other).all() for other in subsets):
            subsets.append(subset)

    succeeded = False
    for subset in subsets:
        anchor = np.where(subset, y[-1], 0.0)
        if not chart.add_anchor(anchor):
            break  # with fewer semidefinite terms it can only be less definite
        ratios = np.divide(_SHORTFALL, anchor, out=np.zeros_like(anchor), where=subset)
        constants, forms = np.array(chart.constants[-1:]), np.zeros((1, 2 * count))
        pool.add(Candidate(phase, chart.boxes.copy(), anchor[None], constants, forms, ratios))
        succeeded |= bool(never_zero[subset].all())
    return succeeded
