"""What a file may ask of the machine, and the one form in which readers return a matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from certrom._errors import FileFormatError

MAX_DIMENSION = 100_000_000
MAX_LINE = 1 << 27
FREE_EXPANSION = 1 << 28
MAX_EXPANSION_RATIO = 200

# A two-dimensional ndarray or a coo_array, of float64 or complex128. Coordinates cost nothing for
# an empty row, so a shape that a file merely claims takes no memory.
Matrix: TypeAlias = Any


def expansion_limit(stored: int) -> int:
    """The bytes that a file of ``stored`` bytes may unpack to."""
    return max(FREE_EXPANSION, MAX_EXPANSION_RATIO * stored)


def check_expansion(unpacked: int, limit: int) -> None:
    if unpacked > limit:
        raise FileFormatError(
            f"it unpacks to more than {limit >> 20:,} MiB, the limit for a file of its size. "
            "If it is sound, store its matrices as sparse ones, or without compression."
        )


def check_shape(shape: Sequence[int]) -> None:
    if not all(1 <= size <= MAX_DIMENSION for size in shape):
        raise FileFormatError(
            f"the matrix is {describe_shape(shape)}, but its rows and columns must each number "
            f"from 1 to {MAX_DIMENSION:,}."
        )


def describe_shape(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))


def as_matrix(array: Any) -> Matrix:
    """Check an array that came from a file, and convert it. A vector becomes a column."""
    if array.dtype.kind not in "biufc":
        raise FileFormatError(f"it holds values of type {array.dtype}, and not numbers.")
    if array.ndim > 2:
        raise FileFormatError(
            f"the array is {describe_shape(array.shape)}. Save each matrix as its own variable."
        )
    check_shape(array.shape)
    dtype = np.complex128 if array.dtype.kind == "c" else np.float64
    shape = (*array.shape, 1, 1)[:2]
    with np.errstate(all="ignore"):  # what does not fit a double is reported below
        if sp.issparse(array):
            matrix = _coordinates(array, dtype).reshape(shape)
        else:
            matrix = np.asarray(array, dtype).reshape(shape)
    if not np.isfinite(matrix.data if sp.issparse(matrix) else matrix).all():
        entries = sp.coo_array(matrix)
        first = np.argmin(np.isfinite(entries.data))
        raise FileFormatError(
            f"the entry in row {entries.row[first] + 1}, column {entries.col[first] + 1} is "
            f"{entries.data[first]}. Every entry must be finite."
        )
    return matrix


def _coordinates(array: Any, dtype: type) -> Matrix:
    array.data = array.data.astype(dtype)  # before repeated entries can overflow a small integer
    if hasattr(array, "indptr"):  # SciPy's compiled conversions trust these indices
        if (np.diff(array.indptr.astype(np.int64)) < 0).any():
            raise FileFormatError("the index pointers of its sparse matrix decrease.")
        array.check_format(full_check=True)
    return sp.coo_array(array)
