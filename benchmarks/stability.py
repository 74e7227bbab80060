"""The set-up, the online cost and the sharpness of the stability bound that "auto" finds."""

import time
from functools import partial

import numpy as np
import online_cases as cases
import scipy.sparse as sp
import threadpoolctl
from pages import table

import certrom as cr
from certrom import _core
from certrom._problem.solvers import make_solver
from certrom._problem.solving import PointSolver
from support import public_sets
from support.stability import estimate_inf_sup, find, operator_problem, string_matrices


def helmholtz():
    """A membrane between its first two resonances, which are near 22.7 and 52.3."""
    K, M, _ = string_matrices(70)
    return operator_problem({"p": (24, 51)}, [(1, sp.kronsum(K, 1.3 * K)), ("-p", sp.kron(M, M))])


SETS = ["thermal_fin", "thermal_block", "t2dal_bci", "anemometer", "concrete", "synthetic"]
PROBLEMS = {name: partial(public_sets.load, name) for name in [*SETS, "slicot_iss"]} | {
    "t2dal_bci_1e9": partial(public_sets.load, "t2dal_bci", h_max=1e9),
    "bridge": cr.examples.bridge,
    "cooling": cr.examples.cooling,
    "helmholtz": helmholtz,
}


def row(name):
    problem = PROBLEMS[name]()
    system, rng = problem._system, np.random.default_rng(1)
    start = time.process_time()
    stability = find(problem)
    cells = [name, system.size, f"{time.process_time() - start:.2f}", stability.factorizations]
    if stability.guarantee == "estimate":
        return [*cells, "", "", "no bound"]
    theta = system.operator.weights(system.space.sample(100_000, rng)).astype(complex)
    bound = _core.StabilityBound(stability.tensors, theta.shape[1])
    start = time.process_time()
    values = bound.evaluate(theta)
    nanoseconds = (time.process_time() - start) * 1e9 / len(theta)
    assert (values > 0).all()
    points = np.vstack([system.space.corners(32, rng), system.space.sample(20, rng)])
    solvers = (PointSolver(system, point, make_solver("auto")) for point in points)
    share = stability(points) / [estimate_inf_sup(system, solver, rng) for solver in solvers]
    return [*cells, bound.cost, f"{nanoseconds:.0f}", f"{share.min():.2g}, {np.median(share):.2g}"]


def run(quick=False):
    names = ["helmholtz"] if quick else filter(_is_available, PROBLEMS)
    header = ["problem", "n", "set-up, s", "factorisations", "multiply-adds a point", "ns a point"]
    header += ["bound / α: least, median"]
    with threadpoolctl.threadpool_limits(1):
        rows = [row(name) for name in names]
    return {"tables": {"stability": table(header, rows)}, "raw": rows}


def _is_available(name):
    return name == "helmholtz" or cases.is_available(name.removesuffix("_1e9"))
