import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import hadamard
from scipy.sparse.linalg import gmres

import certrom as cr
from certrom._offline.inverse import Interpolant
from certrom._offline.inverse.sketch import FrobeniusSketch, hadamard_signs, norm_sketch
from certrom._problem.solvers import make_solver
from certrom._problem.solving import PointSolver
from support import oracle
from support.dense_family import SIZE, dense_family, held_rod

SKETCHES = [(None, "signs"), (5, "signs"), (5, "hadamard")]


def dense(operator):
    return operator @ np.eye(operator.shape[0])


def assert_close(actual, expected, rtol):
    assert np.linalg.norm(actual - expected) <= rtol * np.linalg.norm(expected)


def advection(size):
    diffusion = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    upwind = sp.diags_array([-1.0, 1.0], offsets=[-1, 0], shape=(size, size))
    terms = [(1, diffusion), ("v", upwind), ("c", sp.eye_array(size))]
    ranges = {"v": cr.LogUniform(0.01, 10), "c": cr.LogUniform(1e-3, 1)}
    problem = cr.Problem(ranges, terms, np.ones(size), np.ones(size))
    return problem, lambda point: diffusion + point[0] * upwind + point[1] * sp.eye_array(size)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize(("sketch", "kind"), SKETCHES)
def test_weights_and_operator_match_the_oracle(is_complex, nonnegative, sketch, kind):
    family = dense_family(1, is_complex=is_complex)
    nodes, points = family.problem.sample(7, rng=2), family.problem.sample(12, rng=3)
    inverse = cr.interpolate_inverse(
        family.problem, points=nodes, sketch=sketch, sketch_kind=kind, nonnegative=nonnegative
    )
    theta = inverse._interpolant.sketch.block(0, SIZE)
    assert theta.shape == (SIZE, sketch or SIZE)
    members = [np.linalg.inv(family.A(node)) for node in nodes]
    for point, weights, residual in zip(
        points, inverse.weights(points), inverse.residuals(points), strict=True
    ):
        A = family.A(point)
        expected, minimum = oracle.interpolation_weights(A, members, theta, nonnegative)
        assert_close(weights, expected, 1e-9)
        assert residual == pytest.approx(minimum / np.linalg.norm(theta), rel=1e-9)
    P = oracle.interpolated_inverse(A, family.R, members, theta, nonnegative)
    assert_close(dense(inverse.at(point)), P, 1e-10)
    assert_close(dense(inverse.at(point).H), P.conj().T, 1e-10)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 1000),
    is_complex=st.booleans(),
    nonnegative=st.booleans(),
    sketch=st.sampled_from(SKETCHES),
    size=st.sampled_from([2, 3, SIZE]),
    count=st.integers(1, 25),
)
def test_is_the_inverse_at_its_points(seed, is_complex, nonnegative, sketch, size, count):
    family = dense_family(seed, is_complex=is_complex, size=size)
    inverse = cr.interpolate_inverse(
        family.problem,
        points=family.problem.sample(count, rng=seed),
        sketch=sketch[0],
        sketch_kind=sketch[1],
        nonnegative=nonnegative,
    )
    assert_allclose(inverse.weights(inverse.points), np.eye(count), rtol=0, atol=1e-13)
    for node in inverse.points[:3]:
        assert_close(dense(inverse.at(node)), np.linalg.inv(family.A(node)), 1e-12)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_nearly_equal_points_are_told_apart(nonnegative):
    family = dense_family(0)
    nodes = np.array([1.0, 2.0]) + 1e-9 * np.arange(5)[:, None]
    inverse = cr.interpolate_inverse(family.problem, points=nodes, nonnegative=nonnegative)
    assert_allclose(inverse.weights(nodes), np.eye(5), rtol=0, atol=1e-13)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_proportional_members_get_one_weight(nonnegative):
    family = dense_family(0)
    inverse = cr.interpolate_inverse(
        cr.Problem(
            {"x": (1, 9), "y": (1, 9)},
            [("x", family.terms[0]), ("y", family.terms[1])],
            family.b,
            family.L,
        ),
        points=[[1, 1], [3, 3], [7, 7], [1, 1]],
        nonnegative=nonnegative,
    )
    assert len(inverse.points) == 3
    assert np.count_nonzero(inverse.weights([2, 8])) == 1
    A, member = 2 * family.terms[0] + 8 * family.terms[1], sum(family.terms[:2])
    expected = oracle.interpolated_inverse(A, family.R, [np.linalg.inv(member)])
    assert_close(dense(inverse.at([2, 8])), expected, 1e-12)


