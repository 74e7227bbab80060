"""Harwell-Boeing and Rutherford-Boeing files: compressed columns, in Fortran's fixed fields."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from certrom._errors import FileFormatError
from certrom._problem.files.entries import entry_values, mirrored
from certrom._problem.files.limits import Matrix, as_matrix, check_shape
from certrom._text.decoding import excerpt

_FORMAT = re.compile(
    r"\(\s*(?:([0-9])P,?)?([0-9]{0,3})([IEDFG])S?([1-9][0-9]?)(?:\.([0-9]{1,2}))?(?:E[0-9])?\s*\)",
    re.IGNORECASE,
)
_TYPE = re.compile(r"\s*([RCIPQ][SUHZR][AE](?=\s)|[A-Z]{3}[RLS][DS](?=\s))", re.IGNORECASE)
_BARE_EXPONENT = re.compile(r"(?<=[0-9.])(?=[+-])")
_SYMMETRIES = {"S": "symmetric", "H": "hermitian", "Z": "skew-symmetric"}


def is_boeing(top: Sequence[str]) -> bool:
    lines = [line[:200] for line in top if line.strip()]
    return any(
        _TYPE.match(above) and _FORMAT.match(line.lstrip()) for above, line in pairwise(lines[:10])
    )


def read_boeing(lines: Iterator[str], decimal: str | None) -> dict[str, Matrix]:
    """The matrix, and its right-hand sides if it has any."""
    cards = (line for line in lines if line.strip())
    above, header = "", next(cards)
    for line in cards:
        if (found := _TYPE.match(header)) and _FORMAT.match(line.lstrip()):
            break
        above, header = header, line
    assert found
    kind, formats = found[1].upper(), list(_FORMAT.finditer(line))
    is_supplement = len(kind) == 5  # of Rutherford-Boeing: vectors, in a file of their own
    if is_supplement:
        field, *words = header.upper().split()[-4:]
        rows, columns, count = _counts(" ".join(words), 3)
        layout = (rows, columns), count if kind[4] == "S" else None, field[-1]
        return {"rhs": _read_columns(cards, formats, *layout)}
    if kind[2] == "E" or kind[0] == "Q":
        raise FileFormatError(
            f"its type {kind} is that of unassembled elements, or of a matrix without its values. "
            "Export the assembled matrix."
        )
    rows, columns, count = _counts(header[found.end() :], 3)
    has_loads = any(_counts(above, 0)[4:5])
    loads = next(cards, "").strip().upper() if has_loads else ""
    matrix = _read_columns(cards, formats[:3], (rows, columns), count, kind[0])
    if kind[1] in _SYMMETRIES:
        if rows != columns:
            raise FileFormatError(f"its type {kind} is that of a square matrix, which it is not.")
        matrix = mirrored(matrix, _SYMMETRIES[kind[1]], f"write {kind[0]}UA as its type")
    if not has_loads:
        return {"matrix": matrix}
    sizes = _counts(loads[3:], 1 + loads.startswith("M"))
    stored = sizes[1] if loads.startswith("M") else None
    used = [*formats[: 2 * (stored is not None)], formats[-1]]
    field = "C" if kind[0] == "C" else "R"
    return {"matrix": matrix, "rhs": _read_columns(cards, used, (rows, sizes[0]), stored, field)}


def _counts(text: str, least: int) -> list[int]:
    """The first `least` whole numbers of a text, or all of them for 0."""
    counts = list(map(int, re.findall(r"[0-9]{1,18}", text[:200])))
    if len(counts) < least:
        raise FileFormatError(f"its header needs {least} counts in {excerpt(text)}.")
    return counts[: least or None]


def _read_columns(
    cards: Iterator[str],
    formats: list[re.Match[str]],
    shape: tuple[int, int],
    count: int | None,
    field: str,
) -> Matrix:
    """A block of `count` entries, or a dense one. `field` is R, C, I, or P for a pattern."""
    check_shape(shape)
    width = {"P": 0, "C": 2}.get(field, 1)
    if len(formats) < 2 * (count is not None) + (width > 0):
        raise FileFormatError("its header lacks a Fortran format.")
    if count is None:
        values = _read_fields(cards, formats[0], width * shape[0] * shape[1])
        return as_matrix(entry_values(values.reshape(-1, width)).reshape(shape, order="F"))
    pointers = _read_fields(cards, formats[0], shape[1] + 1) - 1
    indices = _read_fields(cards, formats[1], count) - 1
    values = _read_fields(cards, formats[-1], width * count)
    lengths = np.diff(pointers)
    is_whole = not ((pointers % 1).any() or (indices % 1).any())
    is_sound = is_whole and pointers[0] == 0 and pointers[-1] == count and (lengths >= 0).all()
    if not (is_sound and ((indices >= 0) & (indices < shape[0])).all()):
        raise FileFormatError("its pointers or its indices do not fit the sizes in its header.")
    places = indices.astype(np.int64), np.repeat(np.arange(shape[1]), lengths.astype(np.int64))
    return as_matrix(sp.coo_array((entry_values(values.reshape(count, width)), places), shape))


def _read_fields(cards: Iterator[str], form: re.Match[str], count: int) -> NDArray[Any]:
    scale, repeats, _, width, digits = form.groups()
    values: list[float] = []
    while len(values) < count:
        if (line := next(cards, None)) is None:
            raise FileFormatError("it holds fewer numbers than it declares. It may be cut short.")
        wanted, size = min(int(repeats or 0) or 1, count - len(values)), int(width)
        # Fields may touch, and some programs write narrower ones than they declare.
        if len(words := line.split()) != wanted:
            words = [line[i * size : (i + 1) * size].strip() for i in range(wanted)]
        try:
            values += [_fortran_number(word, int(scale or 0), int(digits or 0)) for word in words]
        except ValueError:
            raise FileFormatError(f"{excerpt(line)} is not in the format {form[0]}.") from None
    return np.array(values)


def _fortran_number(word: str, scale: int, digits: int) -> float:
    """The decimal point may be implied, and a scale factor applies only without an exponent."""
    mantissa, _, exponent = _BARE_EXPONENT.sub("E", word.upper().replace("D", "E")).partition("E")
    power = (int(exponent) if exponent else -scale) - (0 if "." in mantissa else digits)
    return float(f"{mantissa}e{power}")
