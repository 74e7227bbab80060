"""Finding a stability bound, and comparing it with the dense inf-sup constant."""

import numpy as np
import scipy.sparse as sp

import certrom as cr
from certrom._offline.stability import find_stability
from certrom._offline.stability.inf_sup import dual_norm, least_stable_vector
from certrom._problem.solvers import make_solver
from support import oracle


def operator_problem(parameters, operator, **options):
    size = operator[0][1].shape[0]
    return cr.Problem(parameters, operator, np.ones(size), np.ones((1, size)), **options)


def find(problem, option="auto", *, seed=0, **options):
    rng = np.random.default_rng(seed)
    return find_stability(problem._system, option, solver=make_solver("auto"), rng=rng, **options)


def inside(problem, count=20):
    """The corners of the ranges, and random points."""
    space, rng = problem._system.space, np.random.default_rng(99)
    return np.vstack([space.corners(32, rng), space.sample(count, rng)])


def dense_constants(problem, points, constant=oracle.inf_sup):
    system = problem._system
    R = system.inner_product.toarray()
    return np.array([constant(system.operator.at(point).toarray(), R) for point in points])


def ratios(problem, stability, points):
    """The bound over the truth, which it must never exceed."""
    result = stability(points) / dense_constants(problem, points)
    assert result.max() <= 1
    return result


def string_matrices(size=40):
    """Stiffness and mass of a clamped string, and its resonances."""
    K = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size)) * (size + 1) ** 2
    return K, sp.eye_array(size), np.linalg.eigvalsh(K.toarray())


def estimate_inf_sup(system, point_solver, rng):
    """An estimate from above of the inf-sup constant at the solver's point."""
    v = least_stable_vector(system, point_solver, rng, steps=4)
    return dual_norm(system, point_solver.matrix @ v)
