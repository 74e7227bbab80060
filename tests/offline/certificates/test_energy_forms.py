"""The energy bound with skew terms, and with solves for only a few output directions."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

import certrom as cr
from certrom._model.layout import Tensor
from certrom._offline.projection.subspaces import leading
from support.models import ISAS, assert_bounds_hold, corners_and_sample, on_kernels
from support.problems import dense, random_problem, strips


def directions(model):
    return {cell.tensors[Tensor.ENERGY_STATE_COLUMNS].shape[2] - 1 for cell in model._data.cells}


def flows(outputs=2, size=24, seed=0, **options):
    """Three skew parts: one alone, whose coefficient changes sign, and two within other terms."""
    rng = np.random.default_rng(seed)
    problem = random_problem("spd", size=size, outputs=outputs, seed=seed)
    skews = [each - each.T for each in rng.standard_normal((3, size, size)) / size**0.5]
    first, second, third, fourth = (t.toarray() for t in problem._system.operator.terms)
    operator = [(1, first), ("a", second + skews[0]), ("-b", -third - skews[1])]
    operator += [("1 + c**2", fourth), ("c - 1", skews[2])]
    return random_problem("spd", size=size, outputs=outputs, operator=operator, **options)


def early(problem, steps, **options):
    with pytest.warns(cr.ConvergenceWarning):
        return cr.reduce(
            problem, rtol=1e-4, estimator="energy", max_factorizations=steps, **options
        )


def from_the_definitions(problem, T, point):
    """The Galerkin outputs, and the Gram matrix of the residuals in the dual norm of S."""
    A, b, L, _, _ = dense(problem, point)
    states = [T @ np.linalg.solve(T.T @ M @ T, T.T @ f) for M, f in ((A, b[:, None]), (A.T, L.T))]
    residuals = np.hstack([b[:, None] - A @ states[0], L.T - A.T @ states[1]])
    return L @ states[0][:, 0], residuals.T @ np.linalg.solve((A + A.T) / 2, residuals)


@pytest.mark.parametrize("isa", ISAS)
def test_the_skew_bound_is_the_formula_when_the_fluxes_are_free(isa):
    problem = flows(size=6)
    T = np.random.default_rng(1).standard_normal((6, 2))
    data = cr.project(problem, primal=np.hstack([T, np.eye(6)]), estimator="energy")._data
    sizes = data.cells[0].sizes | {"combined": 2}
    cell = leading(data.cells[0], sizes)
    model = cr.Model(replace(data, cells=(cell,)), _isa=isa)
    points = problem.sample(20, rng=2)
    result = model.evaluate(points)
    for point, values, bounds in zip(points, result.values, result.bounds, strict=True):
        expected, D = from_the_definitions(problem, T, point)
        np.testing.assert_allclose(values, expected, rtol=1e-10)
        formula = 0.525 * np.sqrt(D[0, 0] * D.diagonal()[1:]) + abs(D[1:, 0]) / 2
        np.testing.assert_allclose(bounds, formula, rtol=1e-4)


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("outputs", [2, 20, 140])
@pytest.mark.parametrize("make", [flows, partial(random_problem, "spd")], ids=["skew", "spd"])
def test_bounds_hold_and_are_sharp_at_every_stage(make, outputs, varying):
    problem = make(outputs=outputs, size=80, varying=varying)
    points = corners_and_sample(problem, 12)
    exact = problem.solve_outputs(points)
    for steps in (0, 3, 10):
        model = early(problem, steps)
        assert directions(model) == {2 if outputs == 2 else 8}
        for isa in ISAS:
            result, errors = assert_bounds_hold(on_kernels(model, isa), problem, points, exact)
            assert np.mean(result.norm_bound < 100 * errors) >= 0.5
        alone = model.evaluate(points[-1])
        np.testing.assert_allclose(alone.bounds, result.bounds[-1], rtol=1e-6)


@pytest.mark.parametrize("method", ["primal", "dual", "primal-dual", "saddle-point"])
@pytest.mark.parametrize("form", ["galerkin", "general"])
def test_any_method_can_have_the_skew_bound(method, form):
    problem = flows()
    model = early(problem, 4, method=method, form=form)
    points = corners_and_sample(problem, 5)
    assert_bounds_hold(model, problem, points)
    if (method, form) != ("saddle-point", "general"):
        atol = 3 * model.evaluate(points).norm_bound.max()
        assert_bounds_hold(cr.localize(model, cells=2, atol=atol), problem, points)


@pytest.mark.parametrize("speed", [0, 30])
@pytest.mark.parametrize("product", [None, "weights", "dense"])
@pytest.mark.slow
def test_very_many_outputs_get_the_energy_bound(speed, product):
    count = 600
    weights = np.geomspace(1e-2, 1e2, count)
    mass = sp.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(count, count))
    options = {None: {}, "weights": {"output_product": weights}, "dense": {"output_product": mass}}
    # The fluxes then have an inner product of their own.
    inner = {"inner_product": sp.eye_array(26**2)} if product == "weights" else {}
    problem = strips(26, outputs=count, speed=speed, **options[product], **inner)
    model = cr.reduce(problem, rtol=1e-2, estimator="energy")
    assert (model.history.converged, directions(model)) == (True, {64})
    for each in model, cr.localize(model, cells=2, rtol=0.1):
        result, errors = assert_bounds_hold(each, problem, corners_and_sample(problem, 8))
        assert np.median(result.norm_bound / errors) < 100


def test_few_directions_cost_less_than_all_globally_and_in_cells(tmp_path):
    problem = strips(16, outputs=60)
    lean = cr.reduce(problem, rtol=1e-4, estimator="energy")
    full = cr.reduce(problem, rtol=1e-4, estimator="energy", method="saddle-point")
    assert (directions(lean), directions(full)) == ({8}, {60})
    assert lean.cost < full.cost / 5
    lean.save(tmp_path / "lean.certrom")
    points = corners_and_sample(problem, 20)
    for model in cr.load(tmp_path / "lean.certrom"), full:
        local = cr.localize(model, cells=4, rtol=1e-2)
        assert (local.history.converged, directions(local)) == (True, {8})
        assert not any(name.startswith("whole/") for name in local._data.cells[0].tensors)
        assert_bounds_hold(local, problem, points)
    assert_bounds_hold(cr.truncate(lean, rtol=1e-2), problem, points)


def test_terms_that_share_a_coefficient_and_many_load_terms_keep_their_bounds():
    rng = np.random.default_rng(3)
    rhs = [(text, rng.standard_normal(40)) for text in ("1", "a", "a", "sin(c)", "b - 1")]
    output = [(text, rng.standard_normal((20, 40))) for text in ("a", "c - 1", "a")]
    problem = flows(20, 40, rhs=rhs, output=output)
    model = early(problem, 8)
    assert directions(model) == {8}
    for each in model, cr.localize(model, cells=2, rtol=30):
        result, errors = assert_bounds_hold(each, problem, corners_and_sample(problem, 10))
        assert np.median(result.norm_bound / errors) < 30


def test_all_outputs_get_solves_where_few_would_leave_the_floor_too_high():
    problem = strips(8, outputs=16)
    assert directions(cr.reduce(problem, rtol=1e-3, estimator="energy")) == {8}
    model = cr.reduce(problem, rtol=1e-9, estimator="energy")
    assert (model.history.converged, directions(model)) == (True, {16})
    assert_bounds_hold(model, problem, corners_and_sample(problem, 5))


def test_a_skew_term_may_vanish_or_turn_but_a_symmetric_part_may_not():
    problem = flows()
    model = early(problem, 5)
    assert_bounds_hold(model, problem, np.array([[1, 1, 1.0], [1, 1, -40], [30, 0.1, 9]]))
    assert not model.evaluate([[-1e-3, 1, 1], [1, -1e-3, 1], [1e-14, 1, 1]]).certified.any()


def test_a_symmetric_part_that_is_indefinite_is_named():
    operator = [(1, 9 * np.eye(2)), ("x", np.array([[1, 4], [-1, 1]]))]
    problem = cr.Problem({"x": (1, 2)}, operator, np.ones(2), np.eye(2))
    with pytest.raises(cr.InputError, match=r"symmetric part of operator.* not positive"):
        cr.reduce(problem, estimator="energy")
    assert cr.reduce(problem).estimator == "residual"


def test_auto_takes_the_cheaper_of_the_two_bounds():
    for problem, rtol, winner in [
        (cr.examples.cooling(resolution=0.1), 0.1, "energy"),
        (strips(16, speed=30), 1e-4, "residual"),
    ]:
        costs = {e: cr.reduce(problem, rtol=rtol, estimator=e).cost for e in ("energy", "residual")}
        model = cr.reduce(problem, rtol=rtol)
        assert model.estimator == min(costs, key=costs.get) == winner
        assert model.cost < 1.2 * costs[winner]


def test_a_flow_that_needs_pivoting_keeps_its_digits():
    """Elimination in order would lose six of them."""
    drift = np.random.default_rng(0).standard_normal((4, 4))
    operator = [(1, np.eye(4)), ("v", drift - drift.T)]
    problem = cr.Problem({"v": cr.LogUniform(1e-2, 1e7)}, operator, np.ones(4), np.eye(4))
    model = cr.project(problem, primal=np.eye(4), estimator="energy")
    points = np.geomspace(1e-2, 1e7, 19)[:, None]
    exact = problem.solve_outputs(points)
    for values in model(points), [model(point) for point in points]:
        errors = np.linalg.norm(values - exact, axis=1)
        assert (errors < 1e-13 * np.linalg.norm(exact, axis=1)).all()
