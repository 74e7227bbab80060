"""The inertia of sparse indefinite block matrices."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from certrom._offline.stability.state import SearchFailed
from certrom._problem.backends.factors import own_csc
from certrom._problem.backends.patterns import ordering
from certrom._problem.inertia import Inertia

if TYPE_CHECKING:
    from collections.abc import Sequence

    from certrom._offline.numerics.spectrum import Operator
    from certrom._offline.stability.state import SearchState
    from certrom._typing import Sparse

_MAX_ENTRIES = 3 * 10**8  # in the factors of 3 x 3 blocks: some gigabytes


class BlockInertia:
    """Eliminates Hermitian matrices whose n x n blocks have the pattern of the terms and of R."""

    def __init__(self, state: SearchState) -> None:
        if state.system.null_space is not None:
            raise SearchFailed("the natural-norm method does not keep to the constraints")
        self._state = state
        pattern = sum((A != 0).astype(float) for A in (*state.matrices, state.R))
        pattern = own_csc(pattern + sp.csc_array(pattern).T)
        self._order, entries = ordering(pattern)
        if 2 * 9 * entries > _MAX_ENTRIES:
            raise SearchFailed("the natural-norm method would need factors that are too large")

    def solver(self, blocks: Sequence[Sequence[Sparse | None]], negative: int) -> Operator | None:
        """The inverse of the block matrix, if it has exactly `negative` negative eigenvalues.

        The blocks must be of R's scale. The unknowns of a node are eliminated together, in the
        order of the blocks, so the last diagonal block may be zero.
        """
        n, count = len(self._order), len(blocks)
        order = (self._order[:, None] + n * np.arange(count)).ravel()
        K = sp.block_array(blocks, format="csr")[order][:, order]
        self._state.count_factorization()
        system = self._state.system
        inertia = Inertia.of(K, np.tile(system.scales, count)[order], system.backend, count)
        if inertia is None or inertia.negative != negative:
            return None
        places = np.argsort(order)
        return lambda rhs: inertia.solve(rhs[order])[places]
