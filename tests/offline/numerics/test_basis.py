"""Bases stay orthonormal, and account for what they drop."""

import numpy as np
import pytest
import scipy.sparse as sp

import certrom as cr
from certrom._offline.numerics.basis import Basis


def test_a_basis_stays_orthonormal_on_the_hilbert_matrix():
    hilbert = 1 / (np.arange(50)[:, None] + np.arange(50) + 1)
    for width in (1, 7, 50):
        basis = Basis(
            cr.Problem({"x": (0, 1)}, np.eye(50), np.ones(50), np.ones(50))._system.inner_product,
            float,
        )
        for start in range(0, 50, width):
            basis.extend(hilbert[:, start : start + width])
        U = basis.array
        assert 15 < len(basis) < 30
        assert abs(U.T @ U - np.eye(len(basis))).max() < 1e-13
        assert abs(hilbert - U @ (U.T @ hilbert)).max() < 1e-12


@pytest.mark.parametrize("seed", range(8))
def test_a_block_of_nearly_dependent_columns_keeps_its_coordinates(seed):
    """Their remainders are rounding errors, which an ill-conditioned product magnifies."""
    rng, n = np.random.default_rng(seed), 400
    slope = sp.diags_array(np.logspace(0, 3, n)) @ (sp.eye_array(n) - sp.eye_array(n, k=-1))
    smooth = np.sin(np.outer(np.linspace(0, 1, n), rng.uniform(1, 30, 64)))
    basis = Basis(sp.csr_array(slope.T @ slope), float)
    coordinates = basis.decompose(smooth)
    errors = np.linalg.norm(slope @ (smooth - basis.array @ coordinates), axis=0)
    assert (errors < 1e-11 * np.linalg.norm(slope @ smooth, axis=0)).all()
    expected = np.linalg.norm(slope @ smooth, axis=0) / 2
    np.testing.assert_allclose(basis.distances(smooth, coordinates / 2), expected)


@pytest.mark.parametrize("dtype", [float, complex])
def test_long_columns_give_the_factors_of_a_dense_qr(dtype):
    """They are updated in several pieces."""
    real, imaginary = np.random.default_rng(0).standard_normal((2, 20_001, 5))
    block = real + 1j * imaginary if dtype is complex else real
    basis = Basis(sp.eye_array(len(block), format="csr"), dtype)
    coordinates = basis.decompose(block)
    Q, R = np.linalg.qr(block)
    signs = np.sign(R.diagonal().real)
    np.testing.assert_allclose(basis.array, Q * signs, atol=1e-14)
    np.testing.assert_allclose(coordinates, signs[:, None] * R, atol=1e-11)
