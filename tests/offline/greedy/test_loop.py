"""The greedy loop: where it looks, and what "converged" means."""

import io
import sys

import numpy as np
import pytest
from scipy.stats import beta

import certrom as cr
from support.models import corners_and_sample
from support.problems import diagonal, random_problem, strips
from support.solvers import CountingSolver


def relative_bounds(model, points):
    result = model.evaluate(points)
    return result.norm_bound / np.linalg.norm(result.values, axis=-1)


def test_with_given_points_each_step_takes_the_largest_bound():
    problem = strips(8)
    points = problem.sample(50, rng=3)
    options = {"rtol": 0, "atol": 1e-12, "training": points, "method": "primal-dual"}
    with pytest.warns(cr.ConvergenceWarning):
        models = [cr.reduce(problem, max_factorizations=count, **options) for count in range(5)]
    for earlier, step in zip(models, models[-1].history.steps, strict=False):
        bounds = earlier.evaluate(points).norm_bound
        assert step.point == tuple(points[bounds.argmax()])
        assert step.bound == pytest.approx(bounds.max())


def test_converged_means_that_fresh_points_and_corners_meet_the_tolerance():
    problem, solver = strips(), CountingSolver()
    model = cr.reduce(problem, rtol=1e-5, method="saddle-point", solver=solver)
    history = model.history
    assert (history.converged, history.reason) == (True, "converged")
    assert solver.count == history.factorizations == len(history.steps)
    assert (relative_bounds(model, corners_and_sample(problem, 0)) <= 1e-5).all()
    share = np.mean(relative_bounds(model, problem.sample(100_000, rng=9)) <= 1e-5)
    # Repeated tries can only lower the figure for one try at 99 %.
    assert 0.999 < history.coverage < 0.01 ** (1 / 10_000)
    assert share >= history.coverage


def test_a_small_training_set_is_not_believed():
    problem = strips()
    with pytest.warns(cr.ConvergenceWarning, match="training points"):
        model = cr.reduce(problem, training=problem.sample(4, rng=0))
    assert (model.history.converged, model.history.reason) == (False, "training")
    assert cr.reduce(problem, training=4).history.converged


def test_coverage_is_a_lower_confidence_limit_when_not_converged():
    problem = strips()
    with pytest.warns(cr.ConvergenceWarning):
        model = cr.reduce(problem, rtol=1e-3, max_factorizations=6)
    share = np.mean(relative_bounds(model, problem.sample(50_000, rng=9)) <= 1e-3)
    assert 0.05 < share < 0.99
    passed = round(1000 * share)
    assert beta.ppf(1e-6, passed, 1001 - passed) - 0.05 < model.history.coverage <= share


def test_the_same_seed_gives_the_same_model():
    problem = strips(12, speed=3)
    points = problem.sample(20, rng=0)
    first, second, other = (cr.reduce(problem, rng=seed).evaluate(points) for seed in (5, 5, 6))
    np.testing.assert_array_equal(first.values, second.values)
    np.testing.assert_array_equal(first.bounds, second.bounds)
    assert not np.array_equal(first.bounds, other.bounds)


def test_progress_is_shown_on_a_terminal_only(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    for stream, progress, shown in [
        (io.StringIO(), None, False),
        (Terminal(), None, True),
        (Terminal(), False, False),
        (io.StringIO(), True, True),
    ]:
        monkeypatch.setattr(sys, "stderr", stream)
        cr.reduce(diagonal(), progress=progress)
        assert ("reduce" in stream.getvalue()) == shown


@pytest.mark.parametrize(
    ("options", "stage"), [({}, "checking term 1 of"), ({"stability": "scm"}, "stability constant")]
)
def test_the_bar_names_the_set_up_before_any_snapshot(options, stage, monkeypatch):
    class Watching(CountingSolver):
        def factorize(self, A):
            shown.append(stream.getvalue())
            return super().factorize(A)

    stream, shown = io.StringIO(), []
    monkeypatch.setattr(sys, "stderr", stream)
    cr.reduce(random_problem("spd"), progress=True, solver=Watching(), **options)
    assert (
        0 < shown[0].index("setting up") < shown[0].index(stage) < shown[0].index("first snapshot")
    )
