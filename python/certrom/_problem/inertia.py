"""The inertia of a sparse Hermitian matrix, with a check that rounding did not change it."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from certrom._problem.accurate import times
from certrom._problem.backends.factors import Factor
from certrom._problem.matrices import row_sums
from certrom._problem.solvers import Direct
from certrom._typing import Array, Reals, Sparse

_CONTRACTION, _CONTRACTIONS = 0.01, 3
_KRYLOV_STEPS = 8


class Inertia:
    """A factor whose pivots have the signs of the eigenvalues.

    Attributes:
        negative: How many negative eigenvalues the matrix has.
    """

    def __init__(self, scaled: Sparse, scales: Reals, factor: Factor, negative: int) -> None:
        self._scaled, self._scales, self._size = scaled, scales, len(scales)
        self._factor, self.negative = factor, negative

    @classmethod
    def of(cls, H: Sparse, scales: Reals, backend: Direct, group: int = 1) -> Inertia | None:
        """None if H is singular, or if its factors are too far from it to tell.

        Args:
            scales: The units of the unknowns.
            group: See `Library.pivoted`.
        """
        scales = np.ldexp(1.0, np.frexp(scales)[1])  # so that scaling changes no digit
        scaled = sp.csr_array(sp.diags_array(1 / scales) @ H @ sp.diags_array(1 / scales))
        if (found := backend.pivoted(scaled, group)) is None:
            return None
        inertia = cls(scaled, scales, *found)
        # With few exchanges the factors F may be far from H. But if I - F⁻¹H contracts, no matrix
        # between the two is singular, and so they have the same inertia.
        return inertia if contracts(scaled, inertia._factor, _CONTRACTION, _CONTRACTIONS) else None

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


def negative_directions(H: Sparse, limit: int) -> Array:
    """Up to ``limit`` columns x with xᴴHx < 0, for a Hermitian H; none if none is found.

    The negative eigenvalues that are nearest to zero lie at an end of the spectrum of H⁻¹.
    """
    scales = np.sqrt(row_sums(H))[:, None]
    if (factor := Direct().unchecked(H)) is None:
        return np.zeros((H.shape[0], 0))
    basis, new = np.zeros((len(scales), 0)), np.random.default_rng(0).normal(size=(len(scales), 4))
    for _ in range(_KRYLOV_STEPS):
        if not np.isfinite(new := scales * factor.solve(scales * new)).all():
            break
        basis = np.linalg.qr(np.hstack([basis, new]))[0]
        new = basis[:, -new.shape[1] :]
    basis = basis / scales
    energies, mixes = np.linalg.eigh(basis.conj().T @ (H @ basis))
    return np.asarray(basis @ mixes[:, energies < 0][:, :limit])


def contracts(matrix: Sparse, factor: Factor, rate: float, steps: int) -> bool:
    """Whether each of some steps of refinement with the factor shrinks a random error so much."""
    error = np.random.default_rng(0).standard_normal(matrix.shape[0])
    for _ in range(steps):
        previous, error = error, error - factor.solve(matrix @ error)
        if not np.linalg.norm(error) <= rate * np.linalg.norm(previous):
            return False
    return True
