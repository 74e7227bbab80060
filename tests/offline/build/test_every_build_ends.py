"""A build ends, within its limits and with a true reason, and loses nothing on the way."""

import errno
import tracemalloc
import warnings
from itertools import count
from shutil import copy

import numpy as np
import pytest
import scipy.sparse as sp

import certrom as cr
from certrom._offline import planner
from certrom._offline.cells import strategy
from certrom._offline.snapshots import checkpoint
from certrom._offline.stability import natural_norm
from support.cells import oscillators
from support.clocks import FakeClock
from support.models import assert_bounds_hold, corners_and_sample
from support.problems import diagonal, held_plate, random_problem, string, strips
from support.solvers import CountingSolver
from support.stored import DATA


def rod_with_multipliers():
    edges = sp.csr_array(np.diff(np.eye(5), axis=0))
    ends, none = sp.eye_array(5).tocsr()[[0, 4]], sp.csr_array((2, 2))
    operator = [
        (k, sp.block_diag([4 * edges[r].T @ edges[r], none]))
        for k, r in [("a", [0, 1]), ("b", [2, 3])]
    ]
    operator.append((1, sp.block_array([[None, ends.T], [ends, None]])))
    return cr.Problem(
        dict.fromkeys("ab", cr.LogUniform(0.1, 10)), operator, np.eye(7)[-1], np.eye(7)[2]
    )


@pytest.mark.filterwarnings("ignore::certrom.CertificationWarning")
def test_multipliers_that_stay_get_a_projection_that_cannot_be_singular():
    problem = rod_with_multipliers()
    vars(problem).update(_system=problem._plain)
    model = cr.reduce(problem)
    assert (model.history.reason, model.form) == ("converged", "general")
    a, b = (points := corners_and_sample(problem, 20)).T
    result = model.evaluate(points)
    assert (abs(result.values[:, 0] - b / (a + b)) <= result.norm_bound).all()
    assert (result.norm_bound <= 1e-4 * result.values[:, 0]).all()


def test_a_loop_that_makes_no_progress_stops():
    """Every Galerkin system of a skew operator on an odd number of vectors is singular."""
    skew = np.eye(8, k=1) - np.eye(8, k=-1)
    problem = cr.Problem({"x": (1, 2)}, [("x", skew)], np.ones(8), np.ones(8))
    with pytest.warns(cr.ConvergenceWarning, match="Galerkin system is singular"):
        model = cr.reduce(problem, method="primal", form="galerkin")
    assert model.history.factorizations < 10


@pytest.mark.filterwarnings("ignore::certrom.ConvergenceWarning")
@pytest.mark.parametrize("limit", [0, 1, 3, 8])
@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "randomized"},
        {"method": "primal", "test_space": cr.InverseInterpolation(5)},
        {},
    ],
    ids=["guess", "inverse", "natural norm"],
)
@pytest.mark.filterwarnings("ignore::certrom.CertificationWarning")
def test_the_planning_keeps_to_max_factorizations(options, limit):
    solver, problem = CountingSolver(), random_problem("general", size=20)
    model = cr.reduce(problem, rtol=1e-8, max_factorizations=limit, solver=solver, **options)
    assert solver.count == model.history.factorizations == limit
    assert len(model.history.steps) >= limit // 3


@pytest.mark.filterwarnings("ignore::certrom.CertificationWarning")
def test_the_search_gets_a_third_of_the_time_and_the_snapshots_the_rest(monkeypatch):
    problem, clock = string(0.5, 90.5, size=200), FakeClock(monkeypatch)
    monkeypatch.setattr(planner, "find_split", lambda *_: None)
    monkeypatch.setattr(natural_norm, "_require_prospect", lambda *_: None)
    with pytest.warns(cr.ConvergenceWarning, match="max_seconds"):
        model = cr.reduce(problem, max_seconds=90, solver="splu")  # one factorisation a point
    assert "max_seconds ran out" in model.explanation
    assert model.history.steps[0].seconds <= 30 + 2  # and that step itself
    assert len(model.history.steps) > 40
    assert 90 <= clock.now <= 92


def test_an_empty_model_is_not_called_usable():
    with pytest.warns(cr.ConvergenceWarning, match="size 0, so it is of no use") as caught:
        cr.reduce(diagonal(), max_seconds=0)
    assert "usable" not in str(caught[0].message)


@pytest.mark.parametrize("failure", [RuntimeError("no licence"), OSError(), KeyboardInterrupt()])
def test_a_failure_after_convergence_leaves_the_converged_model(failure):
    problem, whole = strips(), CountingSolver()
    steps = len(cr.reduce(problem, rtol=1e-5, solver=whole).history.steps)
    assert whole.count > steps  # the rest served a race
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = cr.reduce(problem, rtol=1e-5, solver=CountingSolver(steps + 1, failure))
    assert (model.history.reason, len(model.history.steps)) == ("converged", steps)
    expected = [] if isinstance(failure, KeyboardInterrupt) else [(RuntimeWarning, __file__)]
    assert [(each.category, each.filename) for each in caught] == expected


def test_running_out_of_memory_keeps_the_work():
    with pytest.raises(cr.BuildError, match="memory ran out") as caught:
        cr.reduce(strips(8), solver=CountingSolver(3, MemoryError()))
    assert len(caught.value.model.history.steps) == 2


@pytest.mark.parametrize(
    ("failure", "warning", "reason"),
    [
        (KeyboardInterrupt, cr.ConvergenceWarning, "interrupted"),
        (MemoryError, RuntimeWarning, "converged"),
    ],
)
def test_a_stop_among_the_cells_leaves_the_global_model(failure, warning, reason, monkeypatch):
    def stop(*_):
        raise failure

    monkeypatch.setattr(strategy, "subdivide", stop)
    problem = strips(8)
    with pytest.warns(warning):
        model = cr.reduce(problem, cells=4)
    assert (model.cells, model.history.reason) == (1, reason)
    assert_bounds_hold(model, problem, problem.sample(3, rng=0))


