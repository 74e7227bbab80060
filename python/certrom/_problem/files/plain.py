"""Text without a banner: a dense matrix, or lines of indices and a value."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from certrom._errors import FileFormatError
from certrom._problem.files.entries import entry_values
from certrom._problem.files.grid import is_filler, read_grid, words_of
from certrom._problem.files.limits import MAX_DIMENSION, Matrix, as_matrix, describe_shape
from certrom._text.numbers import readings

_HEADINGS = (
    ("row", "rows", "i"),
    ("col", "cols", "column", "columns", "j"),
    ("value", "values", "val", "data", "v"),
)
_WORD = re.compile(r"[^\W\d](?!\d*\.\d)")  # a title such as K1, but not a misprint such as l.5


@dataclass(frozen=True)
class Triplets:
    """Entries whose file says neither where counting starts nor how large the matrix is.

    Attributes:
        indices: Rows and columns as written, shape (entries, 2).
        shape: The shape, if a first line gives it.
        as_dense: The same text as a dense matrix, unless the user has ruled that out.
    """

    indices: NDArray[np.int64]
    values: NDArray[Any]
    shape: tuple[int, int] | None
    as_dense: NDArray[Any] | None

    def extent(self, base: int) -> tuple[int, int]:
        """The smallest shape that holds the entries."""
        rows, columns = self.indices.max(axis=0) + 1 - base
        return int(rows), int(columns)

    def matrix(self, base: int, shape: tuple[int, int]) -> Matrix:
        if self.indices.min() < base:
            raise FileFormatError("it has an index 0, but base = 1.")
        if np.greater(self.extent(base), shape).any():
            raise FileFormatError(
                f"counted from {base}, its entries need a matrix of "
                f"{describe_shape(self.extent(base))}, and not {describe_shape(shape)}."
            )
        return as_matrix(sp.coo_array((self.values, tuple(self.indices.T - base)), shape=shape))


@dataclass(frozen=True)
class Pairs:
    """Two columns, of which the first could index the second: a vector, or a dense matrix."""

    grid: NDArray[np.float64]


def read_plain(
    top: Sequence[str], rest: Iterator[str], *, layout: str | None, decimal: str | None
) -> tuple[NDArray[Any], str | None]:
    """The numbers of the lines ``top`` and ``rest``, and their layout if it or a title gives it."""
    titles = next((i for i, line in enumerate(top) if not _is_title(line)), len(top))
    grid = read_grid(chain(top[titles:], rest), skipped=titles, width=None, decimal=decimal)
    if not grid.size:
        raise FileFormatError(
            "it holds no matrix. certrom reads Matrix Market, MATLAB, NumPy and SciPy files, the "
            "exports of several solvers, and text with rows of numbers."
        )
    if layout != "dense" and grid.shape[1] == 3 and (order := _named_order(top[:titles])):
        return grid[:, order], "triplets"
    return grid, layout


def from_grid(grid: NDArray[Any], layout: str | None) -> Matrix | Triplets | Pairs:
    if layout is None and grid.shape[1] == 2 and _are_indices(grid[:, 0]):
        return Pairs(as_matrix(grid))
    if layout == "dense" or (layout is None and not _are_triplets(grid)):
        return as_matrix(grid)
    found = replace(as_triplets(grid), as_dense=None if layout else grid)
    indices = found.indices
    # As in Matrix Market, a first line may give the rows, the columns and the count of entries.
    if len(grid) > 1 and grid[0, 2] == len(grid) - 1 and (indices[0] >= indices).all():
        shape = int(indices[0, 0]), int(indices[0, 1])
        return replace(found, indices=indices[1:], values=found.values[1:], shape=shape)
    return found


def as_triplets(grid: NDArray[Any]) -> Triplets:
    if not (len(grid) and _are_triplets(grid)):
        raise FileFormatError(
            "a line of triplets needs a row and a column (whole numbers from 0 to "
            f"{MAX_DIMENSION:,}), and a value or its real and imaginary parts."
        )
    return Triplets(grid[:, :2].real.astype(np.int64), entry_values(grid[:, 2:]), None, None)


def _are_triplets(grid: NDArray[Any]) -> bool:
    widths = (3,) if np.iscomplexobj(grid) else (3, 4)
    return grid.shape[1] in widths and _are_indices(grid[:, :2])


def _are_indices(cells: NDArray[Any]) -> bool:
    real = cells.real
    return bool(((cells == np.floor(real)) & (real >= 0) & (real <= MAX_DIMENSION)).all())


def _named_order(titles: Sequence[str]) -> list[int] | None:
    """Where a header such as ``col,row,value`` puts the rows, the columns and the values."""
    for line in reversed(titles):
        words = re.findall(r"\w+", line[:200].lower())
        order = [[i for i, word in enumerate(words) if word in names] for names in _HEADINGS]
        if len(words) == 3 and all(order):
            return [found[0] for found in order]
    return None


def _is_title(line: str) -> bool:
    """Words, and not a row of numbers with a misprint, which must not vanish."""
    if is_filler(line):
        return True
    words = words_of(line[:1000]) or [""]
    numeric = sum(bool(readings(word)) for word in words)
    is_word = _WORD.match(words[0]) and not readings(words[0])
    return bool(is_word) and 2 * numeric <= len(words)
