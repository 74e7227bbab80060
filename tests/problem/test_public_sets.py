from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse.linalg

from support import public_sets

SYMMETRIC = {"thermal_block", "t2dal_bci", "thermal_fin"}


@pytest.mark.parametrize(("name", "options"), public_sets.ALL, ids=str)
def test_structure_and_published_values(name, options):
    problem = public_sets.load(name, **options)
    assert problem._system.hermitian == (name in SYMMETRIC)
    assert problem.size - problem._system.size == (72 if options.get("raw") else 0)
    if (published := public_sets.published(name, **options)) is not None:
        chosen = slice(None, None, 1 + len(published.points) // 8)
        values = [published.measure(s) for s in problem.solve_outputs(published.points[chosen])]
        np.testing.assert_allclose(values, published.values[chosen], rtol=published.rtol)


def test_dirichlet_rows_leave_the_system_that_was_eliminated_by_hand():
    raw, plain = (public_sets.load("thermal_block", raw=raw)._system for raw in (True, False))
    for ours, theirs in zip(raw.operator.terms, plain.operator.terms, strict=True):
        assert (ours != theirs).nnz == 0
    np.testing.assert_array_equal(raw.rhs.terms, plain.rhs.terms)


def test_damping_makes_the_product_of_concrete():
    system = public_sets.load("concrete")._system
    imaginary = system.operator.at(system.reference).imag.diagonal()
    ratios = system.inner_product.diagonal().real / imaginary
    assert 0.3 < ratios.min() <= ratios.max() < 3


def test_refinement_reaches_rounding_on_the_chip():
    problem = public_sets.load("t2dal_bci")
    point = np.array([1.1, 1.3, 1.7])
    u, given = problem.solve(point), problem._definition
    exact = np.vectorize(Fraction, otypes=[object])
    state, residual = exact(u), exact(given.rhs.terms[0][:, 0])
    for weight, term in zip(
        given.operator.weights(point[None])[0], given.operator.terms, strict=True
    ):
        rows, columns = term.tocoo().coords
        np.subtract.at(residual, rows, Fraction(weight) * exact(term.data) * state[columns])
    error = scipy.sparse.linalg.spsolve(given.operator.at(point), residual.astype(float))
    assert abs(error / u).max() < 3e-16
