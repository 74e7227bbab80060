"""A guess at the least inf-sup constant over the ranges, for estimators that have no bound."""

from __future__ import annotations

import numpy as np

from certrom._errors import SolveError
from certrom._offline.numerics.allowance import Allowance
from certrom._offline.numerics.ascent import ascend
from certrom._offline.numerics.basis import images, inner
from certrom._offline.stability.inf_sup import dual_norm, least_stable_vector
from certrom._problem.solvers import Solver
from certrom._problem.solving import PointSolver
from certrom._problem.system import System
from certrom._typing import Array, Reals

_STARTS = 4
_DESCENTS = 3
_SAMPLES = 4000
#: Other resonances may be sharper than those found.
_MARGIN = 0.1
#: An undamped resonance has no least constant. This keeps the estimate of use beside it.
_LEAST_SHARE = 1e-6


def likely_alpha(
    system: System, solver: Solver, rng: np.random.Generator, allowance: Allowance
) -> float:
    """The guess, from as many factorisations as the allowance has room for.

    A mode that is missing from a space leaves a small residual everywhere, and a large error only
    at its resonance, which random points may miss. So the residual is weighed everywhere as if it
    were at a resonance. Those are found by turns: the least stable vector at a point, then the
    point where that vector is least stable.
    """
    sample = system.space.sample(_SAMPLES, rng)
    typical: list[float] = []
    least, failure = np.inf, None
    for point in sample[:_STARTS]:
        for descent in range(_DESCENTS):
            if not allowance.take_point(is_essential=not typical):
                break
            try:
                factored = PointSolver(system, point, solver)
            except SolveError as error:
                least, failure = 0.0, failure or error
                break
            vector = least_stable_vector(system, factored, rng, steps=4)
            alpha = dual_norm(system, factored.matrix @ vector)
            least = min(least, alpha)
            typical += [alpha] if descent == 0 else []
            point = _weakest_point(system, vector, sample, rng)
    if failure is not None and not typical:
        raise failure
    if not typical:
        return _LEAST_SHARE  # of the constant at the reference, which is 1 for the default product
    return max(_MARGIN * least, _LEAST_SHARE * float(np.median(typical)))


def _weakest_point(system: System, vector: Array, sample: Reals, rng: np.random.Generator) -> Reals:
    terms = images(system.operator.terms, vector[:, None].astype(system.dtype))
    gram = inner(terms, system.riesz.solve(terms))

    def weakness(points: Reals) -> Reals:
        theta = system.operator.weights(points)
        return np.asarray(-np.einsum("np,pq,nq->n", theta.conj(), gram, theta).real)

    start = sample[[np.argmax(np.nan_to_num(weakness(sample), nan=-np.inf))]]
    return np.asarray(ascend(system.space, weakness, start, np.geomspace(0.1, 1e-7, 20), rng)[0])
