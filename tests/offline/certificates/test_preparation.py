"""Whatever preparing a problem drops or rounds is in the bound. The references are exact."""

from fractions import Fraction as F

import numpy as np
import pytest
import scipy.sparse as sp

import certrom as cr
from certrom._offline.stability import find_stability
from hunt import exact
from support.problems import held_plate

both_bounds = pytest.mark.parametrize("estimator", ["auto", "residual"])
pytestmark = pytest.mark.filterwarnings("ignore::certrom.ConvergenceWarning")


def assert_encloses(result, truths):
    assert result.certified.all()
    for value, bound, truth in zip(result.values.flat, result.bounds.flat, truths, strict=True):
        assert abs(F(value) - F(truth)) <= bound


def exact_outputs(problem, point):
    given = problem._definition
    sums = [
        [(text, term.toarray() if sp.issparse(term) else term) for text, term, _ in part.items()]
        for part in (given.operator, given.rhs, given.output)
    ]
    A, b, L = (exact.weighted_sum(terms, given.space.names, point) for terms in sums)
    return exact.outputs(A, [part[:, 0] for part in b], L).real


@both_bounds
@pytest.mark.parametrize(("soft", "stiff", "penalty"), [(1e6, 2e11, 1e25), (1, 1e3, 1e18)])
def test_one_penalty_that_dominates_at_one_end_only(soft, stiff, penalty, estimator):
    edges = np.diff(np.eye(5), axis=0)
    operator = [("a", soft * edges[:2].T @ edges[:2]), ("b", stiff * edges[2:].T @ edges[2:])]
    operator.append((1, np.diag([penalty, 0, 0, 0, penalty])))
    load = penalty * np.array([300, 0, 0, 0, 400])
    problem = cr.Problem(dict.fromkeys("ab", (1, 2)), operator, load, np.eye(5)[1])
    point = np.array([1.5, 1.5])
    result = cr.reduce(problem, estimator=estimator).evaluate(point)
    assert_encloses(result, exact_outputs(problem, point))
    assert result.values == pytest.approx(350, abs=0.06)
    assert result.bounds < 1e-4 * 350


@pytest.mark.parametrize("mass", [0.55, 0.7, 0.83])
@pytest.mark.parametrize("detuning", [1e-5, 1e-12, 1e-15])
def test_a_pivot_that_cancels(mass, detuning):
    stiffness = mass * 9.3 * (1 + detuning) / 1.1
    operator = [("x", [[2, -1, 0], [-1, 2, 0], [0, 0, 0]]), (1.1, np.diag([0, 0, stiffness]))]
    problem = cr.Problem(
        {"x": (1, 2)}, [*operator, (-9.3, np.diag([0, 0, mass]))], [1, 0, 1], [0, 0, 1]
    )
    if problem._system.size == 3:  # too little is left of the pivot to remove its row
        assert detuning < 1e-13
        return
    truth = 1 / (F(1.1) * F(stiffness) - F(9.3) * F(mass))
    result = cr.reduce(problem).evaluate([1.5])
    assert_encloses(result, [truth])
    assert result.bounds < 1e-13 * truth


@both_bounds
def test_an_offset_whose_terms_cancel(estimator):
    edges, unit = np.diff(np.eye(5), axis=0), np.eye(5)
    ends = np.diag([1, 0, 0, 0, 1])
    problem = cr.Problem(
        {"k": (1, 2), "hot": (300, 301), "cold": (299, 300)},
        [("k", (unit - ends) @ edges.T @ edges), (1, ends)],
        [("hot", unit[0]), ("cold", unit[4])],
        [unit[2], 0.1 * (unit[0] - unit[4])],
    )
    points = problem.sample(200, rng=0)
    truths = [[(F(h) + F(c)) / 2, F(0.1) * (F(h) - F(c))] for _, h, c in points]
    assert_encloses(cr.reduce(problem, estimator=estimator).evaluate(points), np.ravel(truths))


@both_bounds
def test_penalised_unknowns_that_miss_their_values_at_any_order(estimator):
    """The corners of the plate touch no free unknown, and its far edge no loaded one."""
    given = held_plate(penalty=1e19)._definition
    operator = [(text, term) for text, term, _ in given.operator.items()]
    readers = np.vstack([np.eye(25)[[0, 5, 20, 22, 24]], 1e19 * np.eye(25)[[5, 10, 24]]])
    problem = cr.Problem(given.space.ranges, operator, 1e19 * (np.arange(25) < 5), readers)
    assert problem._system.size == 9
    model = cr.reduce(problem, rtol=1e-10, estimator=estimator)
    for point in [*problem.sample(3, rng=0), np.array([10, 10])]:
        result = model.evaluate(point)
        assert_encloses(result, exact_outputs(problem, point))
        assert result.norm_bound < 1e-9


def test_penalties_keep_the_energy_bound_and_its_floor():
    model = cr.reduce(held_plate(12), rtol=1e-10, estimator="energy")
    assert model.history.converged


def test_the_stability_bound_allows_for_a_changed_operator():
    terms = [("x", np.diag([1.0, 2])), (1, np.array([[1, 1j], [1j, 1]]))]
    system = cr.Problem({"x": (1, 2)}, terms, [1, 1], [1, 1])._system
    bound = find_stability(system, "auto", solver=None, rng=np.random.default_rng(0))
    points, changes = np.array([[1.0], [1.7], [30]]), np.array([0.01, 0.02])
    expected = bound(points) - abs(system.operator.weights(points)) @ changes
    np.testing.assert_allclose(bound.lowered(changes)(points), expected, rtol=1e-6)
