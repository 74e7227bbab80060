"""The sampled bound on problems with terms."""

from unittest import mock

import numpy as np
import pytest

import certrom as cr
from certrom._offline.certificates import sampled
from certrom._offline.sampled.calibration import CHECKS
from support import assemblers
from support.constrained import stokes
from support.dense_family import dense_family
from support.loads import with_loads
from support.models import assert_bounds_hold, corners_and_sample
from support.problems import strips
from support.waves import chain

PROBLEMS = {
    "definite": lambda: strips(12),
    "complex, with loads": lambda: with_loads(dense_family(1, is_complex=True).problem, [1, 50]),
    "resonant": lambda: chain(0.5, size=40, top=3),
    "a null space": lambda: stokes(3, inflow=True),
}


def checked(problem, **options):
    model = cr.reduce(problem, **{"rtol": 1e-3, "estimator": "sampled"} | options)
    assert (model.guarantee, model.history.converged, model.history.calls) == ("sampled", True, 0)
    assert_bounds_hold(model, problem, corners_and_sample(problem, 40))
    return model


@pytest.mark.parametrize("name", PROBLEMS)
def test_it_holds(name):
    checked(PROBLEMS[name](), per_output=name == "definite")


def test_constraints_that_vary_get_a_small_space():
    """Whole snapshots would need several times the size, to shut out singular reduced systems."""
    assert checked(assemblers.bay_with_terms(4)).size <= 40


@pytest.mark.slow
def test_constraints_that_vary_in_an_assembler():
    problem = cr.Problem.from_assembler(*assemblers.bay(2))
    model = cr.reduce(problem, rtol=1e-2)
    assert model.history.converged
    assert_bounds_hold(model, problem, corners_and_sample(problem, 10))


def test_the_error_of_an_inexact_assembler_is_counted():
    given = strips(6)._definition

    def assemble(point):
        A = given.operator.at(point)
        A.data = A.data.astype(np.float32)
        return A, given.rhs.at(point), given.output.at(point)

    texts = list(given.operator.coefficients.expressions)
    problem = cr.Problem.from_assembler(assemble, given.space.ranges, texts, rtol=1e-5)
    with pytest.warns(cr.ConvergenceWarning, match="rounding"):
        model = cr.reduce(problem, rtol=1e-10, estimator="sampled")
    points = corners_and_sample(problem, 40)
    exact = assemblers.dense_outputs(assemble, points)[..., 0]
    assert_bounds_hold(model, problem, points, exact)


@pytest.mark.parametrize("is_large", [False, True])
def test_the_sketch_measures_the_dual_norm(is_large):
    system, rng = strips(12)._system, np.random.default_rng(0)
    loads = rng.standard_normal((system.size, 3))
    with mock.patch.multiple(
        sampled, _SKETCH_ROWS=4000, _LARGE_PRODUCT=0, is_bulky=lambda _: is_large
    ):
        lengths = np.linalg.norm(sampled.residual_sketch(system, rng).T @ loads, axis=0)
    squares = np.sum(loads * np.linalg.solve(system.inner_product.toarray(), loads), axis=0)
    np.testing.assert_allclose(lengths, np.sqrt(squares), rtol=0.05)


def test_all_the_attempts_together_keep_the_stated_confidence():
    assert sum(0.99**count for count in CHECKS) < 0.01


def test_a_bound_that_misses_the_tolerance_is_refined_and_tested_on_more_points():
    with mock.patch("certrom._offline.sampled.build._MARGINS", (0.01, 4)):
        assert f"{CHECKS[1]} random points" in checked(strips(12)).explanation


def test_project_refuses_it():
    with pytest.raises(cr.InputError, match="only reduce"):
        cr.project(strips(6), estimator="sampled")
