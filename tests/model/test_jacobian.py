"""Derivatives of every projection, against differences of its own values and known answers."""

import itertools

import numpy as np
import pytest

import certrom as cr
from support.models import ISAS, on_kernels, random_vectors
from support.problems import KINDS, diagonal, random_problem, rod

PROJECTIONS = [
    (method, form, test)
    for method, form, test in itertools.product(
        ("primal", "dual", "primal-dual", "saddle-point"),
        ("galerkin", "general"),
        ("galerkin", "minimal-residual", "given"),
    )
    if test == "galerkin" or (method != "dual" and (method, form) != ("saddle-point", "galerkin"))
]


def differences(model, points, step=2e-4):
    """Central differences of order six, (N, l, d)."""
    shifts = step * np.eye(points.shape[1])
    total = 0
    for multiple, weight in ((1, 45), (2, -9), (3, 1)):
        ahead, behind = (points[:, None] + sign * multiple * shifts for sign in (1, -1))
        total += weight * (model.evaluate(ahead).values - model.evaluate(behind).values)
    return total.swapaxes(1, 2) / (60 * step)


def project(problem, r, k, method="primal", form="galerkin", test="galerkin"):
    """A poor model, so that the derivative of its values is far from that of the exact ones."""
    V, Y = random_vectors(problem, r, 1), random_vectors(problem, k, 2)
    options = {"test": V + 0.1 * random_vectors(problem, r, 3)} if test == "given" else {}
    if test == "minimal-residual":
        options = {"test_space": test}
    return cr.project(
        problem, primal=V, dual=Y, method=method, form=form, estimator="surrogate", **options
    )


def exact_model(problem):
    return cr.project(problem, primal=np.eye(problem.size), method="primal")


def check(model, points):
    expected = differences(model, points)
    scale = abs(expected).max(axis=(1, 2), keepdims=True)
    for isa in ISAS:
        variant = on_kernels(model, isa)
        assert (abs(variant.jacobian(points) - expected) <= 1e-7 * scale).all()
        assert (abs(variant.jacobian(points[0]) - expected[0]) <= 1e-7 * scale[0]).all()


@pytest.mark.parametrize("outputs", [2, 4], ids=["adjoint", "forward"])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "hermitian"])
@pytest.mark.parametrize("choice", PROJECTIONS, ids="/".join)
def test_every_projection_agrees_with_differences(choice, kind, outputs):
    problem = random_problem(kind, size=24, outputs=outputs, varying=True)
    check(project(problem, 9, 10, *choice), problem.sample(3, rng=0))


@pytest.mark.parametrize(("r", "k"), [(0, 3), (3, 0), (1, 1), (17, 8)])
@pytest.mark.parametrize("form", ["galerkin", "general"])
@pytest.mark.parametrize("method", ["primal-dual", "saddle-point"])
def test_empty_and_uneven_spaces(method, form, r, k):
    problem = random_problem("hermitian", varying=True)
    check(project(problem, r, k, method, form), problem.sample(9, rng=0))


@pytest.mark.parametrize("constraint", ["unit", "penalty", "eliminated"])
def test_rod_has_the_known_derivatives(constraint):
    np.testing.assert_allclose(exact_model(rod(constraint)).jacobian([1, 3]), [[-3 / 16, 1 / 16]])


def test_offset_is_differentiated():
    """The output reads the held end, so s = x1**2 (u4 + u2)."""
    model = exact_model(rod(output=[("x1**2", np.eye(5)[[2]] + np.eye(5)[[4]])]))
    np.testing.assert_allclose(model.jacobian([1, 3]), [[2 * 7 / 4 - 3 / 16, 1 / 16]])


def test_shapes_follow_the_points_and_threads_change_nothing():
    problem = diagonal()
    model = exact_model(problem)
    assert model.jacobian({"x1": np.ones((4, 1)), "x2": np.ones(3)}).shape == (4, 3, 2, 2)
    assert model.jacobian(np.empty((0, 2))).shape == (0, 2, 2)
    points = problem.sample(20_000, rng=0)
    np.testing.assert_array_equal(
        model.jacobian(points, threads=2), model.jacobian(points, threads=1)
    )


@pytest.mark.parametrize("isa", ISAS)
def test_kink_spoils_only_its_own_entries(isa):
    output = [(1, np.array([[1, 0, 0], [0, 1, 1]])), ("abs(x1 - 1)", np.diag([1, 0, 0])[:2])]
    rhs = [("max(x2, 2)", np.ones(3))]
    model = on_kernels(exact_model(diagonal(output=output, rhs=rhs)), isa)
    with pytest.warns(cr.CertificationWarning, match="At 2 of 3 points .* x1, x2,") as caught:
        slopes = model.jacobian([[1, 3], [3, 2], [3, 3]])
    assert len(caught) == 1
    undefined = [[[1, 0], [0, 0]], [[0, 1], [0, 1]], [[0, 0], [0, 0]]]
    np.testing.assert_array_equal(np.isnan(slopes), undefined)
    np.testing.assert_allclose(slopes[0, 1], [-3 / 16, 1 / 16])


def test_failed_point_is_nan_with_one_warning():
    model = exact_model(diagonal(rhs=[("log(x1)", np.ones(3))]))
    with pytest.warns(cr.CertificationWarning, match="^Of 2 points, 1 lie outside .* 1 failed"):
        slopes = model.jacobian([[-1, 3], [2, 2]])
    assert np.isnan(slopes[0]).all()
    assert np.isfinite(slopes[1]).all()


@pytest.mark.parametrize("isa", ISAS)
def test_point_that_needs_pivoting(isa):
    model = on_kernels(exact_model(diagonal()), isa)
    with pytest.warns(cr.CertificationWarning, match="1 lie outside"):
        slopes = model.jacobian([-1, 3])
    np.testing.assert_allclose(slopes, [[-1, 0], [-1 / 4, -1 / 9 - 1 / 4]], atol=1e-14)


def test_interpolated_inverse_is_refused_with_the_reason():
    problem = random_problem("coercive")
    space = cr.InverseInterpolation(3, sketch=None)
    model = cr.project(problem, primal=random_vectors(problem, 3, 0), test_space=space)
    with pytest.raises(cr.InputError, match="interpolated inverse"):
        model.jacobian(problem.sample(1, rng=0))
