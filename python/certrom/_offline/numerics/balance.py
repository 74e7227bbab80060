"""Weights that make unlike outputs, and unlike loads, alike."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from certrom._errors import SolveError
from certrom._offline.numerics.allowance import Allowance
from certrom._problem.solvers import Solver
from certrom._problem.solving import PointSolver
from certrom._problem.system import System
from certrom._typing import Reals

#: With one, an output that crosses zero would too often look small.
_PILOT_POINTS = 2
#: The square of a weight must not underflow.
_LEAST_WEIGHT = 1e-60


def balance(allowed: Reals) -> tuple[Reals, Reals]:
    """Weights r and c, at most 1, such that r_i c_k allowed_ik has one least value in all rows.

    A bound is a factor of its output times one of its load, so that is how tolerances can be told
    to it. Entries (..., l, m) that are zero or not finite have no say.
    """
    is_known = (allowed > 0) & np.isfinite(allowed)
    logs = np.log(np.where(is_known, allowed, np.nan))
    columns = np.nansum(logs, axis=-2) / np.maximum(is_known.sum(axis=-2), 1)
    rows = np.fmin.reduce(logs - columns[..., None, :], axis=-1)
    columns = np.fmin.reduce(logs - rows[..., None], axis=-2)

    def weights(logs: Reals) -> Reals:
        relative = np.exp(np.fmin.reduce(logs, axis=-1, keepdims=True) - logs)
        return np.asarray(np.fmax(relative, _LEAST_WEIGHT))

    return weights(rows), weights(columns)


def balanced(
    system: System, allowed: Callable[[Reals], Reals], solver: Solver, allowance: Allowance
) -> System:
    """The system with an output product in which the outputs' tolerances are about alike.

    Args:
        allowed: Gives those for outputs of some sizes, (l, m).
    """
    sizes = np.zeros(system.offset.shape)
    for point in system.space.sample(_PILOT_POINTS, np.random.default_rng(0)):
        with suppress(SolveError):
            if allowance.take_point(is_essential=not sizes.any()):
                state = PointSolver(system, point, solver).solve(system.rhs.at(point))
                sizes = np.fmax(
                    sizes, abs(system.output.at(point) @ state + system.offset.at(point))
                )
    return in_balance(system, allowed(sizes))


def in_balance(system: System, allowed: Reals) -> System:
    """The same, given the tolerances (l, m) of typical outputs."""
    weights = balance(allowed)[0]
    return system.variant(output_product=weights**2, output_factor=weights, is_balanced=True)
