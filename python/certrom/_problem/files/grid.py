"""Lines of numbers: the body of a Matrix Market, triplet or dense text file."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from certrom._errors import FileFormatError
from certrom._text.decoding import excerpt
from certrom._text.numbers import CellError, NumberReader

PADDING = " \t\xa0,;|\"'"
_BLOCK_CHARACTERS = 1 << 20
_GAP = re.compile(f"[{PADDING}]+")
_ADVICE = 'Add decimal = "." or decimal = "," beside the file\'s name in the problem file.'
_COMMENT = re.compile(r"(?:^|[\s,;])[#%!].*")
_SPACED = re.compile(r"[^,\s]\s+[^,\s]")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eEdD][+-]?\d+)?")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_COMPLEX = re.compile(r"\(?([^()]*[\d.])[ij]\)?")

NumberedLines = list[tuple[int, str]]


def is_filler(line: str) -> bool:
    """Whether a line is a comment or blank, also after a spreadsheet has padded or quoted it."""
    text = line.lstrip(PADDING)
    return not text.strip() or (text[0] in "%#!" and not _SPREADSHEET_ERROR.match(text))


def words_of(line: str) -> list[str]:
    """The cells of a line, whatever separates them."""
    return [word for word in _GAP.split(line) if word]


def read_words(words: list[str], decimal: str | None) -> NDArray[np.float64]:
    """The numbers of a format whose lines differ in length."""
    try:
        return NumberReader(decimal or ".", assume_point=True, advice=_ADVICE).read(words)
    except CellError as error:
        raise FileFormatError(f"entry {error.index + 1}: {error}") from None


def read_grid(
    lines: Iterator[str], *, skipped: int, width: int | None, decimal: str | None
) -> NDArray[Any]:
    """The numbers in ``lines``, shape (rows, width); ``skipped`` lines came before them."""
    blocks = _blocks(lines, skipped)
    first = next(blocks, None)
    if first is None:
        return np.empty((0, width or 0))
    separator = _separator([line for _, line in first[:1000]], width, decimal)
    width = width or len(_cells(*first[0], separator))
    numbers = NumberReader(decimal, assume_point=separator != ";", advice=_ADVICE)
    return np.concatenate(
        [_read_block(block, separator, width, numbers) for block in chain([first], blocks)]
    )


def _blocks(lines: Iterator[str], skipped: int) -> Iterator[NumberedLines]:
    block: NumberedLines = []
    size = 0
    for numbered in enumerate(lines, skipped + 1):
        line = numbered[1]
        if line and (line[0].isdigit() or not is_filler(line)):
            block.append(numbered)
            size += len(line)
            if size > _BLOCK_CHARACTERS:
                yield block
                block, size = [], 0
    if block:
        yield block


def _separator(lines: list[str], width: int | None, decimal: str | None) -> str | None:
    """The character between cells, or None for white space."""
    lines = [_COMMENT.sub("", line[:10_000]).strip() for line in lines]
    for separator in ";|":
        if any(separator in line for line in lines):
            return separator
    if any("\t" in line and ",\t" not in line for line in lines):
        return None
    with_commas = [line for line in lines if "," in line]
    if not with_commas or _SPACED.search(with_commas[0].replace('"', "")):
        return None
    if not all(map(_DECIMAL_COMMA.fullmatch, with_commas)):
        return ","
    if width == 1 or decimal == "," or len(with_commas) < len(lines):
        return None
    if width is None and decimal is None:
        raise FileFormatError(
            f"{excerpt(lines[0])} is ambiguous: two numbers, or one with a decimal comma. {_ADVICE}"
        )
    return ","


def _cells(number: int, line: str, separator: str | None) -> list[str]:
    line = _COMMENT.sub("", line)
    if separator is None:
        cells = line.replace('"', " ").split()
    elif '"' not in line:
        cells = line.split(separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error as error:
            raise FileFormatError(f"line {number}: {error}.") from None
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _read_plain_block(
    lines: list[str], separator: str | None, numbers: NumberReader
) -> NDArray[np.float64] | None:
    """NumPy's reader, which is strict and many times faster than ours; None where it fails."""
    text = "\n".join(lines).replace("D", "e").replace("d", "e")
    if numbers.mark == "," != separator and "." not in text:
        text = text.replace(",", ".")
    elif not numbers.takes_points:
        return None
    try:
        values = np.loadtxt(text.split("\n"), delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    numbers.saw_points(lines)
    return values


def _read_block(
    block: NumberedLines, separator: str | None, width: int, numbers: NumberReader
) -> NDArray[Any]:
    values = _read_plain_block([line for _, line in block], separator, numbers)
    if values is not None and values.shape[1] == width:
        return values
    cells: list[str] = []
    for number, line in block:
        row = _cells(number, line, separator)
        if len(row) != width or not row:
            raise FileFormatError(
                f"line {number} should hold {width} number{'s' * (width != 1)}, but it is "
                f"{excerpt(line)}."
            )
        cells += row
    try:
        return _read_cells(cells, numbers).reshape(-1, width)
    except CellError as error:
        raise FileFormatError(f"line {block[error.index // width][0]}: {error}") from None


def _read_cells(cells: list[str], numbers: NumberReader) -> NDArray[Any]:
    """Real numbers, or complex ones as NumPy and MATLAB write them: (1+2j), 1+2i."""
    complex_cells = {}
    for index, cell in enumerate(cells):
        if ("i" in cell or "j" in cell) and (match := _COMPLEX.fullmatch(cell.strip())):
            try:
                complex_cells[index] = complex(match[1].replace(" ", "").replace("+-", "-") + "j")
            except ValueError:
                continue
            cells[index] = "0"
    values: NDArray[Any] = numbers.read(cells)
    if complex_cells:
        values = values.astype(np.complex128)
        values[list(complex_cells)] = list(complex_cells.values())
    return values
