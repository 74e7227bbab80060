"""Gaussian parameters: their law, and builds whose hypotheses fail in its tails."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats

import certrom as cr
from certrom._model.parameters import ParameterSpace
from support.loads import changed
from support.models import assert_bounds_hold
from support.problems import strips

MIXED = ParameterSpace({"g": cr.Normal(3, 2), "u": (0, 1)})


def test_its_ends_are_six_deviations_out():
    law = cr.Normal(3, 2)
    assert (law.low, law.middle, law.high, repr(law)) == (-9, 3, 15, "Normal(mean=3.0, std=2.0)")
    assert ParameterSpace.from_json(MIXED.to_json()) == pickle.loads(pickle.dumps(MIXED)) == MIXED


@pytest.mark.parametrize(
    ("mean", "std", "message"),
    [
        (0, 0, "std > 0"),
        (0, -1, "std > 0"),
        (np.nan, 1, "mean is nan"),
        (1e30, 1, "rounding"),
        (0, 1e308, "overflows"),
        ("0", 1, "real numbers"),
    ],
)
def test_a_bad_law_is_named(mean, std, message):
    with pytest.raises((cr.InputError, cr.InputTypeError), match=message):
        cr.Normal(mean, std)


def test_samples_corners_and_faces_follow_the_law():
    rng, law = np.random.default_rng(0), stats.norm(3, 2)
    corners = np.vstack([MIXED.corners(4, rng) for _ in range(300)])
    assert set(corners[:, 1]) == {0, 1}
    for points in (MIXED.sample(3000, rng), MIXED.faces(3000, rng), corners):
        assert stats.kstest(points[:, 0], law.cdf).pvalue > 1e-3
    np.testing.assert_allclose(MIXED.to_unit(corners)[:, 0], law.cdf(corners[:, 0]), atol=1e-15)
    np.testing.assert_allclose(MIXED.from_unit(MIXED.to_unit(corners)), corners, atol=1e-9)


def test_a_cell_has_a_share_of_the_law():
    part = cr.Normal(3, 2).halves()[1].halves()[0]
    space = ParameterSpace.from_json(ParameterSpace({"g": part}).to_json())
    np.testing.assert_allclose(space.corners(2, None)[:, 0], stats.norm(3, 2).ppf([0.5, 0.75]))
    draws = space.sample(3000, np.random.default_rng(0))[:, 0]
    assert stats.kstest(draws, stats.truncnorm(0, stats.norm.ppf(0.75), 3, 2).cdf).pvalue > 1e-3


def conductor(std, **options):
    """k1 is negative at a share of the draws."""
    return strips(8, parameters={"k1": cr.Normal(1, std), "k2": cr.LogUniform(0.3, 3)}, **options)


def random_field(modes=5, strength=0.25, size=60):
    """A rod whose conductivity is 1 plus Gaussian modes, whose terms are indefinite."""
    steps = sp.eye_array(size + 1, size) - sp.eye_array(size + 1, size, k=-1)
    x = np.linspace(0, np.pi, size + 1)
    fields = [(f"x{k}", strength / k * np.cos(k * x)) for k in range(1, modes + 1)]
    operator = [(c, steps.T @ sp.diags_array(k) @ steps) for c, k in [(1, 1 + 0 * x), *fields]]
    laws = {name: cr.Normal(0, 1) for name, _ in fields}
    return cr.Problem(laws, operator, np.ones(size), np.eye(size)[[10, 40]])


BUILDS = {
    "energy": (lambda: conductor(0.35), {}),
    "min-theta": (lambda: conductor(0.35), {"estimator": "residual"}),
    "cells": (lambda: conductor(0.35), {"cells": 6}),
    "cells from the problem": (lambda: conductor(0.35), {"cells": 8, "max_size": 7}),
    "tuned": (lambda: conductor(0.35), {"tune": True, "per_output": True}),
    "field": (random_field, {}),
}


@pytest.mark.parametrize("name", BUILDS)
def test_rare_failures_do_not_stop_a_build(name):
    problem = BUILDS[name][0]()
    model = cr.reduce(problem, rtol=1e-2, **BUILDS[name][1])
    assert (model.history.converged, model.guarantee) == (True, "certified")
    points = problem.sample(40_000, rng=5)
    result = model.evaluate(points)
    meets = result.norm_bound <= 1e-2 * np.linalg.norm(result.values, axis=1)
    assert not result.certified.all()
    assert meets.mean() >= max(0.99, model.history.coverage)
    assert model.history.coverage > 0.985
    barely = np.argsort(-np.where(result.certified, result.norm_bound, 0))[:8]
    assert_bounds_hold(model, problem, points[[*barely, *np.flatnonzero(meets)[:8]]])


def test_a_point_is_certified_wherever_the_hypotheses_hold():
    model = cr.reduce(conductor(0.3), rtol=1e-2)
    status = model.evaluate([[1e-3, 1], [-0.1, 1], [2.79, 1], [2.81, 1]]).status
    assert status.tolist() == [0, cr.Status.UNCERTIFIED, 0, cr.Status.OUTSIDE]
    assert model.parameters["k1"] == cr.Normal(1, 0.3)
    assert "k1 normal (mean 1, std 0.3)" in repr(model)
    assert cr.truncate(model, rtol=0.1).history.converged


def test_nothing_is_let_off_where_nothing_fails():
    base = conductor(1.0)
    terms = zip(["1", "exp(k1)", "k2"], base._definition.operator.terms, strict=True)
    assert cr.reduce(changed(base, operator=list(terms))).history.coverage > 0.9985


def test_frequent_failures_are_not_called_converged():
    with pytest.warns(cr.ConvergenceWarning, match="no finite bound"):
        model = cr.reduce(conductor(0.55), rtol=1e-2)
    assert model.guarantee == "certified"
    assert 0.9 < model.history.coverage < stats.norm.cdf(1 / 0.55)
