"""Snapshots from the factors at hand: as good as exact ones, and only where they pay."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import certrom as cr
from certrom._offline.snapshots import policy, source
from certrom._offline.snapshots.krylov import Deflated, Space, improved
from certrom._problem.solvers import Direct
from support.executors import Remote, assert_same
from support.models import assert_bounds_hold, corners_and_sample
from support.problems import KINDS, cube, random_problem, string, strips
from support.solvers import CountingSolver


def iterations(model):
    return [step.iterations for step in model.history.steps]


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.integers(0, 2**32), st.booleans(), st.booleans(), st.integers(0, 10))
def test_the_iterations_remove_most_of_the_reduced_error(seed, is_definite, is_complex, rank):
    rng, size = np.random.default_rng(seed), 120

    def draw(*shape):
        real = rng.normal(size=shape)
        return real + 1j * rng.normal(size=shape) if is_complex else real

    turn, twist = np.linalg.qr(draw(size, size))[0], draw(size, size) / size**0.5
    A = H = (turn * 10 ** rng.uniform(-0.5, 0.5, size)) @ turn.conj().T
    A = A if is_definite else A + 0.3 * (twist - twist.conj().T)
    V, first = draw(size, rank), draw(size, 2) * [1e-150, 1e150]
    loads = np.hstack([first, 3 * first[:, :1], 0 * first[:, :1]])  # dependent, and zero
    system = Deflated(sp.csr_array(A), np.copy, Space(V, V.conj().T @ A @ V))
    found, count = improved(
        system, loads, None if is_definite else sp.eye_array(size).tocsr(), 0.03, 60
    )

    def energies(X):
        errors = (X - np.linalg.solve(A, loads))[:, :3] * [1e150, 1e-150, 1e150]
        return np.sqrt(np.sum(errors.conj() * (H @ errors), axis=0).real)

    assert (energies(found) < 0.15 * energies(system.reduced(loads))).all()
    assert not found[:, 3].any()
    assert count < 25


def test_an_attempt_ends_with_its_budget_or_on_an_indefinite_matrix():
    size = 400
    nothing, loads = Space(np.zeros((size, 0)), np.zeros((0, 0))), np.ones((size, 1))
    hard = Deflated(sp.diags_array(np.logspace(0, 8, size)).tocsr(), np.copy, nothing)
    for product in None, sp.eye_array(size, format="csr"):
        found, count = improved(hard, loads, product, 0.03, 20)
        assert found is None
        assert count <= 20
    assert improved(Deflated(-hard.A, np.copy, nothing), loads, None, 0.03, 20) == (None, 0)


@pytest.mark.filterwarnings("ignore::certrom.CertificationWarning")
@pytest.mark.parametrize("method", ["auto", "primal", "primal-dual"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_problem_converges_with_bounds_that_hold(kind, method):
    problem = random_problem(kind, size=60)
    model = cr.reduce(problem, rtol=1e-3, method=method, snapshots="iterative")
    assert model.history.converged
    assert sum(iterations(model)) > 0
    assert_bounds_hold(model, problem, corners_and_sample(problem, 10))


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: cube(9), {"cells": 3}),
        (lambda: cube(9), {"tune": True}),
        (lambda: cube(7, speed=0.1), {"estimator": "residual"}),
        (lambda: cube(9, reference=[9, 9, 9]), {"estimator": "randomized"}),
        (lambda: cr.examples.package(resolution=0.5), {"per_output": True}),
        (lambda: string(0.5, 6.5, damping=0.05), {}),
    ],
    ids=["cells", "tune", "flow", "randomized", "loads", "resonances"],
)
def test_the_other_capabilities_take_such_snapshots(make, options):
    problem = make()
    model = cr.reduce(problem, rtol=1e-3, snapshots="iterative", **options)
    assert model.history.converged
    assert model.history.factorizations < len(model.history.steps)
    assert_bounds_hold(model, problem, corners_and_sample(problem, 5))


def test_the_bounds_hold_however_poor_the_snapshots_and_the_build_goes_on(monkeypatch):
    def useless(system, loads, *_):
        return system.reduced(loads) + 1e-3 * np.cos(np.arange(len(loads)) ** 2)[:, None], 1

    monkeypatch.setattr(source, "improved", useless)
    problem = cube(8)
    model, exact = (cr.reduce(problem, snapshots=way) for way in ("iterative", "direct"))
    assert model.history.converged
    assert len(model.history.steps) <= len(exact.history.steps) + 8
    assert_bounds_hold(model, problem, corners_and_sample(problem, 10))


def test_the_rounding_floor_is_still_found():
    with pytest.warns(cr.ConvergenceWarning):
        model = cr.reduce(strips(8), rtol=1e-20, snapshots="iterative")
    assert model.history.reason == "rounding"


def test_auto_iterates_on_a_solid_mesh_and_the_history_tells(tmp_path):
    problem = cr.examples.bridge()
    with pytest.warns(cr.ConvergenceWarning):
        model = cr.reduce(problem, max_size=10, solver="splu")
    history = model.history
    assert history.factorizations == history.steps[-1].factorizations == 1 < len(history.steps)
    assert all(iterations(model)[1:])
    assert f"1 factorisations and {sum(iterations(model))} iterations" in repr(model)
    model.save(tmp_path / "model")
    assert cr.load(tmp_path / "model").history == history


@pytest.mark.filterwarnings("ignore::certrom.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"method": "primal"},
        {"enrichment": "full"},
        {"solver": CountingSolver()},
        {"snapshots": "direct"},
    ],
)
def test_auto_leaves_alone_what_the_user_has_named(options, monkeypatch):
    monkeypatch.setattr(policy.Policy, "_budget", lambda *_: 100)
    assert any(iterations(cr.reduce(cube(6))))
    assert not any(iterations(cr.reduce(cube(6), **options)))


def test_auto_factorises_small_and_plane_problems():
    for problem in cube(8), strips(150):
        model = cr.reduce(problem, rtol=1e-2)
        assert not any(iterations(model))
        assert model.history.factorizations >= len(model.history.steps)


def test_attempts_that_fail_waste_little(monkeypatch):
    monkeypatch.setattr(policy.Policy, "_budget", lambda *_: 20)
    monkeypatch.setattr(source, "improved", lambda *arguments: (None, arguments[-1]))
    model = cr.reduce(cube(8, decades=8), rtol=1e-4)
    steps = len(model.history.steps)
    assert 0 < sum(iterations(model)) <= 20 * (1 + 0.02 * steps)
    assert_same(model, cr.reduce(cube(8, decades=8), rtol=1e-4, snapshots="direct"))


def test_a_factorised_point_preconditions_its_neighbours(monkeypatch):
    """The symmetric part, which is all that the build holds at first, knows nothing of the flow."""
    problem = strips(30, speed=3000, decades=0.3)
    model = cr.reduce(problem, rtol=1e-6, snapshots="iterative")
    assert np.median([count for count in iterations(model) if count]) < 20
    monkeypatch.setattr(source.LocalSource, "factor", lambda self, *_: self.system.riesz)
    unanchored = cr.reduce(problem, rtol=1e-6, snapshots="iterative")
    assert sum(iterations(unanchored)) > 3 * sum(iterations(model))


@pytest.mark.parametrize(("speed", "rtol"), [(0, 1e-7), (0.05, 1e-3)])
def test_the_model_is_no_dearer_than_from_exact_snapshots(speed, rtol):
    problem = cube(8, speed=speed, decades=1)
    model, exact = (
        cr.reduce(problem, rtol=rtol, estimator="energy", snapshots=way)
        for way in ("iterative", "direct")
    )
    assert model.history.factorizations < exact.history.factorizations / 2
    assert model.cost <= 1.15 * exact.cost


@pytest.mark.parametrize(
    "make",
    [
        lambda: strips(16, decades=1),
        lambda: strips(16, decades=1, speed=300),
        lambda: cube(6, reference=[9, 9, 9]),
        lambda: string(0.5, 30.5, damping=0.05),
    ],
    ids=["definite", "flow", "another product", "resonances"],
)
def test_workers_give_the_same_model(make):
    problem, options = make(), {"rtol": 1e-3, "snapshots": "iterative"}
    whole = cr.reduce(problem, round_size=4, **options)
    assert whole.history.factorizations < len(whole.history.steps)
    with ThreadPoolExecutor(2) as pool:
        for executor in pool, Remote(lost={6}):
            assert_same(cr.reduce(problem, executor=executor, **options), whole)


@pytest.mark.parametrize("speed", [0, 300])
def test_a_checkpoint_resumes_to_the_same_model_and_repeats_no_iteration(
    speed, tmp_path, monkeypatch
):
    problem, options = strips(16, speed=speed, decades=1), {"rtol": 1e-5, "snapshots": "iterative"}
    calls, iterate, stop_at = [], source.iterated_snapshot, None

    def counted(*arguments):
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        calls.append(1)
        return iterate(*arguments)

    monkeypatch.setattr(source, "iterated_snapshot", counted)
    whole = cr.reduce(problem, **options)
    needed, stop_at = len(calls), len(calls) + 4
    with pytest.warns(cr.ConvergenceWarning):
        cr.reduce(problem, checkpoint=tmp_path / "state", **options)
    stop_at = None
    resumed = cr.reduce(problem, checkpoint=tmp_path / "state", **options)
    assert_same(resumed, whole)
    assert iterations(resumed) == iterations(whole)
    assert resumed.history.factorizations == whole.history.factorizations
    assert len(calls) == 2 * needed


def test_max_factorizations_limits_the_iterations_too(monkeypatch):
    monkeypatch.setattr(policy.Policy, "_budget", lambda *_: 50)
    with pytest.warns(cr.ConvergenceWarning, match="max_factorizations"):
        model = cr.reduce(cube(7), max_factorizations=3)
    assert model.history.factorizations == 1
    assert sum(iterations(model)[:-1]) < 2 * 50 <= sum(iterations(model))


def test_a_coefficient_that_is_not_finite_is_named():
    problem = cube(4)
    terms = zip(["a", "b", "1/abs(c - 5)", 1], problem._definition.operator.terms, strict=True)
    problem = cube(4, operator=list(terms))
    request = source.Request(np.array([1.0, 1, 5]), None)
    nothing = Space(np.zeros((64, 0)), np.zeros((0, 0)))
    attempt = source.Attempt("own", None, 0.03, 20, nothing, None, True)
    with pytest.raises(cr.SolveError, match="not finite"):
        source.LocalSource(problem._system, Direct()).snapshot(request._replace(attempt=attempt))


def test_an_unknown_way_is_refused():
    with pytest.raises(cr.InputError, match=r"snapshots.*'direct'"):
        cr.reduce(cube(3), snapshots="cg")
