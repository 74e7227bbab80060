from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import certrom as cr
from certrom._problem.solvers import make_solver
from certrom._problem.solving import PointSolver
from support.problems import CONSTRAINTS, dense, diagonal, rod, rod_matrices

K1, K2 = rod_matrices()
ENDS, LAST = np.diag([1.0, 0, 0, 0, 1]), np.eye(5)[4]
INNER = np.eye(5) - ENDS
FREE_ROWS = [("x1", INNER @ K1), ("x2", INNER @ K2)]


def through_the_system(problem, point):
    """The state and the outputs, from the free unknowns alone."""
    system, point = problem._system, np.array(point, float)
    A, b, L, _, _ = dense(problem, point)
    u = np.linalg.solve(A, b)
    return system.expand(u[:, None], point)[:, 0], L @ u + system.offset.at(point)[:, 0]


def assert_equivalent(problem, points=((1, 3), (0.1, 10), (10, 0.1))):
    for point in points:
        state, outputs = through_the_system(problem, point)
        expected = problem.solve(point)
        np.testing.assert_allclose(state, expected, atol=1e-13 * abs(expected).max())
        np.testing.assert_allclose(outputs, problem.solve_outputs(point), rtol=1e-12)


def fails_at(problem, point):
    return not np.isfinite(problem._system.rhs.weights(np.array([point], float))).all()


@pytest.mark.parametrize("constraint", [*CONSTRAINTS[:-1], 1e300, -1e30])
def test_rod(constraint):
    problem = rod(constraint)
    system = problem._system
    assert (system.size, system.hermitian) == (3, True)
    assert (len(system.operator), len(system.rhs), len(system.output)) == (2, 1, 1)
    assert system.uncertainty.operator_share < 4e-16
    assert through_the_system(problem, [1, 3])[1] == pytest.approx(0.75, rel=1e-15)
    assert problem.solve_outputs([1, 3]) == pytest.approx(0.75, rel=3e-16)
    assert_equivalent(problem)


@pytest.mark.parametrize(("penalty", "size"), [(1e8, 5), (1.9e17, 5), (2.1e17, 3)])
def test_a_penalty_must_exceed_the_rest_of_its_row_over_the_whole_range(penalty, size):
    assert rod(penalty)._system.size == size  # the rest is at most 2 * 10


def test_a_soft_penalty_moves_the_output():
    compliance = Fraction(1, 10**8)
    exact = (2 + compliance) / (Fraction(8, 3) + 2 * compliance)
    assert rod("soft-penalty").solve_outputs([1, 3]) == pytest.approx(float(exact), rel=3e-16)


@pytest.mark.parametrize("scale", [2.0**-66, 2.0**66])
@pytest.mark.parametrize("constraint", ["unit", "penalty", "soft-penalty"])
def test_scale_changes_nothing(constraint, scale):
    plain = rod(constraint)
    operator = [(t.coefficient, scale * t.array) for t in plain._definition.operator.items()]
    system = rod(constraint, operator=operator)._system
    assert system.rhs.coefficients.expressions == plain._system.rhs.coefficients.expressions
    assert system.uncertainty.operator_share == plain._system.uncertainty.operator_share
    assert (system.inner_product != scale * plain._system.inner_product).nnz == 0


HELD = {
    "scaled": ([*FREE_ROWS, (-3, np.diag([1e-9, 0, 0, 0, 7]))], LAST),
    "in a varying term": ([("x1", INNER @ K1 + ENDS), ("x2", INNER @ K2)], [("x1", LAST)]),
    "in every term": ([(c, K + ENDS) for c, K in FREE_ROWS], [("x1 + x2", LAST)]),
    "own diagonals": ([("x1", INNER @ K1 + K1 * ENDS), ("x2", INNER @ K2 + K2 * ENDS)], LAST),
    "varying values": ([*FREE_ROWS, (1, ENDS)], [("sin(x1)", np.ones(5)), ("x2", LAST)]),
    "complex values": ([*FREE_ROWS, (2j, ENDS)], [("exp(1j*x1)", LAST)]),
    "penalty in a term": ([("x1", K1 + 1e30 * ENDS), ("x2", K2)], 1e30 * LAST),
    "penalty in every term": ([("x1", K1 + 1e30 * ENDS), ("x2", K2 + 1e30 * ENDS)], 1e30 * LAST),
    "penalty as coefficient": ([("x1", K1), ("x2", K2), (1e30, ENDS)], [("1e30*x1", LAST)]),
}


@pytest.mark.parametrize("way", HELD)
def test_ways_to_hold_the_ends(way):
    operator, rhs = HELD[way]
    problem = rod(operator=operator, rhs=rhs, output=[(1, np.ones(5)), ("x1", LAST)])
    assert (problem._system.size, problem._system.hermitian) == (3, True)
    assert_equivalent(problem)
    assert not any(fails_at(problem, point) for point in problem.sample(20, rng=0))


