"""The bound across resonances, against refined full solves."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

import certrom as cr
from certrom._offline.stability import modes
from certrom._offline.stability.resonance import Resonances, find_split
from support.models import ISAS, assert_bounds_hold, corners_and_sample, on_kernels
from support.problems import string
from support.waves import chain, chain_peaks, chain_terms

QUICK = {"rtol": 1e-3, "training": 200}


def is_modal(model):
    kinds = {cell.description["certificate"]["kind"] for cell in model._data.cells}
    return (model.guarantee, kinds) == ("certified", {"resonance"})


def checks(problem, count=12):
    return np.vstack([corners_and_sample(problem, count), chain_peaks((0, 1e-4))])


@pytest.fixture(scope="module")
def damped():
    problem = chain()
    # Rounding decides whether the last step is the first with a bound everywhere. If so, no
    # earlier stage is left for truncate.
    return problem, cr.reduce(problem, keep_basis=True, solver="splu")


def test_a_local_damper_is_certified_and_sharp_on_every_kernel(damped):
    problem, model = damped
    assert is_modal(model)
    assert model.history.converged
    points = checks(problem, 40)
    exact = problem.solve_outputs(points)
    for isa in ISAS:
        result, errors = assert_bounds_hold(on_kernels(model, isa), problem, points, exact)
        assert np.median(result.norm_bound / errors) < 20
        assert (result.norm_bound <= 1.5e-4 * np.linalg.norm(exact, axis=1)).all()


def test_the_spaces_are_real(damped):
    problem, model = damped
    assert not any(np.imag(tensor).any() for tensor in model._data.cells[0].tensors.values())
    np.testing.assert_allclose(model.state([2.5, 1]), problem.solve([2.5, 1]), atol=1e-2)


def test_jacobians_files_truncation_and_cells(damped, tmp_path):
    problem, model = damped
    point, step = np.array([2.5, 1.1]), 1e-6 * np.eye(2)
    slopes = (model(point + step) - model(point - step)).T / 2e-6
    np.testing.assert_allclose(model.jacobian(point), slopes, rtol=1e-5)
    model.save(tmp_path / "sweep.certrom")
    points = checks(problem)
    assert np.array_equal(cr.load(tmp_path / "sweep.certrom")(points), model(points))
    for cheaper in (cr.truncate(model, rtol=0.1), cr.localize(model, rtol=1e-2, cells=4)):
        assert is_modal(cheaper)
        assert cheaper.history.converged
        assert cheaper.cost < model.cost
        assert_bounds_hold(cheaper, problem, points)


FORMS = {
    "the other sign of time": lambda K0, K1, M, C: [
        (1, K0),
        ("E", K1),
        ("-w**2", M),
        ("-0.02j*w", C),
    ],
    "negated": lambda K0, K1, M, C: [(-1, K0), ("E", -K1), ("w**2", M), ("0.02j*w", C)],
    "an impedance": lambda K0, K1, M, C: [
        ("1/(1j*w)", K0),
        ("E/(1j*w)", K1),
        ("1j*w", M),
        (0.02, C),
    ],
    "i in the matrices": lambda K0, K1, M, C: [
        (1, K0 * (1 + 1e-3j)),
        ("E", K1),
        ("w**2", -M),
        ("w", 0.02j * C),
    ],
    "one coefficient": lambda K0, K1, M, C: [(1, K0), ("E", K1), ("1e-3j*w - w**2", M)],
    "a port": lambda K0, K1, M, C: [
        (1, K0),
        ("E", K1),
        ("-w**2", M),
        ("0.1j*sqrt(w**2 - 0.1 + 0j)", C),
    ],
    "spinning": lambda K0, K1, M, C: [
        (1, K0),
        ("E", K1),
        ("-w**2", M),
        ("0.02j*w", C + 1e-3 * (np.eye(80, k=1) - np.eye(80, k=-1))),
    ],
    "prestressed": lambda K0, K1, M, C: [
        (1, K0 + K1),
        ("E - 1", 0.1 * (K0 - K1)),
        ("-w**2", M),
        ("0.02j*w", C),
    ],
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_is_recognised(form):
    problem = chain(top=3.5, operator=FORMS[form])
    model = cr.reduce(problem, **QUICK)
    assert is_modal(model)
    assert model.history.converged
    assert_bounds_hold(
        model, problem, np.vstack([corners_and_sample(problem, 8), chain_peaks(top=3.5)])
    )


@pytest.mark.parametrize("is_collocated", [True, False])
def test_several_ports(is_collocated):
    ports = np.eye(80)[:, [9, 30, 66]] * [1, 1j, 1e-6]
    problem = chain(top=3.5, rhs=ports, output=ports.T if is_collocated else ports.T.conj())
    model = cr.reduce(problem, per_output=True, **QUICK)
    assert is_modal(model)
    assert model.history.converged
    assert model._data.cells[0].description["certificate"].get("collocated", False) == is_collocated
    assert_bounds_hold(
        model, problem, np.vstack([corners_and_sample(problem, 8), chain_peaks(top=3.5)])
    )


def test_an_undamped_sweep_is_certified_but_for_thin_strips():
    problem = chain(0)
    model = cr.reduce(problem, **QUICK)
    assert is_modal(model)
    assert model.history.converged
    assert model.history.coverage > 0.99
    assert (model.evaluate(chain_peaks()).status == cr.Status.UNCERTIFIED).all()
    points = np.vstack([problem.sample(30, rng=0), chain_peaks((-1e-3, 1e-3))])
    result, _ = assert_bounds_hold(model, problem, points)
    assert (result.norm_bound < 2e-3 * np.linalg.norm(result.values, axis=1)).all()


def test_the_sharpest_peaks_are_computed_with_care():
    problem = chain(1e-3, top=3.5)
    model = cr.reduce(problem, **QUICK)
    assert model.history.converged
    assert_bounds_hold(model, problem, chain_peaks((0, 1e-8, 1e-6), top=3.5))


def test_past_its_modes_there_is_no_bound(damped):
    result = damped[1].evaluate([[9, 1], [3, 0.1], [3, -1]])
    assert np.isinf(result.norm_bound).all()
    assert not result.certified.any()


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (string(0.5, 6.5, damping=1e-3), True),  # a rotation would give a constant of 1e-4
        (string(4.5, 5.5, damping=1e-3), True),
        (string(0.5, 6.5, damping=3), False),
        (string(2.1, 2.9), False),
    ],
)
def test_auto_takes_the_better_bound(problem, expected):
    model = cr.reduce(problem, **QUICK)
    assert (model.guarantee, is_modal(model)) == ("certified", expected)
    result, errors = assert_bounds_hold(model, problem, problem.sample(20, rng=0))
    assert np.median(result.norm_bound / errors) < 200


def resonances(problem):
    system = problem._system
    theta = system.operator.weights(corners_and_sample(problem, 100))
    return Resonances(system, find_split(system, theta), theta, 100, np.random.default_rng(0))


@pytest.mark.parametrize("size", [80, 400])
def test_the_modes_bound_the_mass(size):
    found = resonances(chain(size=size))
    R, U = found.terms.system.inner_product.toarray(), found.modes.functionals
    M = 5.5**2 * chain_terms(size)[2].toarray()
    assert 0.99 * found.modes.tau < scipy.linalg.eigvalsh(M - U @ U.T, R)[-1] < found.modes.tau


@pytest.mark.parametrize("missing", [0, 3, -1])
def test_a_mode_that_is_left_out_is_caught(missing):
    found = resonances(chain())
    whole, arguments = found.modes, (found.terms.system, found._mass, found._mass_size)
    assert modes.is_confirmed(*arguments, whole)
    U, other = whole.functionals, whole.functionals.copy()
    other[:, missing] = U[:, 1]  # as many columns as it takes, but not the right ones
    for functionals in (np.delete(U, missing, axis=1), other, 0.9 * U):
        assert not modes.is_confirmed(*arguments, replace(whole, functionals=functionals))


def test_an_eigensolver_that_misses_a_mode_gives_no_certificate(monkeypatch):
    honest = modes.leading_pairs
    monkeypatch.setattr(
        modes, "leading_pairs", lambda *a: [np.delete(each, 2, axis=-1) for each in honest(*a)]
    )
    with pytest.warns(cr.CertificationWarning, match="did not confirm its modes"):
        model = cr.reduce(chain(top=9.5), rtol=0.5, training=50)
    assert not is_modal(model)


def test_given_spaces_and_named_methods_are_told_what_would_give_a_certificate():
    problem = chain(top=12)
    with pytest.warns(cr.CertificationWarning, match="only reduce builds it"):
        cr.project(problem, primal=cr.snapshots(problem, 30))
    with pytest.warns(cr.CertificationWarning, match="method, form and test_space to be left out"):
        cr.reduce(problem, test_space="minimal-residual", rtol=0.5, training=50)


def test_normal_parameters():
    problem = chain(parameters={"w": cr.Normal(3, 0.5), "E": cr.Normal(1, 0.1)})
    model = cr.reduce(problem, **QUICK)
    assert is_modal(model)
    assert model.history.converged
    assert_bounds_hold(model, problem, problem.sample(20, rng=0))


@pytest.mark.parametrize("schedule", ["alternate", "separate"])
def test_named_schedules(schedule):
    problem = chain(top=2.5)
    model = cr.reduce(problem, schedule=schedule, enrichment="full", **QUICK)
    assert is_modal(model)
    assert_bounds_hold(model, problem, problem.sample(10, rng=0))


def test_a_model_that_is_hardly_cheaper_than_its_problem_points_to_cells(damped):
    assert "cells" not in damped[1].explanation
    assert 'cells="auto"' in cr.reduce(chain(size=50, top=19), **QUICK).explanation


@pytest.mark.slow
def test_the_cavity():
    pytest.importorskip("skfem")
    problem = cr.examples.cavity()
    model = cr.reduce(problem)
    assert is_modal(model)
    assert model.history.converged
    assert model.history.factorizations <= 35
    assert model.cost <= 3e6
    points = problem.sample(2000, rng=0)
    peaks = points[np.argsort(-np.linalg.norm(model(points), axis=1))[:10]]
    result, errors = assert_bounds_hold(model, problem, np.vstack([points[:30], peaks]))
    assert np.median(result.norm_bound / errors) < 20