def test_falls_back_on_the_inner_product():
    family = dense_family(0, definite=True)
    R_inverse = np.linalg.inv(family.R)
    assert_close(
        dense(cr.interpolate_inverse(family.problem, points=0).at([1, 2])), R_inverse, 1e-12
    )
    inverse = cr.interpolate_inverse(family.problem, points=3)
    assert_array_equal(inverse.weights([-50, -50]), 0)
    assert_close(dense(inverse.at([-50, -50])), R_inverse, 1e-12)


def test_greedy_picks_the_largest_residual_and_repeats_itself():
    problem = dense_family(0).problem
    inverse, fresh = cr.interpolate_inverse(problem, points=8, rng=5), problem.sample(200, rng=1)
    assert_array_equal(inverse.points, cr.interpolate_inverse(problem, points=8, rng=5).points)
    for count in range(1, 8):
        part = inverse.first(count)
        assert part.residuals(inverse.points[count]) >= 0.95 * part.residuals(fresh).max()
    direct = cr.interpolate_inverse(problem, points=inverse.points[:3])
    assert_allclose(inverse.first(3).weights(fresh), direct.weights(fresh), atol=1e-12)


def test_greedy_stops_once_it_is_exact():
    family = dense_family(0)
    problem = cr.Problem({"x": (1, 9)}, [("x", family.terms[0])], family.b, family.L)
    inverse = cr.interpolate_inverse(problem)
    assert len(inverse.points) == 1
    assert_close(dense(inverse.at([2])), np.linalg.inv(2 * family.terms[0]), 1e-12)


@pytest.mark.parametrize("scale", [2.0**-66, 2.0**66])
def test_scale_changes_nothing(scale):
    plain, scaled = (
        cr.interpolate_inverse(dense_family(0, scale=s).problem, points=5) for s in (1, scale)
    )
    assert_array_equal(scaled.points, plain.points)
    assert_allclose(scaled.weights([0.3, 4]), plain.weights([0.3, 4]), atol=1e-13)


def test_takes_the_factorisations_of_a_reduction():
    problem = dense_family(0, is_complex=True).problem
    system, solver, rng = problem._system, make_solver("auto"), np.random.default_rng(0)
    interpolant = Interpolant(system, cr.InverseInterpolation("snapshots"), solver, rng)
    nodes = problem.sample(3, rng=0)
    assert_array_equal(interpolant.weights(nodes), np.ones((3, 1)))
    added = [interpolant.add(p, PointSolver(system, p, solver).factor) for p in nodes[[0, 1, 0, 2]]]
    assert added == [True, True, False, True]
    assert_allclose(interpolant.weights(nodes), np.eye(3, 4, 1), atol=1e-13)


def test_reuses_a_finished_interpolation():
    problem, rng = dense_family(0).problem, np.random.default_rng(0)
    inverse = cr.interpolate_inverse(problem, points=3, nonnegative=False)
    options = cr.InverseInterpolation(inverse)
    interpolant = Interpolant(dense_family(0).problem._system, options, make_solver("auto"), rng)
    assert_array_equal(interpolant.weights(np.array([[1.0, 2.0]]))[0, 1:], inverse.weights([1, 2]))
    with pytest.raises(cr.InputError, match="another problem"):
        Interpolant(dense_family(1).problem._system, options, make_solver("auto"), rng)


@pytest.mark.parametrize("penalty", [None, 1e30])
def test_inverts_the_users_matrix_with_its_constrained_rows(penalty):
    problem, matrix = held_rod(penalty)
    assert len(problem._system.free) == problem.size - 2
    node, identity = [0.5, 3], np.eye(problem.size)
    P = cr.interpolate_inverse(problem, points=[[1, 1], node]).at(node)
    assert_allclose(P @ matrix(node), identity, atol=1e-12)
    assert_allclose(dense(P.H), dense(P).T, rtol=1e-12)
    load = np.arange(problem.size) * (1 + 2j)
    assert_allclose(P.matvec(load), dense(P) @ load, rtol=1e-12)
    assert_allclose(P.rmatvec(load), dense(P).T @ load, rtol=1e-12)


