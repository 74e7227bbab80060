"""A stability bound with no direct factorisation, for systems that only iterative solvers can hold.

Diagonal dominance proves what inertia would: that the terms are semidefinite, and how far R is from
singular.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from certrom._errors import SolveError
from certrom._offline.numerics.terms import Terms
from certrom._offline.stability.bound import Stability
from certrom._offline.stability.known_signs import is_own_product, min_theta_about
from certrom._problem.accurate import times
from certrom._problem.matrices import (
    DOMINANCE_TOLERANCE,
    EPS,
    dominance_deficit,
    hermitian_part,
    row_sums,
)
from certrom._problem.solvers import Solver
from certrom._problem.system import System
from certrom._typing import Reals


def without_factors(
    system: System, solver: Solver, points: Reals
) -> tuple[Terms, Stability] | None:
    """Terms whose solves with R go through `solver`, and min-theta; None if dominance fails."""
    if system.operator.is_complex:
        return None
    reference = system.reference_weights
    keeps_signs = (np.sign(reference) * system.operator.weights(points) > 0).all()
    if not (keeps_signs and is_own_product(system, reference)):
        return None
    sizes = [(row_sums(term) + row_sums(term.T)) / 2 for term in system.operator.terms]
    for sign, term, size in zip(np.sign(reference), system.operator.terms, sizes, strict=True):
        if (dominance_deficit(hermitian_part(sign * term)) > DOMINANCE_TOLERANCE * size).any():
            return None
    gauge = _gauge(system, solver)
    if gauge is None:
        return None
    own = system.variant(solver.factorize(system.inner_product))
    padding = np.array([2 * DOMINANCE_TOLERANCE * np.max(size / gauge) for size in sizes])
    why = "every term is diagonally dominant"
    return Terms(own, gauge), min_theta_about(system, reference, padding, why)


def _gauge(system: System, solver: Solver) -> Reals | None:
    """A positive d with diag(d) <= R.

    Let M be R with its other entries than the diagonal made negative. By Gershgorin's theorem,
    d = M v / v serves for any positive v, so one inexact solve is enough.
    """
    R = system.inner_product
    comparison = sp.csr_array(2 * sp.diags_array(R.diagonal().real) - abs(R))
    try:
        v = solver.factorize(comparison).solve(row_sums(R))
    except SolveError:
        return None
    image = times(comparison, v[:, None])[:, 0] - 8 * EPS * (abs(R) @ abs(v))
    return np.asarray(image / v) if (v > 0).all() and (image > 0).all() else None
