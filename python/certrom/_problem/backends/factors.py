"""What a factorisation offers, whichever library made it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from certrom._problem.matrices import EPS
from certrom._typing import Array, Reals, Sparse

#: Past this condition number, the rounding of an assembly can make a matrix singular.
SINGULAR_CONDITION = 1 / (16 * EPS)


class Factor(Protocol):
    def solve(self, B: Array, adjoint: bool = False) -> Array:
        """Solve A X = B, or Aᴴ X = B, for B of shape (n,) or (n, k)."""


class Costs(NamedTuple):
    """What a factor takes, from counts alone. The unit of time is its solve with one column.

    Attributes:
        entries: Of one triangle.
        solve: The time for a block of so many columns.
    """

    entries: int
    memory: float
    factorization: float
    solve: Callable[[int], float]


class BlockFactor:
    """Makes a Factor of a routine that solves for blocks (n, k > 0) of its own type alone.

    Attributes:
        costs: None for a user's solver, which need not be a direct one.
    """

    def __init__(
        self, routine: Callable[[Array, bool], Array], matrix: Sparse, costs: Costs | None
    ) -> None:
        self._routine, self._is_complex = routine, np.iscomplexobj(matrix)
        self.costs, self.is_direct = costs, costs is not None

    def solve(self, B: Array, adjoint: bool = False) -> Array:
        B = np.asarray(B)
        is_complex = self._is_complex or np.iscomplexobj(B)
        block = (B[:, None] if B.ndim == 1 else B).astype(
            complex if is_complex else float, copy=False
        )
        if block.size == 0:
            return block.reshape(B.shape)
        if is_complex and not self._is_complex:
            real, imag = np.hsplit(self._routine(np.hstack([block.real, block.imag]), adjoint), 2)
            return np.reshape(real + 1j * imag, B.shape)
        return self._routine(block, adjoint).reshape(B.shape)


class Library(Protocol):
    """Factorises canonical CSC matrices with finite entries."""

    def attempts(self, A: Sparse) -> Iterator[BlockFactor]:
        """Factors that may be unstable, the cheapest first."""

    def unchecked(self, A: Sparse) -> BlockFactor | None:
        """The cheapest factor, even of a matrix with a weak diagonal; None if a pivot is zero."""

    def definite(self, H: Sparse) -> BlockFactor | None:
        """The factor of a Hermitian matrix, or None unless all its pivots are positive."""

    def pivoted(self, H: Sparse, group: int) -> tuple[BlockFactor, int] | None:
        """A factor that may be unstable, and the number of its negative pivots.

        Args:
            group: If above 1, so many consecutive unknowns are eliminated together, and the groups
                are in a good order already.
        """


def is_singular(A: Sparse, factor: Factor) -> bool:
    """Whether A is singular to working precision, which no factorisation reports by itself."""
    return not probe(A, factor)[1] < SINGULAR_CONDITION


def probe(A: Sparse, factor: Factor) -> tuple[float, float]:
    """The backward error of one solve, and a lower estimate of Skeel's condition number.

    Neither depends on the scales of the rows. The residual of a user's load would not do: a
    singular matrix solves a balanced load well, up to an arbitrary multiple of its null vector.
    """
    magnitudes = abs(A)
    sums = magnitudes @ np.ones(A.shape[0])
    load = sums * np.random.default_rng(0).uniform(-0.5, 1, A.shape[0])
    with np.errstate(all="ignore"):
        x = factor.solve(load)
        size = abs(x).max()
        backward_error = np.max(abs(load - A @ x) / (sums * size + abs(load)))
        phases = np.divide(x, abs(x), out=np.ones_like(x), where=x != 0)
        response = factor.solve(phases * (magnitudes @ (abs(x) / size)))
        return float(backward_error), float(abs(response).max())


def binary_scaled(A: Sparse, sizes: Reals) -> tuple[Sparse, Reals]:
    """S A S and the diagonal (n, 1) of S, which is near 1 / √sizes and changes no digit."""
    scales = np.ldexp(1.0, -(np.frexp(sizes)[1] // 2))
    data = A.data * scales[A.indices]
    data *= np.repeat(scales, np.diff(A.indptr))
    return sp.csc_array((data, A.indices, A.indptr), shape=A.shape), scales[:, None]


def own_csc(A: Sparse) -> Sparse:
    """A canonical CSC copy: SuperLU sums duplicates in the matrix that it is given."""
    A = sp.csc_array(A, dtype=complex if np.iscomplexobj(A) else float, copy=True)
    A.sum_duplicates()
    if max(A.nnz, *A.shape) < 2**31:  # some versions of SuperLU take no other indices
        A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    return A
