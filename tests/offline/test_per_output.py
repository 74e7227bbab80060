"""A tolerance for each output, and an offset that the tolerance does not count."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import certrom as cr
from support.loads import assert_meets, changed, with_loads
from support.models import assert_bounds_hold, corners_and_sample
from support.problems import diagonal, strips

NAMES = ["large", "small", "crossing"]


def unlike(outputs=3, cells=10, **options):
    """Outputs whose sizes differ by 1e9. The last, a difference, is zero where k1 = k2."""
    base = strips(cells, outputs=outputs, **options)
    L = base._definition.output.terms[0].toarray() * np.logspace(0, -9, outputs)[:, None]
    L[-2], L[-1] = L[-1], 0
    L[-1, cells * (cells // 2) + np.array([1, cells - 2])] = 1, -1
    return changed(
        base,
        output=sp.csr_array(L),
        rhs=np.ones(cells**2),
        output_names=NAMES if outputs == 3 else None,
    )


@cache
def built(**options):
    return cr.reduce(unlike(), rtol=1e-3, **options)


BUILDS = {
    "energy": ({}, {}),
    "skew": ({"speed": 10}, {}),
    "residual": ({}, {"estimator": "residual"}),
    "primal": ({}, {"method": "primal", "estimator": "residual"}),
    "lean": ({"outputs": 20}, {}),
    "very many": ({"outputs": 140, "cells": 12, "decades": 1}, {}),
    "randomized": ({}, {"estimator": "randomized"}),
    "probes": ({"outputs": 25, "decades": 1}, {"estimator": "randomized"}),
    "cells": ({}, {"cells": 4}),
    "lean cells": ({"outputs": 20, "decades": 1}, {"cells": 3}),
    "tuned": ({}, {"tune": True}),
    "dense product": ({"output_product": np.eye(3) + 0.3}, {}),
}


@pytest.mark.parametrize("name", BUILDS)
def test_unlike_outputs_each_meet_the_tolerance(name):
    shape, options = BUILDS[name]
    problem = unlike(**shape)
    model = cr.reduce(problem, rtol=1e-3, per_output=True, **options)
    assert (model.history.converged, model.history.per_output) == (True, True)
    points = problem.sample(5000, rng=3)
    crossing = model(points)[:, -1]
    assert crossing.min() < 0 < crossing.max()
    assert_meets(model, points, 1e-3)
    assert_bounds_hold(model, problem, corners_and_sample(problem, 6))


@pytest.mark.parametrize("collocated", [False, True])
def test_each_pair_of_an_output_and_a_load_meets_it(collocated):
    problem = with_loads(unlike(), [1, 1e-6, 1e3], collocated=collocated)
    model = cr.reduce(problem, rtol=1e-3, per_output=True)
    assert_meets(model, problem.sample(5000, rng=3), 1e-3)


def test_the_units_of_an_output_do_not_matter():
    problem = unlike()
    L = sp.diags_array([2.0**-40, 2.0**50, 1]) @ problem._definition.output.terms[0]
    rescaled = cr.reduce(changed(problem, output=L), rtol=1e-3, per_output=True)
    assert rescaled.size == pytest.approx(built(per_output=True).size, abs=2)


def test_tolerances_by_name_and_by_place(tmp_path):
    problem, points = unlike(), unlike().sample(5000, rng=3)
    model = cr.reduce(
        problem, rtol={"large": 0.1, "crossing": 0}, atol=pd.Series({"crossing": 1e-3})
    )
    model.save(tmp_path / "model")
    history = cr.load(tmp_path / "model").history
    assert (history.rtol, history.atol) == ((0.1, 1e-4, 0), (0, 0, 1e-3))
    assert history.per_output
    assert "rtol 0 to 0.1, atol 0 to 0.001 for each output" in repr(model)
    assert_meets(model, points, np.array(history.rtol), np.array(history.atol))
    assert cr.reduce(problem, rtol=[0.1, 1e-4, 0], atol=[0, 0, 1e-3]).sizes == model.sizes
    assert_meets(
        cr.localize(model, cells=2), points, np.array(history.rtol), np.array(history.atol)
    )


def test_a_name_may_stand_for_one_load():
    problem = with_loads(unlike(), [1, 1], input_names=["a", "b"])
    model = cr.reduce(problem, rtol={"small.b": 1e-5, **dict.fromkeys(NAMES, 0.1)})
    assert model.history.rtol == ((0.1, 0.1), (0.1, 1e-5), (0.1, 0.1))
    assert_meets(model, problem.sample(3000, rng=3), np.array(model.history.rtol))


def test_a_cheaper_model_keeps_the_kind_of_tolerance():
    fine, points = built(per_output=True), unlike().sample(5000, rng=3)
    for shrink in (cr.truncate, cr.localize):
        assert_meets(each := shrink(fine, rtol=0.03), points, 0.03)
        assert each.history.per_output
        assert shrink(fine, rtol=0.03, per_output=False).cost < each.cost < fine.cost
    assert cr.truncate(fine, rtol={"large": 0.5}).history.rtol == (0.5, 1e-3, 1e-3)


def test_an_output_that_vanishes_is_named_and_the_others_are_met():
    problem = unlike(parameters={"k1": (1, 9), "k2": (1, 2)})
    first, *others = problem._definition.operator.terms
    problem = changed(problem, operator=[("k2", first), ("k1", sum(others))])
    with pytest.warns(cr.ConvergenceWarning, match="give atol.*'crossing' misses"):
        result = cr.reduce(problem, per_output=True).evaluate(problem.sample(1000, rng=0))
    assert (result.bounds <= 1e-4 * abs(result.values))[:, :2].all()
    assert cr.reduce(problem, atol={"crossing": 1e-3}).history.converged


def test_an_output_that_reads_nothing_is_met():
    problem = diagonal(output=np.array([[1, 0, 1], [0, 0, 0]]))
    assert cr.reduce(problem, per_output=True).history.converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rtol": {"smal": 1e-3}}, "rtol has the key 'smal'.*Did you mean 'small'"),
        ({"atol": {0: 1e-3}}, "atol has the key 0.*'large', 'small'"),
        ({"atol": {"small": -1}}, r"atol\['small'\] is -1"),
        ({"rtol": [1e-3, -1e-3, 1]}, "rtol of 'small' is -0.001"),
        ({"rtol": [1e-3, np.nan, 1]}, r"rtol must be finite.*\(1,\)"),
        ({"rtol": [1e-3, 1e-3]}, r"rtol has shape \(2,\).*\(3,\)"),
        ({"rtol": np.ones((3, 2))}, r"rtol has shape \(3, 2\)"),
        ({"rtol": {"crossing": 0}}, "both 0 for 'crossing'"),
        ({"rtol": {"small": "tight"}}, r"rtol\['small'\] must be a number"),
        ({"rtol": [1j, 1, 1]}, "rtol must hold real numbers"),
        ({"per_output": "yes"}, "per_output must be True or False"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises((cr.InputError, cr.InputTypeError), match=message):
        cr.reduce(unlike(), **options)


def test_the_summary_points_out_a_loose_output():
    base = strips(12, output_names=["whole", "difference"], outputs=2)
    L = np.zeros((2, 144))
    L[0], L[1, [5, 6]] = 1, [1, -1]
    problem = changed(base, output=L)
    assert "bound of difference is typically" in (text := repr(cr.reduce(problem, rtol=1e-3)))
    assert "per_output=True" in text
    for quiet in (cr.reduce(problem, rtol=1e-3, per_output=True), cr.reduce(base, rtol=1e-3)):
        assert "per_output=True" not in repr(quiet)


@pytest.mark.parametrize(
    "options", [{}, {"per_output": True}, {"cells": 3}, {"estimator": "randomized"}]
)
def test_an_offset_changes_no_size(options):
    plain = strips(8)
    warm = changed(plain, output_offset=293.15)
    cold, model = (cr.reduce(each, **options) for each in (plain, warm))
    assert model.sizes == cold.sizes
    points = corners_and_sample(plain, 5)
    result, _ = assert_bounds_hold(model, warm, points)
    np.testing.assert_allclose(result.values, cold(points) + 293.15, rtol=1e-14)


@pytest.mark.parametrize(
    ("offset", "added", "slope"),
    [
        ([1, 2], [1, 2], 0),
        ("3*x2", 6, 3),
        ([("x2**2", [1, -1]), (1, 5)], [9, 1], [4, -4]),
        (2j, 2j, 0),
    ],
)
def test_an_offset_may_vary(offset, added, slope):
    problem, point = diagonal(output_offset=offset), [1, 2]
    model = cr.reduce(problem, rtol=1e-9)
    np.testing.assert_allclose(problem.solve_outputs(point), np.add([1, 5 / 6], added))
    assert_bounds_hold(model, problem, np.array([point]))
    np.testing.assert_allclose(
        model.jacobian(point)[:, 1], np.add([0, -1 / 4 - 1 / 9], slope), atol=1e-7
    )


def test_an_offset_that_swallows_the_tolerance_is_not_called_converged():
    with pytest.warns(cr.ConvergenceWarning, match="rounding"):
        cr.reduce(diagonal(output_offset=1e12), rtol=1e-6)
