"""The running bound, against exact solutions of the full system."""

import numpy as np
import pytest

import certrom as cr
from support import public_sets
from support.dynamics import Exact, effectivities, profiles, rod, rod_arguments, switched_run
from support.models import ISAS, corners_and_sample

STEP = 1e-3


@pytest.mark.parametrize("isa", ISAS)
def test_it_holds_for_each_kind_of_input(isa):
    problem, model = rod()
    model, rng = cr.TransientModel(model._data, _isa=isa), np.random.default_rng(0)
    for point in corners_and_sample(problem, 2):
        for times, inputs in profiles(model.ratings, STEP, 200, rng).values():
            result = model.simulate(point, times, inputs)
            errors = abs(Exact(problem, point, STEP).simulate(times, inputs) - result.values)
            assert result.certified.all()
            assert (errors <= result.bounds).all()
            assert (result.bounds <= model.worst_errors(point)).all()
            assert result.bounds.max() < 100 * errors.max()


def test_the_tolerance_is_a_share_of_the_largest_steady_rise():
    problem, model = rod()
    points = corners_and_sample(problem, 100)
    rises = (problem.solve_outputs(points) - 20 - points[:, 1, None, None]) * model.ratings
    largest = np.maximum(rises.clip(0).sum(axis=2), -rises.clip(None, 0).sum(axis=2)).max(axis=1)
    shares = model.worst_errors(points).max(axis=1) / largest
    assert (model.history.converged, model.guarantee) == (True, "certified")
    assert model.history.coverage > 0.999
    assert 1e-3 < shares.max() <= 1e-2


def test_it_is_near_the_error_of_the_worst_input():
    problem, model = rod()
    ratios = [effectivities(model, problem, p)["worst"] for p in problem.sample(3, rng=0)]
    assert min(ratios) >= 1
    assert np.median(ratios) < 20


def test_a_steady_start_stays_where_it_is():
    problem, model = rod()
    point, inputs = [0.3, 2], [1.5, -4]
    result = model.simulate(point, [0, STEP / 9, 5], [inputs] * 3, steady=inputs)
    exact = (problem.solve_outputs(point) - 22) @ inputs + 22
    assert result.certified.all()
    assert (abs(result.values - exact) <= result.bounds).all()
    assert np.ptp(result.values, axis=0).max() == 0


def test_it_does_not_grow_over_many_steps():
    problem, model = rod()
    times, inputs = profiles(model.ratings, STEP, 100_000, np.random.default_rng(0))["PWM"]
    result = model.simulate([0.1, 3], times, inputs)
    assert result.certified.all()
    assert (
        abs(Exact(problem, [0.1, 3], STEP).simulate(times, inputs) - result.values) <= result.bounds
    ).all()
    np.testing.assert_allclose(result.bounds[-10:], result.bounds[-1010:-1000], rtol=1e-3)


def test_a_short_step_is_flagged_while_it_spoils_the_bound():
    problem, model = rod()
    run, exact, flags = model.start([2, 2]), Exact(problem, [2, 2], STEP), []
    for inputs, share in [(0, 0.4), (1, 0.4), (1, 0.4), (1, 0.4), (1, 0.01), (0, 0.9), (0.5, 1)]:
        values, bounds = run.step([inputs, inputs], share * STEP)
        errors = abs(values - exact.step(np.full(2, inputs), share * STEP))
        assert (errors <= np.minimum(bounds, 0.01)).all()
        assert np.isfinite(bounds).all() == run.certified
        flags.append(run.certified)
    assert flags == [True, False, False, True, True, False, True]


def test_it_holds_across_changes_of_the_parameters_and_recovers():
    problem, model = rod()
    points = corners_and_sample(problem, 4)
    errors, bounds = switched_run(model, problem, points, np.random.default_rng(0))
    assert (errors <= bounds).all()
    assert 0.7 < np.isfinite(bounds).mean() < 1
    assert errors.max() < 0.01

    run = model.start(points[0], steady=1)
    for point in points:
        run.set_parameters(point)
    assert (run.step([1, 1], 1e4)[1] < model.worst_errors(points[-1])).all()


def test_a_point_without_a_certificate_is_not_forgotten():
    _, model = rod()
    run = model.start([1, 2], steady=1)
    run.set_parameters([1e-13, 2])
    run.step([1, 1], 1.0)
    assert run.status == cr.Status.OUTSIDE | cr.Status.UNCERTIFIED
    run.set_parameters([1, 2])
    assert np.isfinite(run.step([1, 1], 1.0)[0]).all()
    assert run.status == cr.Status.UNCERTIFIED


def test_unknowns_without_mass_respond_at_once():
    arguments = rod_arguments(21)
    problem = cr.Problem(**arguments | {"mass": [("c", np.arange(21) % 10 == 5)]})
    model = cr.reduce_transient(problem, min_step=STEP, rtol=1e-4, training=20)
    times, inputs = profiles([1, 1], STEP, 50, np.random.default_rng(0))["random"]
    result = model.simulate([3, 1.5], times, inputs)
    assert model.history.converged
    assert (
        abs(Exact(problem, [3, 1.5], STEP).simulate(times, inputs) - result.values) <= result.bounds
    ).all()
    A, _, _, D = model.state_space([3, 1.5])
    first = Exact(problem, [3, 1.5], STEP).step(np.array([1, 0]), 1e-12) - 21.5
    assert len(A) == 2 < model.size
    np.testing.assert_allclose(D[:, 0], first, atol=1e-4)


@pytest.mark.slow
@pytest.mark.release
@pytest.mark.parametrize(
    ("name", "options", "min_step", "size", "factorizations"),
    [("thermal_block", {"raw": True}, 1e-2, 110, 45), ("t2dal_bci", {}, 1e-3, 85, 30)],
)
def test_public_sets_take_small_models(name, options, min_step, size, factorizations):
    model = cr.reduce_transient(public_sets.load(name, **options), min_step=min_step)
    assert model.history.converged
    assert model.size <= size
    assert model.history.factorizations <= factorizations
    problem = public_sets.load(name)
    ratios = [effectivities(model, problem, point) for point in problem.sample(5, rng=0)]
    assert min(each["least"] for each in ratios) >= 1
    assert np.median([each["worst"] for each in ratios]) <= 40
    assert np.median([each["step"] for each in ratios]) <= 200
