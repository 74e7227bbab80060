"""Several loads in one model: against a model for each, and with everything else."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np
import pytest

import certrom as cr
from certrom._offline.certificates.energy.lean import leaned
from certrom._offline.certificates.stored import Weighing
from certrom._offline.snapshots import source
from support.loads import changed, single_loads, with_loads
from support.models import ISAS, assert_bounds_hold, corners_and_sample, on_kernels, random_vectors
from support.problems import CONSTRAINTS, held_plate, random_problem, rod, string, strips

UNLIKE = [1, 1e-7, 1e5]


def many_coefficients(kind, outputs=3):
    """Enough of them in b and L that the energy bound stores its corner in blocks."""
    return random_problem(kind, size=24, outputs=outputs, varying=True)


PROJECTED = {
    "symmetric": lambda: with_loads(strips(6), UNLIKE),
    "skew": lambda: with_loads(strips(6, speed=10), UNLIKE),
    "collocated": lambda: with_loads(strips(6), UNLIKE, collocated=True),
    "split corner": lambda: with_loads(many_coefficients("spd"), UNLIKE),
    "split corner, skew": lambda: with_loads(many_coefficients("coercive"), UNLIKE),
    "varying, collocated": lambda: with_loads(many_coefficients("spd"), UNLIKE, collocated=True),
    "held": lambda: with_loads(held_plate(), UNLIKE),
    "very many outputs": lambda: with_loads(many_coefficients("spd", 520), UNLIKE),
}


@pytest.mark.parametrize("estimator", ["energy", "residual"])
@pytest.mark.parametrize("method", ["auto", "primal", "primal-dual"])
@pytest.mark.parametrize("name", PROJECTED)
def test_each_load_gets_what_it_would_get_alone(name, method, estimator):
    problem = PROJECTED[name]()
    options = {"primal": random_vectors(problem, 4, 1), "dual": random_vectors(problem, 3, 2)}
    options |= {"method": method, "estimator": estimator, "keep_basis": True}
    model, points = cr.project(problem, **options), problem.sample(19, rng=3)
    alone = [cr.project(single, **options) for single in single_loads(problem)]
    assert_bounds_hold(model, problem, points[:3])

    def numbers(model, some):
        result = model.evaluate(some)
        slopes = np.moveaxis(model.jacobian(some), -1, 0)
        return result.values, result.bounds, result.norm_bound, slopes, model.state(some)

    for some in (points, points[:3], points[0]):  # each of these has kernels of its own
        by_load = [numbers(each, some) for each in alone]
        for isa in ISAS:
            found = numbers(on_kernels(model, isa), some)
            for k, expected in enumerate(by_load):
                for ours, theirs in zip(found, expected, strict=True):
                    np.testing.assert_allclose(ours[..., k], theirs, 1e-6, 1e-9 * abs(theirs).max())


@pytest.mark.parametrize("test_space", ["galerkin", "minimal-residual"])
@pytest.mark.parametrize("method", ["primal", "primal-dual", "saddle-point"])
@pytest.mark.parametrize("outputs", [1, 9])  # solved from the side that has fewer columns
def test_jacobians_are_the_slopes_of_the_values(outputs, method, test_space):
    problem = random_problem("complex", size=16, outputs=outputs, varying=True)
    problem = with_loads(problem, [1, 2], output_offset=[("a*b", np.arange(outputs) + 1j)])
    spaces = {"primal": random_vectors(problem, 4, 1), "dual": random_vectors(problem, 3, 2)}
    model = cr.project(problem, **spaces, method=method, form="general", test_space=test_space)
    point, steps = np.array([1.1, 1.2, 0.9]), 1e-6 * np.eye(3)
    slopes = np.moveaxis(model(point + steps) - model(point - steps), 0, -1) / 2e-6
    np.testing.assert_allclose(model.jacobian(point), slopes, atol=1e-6 * abs(slopes).max())


def test_one_column_is_one_load_unless_it_has_a_name():
    plain = strips(6)
    column = plain._definition.rhs.terms[0]
    points = plain.sample(5, rng=0)
    flat, bare, named = (
        cr.reduce(each, keep_basis=True)
        for each in (plain, changed(plain, rhs=column), changed(plain, input_names=["heater"]))
    )
    assert (bare.input_names, named.input_names) == ((), ("heater",))
    for ask in (cr.Model.__call__, cr.Model.state, lambda m, p: m.evaluate(p).norm_bound):
        np.testing.assert_array_equal(ask(bare, points), ask(flat, points), strict=True)
        np.testing.assert_array_equal(ask(named, points), ask(flat, points)[..., None], strict=True)
    assert named.jacobian(points).shape == (5, 3, 1, 2)


def test_the_full_problem_has_the_same_axis():
    problem = with_loads(held_plate(), UNLIKE, output_offset=[("a", [1, 2])])
    points, singles = problem.sample(6, rng=0).reshape(2, 3, 2), single_loads(problem)
    assert problem.input_names == ("f0", "f1", "f2")
    assert "3: f0, f1, f2" in repr(problem)
    for ask in (lambda p: p.solve(points[0, 0]), lambda p: p.solve_outputs(points)):
        np.testing.assert_allclose(ask(problem), np.stack(list(map(ask, singles)), -1), 1e-14)
    np.testing.assert_allclose(
        cr.snapshots(problem, points[0])[:, 3:6], problem.solve(points[0, 1]), atol=1e-20
    )


@pytest.mark.parametrize("constraint", CONSTRAINTS[1:4])
def test_each_load_has_prescribed_values_of_its_own(constraint):
    base = rod(constraint, output=np.eye(5)[[2, 4]])
    rhs = [(t.coefficient, t.array * [1, 0, -3]) for t in base._definition.rhs.items()]
    problem = changed(base, rhs=[*rhs, (1, np.outer(np.eye(5)[2], [0, 1, 0]))])
    model = cr.reduce(problem, rtol=1e-8, keep_basis=True)
    result, _ = assert_bounds_hold(model, problem, np.array([[1.0, 3.0]]))
    np.testing.assert_allclose(result.values[0], [[0.75, 0.5, -2.25], [1, 0, -3]], atol=1e-8)
    np.testing.assert_allclose(model.state([1, 3]), problem.solve([1, 3]), atol=1e-8)


def assert_is_sound(model, problem, rtol):
    assert model.history.converged
    assert_bounds_hold(model, problem, corners_and_sample(problem, 6))
    result = model.evaluate(problem.sample(2000, rng=9))
    norms = problem._system.output_norm(np.moveaxis(result.values, 1, -1))
    assert (result.norm_bound <= rtol * norms).mean(axis=0).min() > 0.998


BUILDS = {
    "symmetric": ({}, {}),
    "skew": ({"speed": 20}, {}),
    "lean": ({"outputs": 20}, {}),
    "lean, skew": ({"outputs": 20, "speed": 20}, {"estimator": "energy"}),
    "residual": ({"speed": 20}, {"estimator": "residual"}),
    "primal": ({}, {"method": "primal"}),
    "dual": ({}, {"method": "dual"}),
    "general": ({}, {"method": "saddle-point", "form": "general", "estimator": "residual"}),
    "partial": ({}, {"enrichment": "partial", "schedule": "alternate"}),
    "full": ({}, {"enrichment": "full"}),
    "separate": ({}, {"schedule": "separate", "method": "primal-dual"}),
    "randomized": ({}, {"estimator": "randomized"}),
    "probes": ({"outputs": 25}, {"estimator": "randomized"}),
    "cells": ({}, {"cells": 4, "keep_basis": True}),
    "lean cells": ({"outputs": 20}, {"cells": 3}),
    "tuned": ({}, {"tune": True}),
}


@pytest.mark.parametrize("name", BUILDS)
def test_unlike_loads_each_meet_the_tolerance(name):
    shape, options = BUILDS[name]
    problem = with_loads(strips(9, decades=1, **shape), UNLIKE)
    model = cr.reduce(problem, rtol=1e-2, **options)
    assert_is_sound(pickle.loads(pickle.dumps(model)), problem, 1e-2)


@pytest.mark.parametrize("kind", ["spd", "coercive"])
def test_few_directions_work_with_many_coefficients(kind):
    problem = with_loads(many_coefficients(kind, 14), UNLIKE)
    fine, points = (
        cr.reduce(problem, rtol=1e-3, estimator="energy", method="saddle-point"),
        problem.sample(5, rng=0),
    )
    data = fine._data
    cell = leaned(data.cells[0], Weighing(data.description), points, 8)
    assert {"energy/corner_loads", "rest/loads"} <= cell.tensors.keys()
    result, _ = assert_bounds_hold(cr.Model(replace(data, cells=(cell,))), problem, points)
    assert (result.norm_bound < 0.1 * np.linalg.norm(result.values, axis=1)).all()


@cache
def shared_columns(**options):
    problem = with_loads(strips(10), [1, 2, 3, 4], collocated=True)
    return problem, cr.reduce(problem, rtol=1e-3, **options)


@pytest.mark.parametrize("estimator", ["energy", "residual"])
def test_outputs_that_are_the_loads_cost_no_more_columns(estimator):
    problem, model = shared_columns(estimator=estimator)
    assert_is_sound(model, problem, 1e-3)
    assert model.sizes["dual"] == 0
    B = problem._definition.rhs.terms[0]
    spaces = {"primal": cr.snapshots(problem, 2), "estimator": estimator}
    assert (
        cr.project(problem, **spaces).cost
        < cr.project(changed(problem, output=2 * B.T), **spaces).cost
    )


def test_such_a_model_can_be_made_cheaper():
    problem, model = shared_columns()
    for cheaper in (
        cr.truncate(model, rtol=0.02, tune=True),
        cr.localize(model, cells=3, rtol=0.02),
    ):
        assert cheaper.cost < model.cost
        assert_is_sound(cheaper, problem, 0.02)


def test_cells_of_a_complex_sweep_are_built_from_the_problem():
    problem = with_loads(string(0.5, 6, size=60, damping=0.3), [1, 1e3])
    model = cr.reduce(problem, rtol=1e-3, cells=8, max_size=8, keep_basis=True)
    assert model.cells > 1
    assert_is_sound(model, problem, 1e-3)
    np.testing.assert_allclose(model.state([2.2])[:, 1], problem.solve([2.2])[:, 1], atol=30)


def test_the_size_of_a_load_changes_nothing():
    plain, unlike = (
        cr.reduce(with_loads(strips(8), s)) for s in ([1, 1, 1], [1, 2.0**-30, 2.0**20])
    )
    assert plain.sizes == unlike.sizes


def test_a_load_that_is_absent_does_not_stop_the_others():
    base = strips(8)
    b = base._definition.rhs.terms[0]
    problem = changed(base, rhs=[(1, b * [1, 0, 0]), ("k1 - 0.1", b * [0, 0, 1])])
    model = cr.reduce(problem)
    result, _ = assert_bounds_hold(model, problem, corners_and_sample(problem, 3))
    assert model.history.converged
    assert not result.values[..., 1].any()
    assert result.bounds[..., 1].max() < 1e-100


def test_a_checkpoint_and_an_executor_give_the_same_model(tmp_path):
    problem, path = with_loads(held_plate(7), UNLIKE, output_offset=20), tmp_path / "work"
    with ThreadPoolExecutor(2) as pool:
        first = cr.reduce(problem, checkpoint=path, executor=pool)
    with mock.patch.object(source, "PointSolver", side_effect=AssertionError):
        again = cr.reduce(problem, checkpoint=path, round_size=4)
    points = problem.sample(4, rng=0)
    np.testing.assert_allclose(again(points), first(points), rtol=1e-9)
    assert_bounds_hold(cr.reduce(problem, checkpoint=path, per_output=True), problem, points)
    with pytest.raises(cr.InputError, match="another problem"):
        cr.reduce(changed(problem, output_offset=21), checkpoint=path)


def test_an_assembler_may_return_several_loads():
    given = with_loads(many_coefficients("spd"), UNLIKE)._definition
    parts = {name: getattr(given, name) for name in ("operator", "rhs", "output")}
    problem = cr.Problem.from_assembler(
        lambda point: [each.at(point) for each in parts.values()],
        given.space.ranges,
        {name: list(each.coefficients.expressions) for name, each in parts.items()},
    )
    np.testing.assert_allclose(problem._definition.rhs.terms, given.rhs.terms, rtol=1e-9)
    assert_is_sound(cr.reduce(problem, rtol=1e-2), problem, 1e-2)


def test_validate_tells_of_each_output_and_load():
    problem = with_loads(strips(6), UNLIKE, input_names=["a", "b", "c"], output_offset=1e-3)
    model = cr.reduce(problem, rtol=1e-2)
    report = cr.validate(model, problem, 7)
    assert (report.errors.shape, report.effectivities.shape) == ((7, 3, 3), (7, 3))
    assert report.violations == 0
    facts = report.by_output["s1.b"]
    assert facts["max_bound"] == report.bounds[:, 1, 1].max()
    assert 1e-9 < facts["max_relative_error"] <= facts["max_relative_bound"] < 0.1
    assert "s2.c" in str(report)
    wrong = report.exact.copy()
    wrong[4, 0, 1] *= 1.001
    assert cr.validate(model, problem, report.points, exact=wrong).exceeded.nonzero() == ([4],)
    with pytest.raises(cr.InputError, match="model has the inputs"):
        cr.validate(model, changed(problem), 1)
