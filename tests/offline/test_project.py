"""Models on given spaces, degenerate ones included."""

import itertools

import numpy as np
import pytest

import certrom as cr
from support.models import assert_bounds_hold
from support.problems import diagonal

METHODS = ("primal", "dual", "primal-dual", "saddle-point")


def test_a_full_dual_space_makes_any_primal_space_exact():
    operator = [(1, 2 * np.eye(2)), ("x", np.array([[0, 1], [0, 0]]))]
    problem = cr.Problem({"x": (0, 1)}, operator, [1, 1], [1, 0])
    x = np.linspace(0, 1, 9)
    for method, form in itertools.product(METHODS[1:], ["galerkin", "general"]):
        model = cr.project(problem, primal=[3, -1], dual=np.eye(2), method=method, form=form)
        result = model.evaluate(x[:, None])
        assert (abs(result.values[:, 0] - (2 - x) / 4) <= result.norm_bound).all()
        assert result.norm_bound.max() < 1e-13


def test_a_complex_output_is_not_conjugated():
    problem = cr.Problem({"x": (0.5, 2)}, [(1, [[1]]), ("1j*x", [[1]])], [1], [1j])
    for form in ("galerkin", "general"):
        result = cr.project(problem, dual=[1j], method="primal-dual", form=form).evaluate([1])
        assert abs(result.values[0] - (0.5 + 0.5j)) <= result.bounds[0] < 1e-13


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("case", ["zero load", "zero output", "constant", "empty", "too many"])
def test_degenerate_problems_and_spaces(case, method, tmp_path):
    changes = {
        "zero load": {"rhs": np.zeros(3)},
        "zero output": {"output": np.zeros((2, 3))},
        "constant": {"operator": np.diag([1, 2, 3])},
    }
    problem = diagonal(**changes.get(case, {}))
    points = problem.sample(5, rng=0)
    if case in changes:
        model = cr.reduce(problem, method=method)
    else:
        vectors = np.tile(cr.snapshots(problem, 4), 2)[:, : 0 if case == "empty" else None]
        model = cr.project(problem, primal=vectors, dual=vectors, method=method)
    model.save(tmp_path / "model.certrom")
    result, errors = assert_bounds_hold(cr.load(tmp_path / "model.certrom"), problem, points)
    assert result.certified.all()
    assert max(model.sizes["primal"], model.sizes["dual"]) <= 3
    assert (result.values == 0).all() if case == "empty" else errors.max() < 1e-12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"primal": np.ones((2, 3))}, "primal has shape.*Transpose"),
        ({"dual": [1, np.nan, 0]}, "dual must be finite"),
        ({"primal": [1j, 0, 0]}, "primal is complex"),
        ({"primal": np.eye(3)[:, :2], "test": np.ones((3, 2))}, "test spans 1.*primal spans 2"),
        ({"test": np.ones(3), "test_space": "galerkin"}, "leave test_space out"),
        ({"test_space": cr.InverseInterpolation("snapshots")}, "give InverseInterpolation"),
    ],
)
def test_a_bad_space_is_named(options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.project(diagonal(), **options)
