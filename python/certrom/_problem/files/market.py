"""Matrix Market files.

``scipy.io.mmread`` is not used: it reads 1.5D+03 as 1.5 and 1,5 as 1, and doubles a symmetric
matrix whose file holds both triangles, all without a word.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from certrom._errors import FileFormatError
from certrom._problem.files.entries import check_count, entry_values, mirrored
from certrom._problem.files.grid import PADDING, is_filler, read_grid, words_of
from certrom._problem.files.limits import Matrix, as_matrix, check_shape, describe_shape
from certrom._text.decoding import choices, excerpt

_BANNER = re.compile(r"%+\s*matrix ?market(?=[\s,;|\"']+(matrix|vector)\b)", re.IGNORECASE)
_COUNT = re.compile(r"\+?([0-9]{1,18})(\.0*)?")
_VALUES_PER_ENTRY = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1}
_VALUES_PER_ENTRY |= {"complex": 2, "pattern": 0}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")


def find_banner(top: Sequence[str]) -> int | None:
    """The index of the line that declares a Matrix Market file."""
    return next((i for i, line in enumerate(top) if _BANNER.match(line.lstrip(PADDING))), None)


def read_market(lines: Iterator[str], *, skipped: int, decimal: str | None) -> Matrix:
    """Read from the banner on; ``skipped`` lines came before it."""
    kind, storage, field, symmetry = _read_banner(next(lines))
    axes = 2 if kind == "matrix" else 1
    indices = axes if storage == "coordinate" else 0
    skipped, sizes = _read_sizes(lines, skipped + 1, axes + bool(indices))
    shape = (sizes[0], sizes[1] if axes == 2 else 1)
    check_shape(shape)
    if symmetry != "general" and shape[0] != shape[1]:
        raise FileFormatError(f"it is declared {symmetry}, but is {describe_shape(shape)}.")

    width = indices + _VALUES_PER_ENTRY[field]
    grid = read_grid(lines, skipped=skipped, width=width, decimal=decimal)
    if np.iscomplexobj(grid):
        raise FileFormatError("a complex entry must be two numbers, in a file declared complex.")
    values = entry_values(grid[:, indices:])
    if indices:
        check_count(len(values), sizes[-1])
        rows = _indices(grid[:, 0], shape[0], "row")
        columns = _indices(grid[:, 1], shape[1], "column") if axes == 2 else np.zeros_like(rows)
        matrix = as_matrix(sp.coo_array((values, (rows, columns)), shape=shape))
    else:
        matrix = as_matrix(_dense(values, shape, symmetry))
    return matrix if symmetry == "general" else mirrored(matrix, symmetry)


def _read_banner(line: str) -> tuple[str, str, str, str]:
    words = words_of(_BANNER.sub("", line.strip(PADDING)[:1000]).lower())
    kind, storage, field, symmetry = [*words, *("", "", "", "general")[len(words) :]][:4]
    symmetry = symmetry.replace("_", "-")
    for word, known in (
        (kind, ("matrix", "vector")),
        (storage, ("coordinate", "array")),
        (field, _VALUES_PER_ENTRY),
        (symmetry, _SYMMETRIES),
    ):
        if word not in known:
            raise FileFormatError(
                f"its Matrix Market banner has the word {excerpt(word)}. {choices(word, known)}"
            )
    if (storage, field) == ("array", "pattern"):
        raise FileFormatError("its banner declares an array of patterns, which has no values.")
    return kind, storage, field, symmetry


def _read_sizes(lines: Iterator[str], skipped: int, count: int) -> tuple[int, list[int]]:
    for number, line in enumerate(lines, skipped + 1):
        if not is_filler(line):
            words = words_of(re.split("[%#]", line[:1000])[0])
            sizes = [int(match[1]) for match in map(_COUNT.fullmatch, words) if match]
            if not len(sizes) == len(words) == count:
                raise FileFormatError(
                    f"line {number} should give the size in {count} whole numbers, but it is "
                    f"{excerpt(line)}."
                )
            return number, sizes
    raise FileFormatError("it ends before the line that gives its size.")


def _indices(column: NDArray[np.float64], size: int, axis: str) -> NDArray[np.int64]:
    valid = (column >= 1) & (column <= size) & (column == np.floor(column))
    for first in np.flatnonzero(~valid)[:1]:
        raise FileFormatError(
            f"entry {first + 1} is in {axis} {column[first]:g}, but Matrix Market counts these "
            f"{axis}s from 1 to {size}."
        )
    return column.astype(np.int64) - 1


def _dense(values: NDArray[Any], shape: tuple[int, int], symmetry: str) -> NDArray[Any]:
    size = shape[0]
    if symmetry == "general" or len(values) == size * size:
        check_count(len(values), size * shape[1])
        return values.reshape(shape, order="F")
    strict = int(symmetry == "skew-symmetric")
    check_count(len(values), size * (size + 1) // 2 - strict * size)
    lower = np.zeros(shape, values.dtype)
    lower.T[np.triu_indices(size, strict)] = values
    return lower
