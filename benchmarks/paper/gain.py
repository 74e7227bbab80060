"""What sets the saddle point's gain over primal-dual on the bridge?

Varies the load, the dual space and the contrast of the moduli, each with several draws of the
spaces. Only values are needed, so the projections are dense solves on one pool of snapshots.
"""

import itertools
from functools import cache

import numpy as np
import scipy.sparse as sp
from scipy.linalg import orth

import certrom as cr

from . import bridge, measures

#: A load, and the direction of the outputs, from the least alike to the most.
CASES = (("patch", "horizontal"), ("patch", "vertical"), ("gauges", "vertical"))
DUAL_SNAPSHOTS = (2, 8)
#: The moduli lie between the inverse of a contrast and itself.
CONTRASTS = (10, 2)
_LOADS = ("patch", "gauges")
_DUAL_POOL = 12
_GAUGES_BESIDE_PATCH, _SHARES = [10, 11, 12], [1, 2, 1]


def outputs_of(problem):
    return problem._definition.output.terms[0]


def _with_outputs(problem, rows):
    operator, rhs = problem._definition.operator, problem._definition.rhs
    terms = list(zip(operator.coefficients.expressions, operator.terms, strict=True))
    return cr.Problem(problem.parameters, terms, rhs.terms[0], rows)


def loads_of(problem):
    """The patch, and its force moved onto the gauges beside it: a combination of the outputs."""
    gauges = outputs_of(problem)[_GAUGES_BESIDE_PATCH].toarray()
    return np.array([problem._definition.rhs.terms[0][:, 0], -(_SHARES @ gauges)])


@cache
def _pool(resolution, contrast, count):
    """Points; the states under each load; and at the first few, the duals of each direction."""
    problem = bridge.problem_of(resolution, "vertical")
    rows = [outputs_of(bridge.problem_of(resolution, way)) for way in bridge.DIRECTIONS]
    points = problem.sample(count, rng=measures.POOL_SEED) ** np.log10(contrast)
    # The operator is symmetric, so the dual solution of a load is its state.
    states = cr.snapshots(_with_outputs(problem, loads_of(problem)), points, dual=True)
    duals = cr.snapshots(_with_outputs(problem, sp.vstack(rows)), points[:_DUAL_POOL], dual=True)
    shape = problem.size, _DUAL_POOL, len(bridge.DIRECTIONS), -1
    return points, states.reshape(problem.size, count, -1), duals.reshape(shape)


def galerkin_values(problem, load, primal, dual, points):
    """The outputs of the dual, primal-dual and saddle-point methods: (3, N, l)."""
    V, Y = orth(primal), orth(dual, 1e-12)
    T = orth(np.hstack([V, Y]), 1e-10)
    V, Y = T.T @ V, T.T @ Y
    operator, f = problem._definition.operator, T.T @ load
    terms = np.array([T.T @ (term @ T) for term in operator.terms])

    def states(K):
        def corrected(x, Z):
            return x + Z @ np.linalg.solve(Z.T @ K @ Z, Z.T @ (f - K @ x))

        return corrected(0 * f, Y), corrected(corrected(0 * f, V), Y), np.linalg.solve(K, f)

    all_states = [states(np.tensordot(weights, terms, 1)) for weights in operator.weights(points)]
    return np.swapaxes(all_states, 0, 1) @ (outputs_of(problem) @ T).T


def gains(resolution, contrast, dual, case, primal, pool, draws):
    """For each draw, the median gain and the median relative error of the dual method."""
    load, direction = _LOADS.index(case[0]), bridge.DIRECTIONS.index(case[1])
    problem = bridge.problem_of(resolution, case[1])
    force = loads_of(bridge.problem_of(resolution, "vertical"))[load]
    points, states, duals = _pool(resolution, contrast, pool)
    rng, rows = np.random.default_rng(measures.POOL_SEED), []
    for _ in range(draws):
        chosen, tests = np.split(rng.permutation(np.arange(_DUAL_POOL, pool)), [primal])
        Y = duals[:, rng.permutation(_DUAL_POOL)[:dual], direction].reshape(problem.size, -1)
        values = galerkin_values(problem, force, states[:, chosen, load], Y, points[tests])
        exact = (outputs_of(problem) @ states[:, tests, load]).T
        errors = np.linalg.norm(values - exact, axis=2) / np.linalg.norm(exact, axis=1)
        rows.append(np.median([errors[1] / errors[2], errors[0]], axis=1))
    return dict(zip(("gains", "dual_errors"), np.transpose(rows), strict=True))


def run(store, size):
    """The results of `gains`, by contrast, dual snapshots and case."""
    return {
        key: store(gains, size.resolution, *key, size.primal, size.pool, size.draws)
        for key in itertools.product(CONTRASTS, DUAL_SNAPSHOTS, CASES)
    }
