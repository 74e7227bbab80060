"""tune=True: cheaper models with the same guarantee, and never dearer ones."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest

import certrom as cr
from certrom._offline.cells import improvement, tuning
from certrom._offline.certificates import certificate_of
from certrom._offline.certificates.stored import Weighing
from certrom._offline.greedy.evaluator import Evaluator
from certrom._offline.greedy.tolerance import Tolerance
from support.cells import meets_tolerance
from support.loads import with_loads
from support.models import assert_bounds_hold, corners_and_sample
from support.problems import diagonal, random_problem, strips

PROBLEMS = {
    "symmetric": lambda: strips(12),
    "skew": lambda: strips(12, speed=20),
    "lean": lambda: strips(12, outputs=30),
    "varying": lambda: random_problem("coercive", size=60, varying=True),
    "loads": lambda: with_loads(strips(12, speed=20), [1, 1e6, 1e-3]),
    "collocated": lambda: with_loads(strips(12), [1, 3, 2], collocated=True),
}


@cache
def built(name, rtol=1e-3):
    problem = PROBLEMS[name]()
    return problem, cr.reduce(problem, rtol=rtol, estimator="energy")


def assert_is_sound(model, problem):
    assert (model.history.converged, model.guarantee) == (True, "certified")
    assert model.history.coverage > 0.999
    assert_bounds_hold(model, problem, corners_and_sample(problem, 10))
    assert meets_tolerance(model, problem, problem.sample(3000, rng=9)).mean() > 0.999


@pytest.mark.parametrize("per_output", [False, True])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_gradients_are_those_of_the_loss(name, per_output):
    problem, model = built(name)
    (cell,), rng = model._data.cells, np.random.default_rng(0)
    points = problem.sample(7, rng=1)
    weights = Evaluator(model._data, Tolerance(1, 0, per_output)).scales(points)
    loss = certificate_of(cell).loss(cell, Weighing(model._data.description))(points, weights)
    bases = [np.linalg.qr(rng.standard_normal((cell.sizes[n], 5)))[0] for n in loss.names]
    scales = rng.uniform(1, 2, 7)
    gradients = loss(bases, scales, 3).gradients
    for space in range(2):
        steps = [(i == space) * 1e-6 * rng.standard_normal(b.shape) for i, b in enumerate(bases)]
        ahead, behind = (
            loss([b + sign * s for b, s in zip(bases, steps, strict=True)], scales, 3).value
            for sign in (1, -1)
        )
        assert (ahead - behind) / 2 == pytest.approx(np.vdot(gradients[space], steps[space]), 1e-4)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_loss_follows_the_core(name):
    problem, model = built(name)
    (cell,), points = model._data.cells, problem.sample(7, rng=1)
    weights = None, np.ones((7, cell.loads))
    loss = certificate_of(cell).loss(cell, Weighing(model._data.description))(points, weights)
    factors = model._core.sweep(points, 1)[3]
    ours = loss.bounds([np.eye(cell.sizes[n]) for n in loss.names])
    np.testing.assert_allclose(
        ours, factors[:, : cell.loads].max(axis=1) * factors[:, -1], rtol=0.15
    )


@pytest.mark.parametrize("name", ["symmetric", "skew", "lean"])
@pytest.mark.slow
def test_a_tuned_model_is_much_cheaper(name, tmp_path):
    problem, plain = built(name)
    model = cr.reduce(problem, rtol=1e-3, estimator="energy", tune=True, keep_basis=True)
    assert model.cost < 0.75 * plain.cost
    assert model.history.factorizations > plain.history.factorizations
    model.save(tmp_path / "tuned.certrom")
    assert_is_sound(cr.load(tmp_path / "tuned.certrom"), problem)
    point = problem.sample(1, rng=0)[0]
    state, exact = model.state(point), problem.solve(point)
    assert np.linalg.norm(state - exact) < 0.1 * np.linalg.norm(exact)
    for cheaper in cr.truncate(model, rtol=0.1), cr.localize(model, cells=2, rtol=1e-2):
        assert cheaper.cost < model.cost
        assert_is_sound(cheaper, problem)


def test_truncate_tunes_and_shows_a_bar(capsys):
    problem, fine = built("symmetric", 1e-5)
    model = cr.truncate(fine, rtol=1e-3, tune=True, progress=True)
    first_frame = capsys.readouterr().err.split("\r")[1]
    assert "tuning" in first_frame
    assert model.cost < 0.75 * cr.truncate(fine, rtol=1e-3).cost
    assert_is_sound(model, problem)


@pytest.mark.slow
def test_each_cell_is_tuned_alike_on_an_executor():
    problem, fine = built("skew", 1e-5)
    plain, model = (cr.localize(fine, cells=2, rtol=1e-3, tune=tune) for tune in (False, True))
    assert model._data.cuts == plain._data.cuts
    assert (np.array(model._core.costs) < plain._core.costs).all()
    assert_is_sound(model, problem)
    with ThreadPoolExecutor(2) as pool:
        assert cr.localize(fine, cells=2, rtol=1e-3, tune=True, executor=pool).cost == model.cost


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (diagonal(), {}),
        (diagonal(rhs=np.zeros(3)), {}),
        (strips(8), {"method": "primal-dual"}),
        (strips(8, speed=20), {"estimator": "residual"}),
        (random_problem("complex", size=20), {"rtol": 1e-2}),
        (strips(8), {"cells": 3}),
        (strips(10), {"cells": 3, "max_size": 22, "rtol": 1e-5, "estimator": "energy"}),
        (strips(8), {"estimator": "randomized"}),
    ],
)
def test_it_is_never_dearer_and_keeps_the_guarantee(problem, options):
    plain, model = (cr.reduce(problem, tune=tune, **options) for tune in (False, True))
    assert model.cost <= plain.cost
    assert (model.guarantee, model.history.reason) == (plain.guarantee, "converged")
    assert_bounds_hold(model, problem, corners_and_sample(problem, 10))


@pytest.mark.slow
def test_cells_that_are_built_from_the_problem_are_tuned_too():
    problem = strips(12, decades=4)
    options = {"cells": 2, "max_size": 20, "rtol": 1e-4, "estimator": "energy", "keep_basis": True}
    plain, model = (cr.reduce(problem, tune=tune, **options) for tune in (False, True))
    assert "first_column" in model._data.cells[0].description
    assert model.cost < plain.cost
    assert_is_sound(model, problem)
    for point in problem.sample(4, rng=0):
        exact = problem.solve(point)
        assert np.linalg.norm(model.state(point) - exact) < 0.1 * np.linalg.norm(exact)


def test_a_candidate_that_fails_the_trial_is_not_taken(monkeypatch):
    problem, fine = built("symmetric", 1e-5)
    too_small = cr.truncate(fine, rtol=0.1)._data.cells[0]
    monkeypatch.setattr(improvement, "tuned", lambda *_: [too_small])
    model = cr.truncate(fine, rtol=1e-3, tune=True)
    assert model.cost == cr.truncate(fine, rtol=1e-3).cost
    assert_is_sound(model, problem)


def test_an_interruption_or_a_failure_leaves_the_untuned_model(monkeypatch):
    problem, plain = built("symmetric")

    def stopped_by(error):
        def attempt(*_):
            raise error

        monkeypatch.setattr(tuning._Search, "attempt", attempt)
        return cr.reduce(problem, rtol=1e-3, estimator="energy", tune=True)

    with pytest.warns(RuntimeWarning, match="Tuning failed"):
        failed = stopped_by(MemoryError)
    for model in failed, stopped_by(KeyboardInterrupt):
        assert (model.history.converged, model.cost) == (True, plain.cost)


def test_what_cannot_be_tuned_says_why():
    with pytest.warns(RuntimeWarning, match="not tuned, as the test space"):
        model = cr.reduce(diagonal(), method="saddle-point", form="general", tune=True)
    assert model.history.converged
    for call in cr.truncate, cr.localize:
        with pytest.raises(cr.InputTypeError, match="tune"):
            call(built("symmetric")[1], rtol=0.1, tune="yes")
    with pytest.raises(cr.InputTypeError, match="tune"):
        cr.reduce(diagonal(), tune="yes")
