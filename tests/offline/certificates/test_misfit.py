"""A bound holds for what an assembler returns, and not only for the terms fitted to it."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import certrom as cr

pytestmark = pytest.mark.filterwarnings("ignore::certrom.ConvergenceWarning")
N, RANGES = 200, dict.fromkeys("ab", (1, 3))
SLOPE = (
    sp.diags_array(np.random.default_rng(0).uniform(1, 2, N))
    @ (sp.eye_array(N) - sp.eye_array(N, k=-1)).tocsr()
)
LEFT, RIGHT = SLOPE[:100].T @ SLOPE[:100], SLOPE[100:].T @ SLOPE[100:]
READER = np.eye(N)[[50, -1]]


def written(digits, *, penalty=0.0):
    def assemble(point):
        A = sp.csr_array(point[0] * LEFT + point[1] * RIGHT + penalty * sp.diags_array(READER[1]))
        A.data = np.array([float(f"{entry:.{digits - 1}e}") for entry in A.data])
        return A, np.ones(N) + penalty * READER[1], READER

    return assemble


def bent(part):
    def assemble(point):
        arrays = [point[0] * LEFT + point[1] * RIGHT, np.ones(N), READER]
        arrays[part] = arrays[part] * (1 + 1e-6 * np.sin(3 * point[0] * point[1]))
        return arrays

    return assemble


def assert_holds(model, assemble, points):
    result = model.evaluate(points)
    truths = np.array([cr.Problem(RANGES, *assemble(p)).solve_outputs(p) for p in points])
    assert result.certified.all()
    assert (abs(result.values - truths) <= result.bounds).all()
    return result


@pytest.mark.parametrize("estimator", ["energy", "residual"])
@pytest.mark.parametrize("penalty", [0, 1e30])
@pytest.mark.parametrize("digits", [14, 12])
def test_lost_digits_make_no_term_and_are_counted(digits, penalty, estimator):
    assemble = written(digits, penalty=penalty)
    problem = cr.Problem.from_assembler(assemble, RANGES, ["a", "b"])
    assert problem._system.operator.coefficients.expressions == ("a", "b")
    assert problem._system.hermitian
    model = cr.reduce(pickle.loads(pickle.dumps(problem)), rtol=1e-12, estimator=estimator)
    result = assert_holds(model, assemble, problem.sample(20, rng=1))
    assert (result.norm_bound < 10.0 ** (8 - digits) * np.linalg.norm(result.values, axis=1)).all()
    assert "rests on the samples" in model.explanation


@pytest.mark.parametrize("part", range(3), ids=["operator", "rhs", "output"])
def test_a_loose_fit_is_counted_and_not_trusted_outside(part, tmp_path):
    assemble = bent(part)
    if part == 0:  # the misfit is counted entry by entry, so the operator must be well-conditioned
        assemble = lambda point: [bent(0)(point)[0] + sp.eye_array(N), np.ones(N), READER]  # noqa: E731
    problem = cr.Problem.from_assembler(assemble, RANGES, ["a", "b"], rtol=1e-4)
    cr.reduce(problem, rtol=1e-9).save(tmp_path / "model.certrom")
    model = cr.load(tmp_path / "model.certrom")
    assert model.history.reason == "rounding"
    assert (
        assert_holds(model, assemble, problem.sample(20, rng=1)).bounds
        < 1e-2 * abs(model(np.ones(2)))
    ).all()
    assert np.isinf(model.evaluate([3.1, 2]).norm_bound)


def test_a_misfit_that_could_make_the_operator_singular_leaves_no_bound():
    problem = cr.Problem.from_assembler(bent(0), RANGES, ["a", "b"], rtol=1e-4)
    model = cr.reduce(problem)
    assert not model.history.converged
    points = problem.sample(10, rng=1)
    certified = model.evaluate(points).certified
    assert not certified.any() or assert_holds(model, bent(0), points[certified])


def test_a_coupling_that_no_term_holds_is_counted():
    def assemble(point):
        return (
            np.diag(point)
            + 1e-7
            * np.sin(9 * point[0])
            * (point[1] < 2.9)
            * (1.1 < point[0] < 2.9)
            * (1 - np.eye(2)),
            [1, 0],
            [0, 1],
        )

    problem = cr.Problem.from_assembler(assemble, RANGES, ["a", "b"], rtol=1e-5)
    assert all(term.nnz == 1 for term in problem._system.operator.terms)
    assert_holds(cr.reduce(problem, rtol=0, atol=1e-12), assemble, problem.sample(20, rng=1))


def test_matrices_that_are_symmetric_to_rounding_stay_symmetric():
    rng = np.random.default_rng(0)

    def assemble(point):
        A = sp.csr_array(1e4 * LEFT + 1e4 * RIGHT + point[0] * LEFT + point[1] * RIGHT)
        A.data *= 1 + 4e-15 * rng.uniform(-1, 1, A.nnz)
        return A, np.ones(N), READER

    problem = cr.Problem.from_assembler(assemble, RANGES, ["a", "b"])
    assert problem._system.hermitian
    assert cr.reduce(problem, estimator="energy").history.converged


def test_an_exact_assembler_converges_where_its_load_vanishes_and_holds_outside():
    def assemble(point):
        return point[0] * LEFT + RIGHT, point[1] * np.ones(N), READER

    problem = cr.Problem.from_assembler(assemble, {"a": (1, 3), "b": (0, 5)}, ["a", "b"])
    model = cr.reduce(problem)
    assert model.history.converged
    assert model.evaluate([4, 6]).certified
