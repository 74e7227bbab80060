import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import certrom as cr
from support.dense_family import OUTPUTS, SIZE, dense_family, held_rod


@pytest.mark.parametrize("is_complex", [False, True])
def test_snapshots_solve_the_primal_and_dual_problems(is_complex):
    family = dense_family(0, is_complex=is_complex)
    points = family.problem.sample(3, rng=4)
    primal = np.column_stack([np.linalg.solve(family.A(p), family.b) for p in points])
    dual = np.hstack([np.linalg.solve(family.A(p).T, family.L.T).conj() for p in points])
    assert_allclose(cr.snapshots(family.problem, points), primal, atol=1e-13)
    assert_allclose(cr.snapshots(family.problem, 3, dual=True, rng=4), dual, atol=1e-13)
    assert cr.snapshots(family.problem, 0, dual=True).shape == (SIZE, 0)
    assert cr.snapshots(family.problem, {"x": 1, "y": 2}, dual=True).shape == (SIZE, OUTPUTS)


@pytest.mark.parametrize("penalty", [None, 1e30])
def test_snapshots_and_modes_keep_the_users_numbering(penalty):
    problem = held_rod(penalty)[0]
    points = problem.sample(5, rng=0)
    primal = cr.snapshots(problem, points)
    assert_allclose(primal.T, [problem.solve(point) for point in points], rtol=1e-13)
    assert_array_equal(cr.snapshots(problem, points, dual=True)[[0, -1]], 0)
    modes = cr.pod(problem, primal)
    assert_array_equal(modes[[0, -1]], 0)
    fit = np.linalg.lstsq(modes[1:-1], primal[1:-1], rcond=None)[0]
    assert_allclose(modes[1:-1] @ fit, primal[1:-1], rtol=1e-12)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("scale", [1, 2.0**-66, 2.0**66])
def test_pod_resolves_thirteen_decades(is_complex, scale):
    family = dense_family(0, is_complex=is_complex, size=30)
    root = np.linalg.cholesky(family.R).conj().T
    axes = np.linalg.solve(root, np.linalg.qr(family.vectors(14, 1))[0])
    sigma = 10.0 ** -np.arange(14)
    vectors = (axes * sigma) @ np.linalg.qr(family.vectors(14, 2))[0].T
    modes = cr.pod(family.problem, scale * vectors)
    assert modes.shape == (30, 14)
    assert_allclose(modes.conj().T @ family.R @ modes, np.eye(14), atol=1e-14)
    assert_allclose(abs(np.diag(axes.conj().T @ family.R @ modes)), 1, atol=1e-4)
    assert cr.pod(family.problem, scale * vectors, rtol=3e-11).shape[1] == 11
    assert_array_equal(cr.pod(family.problem, scale * vectors, size=4, rtol=1e-9), modes[:, :4])


def test_pod_skips_what_is_dependent():
    family = dense_family(0)
    with pytest.warns(cr.InputWarning, match="size is 5, but the vectors span only 2"):
        assert cr.pod(family.problem, np.tile(family.vectors(2, 0), 3), size=5).shape == (SIZE, 2)
    assert cr.pod(family.problem, family.vectors(40, 0)).shape == (SIZE, SIZE)
    for columns in (0, 3):
        assert cr.pod(family.problem, np.zeros((SIZE, columns)), rtol=0.1).shape == (SIZE, 0)


@pytest.mark.parametrize(
    ("vectors", "options", "message"),
    [
        (np.ones((3, SIZE)), {}, "Transpose"),
        (np.full((SIZE, 1), np.nan), {}, r"entry \(0, 0\) is nan"),
        ("snapshots", {}, "array of numbers"),
        (np.ones(SIZE), {"size": -1}, "size is -1"),
        (np.ones(SIZE), {"rtol": float("nan")}, "rtol is nan"),
    ],
)
def test_pod_names_bad_arguments(vectors, options, message):
    with pytest.raises(cr.CertromError, match=message):
        cr.pod(dense_family(0).problem, vectors, **options)


def test_pod_finds_no_mode_in_the_rounding_of_long_smooth_vectors():
    n = 20000
    K = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    problem = cr.Problem({"x": (1, 2)}, K + 1e-6 * sp.eye_array(n), np.ones(n), np.ones(n))
    waves = np.sin(np.outer(np.linspace(0, np.pi, n), [1, 2, 3]))
    assert cr.pod(problem, np.tile(waves, 4)).shape == (n, 3)
