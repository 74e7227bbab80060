"""Products whose rounding error does not grow with the length of their sums.

An entry errs by at most 2 ε of the sum of its terms' magnitudes, in each of its real and imaginary
parts. With BLAS or SciPy, the mean of a uniform field on n unknowns errs by about n ε / 8.
"""

from __future__ import annotations

import numpy as np

from certrom import _core
from certrom._typing import Array, Reals, Sparse


def dots(left: Array, right: Array) -> Array:
    """leftᴴ right, for blocks (n, k) and (n, m)."""
    dtype = np.result_type(left, right, float)
    rows = _as_rows(left.T.astype(dtype, copy=False))
    real = _core.accurate_dots(rows, _as_rows(right.T.astype(dtype, copy=False)))
    if dtype.kind != "c":
        return real
    return real + 1j * _core.accurate_dots(rows, _as_reals(-1j * right.T))


def times(matrix: Sparse | Array, block: Array) -> Array:
    """``matrix @ block``, for a CSR or dense matrix and a block (n, m)."""
    if isinstance(matrix, np.ndarray):
        return dots(matrix.conj().T, block)
    dtype, reals = np.result_type(block, float), _as_reals(block)

    def part(entries: Reals) -> Array:
        return _core.accurate_product(matrix.indptr, matrix.indices, entries, reals).view(dtype)

    if np.iscomplexobj(matrix):
        return np.asarray(part(matrix.data.real) + 1j * part(matrix.data.imag))
    return part(matrix.data)


def _as_rows(rows: Array) -> Reals:
    """Like `_as_reals`, but without a copy of rows that merely lie apart."""
    is_usable = rows.strides[1] == rows.itemsize and rows.flags.aligned
    return rows.view(np.float64) if is_usable else _as_reals(rows)


def _as_reals(rows: Array) -> Reals:
    """Contiguous rows, in which a complex number takes two places."""
    return np.ascontiguousarray(rows, np.result_type(rows, float)).view(np.float64)
