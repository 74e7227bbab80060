"""The default method races cheaper methods against the first."""

from functools import partial

import pytest

import certrom as cr
from support.cells import oscillators
from support.models import assert_bounds_hold, corners_and_sample
from support.problems import string, strips
from support.solvers import CountingSolver

METHODS = ("primal", "dual", "primal-dual", "saddle-point")


@pytest.mark.parametrize("limit", [None, 14])
def test_the_factorisations_of_a_lost_race_are_counted_and_limited(limit):
    solver = CountingSolver()
    history = cr.reduce(strips(), rtol=1e-5, solver=solver, max_factorizations=limit).history
    assert history.converged
    assert len(history.steps) < solver.count == history.factorizations <= (limit or 30)


def test_a_rival_that_won_can_be_truncated_and_refined_for_cells():
    problem = strips(outputs=12)
    model = cr.reduce(problem, rtol=1e-4)
    assert model.method == "primal"
    coarse = cr.truncate(model, rtol=1e-2)
    assert coarse.history.converged
    assert coarse.cost < model.cost
    assert_bounds_hold(coarse, problem, corners_and_sample(problem, 4))
    steps = cr.reduce(problem, rtol=1e-4, cells=2).history.steps
    assert steps[-1].relative_bound < 5e-5


@pytest.mark.parametrize(
    ("make_problem", "rtol"),
    [
        *(
            (partial(strips, 16, outputs=outputs, speed=speed), 1e-4)
            for outputs in (2, 12)
            for speed in (0, 4)
        ),
        (partial(strips, 30), 1e-2),  # the primal method, with the energy bound
        (partial(string, 2.1, 2.9), 1e-6),  # a model so small that fixed costs count
        (partial(oscillators, 30), 1e-4),  # a space that fills up
    ],
)
@pytest.mark.slow
def test_auto_is_about_as_cheap_as_the_best_named_method(make_problem, rtol):
    problem = make_problem()
    # The dual method alone needs a vector for each output and step, and is never the best here.
    named = [cr.reduce(problem, rtol=rtol, method=each) for each in METHODS if each != "dual"]
    model = cr.reduce(problem, rtol=rtol)
    assert model.history.converged
    assert model.cost <= 1.2 * min(each.cost for each in named)
    assert_bounds_hold(model, problem, corners_and_sample(problem, 4))
