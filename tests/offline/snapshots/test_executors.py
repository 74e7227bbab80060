"""Work on an executor's workers: the same results, whoever does it and whoever dies."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import certrom as cr
from certrom import _workers
from support.cells import Watched, oscillators, plate
from support.executors import Remote, assert_same
from support.problems import diagonal

OPTIONS = {"rtol": 1e-3, "training": 100, "solver": "splu"}


@pytest.fixture(scope="module")
def reference():
    return cr.reduce(plate(), round_size=4, **OPTIONS)


@pytest.mark.parametrize("workers", [1, 3])
def test_threads_give_the_model_of_the_round_size(reference, workers):
    with ThreadPoolExecutor(workers) as pool:
        assert_same(cr.reduce(plate(), executor=pool, **OPTIONS), reference)
    assert not _workers._owned


def test_the_problem_travels_once_and_factors_never(reference):
    remote = Remote(workers=2)
    assert_same(cr.reduce(plate(), executor=remote, **OPTIONS), reference)
    assert remote.parcels == 2
    assert remote.largest_reply < 2 * 8 * plate().size + 1000


def test_lost_tasks_are_sent_again(reference):
    assert_same(cr.reduce(plate(), executor=Remote(lost={2, 9, 10, 15}), **OPTIONS), reference)


def test_this_process_takes_over_from_an_executor_that_loses_everything(reference):
    with pytest.warns(RuntimeWarning, match="the worker is gone"):
        model = cr.reduce(plate(), executor=Remote(lost=range(12, 999)), **OPTIONS)
    assert_same(model, reference)


def test_cells_do_not_depend_on_the_executor(reference):
    options = {"cells": 3, "rtol": 1e-2}
    assert_same(
        cr.localize(reference, executor=Remote(), **options), cr.localize(reference, **options)
    )


def test_outputs_and_validation(reference):
    problem, points = plate(), plate().sample(6, rng=0)
    exact, remote = problem.solve_outputs(points), Remote()
    shaped = problem.solve_outputs(points.reshape(2, 3, -1), executor=remote)
    np.testing.assert_array_equal(shaped, exact.reshape(2, 3, -1))
    assert problem.solve_outputs(points[:0], executor=remote).shape == (0, 2)
    remote = Remote()
    np.testing.assert_array_equal(
        cr.validate(reference, problem, points, executor=remote).exact, exact
    )
    assert remote.tasks >= len(points)


def test_the_error_is_that_of_the_first_singular_point():
    points = [[1, 2], [3, 0], [0, 1], [1, 1]]
    with ThreadPoolExecutor(3) as pool, pytest.raises(cr.SolveError, match="x1=3, x2=0"):
        diagonal().solve_outputs(points, executor=pool)
    with pytest.raises(cr.BuildError, match="x1=0, x2=1") as caught:
        cr.reduce(diagonal(), training=[[1, 2], [0, 1]], executor=Remote())
    assert caught.value.model is not None


@pytest.mark.parametrize("cells", [1, "auto"])
def test_a_checkpoint_resumes_without_repeating_a_solve(cells, tmp_path):
    problem = oscillators(16)
    options = {"rtol": 1e-2, "training": 100, "cells": cells, "max_size": 10 if cells != 1 else 50}
    whole = cr.reduce(problem, round_size=4, **options)
    solver = Watched(tmp_path)
    options |= {"checkpoint": tmp_path / "state", "solver": solver}
    with pytest.warns(cr.ConvergenceWarning, match="max_factorizations"):
        cr.reduce(problem, executor=Remote(), max_factorizations=5, **options)
    with ThreadPoolExecutor(2) as pool:
        model = cr.reduce(problem, executor=pool, **options)
    assert_same(model, whole)
    assert len(solver.calls()) == whole.history.factorizations


def test_unusable_executors_are_refused():
    class Unpicklable:
        factorize = staticmethod(lambda A: None)

    closed = ThreadPoolExecutor(1)
    closed.shutdown()
    for options, cause in [
        ({"executor": 4}, "executor must be"),
        ({"executor": ThreadPoolExecutor}, "executor must be"),
        ({"executor": closed}, "Pass one that is open"),
        ({"executor": Remote(), "solver": Unpicklable()}, "solver cannot be sent"),
    ]:
        with pytest.raises(cr.CertromError, match=cause):
            diagonal().solve_outputs([1, 2], **options)


@pytest.mark.slow
def test_a_process_pool_that_breaks_loses_nothing(reference, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    solver = Watched(tmp_path, fatal_calls=[6])
    with (
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool,
        pytest.warns(RuntimeWarning, match="Nothing is lost"),
    ):
        model = cr.reduce(plate(), executor=pool, **OPTIONS | {"solver": solver})
    assert_same(model, reference)
    assert solver.calls()[0] != os.getpid() == solver.calls()[-1]


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_dask_cluster_finishes_when_a_worker_is_killed(reference, tmp_path, workers):
    distributed = pytest.importorskip("distributed")
    solver = Watched(tmp_path, fatal_calls=[6])
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=workers, silence_logs=50, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        model = cr.reduce(plate(), executor=client, **OPTIONS | {"solver": solver})
        points = plate().sample(3, rng=0)
        outputs = plate().solve_outputs(points, executor=client.get_executor())
    assert_same(model, reference)
    np.testing.assert_array_equal(outputs, plate().solve_outputs(points))
    calls = solver.calls()
    assert len(calls) > model.history.factorizations
    assert os.getpid() not in calls
    assert len(set(calls[:5])) == workers  # they share the work from the start
