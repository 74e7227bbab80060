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
from certrom._problem.files.grid import PADDING, is_filler, read_grid, words_of
from certrom._problem.files.limits import Matrix, as_matrix, check_shape, describe_shape
from certrom._text.decoding import choices, excerpt

_BANNER = re.compile(r"%+\s*matrix ?market(?=[\s,;|\"']+(matrix|vector)\b)", re.IGNORECASE)
_COUNT = re.compile(r"\+?([0-9]{1,18})(\.0*)?")
_VALUES_PER_ENTRY = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1}
_VALUES_PER_ENTRY |= {"complex": 2, "pattern": 0}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
_ROUNDING = 1e-12  # relative; what a symmetric matrix may lose in assembly and printing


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


def check_count(found: int, declared: int) -> None:
    if found != declared:
        cause = "It may be cut short." if found < declared else "Correct its size line."
        raise FileFormatError(f"it declares {declared:,} entries, but holds {found:,}. {cause}")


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
