"""A model of many cells is one Model, however its cells were made."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import certrom as cr
from support.cells import face_points, meets_tolerance, oscillators, plate
from support.models import ISAS, assert_bounds_hold, on_kernels


@cache
def built(way):
    options = {"rtol": 1e-3, "keep_basis": True, "training": 200}
    if way == "subspaces":
        return plate(), cr.reduce(plate(), cells=7, **options)
    return oscillators(), cr.reduce(oscillators(), cells="auto", max_size=16, **options)


@pytest.fixture(params=["subspaces", "direct"])
def case(request):
    return built(request.param)


def alone(model, index):
    """One cell, for all of the ranges."""
    return cr.Model(replace(model._data, cells=(model._data.cells[index],), cuts=[]))


def test_it_converges_and_its_cells_tile_the_ranges(case):
    problem, model = case
    assert model.cells > 2
    assert (model.guarantee, model.history.reason) == ("certified", "converged")
    assert model.history.coverage > 0.999
    points = problem.sample(20_000, rng=5)
    assert meets_tolerance(model, problem, points).mean() > 0.999
    counts = np.bincount(model._data.locate(points)) / len(points)
    shares = [cell.description["share"] for cell in model._data.cells]
    np.testing.assert_allclose(counts, shares, atol=0.015)
    assert model.cost == pytest.approx(counts @ model._core.costs, rel=0.03)


def test_bounds_hold_on_and_beside_the_faces(case):
    problem, model = case
    triples = np.concatenate([face_points(model, seed) for seed in range(2)])
    points = triples.reshape(-1, triples.shape[-1])
    below, on, above = model._data.locate(points).reshape(-1, 3).T
    assert (below != on).all()
    assert (on == above).all()
    exact = problem.solve_outputs(points)
    for isa in ISAS:
        assert_bounds_hold(on_kernels(model, isa), problem, points, exact)
    assert meets_tolerance(model, problem, points).all()


@pytest.mark.parametrize("count", [0, 1, 2, 9, 5000])
def test_results_come_from_each_points_cell_in_the_callers_order(case, count):
    problem, model = case
    points = problem.sample(count, rng=count)
    result, slopes, homes = (
        model.evaluate(points),
        model.jacobian(points),
        model._data.locate(points),
    )
    for index in range(model.cells):
        rows, cell = homes == index, alone(model, index)
        own = cell.evaluate(points[rows])
        np.testing.assert_allclose(result.values[rows], own.values, rtol=1e-12)
        np.testing.assert_allclose(result.bounds[rows], own.bounds, rtol=1e-4)
        np.testing.assert_allclose(slopes[rows], cell.jacobian(points[rows]), rtol=1e-8, atol=1e-12)


def test_jacobians_are_those_of_the_values(case):
    problem, model = case
    points = problem.sample(20, rng=0)
    slopes = model.jacobian(points) * points[:, None]
    for axis, step in enumerate(1e-6 * np.eye(points.shape[1])):
        differences = (model(points * (1 + step)) - model(points * (1 - step))) / 2e-6
        np.testing.assert_allclose(slopes[..., axis], differences, atol=1e-6 * abs(slopes).max())


def test_threads_change_no_bit(case):
    problem, model = case
    points = problem.sample(30_000, rng=0)
    one, many = (model.evaluate(points, threads=threads) for threads in (1, 3))
    np.testing.assert_array_equal(one.values, many.values)
    np.testing.assert_array_equal(one.bounds, many.bounds)


def test_statuses_stay_with_their_points():
    problem, model = built("subspaces")
    points = problem.sample(40, rng=0)
    before = model.evaluate(points)
    points[3], points[17], points[30] = (20, 1, 1), (-1, 1, 1), (0, 0, 0)
    result, others = model.evaluate(points), np.setdiff1d(range(40), [3, 17, 30])
    assert result.status[3] == cr.Status.OUTSIDE
    assert result.status[17] == cr.Status.OUTSIDE | cr.Status.UNCERTIFIED
    assert result.status[30] & cr.Status.FAILED
    assert not result.status[others].any()
    np.testing.assert_array_equal(result.values[others], before.values[others])
    assert_bounds_hold(model, problem, points[[3]])


def test_states_are_near_the_solutions(case):
    problem, model = case
    points = problem.sample(20, rng=0)
    exact = np.array([problem.solve(point) for point in points])
    errors = np.linalg.norm(model.state(points) - exact, axis=1)
    assert (errors <= 0.05 * np.linalg.norm(exact, axis=1)).all()


def test_saving_and_pickling_keep_everything(case, tmp_path):
    problem, model = case
    model.save(tmp_path / "cells.certrom")
    points = problem.sample(100, rng=0)
    for copy in cr.load(tmp_path / "cells.certrom"), pickle.loads(pickle.dumps(model)):
        assert (repr(copy), copy.history) == (repr(model), model.history)
        np.testing.assert_array_equal(copy.evaluate(points).bounds, model.evaluate(points).bounds)
        np.testing.assert_allclose(copy.state(points), model.state(points), rtol=1e-12, atol=1e-14)


def test_cells_are_cheaper_than_the_global_model():
    problem, model = built("subspaces")
    assert model.cells == 7
    assert model.cost < 0.6 * cr.reduce(problem, rtol=1e-3, training=200).cost


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"cells": 2}, "max_size"),
        ({"cells": "auto", "max_factorizations": 30}, "max_factorizations"),
    ],
)
def test_a_direct_build_that_is_cut_short_is_usable(options, reason):
    problem = oscillators()
    with pytest.warns(cr.ConvergenceWarning, match=reason):
        model = cr.reduce(problem, rtol=1e-3, max_size=12, keep_basis=True, **options)
    assert (model.history.reason, model.size) == (reason, 12)
    assert model.cells > 1
    assert model.history.factorizations <= options.get("max_factorizations", 40)
    points = problem.sample(2000, rng=0)
    assert model.history.coverage <= meets_tolerance(model, problem, points).mean() + 0.02
    assert_bounds_hold(model, problem, points[:20])


@pytest.mark.parametrize("failure", [KeyboardInterrupt, cr.SolveError])
def test_a_direct_build_keeps_its_work_when_it_is_stopped(failure):
    class Failing:
        calls = 0

        def factorize(self, A):
            self.calls += 1
            if self.calls > 30:
                raise failure("the matrix is singular")
            return cr._problem.solvers.Direct("splu").factorize(A)

    problem, options = oscillators(), {"cells": "auto", "max_size": 12, "solver": Failing()}
    if failure is KeyboardInterrupt:
        with pytest.warns(cr.ConvergenceWarning, match="interrupted"):
            model = cr.reduce(problem, **options)
    else:
        with pytest.raises(cr.BuildError, match="omega=") as caught:
            cr.reduce(problem, **options)
        model = caught.value.model
    assert model.cells > 2
    assert_bounds_hold(model, problem, problem.sample(20, rng=0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outputs", "options"),
    [(21, {"estimator": "randomized"}), (1, {"method": "saddle-point", "form": "general"})],
)
def test_what_has_no_subspace_cells_is_built_directly(outputs, options):
    problem = oscillators(20, outputs)
    model = cr.reduce(problem, rtol=1e-2, cells=2, **options)
    assert (model.cells, model.history.converged) == (2, True)
    assert_bounds_hold(model, problem, np.vstack([*face_points(model), problem.sample(20, rng=0)]))
