"""A Householder QR factorisation that grows by blocks of columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_lapack_funcs, qr

from certrom._typing import Array


@dataclass(frozen=True)
class _Block:
    start: int  # the number of its first column
    reflectors: Array
    scales: Array
    coordinates: Array


@dataclass(frozen=True)
class Triangle:
    """The triangular factor of the columns appended so far, which may be dependent.

    All blocks must have one dtype and one number of rows.
    """

    blocks: tuple[_Block, ...] = ()

    @property
    def size(self) -> int:
        return sum(block.coordinates.shape[1] for block in self.blocks)

    def appended(self, columns: Array) -> Triangle:
        """The factorisation with these columns too."""
        columns = np.array(columns, order="F")
        start, count = self.size, columns.shape[1]
        (reflect,) = get_lapack_funcs(("ormqr",), (columns,))
        adjoint = "C" if np.iscomplexobj(columns) else "T"
        for block in self.blocks:
            if block.scales.size:
                lower = columns[block.start :]
                lower[:] = reflect("L", adjoint, block.reflectors, block.scales, lower, count)[0]
        reflectors, scales, corner = columns[:0], np.empty(0), columns[:0]
        if start < len(columns):
            (reflectors, scales), corner = qr(columns[start:], mode="raw")
        coordinates = np.vstack([columns[:start], corner])
        new = _Block(start, reflectors[:, : scales.size], scales, coordinates)
        return Triangle((*self.blocks, new))

    def matrix(self) -> Array:
        """The (size, size) factor."""
        factor = np.zeros((self.size, self.size), self.blocks[0].coordinates.dtype)
        for block in self.blocks:
            rows, count = block.coordinates.shape
            factor[:rows, block.start : block.start + count] = block.coordinates
        return factor