def test_equal_coefficients_are_merged():
    system = rod(rhs=[("x2", np.eye(5)[3]), (2, LAST), (1, LAST)])._system
    assert system.rhs.coefficients.expressions == ("x2",)
    np.testing.assert_array_equal(system.rhs.terms[0][:, 0], [0, 0, 4])


def test_a_lift_that_cancels_the_load_keeps_its_digits():
    third = 1 / 3
    problem = rod(operator=[*FREE_ROWS, (3, ENDS)], rhs=[(1, LAST), ("x2", [0, 0, 0, -third, 0])])
    exact = float(Fraction(1, 3) - Fraction(third))
    np.testing.assert_allclose(problem._system.rhs.terms, [[[0], [0], [exact]]], rtol=1e-14)


def test_a_load_on_penalised_rows_adds_no_terms():
    problem = rod("penalty", rhs=np.ones(5), output=np.ones(5))
    assert (len(problem._system.rhs), len(problem._system.output)) == (1, 1)
    assert_equivalent(problem)


def test_a_reaction_is_read_through_a_penalty():
    problem = rod("penalty", output=[1e30 * np.eye(5)[0], np.eye(5)[0], np.eye(5)[2]])
    np.testing.assert_allclose(through_the_system(problem, [1, 3])[1], [3 / 8, 3e-30 / 8, 0.75])


def test_an_unknown_in_tiny_units_is_not_a_penalty():
    units = np.diag([1, 1e20, 1])
    operator = [(c, units @ K[1:4, 1:4] @ units) for c, K in [("x1", K1), ("x2", K2)]]
    problem = rod("eliminated", operator=operator)
    assert problem._system.size == 3
    assert problem.solve_outputs([1, 3]) == pytest.approx(0.75e-20, rel=1e-15)


@pytest.mark.parametrize("coefficient", ["x1 - 1", "x1 - 0.1", "max(x1 - 5, 0)"])
def test_a_diagonal_that_vanishes_in_the_range_is_kept(coefficient):
    assert rod(operator=[*FREE_ROWS, (coefficient, ENDS)])._system.size == 5


@pytest.mark.parametrize(
    ("operator", "point"),
    [
        ([*FREE_ROWS, ("x1 + 1", ENDS)], [-1, 3]),
        ([*FREE_ROWS, ("(x1 - 2)**2", ENDS)], [2, 3]),
        ([(c, K + ENDS) for c, K in FREE_ROWS], [-3, 3]),
        ([("x1", K1), ("x2", K2), (1e30, ENDS)], [1e25, 1]),
    ],
)
def test_a_point_fails_where_the_removal_is_not_valid(operator, point):
    problem = rod(operator=operator, rhs=np.eye(5)[2])
    assert problem._system.size == 3
    assert fails_at(problem, point)
    assert not fails_at(problem, [20, 0.01])
    with pytest.raises(cr.SolveError, match=r"x2=.*constrained row"):
        PointSolver(problem._system, point, make_solver("splu"))


def test_parameters_may_hide_functions():
    operator = [("log", K1), ("abs", K2), (1e30, ENDS)]
    problem = rod("penalty", parameters={"log": (0.1, 10), "abs": (0.1, 10)}, operator=operator)
    assert problem._system.size == 3
    assert_equivalent(problem)


@pytest.mark.parametrize(
    "operator",
    [np.eye(3), [("x1", np.eye(3))], [(1, 2 * np.eye(3)), ("x1/9", np.diag([1, -1, 1]))]],
)
def test_diagonal_systems_keep_their_unknowns(operator):
    problem = diagonal(operator=operator)
    assert problem._system.size == 3
    assert_equivalent(problem)


def test_triangular_system():
    operator = [(2, np.eye(2)), ("x", [[0, 1], [0, 0]])]
    problem = cr.Problem({"x": (0, 1)}, operator, [1, 1], [1, 0])
    assert through_the_system(problem, [0.5])[1] == pytest.approx(0.375)


def test_the_users_product_matters_only_on_the_free_unknowns():
    system = rod(inner_product=INNER @ (K1 + K2))._system
    np.testing.assert_array_equal(system.inner_product.toarray(), (K1 + K2)[1:4, 1:4])


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.integers(0, 2**32), st.booleans())
def test_random_constraints_leave_the_solution_unchanged(seed, is_complex):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 9)

    def draw(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)

    terms = draw(3, n, n) + 4 * n * np.eye(n)
    loads = draw(2, n)
    held = rng.permutation(n)[: rng.integers(1, n)]
    for row in held:
        q, penalty = rng.integers(3), rng.choice([1, 1e25])
        terms[:, row] *= penalty > 1
        terms[q, row, row] = penalty * draw(1)[0]
        loads[:, row] *= penalty
    problem = diagonal(
        operator=list(zip([2, "x1", "-1/(-x2)"], terms, strict=True)),
        rhs=list(zip([1, "x1"], loads, strict=True)),
        output=[(3, draw(2, n)), ("x2", draw(2, n))],
        mirror="none",
    )
    assert sorted(problem._system.free) == sorted(set(range(n)) - set(held))
    assert_equivalent(problem)
