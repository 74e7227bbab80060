"""Which snapshots each schedule takes, and which spaces get them."""

import numpy as np
import pytest

import certrom as cr
from certrom._problem.solvers import Direct
from support.models import assert_bounds_hold, corners_and_sample
from support.problems import strips

METHODS = ("primal", "dual", "primal-dual", "saddle-point")


@pytest.mark.parametrize("enrichment", ["partial", "full"])
@pytest.mark.parametrize("schedule", ["simultaneous", "alternate", "separate"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("speed", "form"), [(0, "galerkin"), (4, "general")])
def test_every_schedule_converges_and_enriches_as_published(
    speed, form, method, schedule, enrichment
):
    problem = strips(7, decades=1, outputs=2, speed=speed)
    options = {"method": method, "form": form, "schedule": schedule, "enrichment": enrichment}
    model = cr.reduce(problem, rtol=1e-2, estimator="residual", **options)
    assert model.history.converged
    assert_bounds_hold(model, problem, corners_and_sample(problem, 2))
    width = 2 if enrichment == "full" else 1
    expected = [(1, width), (2, 2 * width)]
    if method == "primal":
        expected = [(1, 0), (2, 0)]
    elif method == "dual":
        expected = [(0, width), (0, 2 * width)]
    elif schedule != "simultaneous":
        expected = [(0, width), (1, width)]
    steps = model.history.steps[:2]
    assert [(step.sizes["primal"], step.sizes["dual"]) for step in steps] == expected


@pytest.mark.parametrize("method", ["primal", "primal-dual", "saddle-point"])
@pytest.mark.parametrize(
    "test_space",
    ["minimal-residual", cr.InverseInterpolation(3), cr.InverseInterpolation("snapshots")],
    ids=["minimal-residual", "greedy-inverse", "snapshot-inverse"],
)
def test_every_test_space_converges(test_space, method):
    problem = strips(7, decades=1, outputs=2, speed=4)
    model = cr.reduce(problem, rtol=1e-2, method=method, test_space=test_space)
    assert (model.history.converged, model.guarantee) == (True, "certified")
    assert_bounds_hold(model, problem, corners_and_sample(problem, 4))


def test_an_inexact_solver_never_makes_a_bound_false():
    class Noisy:
        def factorize(self, A):
            self.factor = Direct("splu").factorize(A)
            return self

        def solve(self, B, adjoint=False):
            X = self.factor.solve(B, adjoint)
            return X * (1 + 1e-6 * np.random.default_rng(0).standard_normal(X.shape))

    for speed in (0, 3):
        problem = strips(10, speed=speed)
        model = cr.reduce(problem, rtol=1e-3, solver=Noisy())
        points = np.vstack([problem.sample(8, rng=0), [s.point for s in model.history.steps]])
        assert_bounds_hold(model, problem, points)
