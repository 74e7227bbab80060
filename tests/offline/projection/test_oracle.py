"""Every method, form, test space and estimator against its dense definition."""

import itertools
from functools import cache

import numpy as np
import pytest

import certrom as cr
from support import oracle
from support.loads import single_loads, with_loads
from support.models import ISAS, assert_bounds_hold, on_kernels, random_vectors
from support.problems import KINDS, dense, random_problem

METHODS = ("primal", "dual", "primal-dual", "saddle-point")
TESTS = ("galerkin", "minimal-residual", "inverse", "given")
NODES = np.array([[0.4, 0.7, 0.3], [3.0, 1.5, 1.6], [1.0, 1.0, 1.0]])


@cache
def problem_of(kind, size=24, outputs=3, varying=True):
    return random_problem(kind, size=size, outputs=outputs, varying=varying, seed=size)


def spaces(problem, r, k):
    """Spaces near the solutions, so that every factor of a bound matters."""
    points = problem.sample(max(r, k, 1), rng=2)
    V = cr.snapshots(problem, points[:r])[:, :r]
    Y = cr.snapshots(problem, points[: -(-k // len(problem.output_names))], dual=True)[:, :k]
    return V + 0.02 * random_vectors(problem, r, 3), Y + 0.02 * random_vectors(problem, k, 4)


def reference(problem, point, V, Y, W, alpha, *, method, form, test, estimator):
    """The oracle's state, outputs, joint bound and entry bounds."""
    A, b, L, R, R_Z = dense(problem, point)
    P = None
    if test == "inverse":
        inverses = [np.linalg.inv(dense(problem, node)[0]) for node in NODES]
        P = oracle.interpolated_inverse(A, R, inverses, nonnegative=True)
        W = oracle.make_test_space(A, R, V, "preconditioned", P)
    elif test == "minimal-residual":
        W = oracle.make_test_space(A, R, V, "minres")
    if estimator != "surrogate":
        P = None
    arguments = A, b, L, R, R_Z
    if method == "primal":
        solution = oracle.primal_only(A, b, L, V, W)
        bound, Q = oracle.estimate_primal_only(*arguments, solution, alpha, P), 0 * L.T
    elif method == "saddle-point":
        is_definite = np.allclose(A, A.conj().T) and np.linalg.eigvalsh(A)[0] > 0
        if form == "general":
            solution = oracle.saddle(A, b, L, R, V, Y, W)
            state = "t" if P is None else "u"
            bound = oracle.estimate_saddle(*arguments, solution, alpha, P, state=state)
        else:
            solution = oracle.saddle_spd(A, b, L, V, Y)
            estimate = oracle.estimate_saddle_spd if is_definite else oracle.estimate_saddle
            bound = estimate(*arguments, solution, alpha)
        Q = oracle.dual_operator(A, L, R, solution.Y)
    else:
        if method == "dual":
            V, W = V[:, :0], None
        if form == "general":
            solution = oracle.primal_dual(A, b, L, R, V, Y, W)
        else:
            u = oracle.primal_only(A, b, L, V, W).u
            rest = oracle.dual_only_spd(A, b - A @ u, L, Y)
            solution = oracle.Solution(L @ u + rest.s, u, u + rest.t, rest.Y, rest.Q)
        bound, Q = oracle.estimate_primal_dual(*arguments, solution, alpha, P), solution.Q
    dual = oracle.operator_norm(R, R_Z, L.conj().T - A.conj().T @ Q)
    return solution.t, solution.s, bound, oracle.component_bounds(A, L, R, Q, bound / dual)


def check(problem, r, k, *, count=3, isas=ISAS, **choice):
    V, Y = spaces(problem, r, k)
    test, W = choice["test"], None
    options = {name: choice[name] for name in ("method", "form", "estimator")}
    if test == "given":
        options["test"] = W = V + 0.1 * random_vectors(problem, r, 5)
    else:
        interpolation = cr.InverseInterpolation(NODES, sketch=None)
        options["test_space"] = interpolation if test == "inverse" else test
    model = cr.project(problem, primal=V, dual=Y, keep_basis=True, **options)
    points = problem.sample(count, rng=6)
    is_bound = choice["estimator"] == "residual"
    alphas = model.stability_bound(points) if is_bound else np.ones(count)
    by_load = []
    for single in single_loads(problem):
        pairs = zip(points, alphas, strict=True)
        expected = [reference(single, point, V, Y, W, alpha, **choice) for point, alpha in pairs]
        by_load.append(list(map(np.array, zip(*expected, strict=True))))
    states, values, norm_bounds, bounds = (
        np.stack(each, axis=-1) if problem.input_names else each[0]
        for each in zip(*by_load, strict=True)
    )
    scale = abs(values).max() or 1
    for isa in isas:
        variant = on_kernels(model, isa)
        result = variant.evaluate(points)
        np.testing.assert_allclose(result.values, values, rtol=0, atol=1e-9 * scale)
        np.testing.assert_array_equal(variant(points), result.values)
        np.testing.assert_allclose(variant.state(points), states, atol=1e-9 * abs(states).max())
        alone = variant.evaluate(points[0])  # a single point has kernels of its own
        np.testing.assert_allclose(alone.values, values[0], rtol=0, atol=1e-9 * scale)
        for ours, theirs in [
            (result.norm_bound, norm_bounds),
            (result.bounds, bounds),
            (alone.norm_bound, norm_bounds[0]),
            (alone.bounds, bounds[0]),
        ]:
            assert (ours >= theirs * (1 - 1e-9)).all()
            assert (ours <= theirs * 1.03 + 1e-10 * scale).all()
    if is_bound:
        assert assert_bounds_hold(model, problem, points)[0].certified.all()


def makes_sense(method, form, test, estimator):
    if test == "galerkin":
        return True
    if method == "dual":
        return (test, estimator) == ("inverse", "surrogate")
    return (method, form) != ("saddle-point", "galerkin")


COMBINATIONS = list(
    itertools.product(METHODS, ("galerkin", "general"), TESTS, ("residual", "surrogate"))
)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("choice", [c for c in COMBINATIONS if makes_sense(*c)], ids="/".join)
def test_combination_agrees_with_the_oracle(kind, choice):
    names = ("method", "form", "test", "estimator")
    check(problem_of(kind), 5, 6, **dict(zip(names, choice, strict=True)))


@cache
def loaded(kind, loads, collocated=False):
    problem = problem_of(kind, outputs=loads if collocated else 3)
    return with_loads(problem, np.linspace(1, 3, loads), collocated=collocated)


@pytest.mark.parametrize("kind", ["spd", "coercive", "hermitian", "complex"])
@pytest.mark.parametrize("choice", [c for c in COMBINATIONS if makes_sense(*c)], ids="/".join)
@pytest.mark.slow
def test_several_loads_agree_with_the_oracle_load_by_load(kind, choice):
    names = ("method", "form", "test", "estimator")
    check(loaded(kind, 2), 5, 6, count=2, **dict(zip(names, choice, strict=True)))


@pytest.mark.parametrize("collocated", [False, True])
@pytest.mark.parametrize("loads", [2, 3, 5, 9, 17])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["spd", "hermitian"])
@pytest.mark.slow
def test_any_number_of_loads(kind, method, loads, collocated):
    choice = {"method": method, "form": "galerkin", "test": "galerkin", "estimator": "residual"}
    check(loaded(kind, loads, collocated), 9, 3, count=2, **choice)


@pytest.mark.parametrize("choice", [c for c in COMBINATIONS if not makes_sense(*c)], ids="/".join)
def test_senseless_combination_is_refused_with_the_reason(choice):
    names = ("method", "form", "test", "estimator")
    with pytest.raises(cr.InputError, match="test space"):
        check(problem_of("spd"), 2, 2, **dict(zip(names, choice, strict=True)))


@pytest.mark.parametrize("size", [0, 1, 2, 3, 4, 7, 8, 9, 10, 13, 17])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("kind", "form"), [("spd", "galerkin"), ("coercive", "galerkin"), ("hermitian", "general")]
)
def test_sizes_around_the_register_tiles(kind, form, method, size):
    problem = problem_of(kind, size=40, outputs=5, varying=False)
    choice = {"method": method, "form": form, "test": "galerkin", "estimator": "residual"}
    check(problem, size, (size * 2) % 11, count=2, **choice)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 7, 8, 9, 17])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["spd", "coercive"])
