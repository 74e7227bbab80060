"""Cells made of the subspaces of a global model."""

import warnings
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

import certrom as cr
from certrom._offline.cells.parts import parts_of, whole
from certrom._offline.cells.restriction import restricted
from certrom._offline.cells.solutions import Solutions
from certrom._offline.certificates.stored import Weighing
from certrom._offline.greedy.evaluator import Evaluator
from certrom._offline.greedy.tolerance import Tolerance
from certrom._offline.numerics.products import congruence, leftover
from support.cells import face_points, meets_tolerance, plate
from support.models import assert_bounds_hold, corners_and_sample
from support.problems import diagonal, random_problem

RECIPES = {
    "energy": ("spd", {}),
    "energy-primal-dual": ("spd", {"method": "primal-dual"}),
    "energy-general": ("spd", {"method": "primal-dual", "form": "general"}),
    "shared": ("hermitian", {}),
    "minimised": ("spd", {"estimator": "residual"}),
    "single": ("coercive", {"method": "saddle-point"}),
    "primal": ("coercive", {"method": "primal"}),
    "dual": ("coercive", {"method": "dual"}),
    "galerkin": ("complex", {"method": "primal-dual", "form": "galerkin"}),
    "general": ("complex", {"method": "primal-dual", "form": "general"}),
    "minimal-residual": ("general", {"test_space": "minimal-residual"}),
    "randomized": ("complex", {"estimator": "randomized"}),
}


@cache
def built(name):
    kind, options = RECIPES[name]
    # On wide ranges, random matrices leave nothing to drop.
    ranges = {"a": cr.LogUniform(0.8, 1.1), "b": (1, 1.1), "c": (1, 1.05)}
    problem = random_problem(kind, size=20, outputs=2, varying=True, parameters=ranges)
    return problem, cr.reduce(problem, rtol=1e-5, keep_basis=True, training=200, **options)


def turned(model, keep=lambda size: size, rng=0):
    """The model on random subspaces, and those."""
    rng, data = np.random.default_rng(rng), model._data
    judge, parts, bases = Evaluator(data, Tolerance(1, 0)), parts_of(data.cells[0]), {}
    for key, part in parts.items():
        for name, size in Solutions(part, judge, Weighing(judge.data.description)).sizes.items():
            draws = rng.standard_normal((2, size, keep(size)))
            is_complex = data.description["coefficients"]["complex"]
            bases[name] = np.linalg.qr(draws[0] + 1j * draws[1] if is_complex else draws[0])[0]
        parts[key] = restricted(part, bases)
    return cr.Model(type(data)(data.description, data.tensors, (whole(parts),)))


@pytest.mark.parametrize("name", RECIPES)
def test_turning_the_bases_changes_nothing_but_the_floor(name):
    problem, model = built(name)
    points, other = problem.sample(20, rng=0), turned(model)
    old, new = model.evaluate(points), other.evaluate(points)
    scale = abs(old.values).max()
    np.testing.assert_allclose(new.values, old.values, atol=1e-9 * scale, rtol=0)
    before, after = (Evaluator(each._data, Tolerance(1, 0))(points) for each in (model, other))
    assert (before.floors <= 1.01 * after.floors).all()
    assert (after.floors <= 2 * model.size**2 * before.floors).all()
    np.testing.assert_allclose(
        after.bounds - after.floors, before.bounds - before.floors, rtol=1e-2, atol=1e-9 * scale
    )
    np.testing.assert_allclose(other.state(points), model.state(points), atol=1e-8)