def test_gmres_needs_fewer_iterations_with_more_points():
    problem, matrix = advection(300)
    inverse = cr.interpolate_inverse(problem, points=20, sketch=16)

    def iterations(preconditioner):
        residuals = []
        for point in problem.sample(5, rng=1):
            x, failure = gmres(
                matrix(point),
                np.ones(300),
                M=preconditioner.at(point),
                rtol=1e-9,
                restart=300,
                callback=residuals.append,
                callback_type="pr_norm",
            )
            assert not failure
            assert_close(x, problem.solve(point), 1e-6)
        return len(residuals)

    assert iterations(inverse) < iterations(inverse.first(1)) / 2


def test_large_sketches_are_compressed_and_still_interpolate():
    problem, matrix = advection(3000)
    inverse = cr.interpolate_inverse(problem, points=3, sketch=100, nonnegative=False)
    assert_allclose(inverse.weights(inverse.points), np.eye(3), atol=1e-12)
    theta, point = inverse._interpolant.sketch.block(0, 100), [0.05, 0.3]
    residual = np.linalg.norm(theta - inverse.at(point) @ (matrix(point) @ theta))
    assert inverse.residuals(point) == pytest.approx(residual / np.linalg.norm(theta), rel=0.03)


def test_compression_keeps_the_norm_of_complex_matrices():
    sketch = FrobeniusSketch(3000, 100, "signs", np.random.default_rng(0))
    image = sketch(lambda block: (3 + 4j) * block)
    assert len(image) < 3000 * 100 / 8
    assert np.linalg.norm(image) == pytest.approx(5 * np.sqrt(3000 * 100), rel=0.02)


@pytest.mark.parametrize("size", [2, 11, 16, 17])
def test_hadamard_sketch_holds_distinct_columns_of_the_hadamard_matrix(size):
    signs = hadamard_signs(size, size - 1, np.random.default_rng(size))
    full = hadamard(1 << (size - 1).bit_length())[:size]
    # Dividing by a column removes the signs of the rows, and permutes Hadamard's columns.
    found = {tuple(column) for column in (signs * signs[:, :1]).T}
    assert len(found) == size - 1
    assert found <= {tuple(column) for column in full.T}


@pytest.mark.parametrize("is_complex", [False, True])
def test_norm_sketch_has_the_product_as_its_mean(is_complex):
    rng = np.random.default_rng(0)
    root = sp.csr_array(rng.standard_normal((40, 40)) * (rng.random((40, 40)) < 0.05))
    root = root + 1j * root.T if is_complex else root
    R = root @ root.conj().T + sp.diags_array(np.geomspace(0.01, 10, 40))
    exact = norm_sketch(R, 45, rng)
    assert exact.shape == (40, 45)
    assert_close(exact @ exact.conj().T, R.toarray(), 1e-14)
    draws = np.hstack([norm_sketch(R, 30, rng) for _ in range(200)])
    assert_close(draws @ draws.conj().T / 200, R.toarray(), 0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": -1}, "points is -1"),
        ({"points": "snapshot"}, "Did you mean 'snapshots'"),
        ({"points": "snapshots"}, "reduce"),
        ({"points": np.ones((3, 5))}, r"shape \(3, 5\)"),
        ({"sketch": 0}, "sketch is 0"),
        ({"sketch": 2.5}, "sketch must be an integer"),
        ({"sketch_kind": "gauss"}, "sketch_kind"),
        ({"nonnegative": "no"}, "True or False"),
        ({"rng": "x"}, "rng"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(cr.CertromError, match=message):
        cr.interpolate_inverse(dense_family(0).problem, **options)


def test_refuses_an_exact_norm_that_would_not_fit():
    with pytest.raises(cr.InputError, match="Use a sketch"):
        cr.interpolate_inverse(advection(3000)[0], sketch=None)


def test_singular_and_undefined_points_are_named():
    problem = cr.Problem({"x": (1, 2)}, [("sqrt(x)", [[2.0, -1], [-1, 2]])], [1, 1], [1, 0])
    with pytest.raises(cr.SolveError, match="x=0"):
        cr.interpolate_inverse(problem, points=[[0.0]])
    inverse = cr.interpolate_inverse(problem)
    assert_array_equal(np.isnan(inverse.weights([[-1.0], [1.0]])), [[True], [False]])
    with pytest.raises(cr.SolveError, match="x=-1"):
        inverse.at([-1])
