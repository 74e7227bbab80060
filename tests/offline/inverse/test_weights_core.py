import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls

from certrom import _core


def tensors(columns, nonnegative=True, tolerance=1e-14):
    return {
        "columns": np.ascontiguousarray(columns),
        "nonnegative": np.array([float(nonnegative)]),
        "tolerance": np.array([tolerance]),
    }


@settings(max_examples=40, derandomize=True, deadline=None)
@given(seed=st.integers(0, 1000), count=st.integers(1, 30), terms=st.integers(1, 4))
def test_nonnegative_minimum_matches_scipy_on_correlated_columns(seed, count, terms):
    rng, rows = np.random.default_rng(seed), 1 + count * terms
    # A few strong directions make columns enter and leave again.
    matrix = rng.normal(size=(rows, 4)) @ rng.normal(size=(4, rows))
    factor = np.linalg.qr(matrix + 0.01 * rng.normal(size=(rows, rows)), mode="r")
    columns = (factor[:, 1:] / factor[0, 0]).T.reshape(count, terms, rows)
    theta = rng.normal(size=(5, terms))
    weights, _, residuals = _core.inverse_weights(tensors(columns), theta, 0 * theta, False)
    assert (weights >= 0).all()
    for coefficients, found, residual in zip(theta, weights, residuals, strict=True):
        expected, minimum = nnls((coefficients @ columns).T, np.eye(rows)[0], maxiter=1000)
        assert residual == pytest.approx(minimum, rel=1e-8)
        assert found[1:] == pytest.approx(expected, abs=1e-7 * expected.max())
        assert found[0] == (not expected.any())


@pytest.mark.parametrize(
    "damaged",
    [
        tensors(np.ones((2, 2, 4))),
        tensors(np.ones((2, 3, 7))),
        tensors(np.ones((2, 2, 5, 2))),
        tensors(np.empty((2**40, 2, 0))),
        tensors(np.full((2, 2, 5), np.nan)),
        tensors(np.ones((2, 2, 5)), tolerance=np.nan),
        {},
    ],
)
def test_damaged_tensors_are_refused(damaged):
    with pytest.raises(_core.FormatError):
        _core.inverse_weights(damaged, np.ones((1, 2)), np.zeros((1, 2)), False)
