"""The greedy loop: its schedules, its stops, and what it reports."""

import io
import itertools
import sys
from functools import partial

import numpy as np
import pytest
from scipy.stats import beta

import certrom as cr
from certrom._offline.basis import Basis
from certrom._problem.solvers import Splu
from support.cells import oscillators
from support.clocks import FakeClock
from support.models import assert_bounds_hold, corners_and_sample
from support.problems import diagonal, random_problem, string, strips
from support.solvers import CountingSolver

METHODS = ("primal", "dual", "primal-dual", "saddle-point")


def relative_bounds(model, points):
    result = model.evaluate(points)
    return result.norm_bound / np.linalg.norm(result.values, axis=-1)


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


@pytest.mark.parametrize("limit", [None, 14])
def test_the_factorisations_of_a_lost_race_are_counted_and_limited(limit):
    solver = CountingSolver()
    history = cr.reduce(strips(), rtol=1e-5, solver=solver, max_factorizations=limit).history
    assert history.converged
    assert len(history.steps) < solver.count == history.factorizations <= (limit or 30)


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


def test_the_same_seed_gives_the_same_model():
    problem = strips(12, speed=3)
    points = problem.sample(20, rng=0)
    first, second, other = (cr.reduce(problem, rng=seed).evaluate(points) for seed in (5, 5, 6))
    np.testing.assert_array_equal(first.values, second.values)
    np.testing.assert_array_equal(first.bounds, second.bounds)
    assert not np.array_equal(first.bounds, other.bounds)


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


def test_an_inexact_solver_never_makes_a_bound_false():
    class Noisy:
        def factorize(self, A):
            self.factor = Splu().factorize(A)
            return self

        def solve(self, B, adjoint=False):
            X = self.factor.solve(B, adjoint)
            return X * (1 + 1e-6 * np.random.default_rng(0).standard_normal(X.shape))

    for speed in (0, 3):
        problem = strips(10, speed=speed)
        model = cr.reduce(problem, rtol=1e-3, solver=Noisy())
        points = np.vstack([problem.sample(8, rng=0), [s.point for s in model.history.steps]])
        assert_bounds_hold(model, problem, points)


def test_a_full_dual_space_makes_any_primal_space_exact():
    operator = [(1, 2 * np.eye(2)), ("x", np.array([[0, 1], [0, 0]]))]
    problem = cr.Problem({"x": (0, 1)}, operator, [1, 1], [1, 0])
    x = np.linspace(0, 1, 9)
    for method, form in itertools.product(METHODS[1:], ["galerkin", "general"]):
        model = cr.project(problem, primal=[3, -1], dual=np.eye(2), method=method, form=form)
        result = model.evaluate(x[:, None])
        assert (abs(result.values[:, 0] - (2 - x) / 4) <= result.norm_bound).all()
        assert result.norm_bound.max() < 1e-13


def test_a_complex_output_is_not_conjugated():
    problem = cr.Problem({"x": (0.5, 2)}, [(1, [[1]]), ("1j*x", [[1]])], [1], [1j])
    for form in ("galerkin", "general"):
        result = cr.project(problem, dual=[1j], method="primal-dual", form=form).evaluate([1])
        assert abs(result.values[0] - (0.5 + 0.5j)) <= result.bounds[0] < 1e-13


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("case", ["zero load", "zero output", "constant", "empty", "too many"])
def test_degenerate_problems_and_spaces(case, method, tmp_path):
    changes = {
        "zero load": {"rhs": np.zeros(3)},
        "zero output": {"output": np.zeros((2, 3))},
        "constant": {"operator": np.diag([1, 2, 3])},
    }
    problem = diagonal(**changes.get(case, {}))
    points = problem.sample(5, rng=0)
    if case in changes:
        model = cr.reduce(problem, method=method)
    else:
        vectors = np.tile(cr.snapshots(problem, 4), 2)[:, : 0 if case == "empty" else None]
        model = cr.project(problem, primal=vectors, dual=vectors, method=method)
    model.save(tmp_path / "model.certrom")
    result, errors = assert_bounds_hold(cr.load(tmp_path / "model.certrom"), problem, points)
    assert result.certified.all()
    assert max(model.sizes["primal"], model.sizes["dual"]) <= 3
    assert (result.values == 0).all() if case == "empty" else errors.max() < 1e-12


