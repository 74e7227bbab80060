"""The null spaces of the energy bound's terms, which large terms keep in place of a factor."""

import numpy as np
import pytest
import scipy.sparse as sp

from certrom._offline.certificates.energy.pieces import Pieces
from certrom._problem.matrices import row_sums
from certrom._problem.solvers import Direct
from support.problems import grid_laplacian


@pytest.mark.parametrize("bodies", [1, 12, 13, 40])
def test_stripping_removes_the_null_space_and_changes_no_flux(bodies):
    floating = sp.block_diag([grid_laplacian(1 + int((600 / bodies) ** 0.5))] * bodies, "csr")
    terms, pieces = [sp.eye_array(700, format="csr"), floating, grid_laplacian(3)], Pieces(Direct())
    assert all(pieces.add(term, row_sums(term)) for term in terms)
    pieces.prepare()
    assert len(pieces._shifted[0]) == 9 + floating.shape[0] * (bodies > 12)
    A = sp.block_diag(terms)
    w = np.random.default_rng(0).normal(size=(A.shape[0], 2))
    constants = np.r_[np.zeros(700), np.ones(A.shape[0] - 700)][:, None]
    np.testing.assert_allclose(A @ pieces.stripped(w), A @ w, atol=1e-10)
    assert abs(pieces.stripped(constants)).max() < 0.2


@pytest.mark.parametrize(("deficit", "is_accepted"), [(1e-14, True), (1e-9, True), (1e-5, False)])
def test_the_level_covers_what_a_term_lacks_of_being_semidefinite(deficit, is_accepted):
    K, pieces = grid_laplacian(30), Pieces(Direct())
    sums = row_sums(K)
    assert pieces.add(K - sp.diags_array(deficit * sums), sums) == is_accepted
    assert not is_accepted or deficit < pieces.level < 2 * deficit
    assert pieces.lacks_digits == (deficit == 1e-9)