@pytest.mark.parametrize("name", [name for name in RECIPES if name != "randomized"])
def test_bounds_hold_on_any_subspaces(name):
    problem, model = built(name)
    points = problem.sample(6, rng=0)
    exact = problem.solve_outputs(points)
    for keep in (lambda size: size, lambda size: max(size - 1, 0), lambda size: size // 3):
        assert_bounds_hold(turned(model, keep), problem, points, exact)


@pytest.mark.parametrize("name", RECIPES)
def test_cells_meet_the_tolerance_and_keep_the_guarantee(name):
    problem, model = built(name)
    local = cr.localize(model, cells=2, rtol=1e-2)
    assert (local.cells, local.guarantee) == (2, model.guarantee)
    assert local.history.converged
    assert local.history.coverage > 0.999
    assert local.history.factorizations == model.history.factorizations
    assert local.cost < 0.8 * model.cost
    assert meets_tolerance(local, problem, problem.sample(500, rng=1)).all()
    points = np.vstack([*face_points(local), problem.sample(5, rng=2)])
    result = assert_bounds_hold(local, problem, points)[0]
    outputs = [problem._system.output.at(x) @ local.state(x) for x in points]
    np.testing.assert_allclose(outputs, result.values, atol=1e-9 * abs(result.values).max())


@pytest.mark.parametrize("estimator", ["energy", "residual"])
def test_bounds_hold_at_the_rounding_floor_under_high_contrast(estimator):
    problem = plate(side=6, contrast=1e4)
    with pytest.warns(cr.ConvergenceWarning, match="rounding"):
        model = cr.reduce(problem, rtol=1e-20, estimator=estimator, training=100)
    points = corners_and_sample(problem, 20)
    exact = problem.solve_outputs(points)
    for seed in range(3):
        assert_bounds_hold(turned(model, rng=seed), problem, points, exact)
    with pytest.warns(cr.ConvergenceWarning, match="not accurate enough"):
        local = cr.localize(model, cells=3)
    assert (local.history.converged, local.history.coverage) == (False, 0)
    result = assert_bounds_hold(local, problem, points, exact)[0]
    assert np.median(result.norm_bound / model.evaluate(points).norm_bound) < 3


@pytest.mark.parametrize("dtype", [float, complex])
def test_products_survive_cancellation(dtype):
    rng = np.random.default_rng(0)
    unit = 1j if dtype is complex else 1
    basis = np.linalg.qr(rng.standard_normal((12, 12)))[0]
    matrix = basis * np.geomspace(1, 1e-14, 12) @ basis.T
    rational = np.vectorize(Fraction, otypes=[object])
    exact = (rational(basis.T) @ rational(matrix) @ rational(basis)).astype(float)
    found = congruence(basis * unit, matrix[None] * unit, basis.astype(dtype))[0]
    allowed = 2.3e-16 * abs(exact) + leftover(12) * abs(matrix).max()
    assert (abs(found - exact) <= allowed).all()
    assert not (abs(basis.T @ matrix @ basis - exact) <= allowed).all()


def test_scaling_changes_nothing():
    problems = [plate(side=6, scale=scale) for scale in (1.0, 2.0**-66, 2.0**66)]
    first, *others = (cr.reduce(each, rtol=1e-2, cells=2, training=100) for each in problems)
    points = problems[0].sample(20, rng=0)
    for other in others:
        assert (other.sizes, other._data.cuts) == (first.sizes, first._data.cuts)
        np.testing.assert_allclose(other(points), first(points), rtol=1e-6)


def test_auto_stops_where_cells_do_not_pay():
    model = cr.reduce(diagonal(), cells="auto")
    assert model.cells < 16
    np.testing.assert_allclose(model([1, 2]), [1, 5 / 6], rtol=1e-4)


def test_no_load_gives_empty_cells():
    model = cr.reduce(diagonal(rhs=np.zeros(3)), cells=4)
    assert (model.history.converged, model.size) == (True, 0)
    assert not model([1, 2]).any()


def test_points_without_a_bound_keep_their_values():
    problem = plate(side=6)
    options = {"stability": "1e-3 * (k1 - 5)", "rtol": 1e-3, "training": 100}
    system = problem._system
    problem = cr.Problem(
        parameters=problem.parameters,
        operator=list(
            zip(system.operator.coefficients.expressions, system.operator.terms, strict=True)
        ),
        rhs=np.ones(system.size),
        output=system.output.terms[0],
        inner_product=system.inner_product,
    )
    with warnings.catch_warnings(action="ignore", category=cr.ConvergenceWarning):
        model = cr.reduce(problem, **options)
        local = cr.localize(model, cells=4)
    points = problem.sample(200, rng=0)
    np.testing.assert_array_equal(local.evaluate(points).certified, points[:, 0] > 5)
    distances = np.linalg.norm(local(points) - model(points), axis=1)
    assert (distances <= 5e-3 * np.linalg.norm(model(points), axis=1)).all()


def test_what_cannot_be_localized_is_refused_with_the_reason():
    problem, model = built("energy")
    saddle = cr.reduce(diagonal(), method="saddle-point", form="general")
    drawn = cr.reduce(diagonal(output=np.ones((30, 3))), estimator="randomized")
    projected = cr.project(problem, primal=np.eye(20))
    local = cr.localize(projected, cells=2, rtol=0.1)
    for arguments, options, cause in [
        (saddle, {}, "saddle point"),
        (drawn, {}, "failure probability"),
        (projected, {}, "give rtol or atol"),
        (local, {}, "has cells already"),
        (problem, {}, "must be a certrom.Model"),
        (model, {"cells": 0}, "at least 1"),
        (model, {"cells": "many"}, "integer or 'auto'"),
        (model, {"cells": 2.0}, "integer or 'auto'"),
        (model, {"rtol": 0}, "both 0"),
        (model, {"executor": 4}, "executor must be"),
    ]:
        with pytest.raises(cr.CertromError, match=cause):
            cr.localize(arguments, **options)
    with pytest.raises(cr.InputError, match="Truncate before"):
        cr.truncate(local, rtol=0.5)
