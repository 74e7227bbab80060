import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import certrom as cr
from certrom import analysis
from support import oracle
from support.dense_family import OUTPUTS, dense_family, held_rod

POINT = [0.4, 3.0]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("columns", [0, 2, 3, 7])
@pytest.mark.parametrize("scale", [1, 2.0**66])
def test_constants_match_the_oracle(is_complex, columns, scale):
    f = dense_family(0, is_complex=is_complex, scale=scale)
    A, V, Y = f.A(POINT), f.vectors(3, 1), f.vectors(columns, 2)
    dependent = np.hstack([Y / scale, Y[:, :1] * 1e-30, 0 * V])
    sine = analysis.delta(f.problem, POINT, primal=V, test=dependent)
    assert sine == pytest.approx(oracle.delta(A, f.R, V, Y), rel=1e-11)
    distance = analysis.delta_L(f.problem, POINT, test=dependent)
    assert distance == pytest.approx(oracle.delta_L(A, f.L, f.R, f.R_Z, Y), rel=1e-11)


def test_delta_L_takes_output_weights():
    f, weights = dense_family(0), np.arange(1.0, OUTPUTS + 1)
    problem = cr.Problem(
        {"x": (0, 1)}, f.terms[1], f.b, f.L, inner_product=f.R, output_product=weights
    )
    expected = oracle.delta_L(f.terms[1], f.L, f.R, np.diag(weights), f.vectors(2, 0))
    assert analysis.delta_L(problem, [0], test=f.vectors(2, 0)) == pytest.approx(expected)


@pytest.mark.parametrize("is_complex", [False, True])
def test_ideal_test_space_gives_the_best_approximation(is_complex):
    f = dense_family(0, is_complex=is_complex)
    A, V = f.A(POINT), f.vectors(4, 1)
    W = analysis.ideal_test_space(f.problem, POINT, primal=V)
    best = oracle.best_approximation(f.R, V, np.linalg.solve(A, f.b))
    assert_allclose(oracle.primal_only(A, f.b, f.L, V, W).u, best, atol=1e-13)
    assert analysis.delta(f.problem, POINT, primal=V, test=W) < 1e-13


def oracle_case(f, A, method, form, V, WQ, W):
    """The solution, the spaces to pass, and the spaces of δ and δᴸ."""
    own = {} if form == "galerkin" else {"test": W}
    W = V if form == "galerkin" else W
    if method == "primal":
        return oracle.primal_only(A, f.b, f.L, V, W), {"primal": V, **own}, W, W
    if method == "dual":
        V, W, spaces = V[:, :0], W[:, :0], {"dual": WQ}
    else:
        spaces = {"primal": V, "dual": WQ, **own}
    saddle = method == "saddle-point"
    if form == "galerkin":
        solution = (oracle.saddle_spd if saddle else oracle.primal_dual_spd)(A, f.b, f.L, V, WQ)
    else:
        solution = (oracle.saddle if saddle else oracle.primal_dual)(A, f.b, f.L, f.R, V, WQ, W)
    T = np.hstack([W, WQ])
    return (solution, spaces, T, T) if saddle else (solution, spaces, W, WQ)


@pytest.mark.parametrize("form", ["general", "galerkin"])
@pytest.mark.parametrize("method", ["primal", "dual", "primal-dual", "saddle-point"])
@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 1000), is_complex=st.booleans(), r=st.integers(1, 6), k=st.integers(0, 6)
)
def test_a_priori_bounds_hold_and_follow_their_formula(method, form, seed, is_complex, r, k):
    f = dense_family(seed, is_complex=is_complex, definite=form == "galerkin")
    point = f.problem.sample(1, rng=seed)[0]
    A, V, WQ = f.A(point), f.vectors(r, seed + 1), f.vectors(k, seed + 2)
    solution, spaces, Y1, Y2 = oracle_case(f, A, method, form, V, WQ, V + f.vectors(r, seed + 3))
    bounds = analysis.a_priori_bounds(f.problem, point, method=method, form=form, **spaces)

    R, u, V = (
        A if form == "galerkin" else f.R,
        np.linalg.solve(A, f.b),
        V[:, : r * (method != "dual")],
    )
    assert oracle.norm(R, u - solution.u) <= bounds.state * (1 + 1e-10)
    assert oracle.norm(f.R_Z, f.L @ u - solution.s) <= bounds.output * (1 + 1e-10)
    distance = oracle.norm(R, u - oracle.best_approximation(R, V, u))
    sine = oracle.delta(A, R, V, Y1)
    assert bounds.delta == pytest.approx(sine, abs=1e-11)
    expected = oracle.delta_L(A, f.L, R, f.R_Z, Y2) * distance / np.sqrt(1 - sine**2)
    assert bounds.output == pytest.approx(expected, rel=1e-7)


def test_a_singular_projection_has_no_bound():
    problem = cr.Problem({"x": (1, 2)}, [("x", [[0.0, 1], [-1, 0]])], [1, 1], [1, 0])
    bounds = analysis.a_priori_bounds(problem, [1], method="primal", primal=[1, 0])
    assert (bounds.delta, bounds.state, bounds.output) == (pytest.approx(1), np.inf, np.inf)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "saddle"}, "saddle-point"),
        ({"method": "primal", "form": "galerkin"}, "not Hermitian positive definite"),
        ({"method": "dual", "primal": np.eye(14, 1)}, "no primal space"),
        ({"method": "primal", "primal": np.eye(14, 1), "test": np.eye(14, 2)}, "larger test"),
        ({"method": "primal", "form": "galerkin", "test": np.eye(14, 1)}, "tests by the primal"),
    ],
)
def test_a_priori_bounds_refuse_what_they_do_not_cover(options, message):
    with pytest.raises(cr.InputError, match=message):
        analysis.a_priori_bounds(dense_family(0).problem, POINT, **options)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("count", [0, 4])
def test_saddle_surrogate_matches_the_oracle(is_complex, nonnegative, count):
    f = dense_family(3, is_complex=is_complex)
    inverse = cr.interpolate_inverse(f.problem, points=count, nonnegative=nonnegative)
    A, V, WQ = f.A(POINT), f.vectors(3, 1), f.vectors(4, 2)
    members = [np.linalg.inv(f.A(node)) for node in inverse.points]
    P = oracle.interpolated_inverse(A, f.R, members, None, nonnegative)
    W = oracle.make_test_space(A, f.R, V, "preconditioned", P)
    expected = oracle.saddle(A, f.b, f.L, f.R, V, WQ, W)
    found = analysis.saddle_surrogate(f.problem, POINT, primal=V, dual=WQ, inverse=inverse)
    assert_allclose(found.values, expected.s, rtol=1e-9)
    estimate = oracle.estimate_saddle(A, f.b, f.L, f.R, f.R_Z, expected, P=P)
    assert found.estimate == pytest.approx(estimate, rel=1e-9)


def test_saddle_surrogate_is_exact_at_a_snapshot_of_a_lifted_problem():
    problem = held_rod()[0]
    inverse, primal = cr.interpolate_inverse(problem, points=2), cr.snapshots(problem, POINT)
    found = analysis.saddle_surrogate(problem, POINT, primal=primal, dual=None, inverse=inverse)
    assert_allclose(found.values, problem.solve_outputs(POINT), rtol=1e-12)
    assert found.estimate < 1e-12
