"""Solves with many small matrices."""

from __future__ import annotations

import numpy as np
from scipy.linalg import get_lapack_funcs

from certrom._offline.numerics.basis import adjoint
from certrom._typing import Array


class Factors:
    """LU factorisations that answer a singular matrix with infinities, not with an error.

    They overwrite the real matrices (N, k, k) that they are given.
    """

    def __init__(self, matrices: Array) -> None:
        factorize, self._solve = get_lapack_funcs(("getrf", "getrs"), (matrices,))
        # LAPACK works in place on the adjoints, which are in its own order.
        self._factors = [factorize(A, overwrite_a=True)[:2] for A in adjoint(matrices) if A.size]

    def solve(self, loads: Array, *, is_adjoint: bool = False) -> Array:
        if not loads.size:
            return loads
        pairs = zip(self._factors, loads, strict=True)
        return np.array([self._solve(*lu, B, trans=0 if is_adjoint else 2)[0] for lu, B in pairs])
