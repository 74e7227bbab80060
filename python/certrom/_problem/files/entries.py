"""The entries that a file lists: their values, their count, and the triangle that it leaves out."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from certrom._errors import FileFormatError
from certrom._problem.files.limits import Matrix, as_matrix

_ROUNDING = 1e-12  # relative; what a symmetric matrix may lose in assembly and printing


def entry_values(columns: NDArray[Any]) -> NDArray[Any]:
    """One value a row from no column (a pattern), one, or two (real and imaginary parts)."""
    if columns.shape[1] == 2:
        return np.ascontiguousarray(columns).view(np.complex128)[:, 0]
    return columns[:, 0] if columns.shape[1] else np.ones(len(columns))


def completed(matrix: Matrix) -> Matrix:
    """Mirror the entries of a program that lists both sides only of an unsymmetric matrix."""
    rows, columns, size = matrix.row.astype(np.int64), matrix.col.astype(np.int64), matrix.shape[0]
    off = rows != columns
    if np.isin(rows[off] * size + columns[off], columns[off] * size + rows[off]).any():
        return matrix
    places = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
    return sp.coo_array((np.r_[matrix.data, matrix.data[off]], places), matrix.shape)


def mirrored(matrix: Matrix, symmetry: str, cure: str = "declare it general") -> Matrix:
    """Complete a square matrix from one triangle. An entry given on both sides counts once."""
    with np.errstate(all="ignore"):  # as_matrix reports a sum that overflows
        stored = sp.coo_array(matrix)
        stored.sum_duplicates()
        stored.eliminate_zeros()
        rows, columns = stored.row.astype(np.int64), stored.col.astype(np.int64)
        values, size = stored.data, stored.shape[0]
        images = {"symmetric": values, "skew-symmetric": -values, "hermitian": values.conj()}[
            symmetry
        ]
        _, given, implied = np.intersect1d(
            rows * size + columns, columns * size + rows, assume_unique=True, return_indices=True
        )
        tolerance = _ROUNDING * np.abs(values).max(initial=0)
        clashes = given[np.abs(values[given] - images[implied]) > tolerance]
    for first in clashes[:1]:
        i, j = rows[first] + 1, columns[first] + 1
        cause = f"entry ({i}, {i}) is {values[first]}"
        if i != j:
            cause = f"entries ({i}, {j}) and ({j}, {i}) disagree"
        raise FileFormatError(
            f"it is declared {symmetry}, but {cause}. If it holds the whole matrix, {cure}."
        )
    missing = np.ones(len(values), dtype=bool)
    missing[implied] = False
    coordinates = np.r_[rows, columns[missing]], np.r_[columns, rows[missing]]
    return as_matrix(sp.coo_array((np.r_[values, images[missing]], coordinates), stored.shape))


def check_count(found: int, declared: int) -> None:
    if found != declared:
        cause = "It may be cut short." if found < declared else "Correct its size line."
        raise FileFormatError(f"it declares {declared:,} entries, but holds {found:,}. {cause}")
