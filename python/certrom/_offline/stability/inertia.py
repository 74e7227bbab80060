"""The inertia of sparse indefinite block matrices, with a check that rounding did not change it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from certrom._offline.stability.state import SearchFailed
from certrom._problem.solvers import own_csc

if TYPE_CHECKING:
    from collections.abc import Sequence

    from certrom._offline.numerics.spectrum import Operator
    from certrom._offline.stability.state import SearchState
    from certrom._typing import Array, Sparse

_WITHOUT_EXCHANGES = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
_MAX_ENTRIES = 3 * 10**8  # in the factors of 3 x 3 blocks: some gigabytes


class BlockInertia:
    """Eliminates Hermitian matrices whose n x n blocks have the pattern of the terms and of R."""

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._scale = 1 / state.system.scales
        pattern = sum((A != 0).astype(float) for A in (*state.matrices, state.R))
        pattern = sp.csc_array(pattern + sp.csc_array(pattern).T)
        dominant = sp.csc_array(pattern + sp.diags_array(pattern.sum(axis=0)))
        state.count_factorization()
        factor = splu(own_csc(dominant), "MMD_AT_PLUS_A", **_WITHOUT_EXCHANGES)
        if 9 * factor.nnz > _MAX_ENTRIES:
            raise SearchFailed("the natural-norm method would need factors that are too large")
        self._order = np.argsort(factor.perm_c)

    def solver(self, blocks: Sequence[Sequence[Sparse | None]], negative: int) -> Operator | None:
        """The inverse of the block matrix, if it has exactly `negative` negative eigenvalues.

        The blocks must be of R's scale. The unknowns of a node are eliminated together, in the
        order of the blocks, so the last diagonal block may be zero.
        """
        n, count = len(self._order), len(blocks)
        order = (self._order[:, None] + n * np.arange(count)).ravel()
        scale = np.tile(self._scale, count)[order]
        K = sp.block_array(blocks, format="csr")[order][:, order]
        K = sp.csc_array(sp.diags_array(scale) @ K @ sp.diags_array(scale))
        self._state.count_factorization()
        try:
            factor = splu(own_csc(K), "NATURAL", **_WITHOUT_EXCHANGES)
        except RuntimeError:  # exactly singular
            return None
        if (factor.perm_r != factor.perm_c).any():
            return None
        if np.count_nonzero(factor.U.diagonal().real < 0) != negative:
            return None

        # Without exchanges the factors F may be far from K. But if I - F^-1 K contracts, no
        # matrix between the two is singular, and so they have the same inertia.
        error = self._state.rng.standard_normal(n * count).astype(K.dtype)
        for _ in range(3):
            previous, error = error, error - factor.solve(K @ error)
            if not np.linalg.norm(error) <= 0.01 * np.linalg.norm(previous):
                return None

        def solve(rhs: Array) -> Array:
            f = scale * rhs[order]
            if np.iscomplexobj(f) and not np.iscomplexobj(K):
                x = factor.solve(f.real) + 1j * factor.solve(f.imag)
            else:
                x = factor.solve(f.astype(K.dtype))
            solution = np.empty_like(x)
            solution[order] = scale * x
            return np.asarray(solution)

        return solve
