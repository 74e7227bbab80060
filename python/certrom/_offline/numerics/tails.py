"""What is let off for normal parameters, whose tails reach where no hypothesis holds.

The bounds check their hypotheses at each point, so none of this touches their validity.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from certrom._model.parameters import ParameterSpace
from certrom._typing import Array, Reals

#: A certificate is kept if its hypotheses fail at no more than this share of the draws.
TOLERATED = 0.05
#: A search for a stability bound is content once it misses no more than this share.
NEGLIGIBLE = 0.002
#: A build has converged only if this share is known to meet the tolerance.
LEAST_COVERAGE = 0.97
_DRAWS = 20_000
_ALWAYS_LET_OFF = 2e-4
#: A point that keeps this share of its stability is never let off.
_STABLE = 0.25


def are_usual(space: ParameterSpace, theta: Array) -> Array:
    """False at the few draws where a coefficient (N, Q) is undefined, or has a rare sign."""
    usual = np.ones(len(theta), bool)
    if not space.has_laws:
        return usual
    for odd in (
        ~np.isfinite(theta),
        theta.real < 0,
        theta.real > 0,
        theta.imag < 0,
        theta.imag > 0,
    ):
        usual &= ~odd[:, odd.mean(axis=0) <= TOLERATED].any(axis=1)
    return usual if usual.mean() >= 1 - TOLERATED else np.ones_like(usual)


def relative_stability(
    space: ParameterSpace, bound: Callable[[Reals], Reals], points: Reals
) -> Reals:
    """The stability bound, over that with the normal parameters at their means."""
    with np.errstate(all="ignore"):
        return np.asarray(bound(points) / bound(space.at_means(points)))


def least_stability(space: ParameterSpace, bound: Callable[[Reals], Reals] | None) -> float:
    """Below this relative stability, a point may miss the tolerance.

    Error bounds grow without limit towards the draws that have none, and no model could follow
    them all the way. So as many draws again are let off.
    """
    if bound is None:
        return 0.0
    points = space.sample(_DRAWS, np.random.default_rng(0))
    shares = np.nan_to_num(relative_stability(space, bound, points))
    level = np.quantile(shares, min(2 * np.mean(shares <= 0) + _ALWAYS_LET_OFF, 1))
    return float(np.clip(level, 0, _STABLE))
