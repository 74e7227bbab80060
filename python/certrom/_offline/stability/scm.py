"""The successive constraint method for the coercivity constant of A turned by a phase.

The method is that of Huynh, Rozza, Sen and Patera (2007).
"""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from certrom._offline.stability.candidates import coordinates
from certrom._offline.stability.effort import MAX_ROUNDS, ProbeSchedule
from certrom._offline.stability.min_theta import add_ratio_candidates, axis_phases
from certrom._offline.stability.state import SearchFailed

if TYPE_CHECKING:
    from certrom._offline.stability.candidates import Pool
    from certrom._offline.stability.coercivity import CoercivityChart
    from certrom._offline.stability.effort import Effort
    from certrom._typing import Array, Reals

_PHASES_TRIED = 8  # at one point


def coercivity_ceiling(pool: Pool, chart: CoercivityChart) -> Reals:
    """An upper bound at each point, whatever the phase.

    The best phase gives the distance from 0 to the numerical range, which is convex and holds
    the known Rayleigh quotients.
    """
    z = pool.theta @ np.transpose(chart.quotients)
    if not np.iscomplexobj(z):
        return np.asarray(np.maximum(np.maximum(z.min(axis=1), -z.max(axis=1)), 0))
    rows = np.arange(len(z))
    nearest = a = b = z[rows, abs(z).argmin(axis=1)]
    for _ in range(4):  # steps of Gilbert, Johnson and Keerthi: `nearest` lies between a and b
        vertex = z[rows, (z * nearest.conj()[:, None]).real.argmin(axis=1)]
        with_a, with_b = _nearest_on_segment(a, vertex), _nearest_on_segment(b, vertex)
        keep_a = abs(with_a) <= abs(with_b)
        nearest, a, b = np.where(keep_a, with_a, with_b), np.where(keep_a, a, b), vertex
    return np.asarray(abs(nearest))


def _nearest_on_segment(a: Array, b: Array) -> Array:
    step = b - a
    along = -np.divide(a, step, out=np.zeros_like(step), where=step != 0).real
    return np.asarray(a + np.clip(along, 0, 1) * step)


def _promising_phases(chart: CoercivityChart, theta: Array) -> list[tuple[complex, float]]:
    """Phases that no known vector rules out, with their upper bounds; the one to probe first."""
    z = np.array(chart.quotients) @ theta
    axes = axis_phases(chart)
    options = [(phase, float((phase * z).real.min())) for phase in axes]
    if len(axes) > 2:
        points = _nearest_on_segment(z[:, None] + 0j, z[None, :] + 0j).ravel()
        nearest = points[abs(points).argmin()]
        best = complex(np.exp(-1j * np.angle(nearest)))
        options.append((best, float((best * z).real.min())))
    # An axis wins a near tie: its candidates carry over to other points best.
    options.sort(key=lambda option: -option[1] * (1.1 if option[0] in axes else 1))
    return [option for option in options if option[1] > 0]


def _best_ceiling(phases: list[tuple[complex, float]]) -> float:
    return max((ceiling for _, ceiling in phases), default=0.0)


def _improve_by_program(
    pool: Pool, chart: CoercivityChart, index: int, phases: list[tuple[complex, float]]
) -> bool:
    """Add the best basis at a point, if it gains enough to be worth its place."""
    improved = False
    for phase, ceiling in phases:
        if ceiling <= 1.1 * pool.lower[index]:
            continue
        y = coordinates(phase * pool.theta[index])
        chart.tighten_boxes(y)
        candidate = chart.best_candidate(y, phase, pool.lower[index] or ceiling)
        if candidate is not None and pool.value(candidate, index) > 1.1 * pool.lower[index]:
            pool.add(candidate)
            improved = True
    return improved


def _begin_at_reference(pool: Pool, chart: CoercivityChart) -> None:
    """Add min-theta over the terms that are nearly semidefinite; the boxes pay for the rest."""
    for phase, _ in _promising_phases(chart, pool.theta[-1]):
        y = coordinates(phase * pool.theta)
        if phase not in axis_phases(chart) or not chart.add_anchor(y[-1]):
            continue
        chart.tighten_boxes(abs(y).max(axis=0))
        low, high = chart.boxes.T
        positive = (y >= 0).all(axis=0) & (low > -0.01 * high)
        negative = (y <= 0).all(axis=0) & (high < -0.01 * low)
        add_ratio_candidates(pool, chart, phase, np.flatnonzero(positive | negative).tolist())
        return


def add_scm(pool: Pool, chart: CoercivityChart, effort: Effort) -> None:
    """Add anchors and bases where the bound is weakest.

    Raises:
        SearchFailed: if the bound cannot be made positive on the whole sample.
    """

    def not_coercive(index: int) -> SearchFailed:
        point = chart.state.system.space.describe(pool.points[index])
        return SearchFailed(f"no phase makes the operator coercive at {point}")

    if not pool.candidates:
        _begin_at_reference(pool, chart)
    progress = ProbeSchedule(pool, effort)
    probes: Counter[int] = Counter()
    known = 0
    for _ in range(MAX_ROUNDS):
        chart.state.check_budget()
        if known != len(chart.quotients):
            known, upper = len(chart.quotients), coercivity_ceiling(pool, chart)
            if (refuted := pool.uncovered & (upper <= 0)).any() and not pool.give_up(refuted):
                raise not_coercive(int(np.argmax(refuted)))
        index = progress.worst_point(upper)
        if index is None:
            return
        phases = _promising_phases(chart, pool.theta[index])
        if _improve_by_program(pool, chart, index, phases):
            continue
        before = float(pool.lower[index])
        is_real = len(axis_phases(chart)) == 2
        is_sharp = before >= effort.target * _best_ceiling(phases)
        if is_sharp or probes[index] >= (1 if is_real else _PHASES_TRIED):
            if before <= 0 and not pool.give_up(np.arange(len(pool.lower)) == index):
                raise not_coercive(index)
            progress.settled[index] = True
            continue

        progress.begin_probe("the successive constraint method")
        probes[index] += 1
        phase = phases[0][0]
        # In the complex plane a negative eigenvalue is of use too: its vector corrects the phase.
        if chart.add_anchor(coordinates(phase * pool.theta[index]), 0.0 if is_real else -np.inf):
            _improve_by_program(pool, chart, index, [(phase, chart.constants[-1])])
        progress.end_probe(before, _best_ceiling(_promising_phases(chart, pool.theta[index])))
    if pool.uncovered.any():
        raise SearchFailed("the successive constraint method needs too many linear programs")
