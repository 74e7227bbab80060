from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import certrom as cr
from certrom._problem.extended import product
from certrom._problem.solvers import make_solver
from certrom._problem.solving import PointSolver
from support.problems import KINDS, dense, diagonal, grid_laplacian, random_problem
from support.solvers import DIRECT


class Dense:
    """A user's solver, with a relative error."""

    def __init__(self, error=0.0, matrix=None):
        self.error, self.matrix = error, matrix

    def factorize(self, A):
        return Dense(self.error, A.toarray())

    def solve(self, B, adjoint=False):
        assert (B.ndim, B.dtype) == (2, self.matrix.dtype)
        matrix = self.matrix.conj().T if adjoint else self.matrix
        return (1 + self.error) * np.linalg.solve(matrix, B)


@pytest.mark.parametrize("option", [*DIRECT, Dense()])
@pytest.mark.parametrize("kind", KINDS)
def test_factors_solve_every_shape_and_type(option, kind):
    A = dense(random_problem(kind, size=9), [1, 1, 0.5])[0]
    factor = make_solver(option).factorize(sp.csr_array(A))
    rng = np.random.default_rng(0)
    for shape in [(9,), (9, 0), (9, 1), (9, 37)]:
        for B in (rng.integers(9, size=shape), rng.random(shape) + 1j * rng.random(shape)):
            for adjoint in (False, True):
                X = factor.solve(B, adjoint=adjoint)
                assert (X.shape, X.dtype) == (shape, np.result_type(A, B))
                np.testing.assert_allclose((A.conj().T if adjoint else A) @ X, B, atol=1e-12)


@pytest.mark.parametrize("option", DIRECT)
def test_an_unstable_elimination_is_redone_with_pivoting(option):
    A = np.array([[1e-17, 1, 2], [1, 1e-17, 1], [2, 1, 1e-17]])
    x = make_solver(option).factorize(sp.csr_array(A)).solve(A @ [1, 2, 3])
    np.testing.assert_allclose(x, [1, 2, 3], rtol=1e-14)


@pytest.mark.parametrize("option", DIRECT)
@pytest.mark.parametrize("side", [2, 7, 40])
@pytest.mark.parametrize("seed", range(3))
def test_a_pure_neumann_matrix_is_refused_even_for_a_balanced_load(option, side, seed):
    K = grid_laplacian(side, seed)
    load = K @ np.arange(side**2)
    problem = cr.Problem({"k": (1, 2)}, [("k", K)], load, load)
    with pytest.raises(cr.SolveError, match=r"k=1\.3.*singular.*boundary condition"):
        problem.solve([1.3], solver=option)


@pytest.mark.parametrize("option", DIRECT)
def test_a_nearly_singular_matrix_is_solved(option):
    A = [(1, [[1, -1], [-1, 1]]), ("h", np.eye(2))]
    problem = cr.Problem({"h": cr.LogUniform(1e-13, 1)}, A, [1, 1], [1, 0])
    assert problem.solve_outputs([1e-13], solver=option) == pytest.approx(1e13, rel=1e-15)


@pytest.mark.parametrize("option", [*DIRECT, Dense()])
@pytest.mark.parametrize(("point", "where"), [([-1, 1], "x1=-1, x2=1"), ([0, 1], "x1=0, x2=1")])
def test_singular_points_are_named(option, point, where):
    with pytest.raises(cr.SolveError, match=f"(?i){where}.*singular"):
        diagonal().solve(point, solver=option)


def test_an_undefined_coefficient_is_named():
    problem = diagonal(operator=[(1, np.eye(3)), ("sqrt(x1)", np.eye(3))])
    with pytest.raises(cr.SolveError, match=r"x1=-1.*operator\[1\].*not finite"):
        problem.solve([-1, 1])


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("adjoint", [False, True])
def test_refined_solves_match_mpmath(is_complex, adjoint):
    K, M = grid_laplacian(3).toarray(), np.tri(9) + (1j * np.eye(9) if is_complex else 0)
    weights = [0.1 + (0.3j if is_complex else 0), 1e-11]
    operator = [(weights[0], K), ("h", M)]
    problem = cr.Problem({"h": (0, 1)}, operator, np.ones(9), np.ones(9), mirror="none")
    load = np.arange(9.0)
    with mpmath.workdps(50):
        A = mpmath.matrix(K.tolist()) * weights[0] + mpmath.matrix(M.tolist()) * weights[1]
        exact = np.array(list(mpmath.lu_solve(A.H if adjoint else A, list(load))), complex)
    at = PointSolver(problem._definition, weights[1:], make_solver("splu"))
    assert abs(at.solve(load, adjoint) / exact - 1).max() > 1e-9
    assert abs(at.solve(load, adjoint, refine=True) / exact - 1).max() < 5e-16


@settings(derandomize=True, max_examples=30, deadline=None, database=None)
@given(st.integers(0, 2**32))
def test_extended_products_have_twice_the_digits(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(4, 6)) * 10.0 ** rng.integers(-9, 9, (4, 6)) * (rng.random((4, 6)) < 0.6)
    x, factor = rng.normal(size=6), rng.normal()
    result = product(sp.csr_array(A), x) * factor
    for row, high, low in zip(A, result.high, result.low, strict=True):
        exact = Fraction(factor) * sum(map(lambda a, b: Fraction(a) * Fraction(b), row, x))
        assert abs(Fraction(high) + Fraction(low) - exact) <= 1e-30 * (abs(factor * row) @ abs(x))


def test_inexact_solvers_pass_and_are_refined_but_wrong_ones_do_not():
    problem = random_problem("coercive", size=8)
    exact = problem.solve([1, 1, 1])
    np.testing.assert_allclose(problem.solve([1, 1, 1], solver=Dense(1e-2)), exact, rtol=1e-14)
    with pytest.raises(cr.SolveError, match=r"a=1.*residual of 5\.0e-01"):
        problem.solve([1, 1, 1], solver=Dense(0.5))
    with pytest.raises(cr.SolveError, match="not finite"):
        problem.solve([1, 1, 1], solver=Dense(np.nan))


def test_algebraic_multigrid():
    pyamg = pytest.importorskip("pyamg")

    class Multigrid:
        def factorize(self, A):
            return Hierarchy(pyamg.smoothed_aggregation_solver(A))

    class Hierarchy:
        def __init__(self, levels):
            self.levels = levels

        def solve(self, B, adjoint=False):
            return np.column_stack([self.levels.solve(b, tol=1e-4, accel="cg") for b in B.T])

    operator = [(1, grid_laplacian(20)), ("h", sp.eye_array(400))]
    problem = cr.Problem({"h": (0.01, 1)}, operator, np.arange(400), np.ones(400))
    exact = problem.solve([0.1])
    snapshot = PointSolver(problem._system, [0.1], make_solver(Multigrid())).solve(np.arange(400))
    assert 1e-9 < abs(snapshot / exact - 1).max() < 1e-2
    np.testing.assert_allclose(problem.solve([0.1], solver=Multigrid()), exact, rtol=1e-14)


@pytest.mark.parametrize("option", ["umfpack", None, object(), Dense])
def test_unknown_solvers_are_refused(option):
    with pytest.raises(cr.CertromError, match="'auto', 'splu', 'cholmod'"):
        make_solver(option)
