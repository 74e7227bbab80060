"""Upper estimates of the inf-sup constant, by inverse iteration with a factorised operator."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from certrom._offline.numerics.spectrum import lowest_ritz_pair, random_start

if TYPE_CHECKING:
    from certrom._problem.solving import PointSolver
    from certrom._problem.system import System
    from certrom._typing import Array


def dual_norm(system: System, functional: Array) -> float:
    return float(np.sqrt(abs(np.vdot(functional, system.riesz.solve(functional)))))


def least_stable_vector(
    system: System, point_solver: PointSolver, rng: np.random.Generator, steps: int
) -> Array:
    """A v of unit R-norm that nearly minimises |A v|_*. Each step takes two solves."""
    R, factor = system.inner_product, point_solver.factor

    def inverse(v: Array) -> Array:
        return factor.solve(R @ factor.solve(R @ v, adjoint=True))

    # What the iteration leaves of the stiff directions would dominate A v: one more step damps it.
    v = inverse(lowest_ritz_pair(lambda v: -inverse(v), R, random_start(R, rng), steps).vector)
    return np.asarray(v / np.sqrt(np.vdot(v, R @ v).real))
