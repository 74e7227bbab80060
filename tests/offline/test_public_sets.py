"""The main job, with default options, on public benchmark models and on the examples."""

import numpy as np
import pytest

import certrom as cr
from certrom._offline.cells import strategy
from support import public_sets
from support.models import assert_bounds_hold, corners_and_sample

slow = pytest.mark.slow
SETS = [
    ("thermal_fin", {"mesh": "coarse"}, 1e-4),
    ("t2dal_bci", {}, 1e-4),
    ("thermal_block", {"raw": True}, 1e-4),
    ("concrete", {}, 1e-3),
    pytest.param("thermal_block", {}, 1e-6, marks=slow),
    pytest.param("t2dal_bci", {"h_max": 1e9}, 1e-4, marks=slow),
    pytest.param("anemometer", {}, 1e-4, marks=slow),
]


def assert_published_values(model, name, options, slack=0.0):
    published = public_sets.published(name, **options)
    if published is None:
        return
    points, measure, values, rtol = published
    result = model.evaluate(points)
    for found, bound, value in zip(result.values, result.norm_bound, values, strict=True):
        assert (abs(measure(found) - value) <= bound + (slack or rtol) * value).all()


@pytest.mark.parametrize(("name", "options", "rtol"), SETS)
def test_a_public_set_converges_certified(name, options, rtol):
    problem = public_sets.load(name, **options)
    model = cr.reduce(problem, rtol=rtol)
    assert (model.history.converged, model.guarantee) == (True, "certified")
    count = 3 if name == "anemometer" else 10
    result, _ = assert_bounds_hold(model, problem, corners_and_sample(problem, count))
    assert result.certified.all()
    assert (result.norm_bound <= rtol * np.linalg.norm(result.values, axis=1)).all()
    assert_published_values(model, name, options)
    if name == "thermal_block":
        uniform = model.evaluate(np.ones(4))
        assert (abs(uniform.values - [0.7, 0.3, 0.3, 0.7]) <= uniform.bounds + 1e-5).all()


@slow
def test_a_lightly_damped_structure_meets_its_561_published_magnitudes():
    with pytest.warns(cr.CertificationWarning):
        model = cr.reduce(public_sets.load("slicot_iss"), rtol=1e-3)
    assert (model.history.converged, model.guarantee) == (True, "probabilistic")
    assert_published_values(model, "slicot_iss", {}, slack=1e-9)


@slow
def test_the_cells_of_a_wide_sweep_are_built_from_the_problem(monkeypatch):
    """Fitting them to the global model, of some 230 vectors, takes many times longer."""
    monkeypatch.setattr(strategy, "subdivide", lambda *_: pytest.fail("fitted to a global model"))
    with pytest.warns(cr.CertificationWarning):
        model = cr.reduce(public_sets.load("slicot_iss"), rtol=1e-3, cells="auto")
    assert model.history.converged
    assert model.cells > 1


@slow
def test_a_set_that_hardly_reduces_says_so_and_keeps_its_bounds():
    problem = public_sets.load("synthetic")
    with pytest.warns(cr.ConvergenceWarning, match="max_size"):
        model = cr.reduce(problem, max_size=60)
    assert (model.size, model.guarantee) == (60, "certified")
    assert_bounds_hold(model, problem, corners_and_sample(problem, 10))
    assert_published_values(model, "synthetic", {})


@pytest.mark.parametrize(
    ("example", "resolution", "rtol"), [("bridge", 0.3, 5e-2), ("cooling", 0.15, 1e-2)]
)
def test_an_example_converges_certified(example, resolution, rtol):
    problem = getattr(cr.examples, example)(resolution=resolution)
    model = cr.reduce(problem, rtol=rtol)
    assert (model.history.converged, model.guarantee) == (True, "certified")
    assert model.history.factorizations <= len(model.history.steps) + 8  # no long race is lost
    assert assert_bounds_hold(model, problem, corners_and_sample(problem, 10))[0].certified.all()
