import numpy as np
import pytest
import scipy.sparse as sp

import certrom as cr
from support.problems import dense, random_problem

N = 12
K = 2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)
SKEW = np.eye(N, k=1) - np.eye(N, k=-1)


def problem_with(operator, **options):
    return cr.Problem({"p": cr.LogUniform(0.25, 4)}, operator, np.ones(N), np.ones(N), **options)


def product_of(operator, **options):
    return problem_with(operator, **options)._system.inner_product.toarray()


@pytest.mark.parametrize("sign", [1, -1])
def test_default_is_the_hermitian_part_at_the_reference(sign):
    operator = [(sign, K), (f"{sign}*p", np.eye(N) + SKEW)]
    np.testing.assert_array_equal(product_of(operator), K + np.eye(N))
    np.testing.assert_array_equal(product_of(operator, reference={"p": 3}), K + 3 * np.eye(N))


def test_a_complex_operator_is_not_turned_without_need():
    np.testing.assert_array_equal(product_of([("1 + 0.1j*p", K)]), K)


@pytest.mark.parametrize("turn", [0.7, 2, -2.4])
@pytest.mark.parametrize("loss", [0.1, 1e-3])
def test_the_phase_lies_well_inside_the_definite_arc(turn, loss):
    phase = np.exp(1j * turn)
    problem = problem_with([(phase * (1 + 1j * loss), K), (-1.5 * phase, np.eye(N))])
    A, _, _, R, _ = dense(problem, [1])

    def coercivity(angle):
        turned = np.exp(-1j * angle) * A
        return np.linalg.eigvalsh(turned + turned.conj().T)[0] / 2

    best = max(map(coercivity, turn + np.pi / 2 + loss * np.linspace(-3, 3, 121)))
    assert np.linalg.eigvalsh(R)[0] > 0.45 * best


@pytest.mark.parametrize("loss", [0.01, -0.01])
def test_light_damping_is_itself_the_product(loss):
    np.testing.assert_array_equal(product_of([(1 + 1j * loss, K), ("-p", np.eye(N))]), 0.01 * K)


def test_an_indefinite_operator_gets_the_sum_of_its_semidefinite_terms():
    operator = [(1, -K), ("2*p", np.eye(N)), (1, np.diag((-1.0) ** np.arange(N))), (1, SKEW)]
    np.testing.assert_array_equal(product_of(operator), K + 2 * np.eye(N))


def test_the_last_resort_is_a_diagonal():
    np.testing.assert_array_equal(product_of([("p", SKEW)]), np.diag(abs(SKEW).sum(axis=1)))


@pytest.mark.parametrize("kind", ["coercive", "general", "complex"])
@pytest.mark.parametrize("scale", [2.0**-66, 2.0**66])
def test_the_default_scales_with_the_operator(kind, scale):
    plain = random_problem(kind, size=8)
    operator = [(t.coefficient, scale * t.array) for t in plain._definition.operator.items()]
    scaled = random_problem(kind, size=8, operator=operator)._system.inner_product
    np.testing.assert_allclose(scaled.toarray() / scale, plain._system.inner_product.toarray())


@pytest.mark.parametrize(("noise", "symmetric"), [(4e-15, True), (1e-12, False)])
def test_only_rounding_is_symmetrised(noise, symmetric):
    rows = np.diag(10.0 ** -np.arange(N))
    term = rows @ K @ rows
    term[-1, -2] *= 1 + noise  # far below rounding, if measured against the whole matrix
    system = problem_with([("p", term)])._system
    assert system.hermitian == symmetric
    moved = abs(system.operator.terms[0].toarray() - term)
    change = np.maximum(moved.sum(axis=0), moved.sum(axis=1)) / abs(term).sum(axis=1)
    assert system.uncertainty.operator_share == pytest.approx(change.max(), rel=0.1, abs=0)
    assert (system.uncertainty.operator_share > 0) == symmetric


def test_each_term_is_symmetrised_on_its_own():
    system = problem_with([(1, K + 4e-16 * SKEW), ("p", SKEW)])._system
    first, second = (term.toarray() for term in system.operator.terms)
    assert not system.hermitian
    np.testing.assert_array_equal(first, first.T)
    np.testing.assert_array_equal(second, SKEW)


def test_a_sparse_mass_matrix_measures_many_outputs():
    count = 2000
    mass = sp.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(count, count))
    field = sp.eye_array(count)
    problem = cr.Problem({"p": (1, 2)}, [("p", mass)], np.ones(count), field, output_product=mass)
    values = problem.solve_outputs([1.5])
    assert problem._system.output_norm(values) == pytest.approx(np.sqrt(values @ mass @ values))


@pytest.mark.parametrize("product", [[4, 9], np.diag([4, 9]), sp.diags_array([4.0, 9.0])])
def test_a_diagonal_output_product_stays_a_vector(product):
    system = random_problem("spd", size=4, outputs=2, output_product=product)._system
    np.testing.assert_array_equal(system.output_factor, [2, 3])
    np.testing.assert_allclose(system.output_norm(np.array([[1.5, 4j / 3]])), [5])
