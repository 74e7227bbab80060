"""The way between the unknowns of a prepared system and those of its user."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from certrom._problem.matrices import canonical, row_sums
from certrom._typing import Array, Sparse


@dataclass(frozen=True, eq=False)
class Multipliers:
    """They follow from the user's residual r: u[rows] gains spread (reader r) / divisor.

    With a null space, its Riesz map comes between those two.
    """

    rows: Array
    spread: Sparse
    reader: Sparse
    divisor: str

    @classmethod
    def of(cls, spread: Sparse, reader: Sparse, divisor: str) -> Multipliers:
        rows = np.flatnonzero(row_sums(spread))
        return cls(rows, canonical(spread)[rows], canonical(reader), divisor)


@dataclass(frozen=True, eq=False)
class Numbering:
    """A state is `right` times one of the system, plus the lift and the multipliers.

    Attributes:
        free: The user's numbers of the system's unknowns.
        left: As `right`, for dual solutions.
        shifts: The terms of the lift that penalties prescribe.
    """

    free: Array
    right: Sparse
    left: Sparse
    shifts: tuple[Array, ...] = ()
    multipliers: Multipliers | None = None

    def restricted(self, vectors: Array, *, dual: bool = False) -> Array:
        """The system's part of some of the user's columns, without any mix of the shifts."""
        own = vectors[self.free]
        if self.shifts and not dual:
            shifts = np.hstack(self.shifts)[self.free]
            shifts = shifts / np.maximum(abs(shifts).max(axis=0), np.finfo(float).tiny)
            held = shifts.any(axis=1)
            own = own - shifts @ np.linalg.lstsq(shifts[held], own[held], rcond=None)[0]
        units = (self.left if dual else self.right)[self.free].diagonal()
        return np.asarray(own / units.real[:, None])
