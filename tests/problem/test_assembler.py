import numpy as np
import pytest
import scipy.sparse as sp

import certrom as cr
from support import public_sets
from support.problems import KINDS, random_problem, rod, rod_matrices

K1, K2 = (K[1:4, 1:4] for K in rod_matrices())
RANGES = {"k": cr.LogUniform(0.1, 10), "h": (1, 5), "w": (1, 2)}


def assembler_of(problem, calls=None):
    given = problem._definition

    def assemble(point):
        assert ((given.space.low <= point) & (point <= given.space.high)).all()
        if calls is not None:
            calls.append(point)
        return given.operator.at(point), given.rhs.at(point)[:, 0], given.output.at(point)

    return assemble


def coefficients_of(problem):
    parts = {part: getattr(problem._definition, part) for part in ("operator", "rhs", "output")}
    return {part: terms.coefficients.expressions for part, terms in parts.items()}


def recovered(problem, calls=None):
    assemble = assembler_of(problem, calls)
    return cr.Problem.from_assembler(assemble, problem.parameters, coefficients_of(problem))


@pytest.mark.parametrize("kind", KINDS)
def test_terms_are_recovered(kind):
    original, calls = random_problem(kind, size=8, varying=True), []
    problem = recovered(original, calls)
    assert coefficients_of(problem) == coefficients_of(original)
    assert problem._system.hermitian == original._system.hermitian
    assert len(calls) <= len(original._system.operator) + 4 + 2
    points = original.sample(3, rng=1)
    np.testing.assert_allclose(problem.solve_outputs(points), original.solve_outputs(points), 1e-11)


@pytest.mark.parametrize("constraint", ["unit", "unit-symmetric", "penalty"])
def test_one_list_serves_all_parts_and_constraints_survive(constraint):
    original, calls = rod(constraint), []
    assemble = assembler_of(original, calls)
    problem = cr.Problem.from_assembler(
        assemble, original.parameters, ["x1", "x2"], output_names=["middle"]
    )
    assert len(calls) == 3 + 4
    assert (problem._system.size, problem._system.hermitian) == (3, True)
    assert (len(problem._system.rhs), problem.output_names) == (1, ("middle",))
    assert problem.solve_outputs([1, 3]) == pytest.approx(0.75, rel=1e-14)


@pytest.mark.parametrize("scale", [1, 2.0**-66, 2.0**66])
def test_weak_terms_stay_sparse_symmetric_and_semidefinite(scale):
    rng = np.random.default_rng(0)
    edges = np.diff(np.eye(31), axis=0)
    parts = np.arange(30) % 3
    terms = [edges.T * (rng.uniform(1, 2, 30) * (parts == q)) @ edges for q in range(3)]

    def assemble(point):
        A = 1e4 * terms[0] + point[0] * terms[1] + terms[2] / point[1] + np.diag(np.eye(31)[0])
        return scale * A * (1 + 2e-16 * rng.normal(size=A.shape)), np.ones(31), np.ones(31)

    system = cr.Problem.from_assembler(assemble, RANGES, ["k", "1/h", "w"])._system
    assert system.hermitian
    assert system.operator.coefficients.expressions == ("1", "k", "1/h")
    for found, term in zip(system.operator.terms[1:], terms[1:], strict=True):
        found = found.toarray() / scale
        np.testing.assert_allclose(found, term, rtol=1e-8, atol=0)
        assert np.linalg.eigvalsh(found)[0] > -1e-14


@pytest.mark.parametrize("name", ["thermal_block", "t2dal_bci"])
def test_public_sets_keep_their_patterns(name):
    original = public_sets.load(name)
    problem = recovered(original)
    assert problem._system.hermitian
    for found, term in zip(
        problem._system.operator.terms, original._system.operator.terms, strict=True
    ):
        assert found.nnz <= term.nnz
        assert abs(found - term).max() < 1e-9 * abs(term).max()


def test_coefficients_that_span_the_constant_get_none_added():
    def assemble(point):
        return (3 - point[2]) * K1 + point[2] * K2, np.ones(3), np.ones(3)

    problem = cr.Problem.from_assembler(assemble, RANGES, {"operator": ["3 - w", "w"]})
    assert coefficients_of(problem) == {"operator": ("3 - w", "w"), "rhs": ("1",), "output": ("1",)}


@pytest.mark.parametrize(
    ("assemble", "message"),
    [
        (lambda k, h, w: (k * K1 + h**2 * K2, [1, 1, 1]), r"^A .*off by \d.*along h \(by [^,]*:"),
        (lambda k, h, w: (k * K1 + (h + 1e-6 * w) * K2, [1, 1, 1]), r"by \d\.\de-0[78].*along w"),
        (lambda k, h, w: (K1 + k * h * K2, [1, 1, 1]), "product of several"),
        (lambda k, h, w: (k * K1 + h * K2, [1, w, 1]), r"^b .*along w \(by"),
        (lambda k, h, w: (K1 + K2 + np.diag([1e30, 0, 0]), [1e30, w, 1]), r"^b .*along w \(by"),
        (lambda k, h, w: (k * K1 + h * K2, [1, np.nan, 1]), r"b from assemble at k=.*nan"),
    ],
)
def test_a_misfit_is_measured_and_traced(assemble, message):
    with pytest.raises(cr.InputError, match=message):
        cr.Problem.from_assembler(lambda p: (*assemble(*p), np.ones(3)), RANGES, ["k", "h"])


def test_an_assembler_that_reuses_its_arrays():
    A = sp.csr_array(K1 + K2)

    def assemble(point):
        A.data[:] = sp.csr_array(point[0] * K1 + point[1] * K2).data
        return A, [0, 0, point[1]], [0, 1, 0]

    problem = cr.Problem.from_assembler(assemble, RANGES, ["k", "h"])
    assert problem.solve_outputs([1, 3, 1]) == pytest.approx(0.75, rel=1e-14)


def constant(point):
    return K1 + K2, np.ones(3), np.ones(3)


@pytest.mark.parametrize(
    ("assemble", "coefficients", "message"),
    [
        (constant, ["k", "h", "k - 2*h"], r"coefficients\[2\].*linear combination"),
        (constant, {"rhs": ["log(h - 1)"]}, r"coefficients\['rhs'\]\[0\].*not finite at"),
        (constant, {"A": ["k"]}, "its keys are"),
        (constant, "k", "must be a list"),
        (None, ["k"], "must be a function"),
        (lambda point: K1, ["k"], "three arrays"),
        (lambda point: (K1, np.ones(3), np.ones((1 + (point[0] > 1), 3))), ["k"], "stay the same"),
    ],
)
def test_bad_arguments(assemble, coefficients, message):
    with pytest.raises(cr.CertromError, match=message):
        cr.Problem.from_assembler(assemble, RANGES, coefficients)
