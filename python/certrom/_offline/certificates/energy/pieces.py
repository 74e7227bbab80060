"""The terms of an operator, each on its support: proved semidefinite, with their null spaces."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from certrom._problem.backends.factors import Factor
from certrom._problem.matrices import EPS, dominance_deficit
from certrom._problem.solvers import Direct, long_row_excess
from certrom._typing import Array, Reals, Sparse

#: How many times eps an assembly may leave a term of short rows indefinite, relative to its rows.
ASSEMBLY_ROUNDING = 256
#: The most by which entries that were written with six digits are off.
_SIX_DIGITS = 5e-6
#: From this size on, a few null vectors are cheaper than a factor that is kept for them.
_LARGE_PIECE = 500
_PROBES, _MOST_NULL_VECTORS = 16, 12
#: A null vector keeps half of itself or more in a shifted solve, and others next to nothing.
_NULL = 0.1


class EnergyUnavailable(Exception):
    """A hypothesis of the energy bound fails. The message is a clause that says which."""


class Pieces:
    """Takes the pieces one at a time, so that no two of their factors are held at once.

    Attributes:
        level: With so much of its Ω added, every piece so far is definite.
        lacks_digits: That is more than rounding in double precision explains.
    """

    def __init__(self, backend: Direct) -> None:
        self._backend, self.level, self._size = backend, EPS, 0
        self.lacks_digits = False
        self._null_spaces: list[tuple[slice, Reals, Reals]] = []  # rows, and N and Ω N
        self._others: list[tuple[Array, Sparse, Reals]] = []  # rows, the piece and Ω
        self._shifted: tuple[Array, Reals, Factor] | None = None

    def add(self, piece: Sparse, sums: Reals) -> bool:
        """Raise the level as far as a piece needs it; False if that is not semidefinite."""
        deficit = dominance_deficit(piece)
        factor: Factor | None = None

        def passes(level: float) -> bool:
            nonlocal factor
            factor = None
            if (deficit <= level * sums).all():
                return True
            factor = self._backend.confirming(piece + sp.diags_array(level * sums))
            return factor is not None

        highest = EPS * (ASSEMBLY_ROUNDING + 4 * long_row_excess(piece).max(initial=0))
        first = self.level
        while not passes(self.level):
            self.level *= 2
            if self.level == 4 * first and (self.level > highest or not passes(highest)):
                if not passes(_SIX_DIGITS):
                    return False
                self.level = _least(passes, max(highest, first), _SIX_DIGITS)
                self.lacks_digits = True

        rows, self._size = slice(self._size, self._size + len(sums)), self._size + len(sums)
        null = None
        if len(sums) >= _LARGE_PIECE:
            shift = self.level * sums if factor else _shift(piece, sums, self.level)
            factor = factor or self._backend.definite(piece + sp.diags_array(shift))
            null = None if factor is None else _null_space(factor, shift, sums)
        if null is None:
            self._others.append((np.arange(rows.start, rows.stop), piece, sums))
        elif null.size:
            self._null_spaces.append((rows, null, sums[:, None] * null))
        return True

    def prepare(self) -> None:
        """Factorise the pieces whose null spaces are not known, once all have been added."""
        if not self._others:
            return
        rows, pieces, sums = zip(*self._others, strict=True)
        blocks, self._others = sp.csr_array(sp.block_diag(pieces)), []
        shift = _shift(blocks, np.concatenate(sums), self.level)
        if (factor := self._backend.definite(blocks + sp.diags_array(shift))) is None:
            raise EnergyUnavailable("the sum of the terms is not positive definite")
        self._shifted = np.concatenate(rows), shift[:, None], factor

    def stripped(self, w: Reals) -> Reals:
        """Stacked columns, without most of each piece's part in its null space."""
        w = w.copy()
        for part, null, weighted in self._null_spaces:
            w[part] -= null @ (weighted.T @ w[part])
        if self._shifted is not None:
            rows, shift, factor = self._shifted
            w[rows] -= factor.solve(shift * w[rows])
        return w


def _least(passes: Callable[[float], bool], low: float, high: float) -> float:
    """To within a factor of two, between a level that fails and one that passes."""
    while high > 2 * low:
        middle = float(np.sqrt(low * high))
        low, high = (low, middle) if passes(middle) else (middle, high)
    return high


def _shift(piece: Sparse, sums: Reals, level: float) -> Reals:
    return np.asarray((8 * level + EPS * long_row_excess(piece)) * sums)


def _null_space(factor: Factor, shift: Reals, sums: Reals) -> Reals | None:
    """An Ω-orthonormal basis, from the factor of a piece plus a shift; None if it is not small."""
    roots = np.sqrt(sums)[:, None]

    def keep_null(block: Reals) -> Reals:
        return np.asarray(roots * factor.solve(shift[:, None] * block / roots))

    probes = keep_null(np.random.default_rng(0).standard_normal((len(sums), _PROBES)))
    if not np.isfinite(probes).all():
        return None
    vectors, lengths, _ = np.linalg.svd(probes, full_matrices=False)
    vectors = vectors[:, lengths > _NULL]
    if vectors.shape[1] > _MOST_NULL_VECTORS:
        return None
    return np.asarray(np.linalg.qr(keep_null(vectors))[0] / roots)
