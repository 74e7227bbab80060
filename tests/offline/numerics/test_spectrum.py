"""Confirmed eigenvalue bounds and inertia, against dense eigenvalues."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from certrom._offline.numerics.allowance import Allowance
from certrom._offline.numerics.spectrum import (
    largest_eigenvalue_bound,
    lowest_eigenvalue,
    sparse_pencil,
)
from certrom._offline.stability.inertia import BlockInertia
from certrom._offline.stability.state import SearchState
from certrom._problem.matrices import envelope, scales_of
from certrom._problem.solvers import Direct
from support.stability import operator_problem


def hermitian(rng, eigenvalues, is_complex):
    size = len(eigenvalues)
    X = rng.standard_normal((size, size))
    basis = np.linalg.qr(X + 1j * rng.standard_normal((size, size)) if is_complex else X)[0]
    H = basis * eigenvalues @ basis.conj().T
    return sp.csr_array((H + H.conj().T) / 2)


def pencil_of(H, R):
    return sparse_pencil(
        H, envelope(H, scales_of(R)), R, Direct().definite(R), Direct(), lambda: None
    )


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(
    seed=st.integers(0, 10**6),
    size=st.sampled_from([1, 2, 3, 20, 70]),
    decades=st.sampled_from([0, 1, 8]),
    negative_share=st.sampled_from([0, 0.05, 0.5, 1]),
    is_complex=st.booleans(),
)
def test_lowest_eigenvalue_is_a_sharp_lower_bound(seed, size, decades, negative_share, is_complex):
    rng = np.random.default_rng(seed)
    signs = np.where(rng.random(size) < negative_share, -1, 1)
    H = hermitian(rng, signs * 10 ** rng.uniform(-decades, 0, size), is_complex)
    R = hermitian(rng, rng.uniform(1, 10, size), is_complex)
    truth = scipy.linalg.eigvalsh(H.toarray(), R.toarray())[0]
    bound, _ = lowest_eigenvalue(pencil_of(H, R), rng)
    assert truth - 0.04 * abs(truth) <= bound <= truth


def test_an_eigenvalue_that_the_iteration_misses_is_still_bounded():
    """The Ritz pair has a zero residual here, and is not the lowest."""
    H, R = sp.diags_array([0.25, 1, 1, 1.0], format="csr"), sp.eye_array(4, format="csr")
    blind = replace(pencil_of(H, R), apply=lambda v: v)
    assert 0.24 < lowest_eigenvalue(blind, np.random.default_rng(0))[0] <= 0.25


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("size", [1, 2, 60])
@pytest.mark.parametrize("scale", [2.0**-66, 1, 2.0**66])
def test_largest_eigenvalue_bound(size, is_complex, scale):
    rng = np.random.default_rng(size)
    S = scale * hermitian(rng, rng.random(size), is_complex)
    R = hermitian(rng, 10 ** rng.uniform(-6, 0, size), is_complex)
    truth = scipy.linalg.eigvalsh(S.toarray(), R.toarray())[-1]
    assert truth <= largest_eigenvalue_bound(S, R, Direct().definite(R), Direct(), rng) <= 2 * truth
    assert largest_eigenvalue_bound(0 * S, R, Direct().definite(R), Direct(), rng) == 0


def block_inertia(A):
    system = operator_problem({"x": (1, 2)}, [("x", A)], inner_product=np.eye(len(A)))._system
    rng = np.random.default_rng(0)
    terms = SearchState(system, np.ones((1, 1)), rng, allowance=Allowance(), max_factorizations=9)
    return BlockInertia(terms)


@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_block_inertia_locates_the_smallest_singular_value(factor):
    A = np.random.default_rng(1).standard_normal((25, 25))
    unit = sp.csr_array(A / (factor * scipy.linalg.svdvals(A)[-1]))
    minus = -sp.eye_array(25)
    solve = block_inertia(A).solver([[minus, unit], [unit.T, minus]], negative=25)
    assert (solve is not None) == (factor < 1)


def test_block_inertia_refuses_an_unstable_elimination():
    """The tiny first pivot swamps the rest, so the signs of the later ones mean nothing."""
    exchanges = Direct().choice(sp.eye_array(3)) == "rslab"  # and so avoids that pivot
    K = np.array([[1e-19, 1.1, 1.3], [1.1, 0.7, 0.1], [1.3, 0.1, -0.9]])
    blocks = [[sp.csr_array([[entry]]) for entry in row] for row in K]
    inertia = block_inertia(np.ones((1, 1)))
    accepted = [count for count in range(4) if inertia.solver(blocks, negative=count)]
    assert accepted == ([np.sum(np.linalg.eigvalsh(K) < 0)] if exchanges else [])