def test_a_basis_stays_orthonormal_on_the_hilbert_matrix():
    hilbert = 1 / (np.arange(50)[:, None] + np.arange(50) + 1)
    for width in (1, 7, 50):
        basis = Basis(
            cr.Problem({"x": (0, 1)}, np.eye(50), np.ones(50), np.ones(50))._system.inner_product,
            float,
        )
        for start in range(0, 50, width):
            basis.extend(hilbert[:, start : start + width])
        U = basis.array
        assert 15 < len(basis) < 30
        assert abs(U.T @ U - np.eye(len(basis))).max() < 1e-13
        assert abs(hilbert - U @ (U.T @ hilbert)).max() < 1e-12


@pytest.mark.parametrize("kind", ["spd", "coercive", "complex"])
def test_truncate_gives_a_cheaper_model_with_the_same_guarantee(kind):
    problem = random_problem(kind, size=60, outputs=2, varying=True)
    options = {"method": "saddle-point" if kind == "spd" else "primal-dual", "keep_basis": True}
    fine = cr.reduce(problem, rtol=1e-4, **options)
    model = cr.truncate(fine, rtol=1e-1)
    assert (model.history.converged, model.guarantee) == (True, "certified")
    assert model.cost < fine.cost
    points = corners_and_sample(problem, 10)
    result, _ = assert_bounds_hold(model, problem, points)
    assert (result.norm_bound <= 0.1 * problem._system.output_norm(result.values)).all()
    with pytest.warns(cr.ConvergenceWarning):
        early = cr.reduce(problem, max_factorizations=len(model.history.steps), **options)
    np.testing.assert_allclose(result.bounds, early.evaluate(points).bounds, rtol=1e-6, atol=1e-10)
    np.testing.assert_allclose(model.state(points), early.state(points), atol=1e-10)
    with pytest.warns(cr.ConvergenceWarning, match="not accurate enough"):
        assert cr.truncate(model, rtol=1e-6).sizes == model.sizes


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
def test_auto_is_about_as_cheap_as_the_best_named_method(make_problem, rtol):
    problem = make_problem()
    # The dual method alone needs a vector for each output and step, and is never the best here.
    named = [cr.reduce(problem, rtol=rtol, method=each) for each in METHODS if each != "dual"]
    model = cr.reduce(problem, rtol=rtol)
    assert model.history.converged
    assert model.cost <= 1.2 * min(each.cost for each in named)
    assert_bounds_hold(model, problem, corners_and_sample(problem, 4))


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
    ("options", "message"),
    [
        ({"rtol": -1}, "rtol is -1"),
        ({"rtol": np.nan}, "rtol is nan"),
        ({"rtol": "1e-4"}, "rtol must be a number"),
        ({"rtol": 0}, "both 0"),
        ({"method": "sadle-point"}, "method is 'sadle-point'.*saddle-point"),
        ({"form": 3}, "form is 3"),
        ({"test_space": "ideal"}, "test_space"),
        ({"estimator": "energy", "stability": "scm"}, "would be ignored"),
        ({"stability": "min(x1, x2)"}, "inner_product"),
        ({"failure_probability": 1}, "failure_probability"),
        ({"schedule": None}, "schedule is None"),
        ({"training": np.zeros((0, 2))}, "training holds no points"),
        ({"training": np.ones((4, 3))}, "training"),
        ({"max_size": 2.5}, "max_size must be an integer"),
        ({"max_seconds": -1}, "max_seconds"),
        ({"round_size": 0}, "round_size"),
        ({"rng": -1}, "rng"),
        ({"solver": "lu"}, "solver"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(cr.CertromError, match=message):
        cr.reduce(diagonal(), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"primal": np.ones((2, 3))}, "primal has shape.*Transpose"),
        ({"dual": [1, np.nan, 0]}, "dual must be finite"),
        ({"primal": [1j, 0, 0]}, "primal is complex"),
        ({"primal": np.eye(3)[:, :2], "test": np.ones((3, 2))}, "test spans 1.*primal spans 2"),
        ({"test": np.ones(3), "test_space": "galerkin"}, "leave test_space out"),
        ({"test_space": cr.InverseInterpolation("snapshots")}, "give InverseInterpolation"),
    ],
)
def test_a_bad_space_is_named(options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.project(diagonal(), **options)