def test_batches_around_the_lane_width(kind, method, count):
    choice = {"method": method, "form": "galerkin", "test": "galerkin", "estimator": "residual"}
    check(problem_of(kind), 4, 5, count=count, **choice)


@pytest.mark.parametrize("outputs", [1, 2, 9, 20])
@pytest.mark.parametrize("method", METHODS)
def test_any_number_of_outputs(method, outputs):
    choice = {"method": method, "form": "galerkin", "test": "galerkin", "estimator": "residual"}
    check(problem_of("spd", size=40, outputs=outputs), 6, 7, **choice)


@pytest.mark.parametrize("kind", ["spd", "coercive", "hermitian"])
def test_sizes_past_the_pieces_of_the_eigen_kernels(kind):
    choice = {"method": "saddle-point", "form": "galerkin", "test": "galerkin"}
    check(problem_of(kind, size=150), 66, 64, count=2, estimator="residual", **choice)


@pytest.mark.parametrize("test", ["galerkin", "minimal-residual", "inverse"])
@pytest.mark.parametrize("kind", ["coercive", "complex"])
def test_saddle_space_that_loses_rank(kind, test):
    """Together W and W_Q have more columns than there are unknowns."""
    problem = problem_of(kind, size=9)
    V, Y = spaces(problem, 5, 6)
    space = cr.InverseInterpolation(NODES, sketch=None) if test == "inverse" else test
    model = cr.project(
        problem, primal=V, dual=Y, method="saddle-point", form="general", test_space=space
    )
    for isa in ISAS:
        result, _ = assert_bounds_hold(on_kernels(model, isa), problem, problem.sample(9, rng=0))
        assert (result.norm_bound < 1e-9 * np.linalg.norm(result.values, axis=1)).all()
