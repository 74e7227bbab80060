"""A user's own lower bound, and the estimate that it is checked against."""

import numpy as np
import pytest

import certrom as cr
from certrom._offline.stability import check_stability
from certrom._problem.solvers import make_solver
from certrom._problem.solving import PointSolver
from support import problems
from support.stability import dense_constants, estimate_inf_sup, find, inside

PROBLEM = problems.diagonal(inner_product=np.eye(3))


def check(bound, point):
    system, point = PROBLEM._system, np.array(point, float)
    solver = PointSolver(system, point, make_solver("auto"))
    check_stability(find(PROBLEM, bound), system, point, solver, np.random.default_rng(0))


def test_it_is_conditional_and_evaluated_as_given():
    stability = find(PROBLEM, "min(x1, x2)")
    assert (stability.guarantee, stability.expression) == ("conditional", "min(x1, x2)")
    assert stability(np.array([[1.0, 2], [3, -1]])).tolist() == [1, -1]
    assert find(PROBLEM, 0.1)(np.ones((2, 2))).tolist() == [0.1, 0.1]


def test_only_a_bound_that_is_too_large_is_caught():
    for point in inside(PROBLEM):
        check("min(x1, x2)", point)
    check("x1 - 5", [1, 2])
    with pytest.raises(cr.InputError, match=r"x1=1, x2=2.*1\.001"):
        check("1.001 * min(x1, x2)", [1, 2])


@pytest.mark.parametrize(
    ("problem", "bound", "message"),
    [
        (problems.diagonal(), "x1", "inner_product"),
        (PROBLEM, "min_theta", "'min-theta'"),
        (PROBLEM, "1j * x1", "real"),
    ],
)
def test_unusable_bounds_are_refused(problem, bound, message):
    with pytest.raises(cr.InputError, match=message):
        find(problem, bound)


@pytest.mark.parametrize("kind", problems.KINDS)
def test_the_estimate_is_just_above_the_truth(kind):
    problem = problems.random_problem(kind)
    system, points, rng = problem._system, inside(problem, 2), np.random.default_rng(0)
    solvers = [PointSolver(system, point, make_solver("auto")) for point in points]
    ratio = [estimate_inf_sup(system, s, rng) for s in solvers] / dense_constants(problem, points)
    assert 1 - 1e-12 <= ratio.min() <= ratio.max() < 1.3
