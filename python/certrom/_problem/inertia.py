"""The inertia of a sparse Hermitian matrix, with a check that rounding did not change it."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from certrom._problem.accurate import times
from certrom._problem.solvers import lu_factor, own_csc, pivots_of
from certrom._typing import Array, Reals, Sparse

_CONTRACTION, _CONTRACTIONS = 0.01, 3


class Inertia:
    """An elimination without exchanges.

    Attributes:
        negative: How many negative eigenvalues the matrix has.
    """

    def __init__(self, scaled: Sparse, scales: Reals, lu: Any, pivots: Reals) -> None:
        self._scaled, self._scales, self._size = scaled, scales, len(scales)
        self._factor = lu_factor(lu, scaled, hermitian=True)
        self.negative = int(np.count_nonzero(pivots < 0))

    @classmethod
    def of(cls, H: Sparse, scales: Reals, *, is_ordered: bool = False) -> Inertia | None:
        """None if H is singular, or if its factors are too far from it to tell.

        Args:
            scales: The units of the unknowns.
            is_ordered: Whether to eliminate them in their own order.
        """
        scales = np.ldexp(1.0, np.frexp(scales)[1])  # so that scaling changes no digit
        scaled = sp.csr_array(sp.diags_array(1 / scales) @ H @ sp.diags_array(1 / scales))
        if (found := pivots_of(own_csc(scaled), is_ordered=is_ordered)) is None:
            return None
        inertia = cls(scaled, scales, *found)
        # Without exchanges the factors F may be far from H. But if I - F⁻¹H contracts, no matrix
        # between the two is singular, and so they have the same inertia.
        error = np.random.default_rng(0).standard_normal(H.shape[0])
        for _ in range(_CONTRACTIONS):
            previous, error = error, error - inertia._factor.solve(scaled @ error)
            if not np.linalg.norm(error) <= _CONTRACTION * np.linalg.norm(previous):
                return None
        return inertia

    def restrict(self, size: int, negative: int) -> None:
        """Stand for the Schur complement on the leading unknowns, given the inertia of the rest."""
        self._size, self.negative = size, self.negative - negative

    def solve(self, B: Array, adjoint: bool = False, *, corrections: int = 0) -> Array:
        columns = B[:, None] if B.ndim == 1 else B
        loads = np.zeros((len(self._scales), *columns.shape[1:]), np.result_type(B, float))
        loads[: self._size] = columns / self._scales[: self._size, None]
        X = self._factor.solve(loads)
        for _ in range(corrections):
            X = X + self._factor.solve(loads - times(self._scaled, X))
        return np.asarray((X / self._scales[:, None])[: self._size].reshape(B.shape))
