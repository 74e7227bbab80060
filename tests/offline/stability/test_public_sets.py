"""The default bound on real matrices, against inverse iteration (an upper bound on the truth)."""

import numpy as np
import pytest

from certrom._problem.solvers import make_solver
from certrom._problem.solving import PointSolver
from support import public_sets
from support.stability import estimate_inf_sup, find


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "least_share"),
    [
        ("thermal_fin", {}, 0.09),
        ("thermal_block", {}, 0.99),
        ("t2dal_bci", {}, 0.009),
        ("t2dal_bci", {"h_max": 1e9}, 0.2),
        ("anemometer", {}, 0.99),
        ("concrete", {}, 0.2),
        ("synthetic", {}, 0.01),
    ],
)
def test_auto_is_positive_everywhere_and_below_the_truth(name, options, least_share):
    problem = public_sets.load(name, **options)
    system, rng, stability = problem._system, np.random.default_rng(1), find(problem)
    assert stability.guarantee == "certified"
    assert (stability(system.space.sample(10_000, rng)) > 0).all()
    points = np.vstack([system.space.corners(8, rng), system.space.sample(2, rng)])
    solvers = (PointSolver(system, point, make_solver("auto")) for point in points)
    share = stability(points) / [estimate_inf_sup(system, solver, rng) for solver in solvers]
    assert least_share < share.min() <= share.max() <= 1
