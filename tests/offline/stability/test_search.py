"""Which bound is chosen, and that it is below the dense inf-sup constant and near it."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import certrom as cr
from certrom import _core
from certrom._offline.numerics.allowance import Allowance
from support import oracle, problems
from support.stability import (
    dense_constants,
    find,
    inside,
    operator_problem,
    ratios,
    string_matrices,
)

K, M, RESONANCES = string_matrices()


def indefinite_term():
    return operator_problem(
        {"x": (0.1, 1.9)}, [(1, 2 * np.eye(2)), ("x", np.diag([1, -1]))], inner_product=np.eye(2)
    )


def helmholtz(low, high):
    return operator_problem({"p": (low, high)}, [(1, K), ("-p", M)], inner_product=K)


def assert_below_the_truth_for_any_coefficients(problem, stability, rng, count=40):
    """Also for coefficients that no point gives: complex, of any sign, far apart in size."""
    system = problem._system
    theta = system.operator.weights(system.space.sample(count, rng)).astype(complex)
    spread = np.geomspace(1e-3, 10, count)[:, None]
    theta += spread * abs(theta).max(axis=0) * rng.standard_normal(theta.shape)
    theta[::3] *= np.exp(1j * spread[::3] * rng.standard_normal(theta[::3].shape))
    terms, R = [A.toarray() for A in system.operator.terms], system.inner_product.toarray()
    truth = [oracle.inf_sup(np.tensordot(row, terms, 1), R) for row in theta]
    assert (_core.StabilityBound(stability.tensors, len(terms)).evaluate(theta) <= truth).all()


@pytest.mark.parametrize("kind", problems.KINDS)
@pytest.mark.parametrize("size", [1, 2, 3, 30])
def test_auto_certifies_every_kind(kind, size):
    problem = problems.random_problem(kind, size=size, seed=size)
    stability = find(problem)
    assert stability.guarantee == "certified"
    assert ratios(problem, stability, inside(problem)).min() > 0.05
    assert (stability(problem.sample(10_000, rng=1)) > 0).all()
    assert_below_the_truth_for_any_coefficients(problem, stability, np.random.default_rng(0))
    if stability.definite:
        points = inside(problem)
        assert (stability(points) <= dense_constants(problem, points, oracle.coercivity)).all()


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(
    seed=st.integers(0, 10**6),
    size=st.sampled_from([1, 2, 5, 40]),
    is_complex=st.booleans(),
    shift=st.sampled_from([0, 1, 3]),
    option=st.sampled_from(["auto", "scm"]),
)
def test_no_bound_exceeds_the_truth(seed, size, is_complex, shift, option):
    """Unstructured terms and products, with unknowns in very different units."""
    rng = np.random.default_rng(seed)

    def random():
        X = rng.standard_normal((size, size))
        return (X + 1j * rng.standard_normal(X.shape) if is_complex else X) / np.sqrt(size)

    units = np.outer(*2 * [10 ** rng.uniform(-2, 2, size)])
    phase = np.exp(1j * rng.uniform(0, 7)) if is_complex else rng.choice([-1, 1])
    root, step = random(), 0.3 if shift == 3 else 0.1 / size
    terms = [phase * (shift * np.eye(size) + random()), step * random(), step * random()]
    problem = operator_problem(
        {"x": (-1, 1), "y": cr.LogUniform(0.01, 1)},
        [(c, units * term) for c, term in zip([1, "x", "y"], terms, strict=True)],
        inner_product=units * (root @ root.conj().T + np.eye(size)),
    )
    stability = find(problem, option)
    points = inside(problem)
    ratios(problem, stability, np.vstack([points, 30 * points]))
    if stability.guarantee == "certified":
        assert_below_the_truth_for_any_coefficients(problem, stability, rng)
    else:
        assert shift < 3


@pytest.mark.parametrize("kind", ["spd", "general", "complex"])
def test_scaling_changes_nothing(kind):
    system = problems.random_problem(kind, size=8)._system
    terms = list(zip(system.operator.coefficients.expressions, system.operator.terms, strict=True))
    points = system.space.sample(50, np.random.default_rng(0))

    def relative_bound(a, r):
        operator = [(coefficient, a * term) for coefficient, term in terms]
        problem = operator_problem(
            system.space.ranges, operator, inner_product=r * system.inner_product
        )
        return find(problem)(points) * r / a

    expected = relative_bound(1, 1)
    assert expected.min() > 0
    for a, r in [(2.0**66, 2.0**-66), (2.0**-66, 2.0**66), (2.0**66, 2.0**66)]:
        np.testing.assert_allclose(relative_bound(a, r), expected, rtol=1e-9)


def test_min_theta_is_exact_over_eight_decades_with_one_factorisation():
    differences = np.diff(np.eye(31), axis=0)[:, 1:-1]
    parts = [part.T @ part / 3 for part in np.split(differences, 3)]
    decades = cr.LogUniform(1e-6, 1e2)
    problem = operator_problem(
        {"a": decades, "b": decades}, list(zip([1, "a", "b"], parts, strict=True))
    )
    stability, points = find(problem), inside(problem)
    assert stability.explanation.endswith("by min-theta.")
    assert stability.definite
    assert stability.factorizations == 1
    formula = np.minimum(1, points.min(axis=1) / 1e-2)
    assert (stability(points) <= formula).all()
    np.testing.assert_allclose(stability(points), formula, rtol=1e-4)


def test_outside_the_ranges_min_theta_holds_or_gives_nothing():
    bound = find(problems.diagonal())(np.array([[-1.0, 1], [0, 1], [505, 50.5]]))
    assert (bound[:2] <= 0).all()
    assert bound[2] == pytest.approx(10, rel=1e-6)


def test_a_term_semidefinite_only_to_rounding_is_allowed_for():
    """Taking its lowest eigenvalue for zero would give 1 where the truth is 0.9."""
    spoilt = np.array([[1, 1 + 2.0**-46], [1 + 2.0**-46, 1]])
    problem = operator_problem(
        {"x": (1, 2)}, [(1, np.eye(2)), ("x", spoilt)], inner_product=np.eye(2)
    )
    assert find(problem, "min-theta")(np.array([[0.1 * 2.0**46]]))[0] <= 0.9


def test_min_theta_leaves_out_skew_terms_and_terms_that_vanish():
    skew = sp.diags_array([-1.0, 1.0], offsets=[-1, 1], shape=K.shape)
    problem = operator_problem({"v": (-50, 50), "p": (0, 10)}, [(1, K), ("v", skew), ("p", M)])
    stability, points = find(problem, "min-theta"), inside(problem)
    ratios(problem, stability, points)
    share = stability(points) / dense_constants(problem, points, oracle.coercivity)
    assert 0.7 < share.min() <= share.max() <= 1


def test_min_theta_takes_signs_that_agree():
    problem = operator_problem({"p": (1, 10)}, [(-1, -K), ("p", M)], inner_product=K)
    assert ratios(problem, find(problem, "min-theta"), inside(problem)).min() > 0.15


def test_a_negative_operator_is_certified_but_not_called_definite():
    problem = operator_problem({"p": (1, 10)}, [(-1, K), ("-p", M)])
    stability = find(problem)
    assert not stability.definite
    assert ratios(problem, stability, inside(problem)).min() > 0.2


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        ([(1, 2 * np.eye(2)), ("x", np.diag([1, -1]))], r"operator\[1\].*indefinite"),
        ([("x", np.array([[1, 2], [2, 1]])), (1, 3 * np.eye(2))], r"operator\[0\].*indefinite"),
        ([(1, K), ("x - 1", M)], r"sign of operator\[1\]"),
        ([("1.9 - x", K), ("x - 0.1", M)], r"operator\[0\].*reaches zero"),
    ],
)
def test_min_theta_is_refused_by_name_and_auto_finds_another_way(operator, message):
    problem = operator_problem({"x": (0.1, 1.9)}, operator)
    with pytest.raises(cr.InputError, match=message):
        find(problem, "min-theta")
    assert ratios(problem, find(problem), inside(problem)).min() > 0.3


def test_an_indefinite_term_costs_no_sharpness():
    assert find(indefinite_term())(np.array([[1.9]]))[0] == pytest.approx(0.1, rel=1e-3)


def test_scm_is_sharper_than_min_theta():
    problem = problems.random_problem("spd", inner_product=np.eye(30))
    points = inside(problem)
    assert ratios(problem, find(problem, "min-theta"), points).min() < 0.4
    assert ratios(problem, find(problem, "scm"), points).min() > 0.65


@pytest.mark.parametrize("turn", ["1", "exp(0.7j)"])
def test_rotation_certifies_a_damped_sweep(turn):
    operator = [(f"{turn} * (1 + 0.02j)", K), (f"-p * {turn}", M)]
    problem = operator_problem({"p": (1, RESONANCES[3])}, operator, inner_product=K)
    stability = find(problem)
    assert "rotation" in stability.explanation
    assert "natural" not in stability.explanation
    assert not stability.definite
    assert stability(problem.sample(10_000, rng=1)).min() > 0.01
    assert ratios(problem, stability, np.array([[1.0], [RESONANCES[1]]])).min() > 0.35
    ratios(problem, stability, inside(problem, 100))


def test_the_natural_norm_certifies_between_resonances():
    problem = helmholtz(1.01 * RESONANCES[1], 0.99 * RESONANCES[2])
    stability = find(problem)
    assert "natural-norm" in stability.explanation
    assert not stability.definite
    assert ratios(problem, stability, inside(problem, 100)).min() > 0.15


@pytest.mark.parametrize("option", ["auto", "scm"])
def test_across_a_resonance_the_bound_stays_below(option):
    problem = helmholtz(1, 20)
    stability = find(problem, option)
    offsets = np.geomspace(1e-9, 0.8, 40)
    ratios(problem, stability, RESONANCES[0] * np.r_[1 - offsets, 1 + offsets, 4, 9][:, None])
    assert stability(np.array([[RESONANCES[0]]]))[0] <= 0
    assert (stability(problem.sample(10_000, rng=1)) > 0).mean() > 0.999


def test_a_singular_corner_is_named_and_the_rest_certified():
    problem = operator_problem({"x": (0, 1)}, [(1, np.diag([1, 0])), ("x", np.diag([0, 1]))])
    stability = find(problem)
    assert "such as x=0" in stability.explanation
    assert ratios(problem, stability, problem.sample(20, rng=0)).min() > 0.9


@pytest.mark.slow
def test_auto_refuses_a_bound_with_many_gaps_and_scm_keeps_it():
    problem = helmholtz(1, RESONANCES[-1])
    assert find(problem).guarantee == "estimate"
    stability = find(problem, "scm")
    assert np.median(ratios(problem, stability, inside(problem, 100))) > 0.3


def test_a_hopeless_search_gives_up_early():
    dense_resonances = sp.diags_array(np.arange(1, 400) + 0.5)
    operator = [(1, dense_resonances), ("-p", sp.eye_array(399))]
    stability = find(operator_problem({"p": (1, 400)}, operator))
    assert stability.guarantee == "estimate"
    assert "a centre of the natural-norm method may serve only" in stability.explanation
    assert stability.tensors == {}
    assert stability.factorizations < 20
    assert not stability(np.array([[1.0]])).any()


@pytest.mark.parametrize(
    "matrix", [np.ones((2, 2)), np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])]
)
def test_a_singular_operator_has_no_bound(matrix):
    stability = find(operator_problem({"x": (1, 2)}, [("x", matrix)]))
    assert stability.guarantee == "estimate"
    assert "singular" in stability.explanation


def test_the_deadline_stops_searches_but_not_min_theta():
    stability = find(indefinite_term(), allowance=Allowance(0))
    assert stability.guarantee == "estimate"
    assert "time" in stability.explanation
    assert find(problems.diagonal(), allowance=Allowance(0)).guarantee == "certified"


def test_the_same_seed_gives_the_same_bound_and_it_pickles():
    problem = problems.random_problem("general", size=6)
    first, second = find(problem), pickle.loads(pickle.dumps(find(problem)))
    points = inside(problem)
    np.testing.assert_array_equal(first(points), second(points))