def test_cells_that_differ_in_method_say_so():
    model = cr.reduce(oscillators(30), rtol=1e-3, cells=8, max_size=12)
    kinds = {(cell.description["projection"]["kind"], *cell.sizes) for cell in model._data.cells}
    assert len(kinds) > 1
    assert model.method == "mixed"


@pytest.mark.parametrize("test_space", ["minimal-residual", cr.InverseInterpolation(points=2)])
def test_the_energy_bound_with_a_varying_test_space_gets_cells(test_space):
    problem = strips(5)
    model = cr.reduce(problem, rtol=1e-2, method="primal", test_space=test_space, cells=2)
    assert (model.estimator, model.cells, model.history.converged) == ("energy", 2, True)
    assert_bounds_hold(model, problem, corners_and_sample(problem, 5))


@pytest.mark.parametrize("good_writes", [0, 1])
def test_a_full_disk_warns_once_and_the_build_goes_on(good_writes, tmp_path, monkeypatch):
    write, writes, path = checkpoint.write_archive, count(), tmp_path / "file"

    def filling(*arguments):
        if next(writes) >= good_writes:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(*arguments)

    monkeypatch.setattr(checkpoint, "write_archive", filling)
    with pytest.warns(RuntimeWarning, match="checkpoint .*file.* No space left") as caught:
        assert cr.reduce(strips(8), checkpoint=path).history.converged
    assert (len(caught), path.exists()) == (1, bool(good_writes))


def test_a_stored_checkpoint_resumes_though_its_problem_is_now_prepared_otherwise(tmp_path):
    path, solver = copy(DATA / "format1" / "plate.checkpoint", tmp_path), CountingSolver()
    with pytest.raises(cr.InputError, match="another problem"):
        cr.reduce(held_plate(penalty=1e8), method="saddle-point", checkpoint=path)
    model = cr.reduce(held_plate(), method="saddle-point", checkpoint=path, solver=solver)
    assert model.history.converged
    assert solver.count == model.history.factorizations - 2


def rod_terms(n):
    slope = n * (sp.eye_array(n) - sp.eye_array(n, k=-1)).tocsr()
    return [("a", slope[: n // 2].T @ slope[: n // 2]), ("b", slope[n // 2 :].T @ slope[n // 2 :])]


@pytest.mark.release
@pytest.mark.slow
@pytest.mark.parametrize("weights", [None, np.linspace(1, 2, 20_000)], ids=["plain", "weighted"])
def test_20000_outputs_need_no_matrix_of_that_order(weights):
    output = sp.vstack([sp.eye_array(500)] * 40)
    problem = cr.Problem(
        dict.fromkeys("ab", (0.5, 2)), rod_terms(500), np.ones(500), output, output_product=weights
    )
    tracemalloc.start()
    model = cr.reduce(problem, rtol=1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.history.converged
    assert peak < 0.1 * 8 * 20_000**2
    assert_bounds_hold(model, problem, corners_and_sample(problem, 2))
    energy = cr.reduce(problem, rtol=1e-3, estimator="energy")
    assert_bounds_hold(energy, problem, corners_and_sample(problem, 2))


def test_50_load_terms_and_44_outputs_cost_no_more_than_they_must():
    n = 200
    loads = [
        (f"cos({i / 50}*a + b)", np.sin(np.linspace(0, 1 + i, n)) / (1 + i) ** 2) for i in range(50)
    ]
    operator = [*rod_terms(n), (1, sp.eye_array(n))]
    problem = cr.Problem(dict.fromkeys("ab", (0.5, 2)), operator, loads, np.eye(n)[24::4])
    assert "many load terms" in cr.reduce(problem, rtol=1e-3).explanation
    model = cr.reduce(problem, rtol=1e-3, estimator="energy")
    assert model.cost < 3 * 51**2 * 45**2 / 50
    for each in model, cr.localize(model, cells=2, rtol=0.1):
        assert_bounds_hold(each, problem, corners_and_sample(problem, 4))


@pytest.mark.parametrize("index", [np.int8, np.uint16, np.int32, np.int64, np.uint64])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr"])
def test_any_index_type_serves(layout, index):
    def typed(matrix):
        matrix = sp.coo_array(matrix).asformat(layout)
        if layout == "coo":
            matrix.coords = tuple(axis.astype(index) for axis in matrix.coords)
        else:
            matrix.indices, matrix.indptr = (
                matrix.indices.astype(index),
                matrix.indptr.astype(index),
            )
        return matrix

    operator = [(text, typed(term)) for text, term in rod_terms(12)]
    problem = cr.Problem(
        dict.fromkeys("ab", (0.5, 2)),
        operator,
        typed(np.ones((12, 1))),
        typed(np.eye(12)[:2]),
        inner_product=typed(np.eye(12)),
        output_product=typed([[2, 1], [1, 2]]),
    )
    expected = np.linalg.solve(sum(term.toarray() for _, term in rod_terms(12)), np.ones(12))[:2]
    np.testing.assert_allclose(cr.reduce(problem, rtol=1e-8)([1, 1]), expected, rtol=1e-7)


@pytest.mark.parametrize("method", ["__call__", "jacobian"])
def test_a_warning_in_a_sampling_loop_shows_once(method):
    evaluate = getattr(cr.reduce(diagonal()), method)
    with warnings.catch_warnings(record=True, action="default") as caught:
        for size in range(1, 20):
            evaluate(np.full((size, 2), 11.0))
    assert [str(each.message)[:13] for each in caught] == ["Of 1 points, "]
