"""Each way in which the loop can end early leaves a model and a reason."""

import numpy as np
import pytest

import certrom as cr
from certrom._offline.greedy.trials import Trials
from support.clocks import FakeClock
from support.models import assert_bounds_hold
from support.problems import diagonal, strips
from support.solvers import CountingSolver

METHODS = ("primal", "dual", "primal-dual", "saddle-point")


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize(
    ("limit", "value"),
    [("max_size", 1), ("max_size", 5), ("max_factorizations", 2), ("max_seconds", 4)],
)
def test_a_limit_gives_a_usable_model_a_warning_and_the_reason(limit, value, method, monkeypatch):
    problem, clock = strips(8), FakeClock(monkeypatch)
    with pytest.warns(cr.ConvergenceWarning, match=limit):
        model = cr.reduce(problem, rtol=1e-8, method=method, **{limit: value})
    assert (model.history.converged, model.history.reason) == (False, limit)
    used = {"max_size": model.size, "max_factorizations": model.history.factorizations}
    assert (used | {"max_seconds": clock.now})[limit] == value
    assert model.size > 0
    assert_bounds_hold(model, problem, problem.sample(4, rng=0))


@pytest.mark.parametrize("bad", [(-1, 1), (0, 1)])
def test_a_singular_training_point_is_named_and_the_work_is_kept(bad):
    with pytest.raises(cr.BuildError, match=f"x1={bad[0]}, x2=1.*singular") as caught:
        cr.reduce(diagonal(), training=[(1, 2), bad, (3, 1)])
    assert caught.value.model.history.reason == "error"
    assert_bounds_hold(caught.value.model, diagonal(), np.array([[1.0, 2.0]]))


def test_a_failure_midway_keeps_the_steps_before_it():
    problem = strips(8)
    with pytest.raises(cr.BuildError, match="Cannot solve at k1=") as caught:
        cr.reduce(problem, solver=CountingSolver(4, RuntimeError("out of licences")))
    assert len(caught.value.model.history.steps) == 3
    assert_bounds_hold(caught.value.model, problem, problem.sample(4, rng=0))


def test_a_pure_neumann_matrix_is_refused():
    differences = np.diff(np.eye(6), axis=0)
    with pytest.raises(cr.CertromError, match=r"k=.*singular"):
        cr.reduce(
            cr.Problem({"k": (1, 2)}, [("k", differences.T @ differences)], np.ones(6), np.ones(6))
        )


def test_ctrl_c_leaves_the_best_model_so_far():
    problem = strips(8)
    with pytest.warns(cr.ConvergenceWarning, match="interrupted"):
        model = cr.reduce(problem, solver=CountingSolver(4), keep_basis=True)
    assert (model.history.reason, model.sizes["primal"]) == ("interrupted", 3)
    point = model.history.steps[-1].point
    np.testing.assert_allclose(model.state(point), problem.solve(point), rtol=1e-9)


@pytest.mark.filterwarnings("ignore::certrom.ConvergenceWarning")
@pytest.mark.parametrize(("rtol", "reason"), [(1e-20, "rounding"), (1e-4, "converged")])
def test_only_a_trial_that_cannot_pass_is_cut_short(monkeypatch, rtol, reason):
    lengths, batches = [], Trials.batches

    def counted(self, most):
        lengths.append(0)
        for points in batches(self, most):
            lengths[-1] += len(points)
            yield points

    monkeypatch.setattr(Trials, "batches", counted)
    monkeypatch.setattr("certrom._offline.greedy.training._FUTILE_WORK", 0)  # as for a dear model
    assert cr.reduce(strips(4), rtol=rtol).history.reason == reason
    assert max(lengths) > 10_000 if reason == "converged" else 2000 <= max(lengths) < 3000


@pytest.mark.parametrize("rtol", [1e-4, 1e-7, 1e-12])
def test_a_size_that_suits_two_spaces_suits_the_default_too(rtol):
    problem, options = strips(12, speed=5, outputs=1), {"rtol": rtol, "training": 200}
    size = cr.reduce(problem, estimator="residual", **options).size
    model = cr.reduce(problem, max_size=size + 5, **options)
    assert (model.history.reason, model.guarantee) == ("converged", "certified")
    assert "would exceed max_size" in model.explanation
    assert_bounds_hold(model, problem, problem.sample(20, rng=0))


@pytest.mark.parametrize(("options", "size"), [({}, 16), ({"estimator": "energy"}, 52)])
def test_a_full_space_is_kept_if_two_are_hopeless_or_not_allowed(options, size):
    with pytest.warns(cr.ConvergenceWarning, match="max_size"):
        model = cr.reduce(strips(12, speed=5, outputs=1), rtol=1e-7, max_size=size, **options)
    assert model.sizes["combined"] == size
    assert model.history.factorizations == len(model.history.steps)


def test_a_limit_that_ends_the_second_certificates_loop_is_the_reason():
    problem, options = strips(12, speed=5, outputs=2), {"rtol": 1e-12, "training": 200}
    with pytest.warns(cr.ConvergenceWarning, match="rounding"):
        first = cr.reduce(problem, estimator="energy", **options)
    most = first.history.factorizations + 1
    with pytest.warns(cr.ConvergenceWarning, match="max_factorizations"):
        cr.reduce(problem, max_factorizations=most, **options)
