"""Tables of parameter points, read a block of rows at a time."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from typing import IO, TypeAlias

import numpy as np
from numpy.typing import NDArray

from certrom._errors import FileFormatError
from certrom._text.decoding import excerpt, read_lines
from certrom._text.numbers import CellError, NumberReader, readings

MAX_LINE = 1 << 20
MAX_TITLE_LINES = 100
MAX_COLUMNS = 50_000
_BLOCK_CELLS = 1 << 16
_SAMPLED_ROWS = 1000
# The first of equals wins, so a table of one column is not split at its decimal commas.
_SEPARATORS = ("\t", ";", ",", "|", " ")
_UNIT = re.compile(r"\s?(\[[^\[\]]*\]|\([^()]*\))$")
_BARE_UNIT = re.compile(r"|-|[^\W\d]{1,2}|[kMG](Pa|Hz)|rad|deg|bar|rpm|(1|\D+)?[/°%^²³·].*")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
_RULE = re.compile(r"[\s:=+|-]*")
_NOT_TABLES = {
    b"PK\x03\x04": "a workbook (.xlsx or .ods) or a ZIP archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls)",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1": "a Parquet file",
    b"\x93NUM": "a NumPy file",
}


@dataclass(frozen=True)
class Block:
    """Consecutive rows: their cells as text, their points (rows, d), and their lines' numbers."""

    rows: list[list[str]]
    points: NDArray[np.float64]
    lines: Sequence[int]


#: Given the names that have a column, and the headings of the other columns, the names to read.
Select: TypeAlias = Callable[[Sequence[str], Sequence[str]], Sequence[str]]


class PointsTable:
    """A table with a column for each parameter. Iterating gives its blocks, once.

    Args:
        select: Chooses among the names, if not all of them need a column.

    Attributes:
        header: The names of all columns.
        columns: The position in ``header`` of each parameter.
    """

    def __init__(
        self,
        stream: IO[bytes],
        names: Sequence[str],
        *,
        label: str,
        notify: Callable[[str], None],
        header: Sequence[str] | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        select: Select | None = None,
    ) -> None:
        self.label, self._notify = label, notify
        with self._labelled():
            head = stream.read(4)
            for magic, kind in _NOT_TABLES.items():
                if head.startswith(magic):
                    raise FileFormatError(f"it is {kind}. Save the table as CSV text.")
            lines = read_lines(stream, max_line=MAX_LINE, encoding=encoding, head=head)
            top = list(islice(lines, MAX_TITLE_LINES + 1))
            if header is None:
                needed = names if select is None else select([], [])
                self._skipped, self._separator, self.header = _find_header(top, names, needed)
            else:
                self._skipped, self.header = 0, list(header)
                self._separator = _separator_for(top, len(header))
            if select is not None:
                found = dict(zip(names, _matches(self.header, names), strict=True))
                taken = set(chain.from_iterable(found.values()))
                others = [cell for i, cell in enumerate(self.header) if i not in taken]
                names = select([name for name in names if found[name]], others)
            self.names, self.columns = names, _columns(self.header, names)
        self._lines = chain(top[self._skipped :], lines)
        assume_point = self._separator != ";" or len(self.header) == 1
        advice = "Give --decimal point or --decimal comma."
        self._readers = [
            NumberReader(decimal, assume_point=assume_point, advice=advice) for _ in names
        ]

    def __iter__(self) -> Iterator[Block]:
        with self._labelled():
            rows = self._rows()
            size = max(1, _BLOCK_CELLS // len(self.header))
            block = list(islice(rows, size))
            for reader, column in zip(self._readers, self.columns, strict=True):
                reader.learn([row[column] for _, row in block[:_SAMPLED_ROWS]])
            for reader in self._readers:
                reader.follow(self._readers)
            while block:
                lines, cells = zip(*block, strict=True)
                yield Block(list(cells), self._points(block), lines)
                block = list(islice(rows, size))

    @contextmanager
    def _labelled(self) -> Iterator[None]:
        try:
            yield
        except FileFormatError as error:
            raise FileFormatError(f"{self.label}: {error}") from None

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        width, first, started = len(self.header), self.columns[0], False
        for line, row in _split(self._lines, self._separator, self._skipped):
            plain = len(row) == width and row[first][-1:].isdigit() and row[0][:1] != "#"
            is_total = bool(row and _TOTAL.fullmatch(row[0].strip()))
            if (is_total or not plain) and self._is_filler(line, row, started):
                continue
            if len(row) != width:
                row = self._fitted(line, row)
            if is_total:
                self._notify(
                    f"{self.label}: line {line} is labelled {excerpt(row[0].strip())}, but is "
                    "taken for a point. Remove it if it is none."
                )
            started = True
            yield line, row

    def _is_filler(self, line: int, row: list[str], started: bool) -> bool:
        """Whether a row is blank, a rule, a comment, the header again, units, a note or a total."""
        filled = [cell.strip() for cell in row if cell.strip()]
        if not filled or ("--" in filled[0] and _RULE.fullmatch("".join(filled))):
            return True
        cells = [row[column] if column < len(row) else "" for column in self.columns]
        if all(map(readings, cells)):
            return False  # so a label such as #12 does not hide its row
        if row[0].lstrip().startswith(("#", "%", "//")) and not row[0].rstrip().endswith(
            ("!", "?", "N/A")  # a spreadsheet's errors: #DIV/0!, #NAME?
        ):
            return True
        if list(map(_folded, cells)) == [_folded(self.header[column]) for column in self.columns]:
            return True
        units = not started and any(map(str.strip, cells)) and all(map(_is_unit, cells))
        label = row[0].strip()
        note = len(filled) == 1 < len(self.header) and label[:1].isalpha()
        if skipped := units or note or bool(_TOTAL.fullmatch(label)):
            self._notify(f"{self.label}: line {line} holds no point: {excerpt(' '.join(filled))}")
        return skipped

    def _fitted(self, line: int, row: list[str]) -> list[str]:
        width = len(self.header)
        too_long = any(cell.strip() for cell in row[width:])
        if too_long or (self._separator == " " and len(row) < width):
            hint = ""
            if too_long and self._separator == ",":
                hint = " If its numbers have decimal commas, separate the cells with semicolons."
            raise FileFormatError(
                f"line {line} has {len(row)} cells, but the header has {width}.{hint}"
            )
        return row[:width] + [""] * (width - len(row))

    def _points(self, block: list[tuple[int, list[str]]]) -> NDArray[np.float64]:
        points = np.empty((len(block), len(self.columns)))
        for i, (reader, column) in enumerate(zip(self._readers, self.columns, strict=True)):
            cells = [row[column] for _, row in block]
            try:
                points[:, i] = reader.read(cells)
                for index in np.flatnonzero(~np.isfinite(points[:, i]))[:1]:
                    raise CellError(int(index), f"{excerpt(cells[index])} is not a finite number.")
            except CellError as error:
                raise FileFormatError(
                    f"line {block[error.index][0]}, column {self.names[i]!r}: {error}"
                ) from None
        return points


def _split(lines: Iterator[str], separator: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its first line. A quoted cell may span lines."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    ended = False

    def with_ends() -> Iterator[str]:
        nonlocal ended
        yield from (line + "\n" for line in lines)
        ended = True

    reader = csv.reader(with_ends(), delimiter=separator, skipinitialspace=True)
    line = skipped + 1
    try:
        for row in reader:
            if ended:
                raise csv.Error("a quotation mark is never closed")
            yield line, row
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise FileFormatError(f"line {line}: {error}.") from None


def _cells(lines: Sequence[str], separator: str) -> list[str]:
    """The first row of ``lines``, without empty cells at its end."""
    try:
        cells = [cell.strip() for cell in next(_split(iter(lines), separator, 0))[1]]
    except FileFormatError:
        return []
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_unit(cell: str) -> bool:
    text = cell.strip()[:100]
    missing = text.upper().lstrip("#") in ("NA", "N/A", "DIV/0!")
    return not missing and bool(_UNIT.fullmatch(text) or _BARE_UNIT.fullmatch(text))


def _folded(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).strip().strip("'").lstrip("#% ")
    return re.sub(r"[\s_-]+", "_", name.casefold())


def _matches(header: Sequence[str], names: Sequence[str]) -> list[list[int]]:
    """For each name, the columns spelt like it: exactly, in another case, or with a unit."""
    exact: dict[str, list[int]] = {}
    folded: dict[str, list[int]] = {}
    bare: dict[str, list[int]] = {}
    for column, cell in enumerate(header):
        exact.setdefault(cell, []).append(column)
        if cell not in names and len(cell) <= 200:
            folded.setdefault(_folded(cell), []).append(column)
            bare.setdefault(_folded(_UNIT.sub("", cell)), []).append(column)
    return [exact.get(n) or folded.get(_folded(n)) or bare.get(_folded(n), []) for n in names]


def _columns(header: Sequence[str], names: Sequence[str]) -> list[int]:
    columns: list[int] = []
    for name, found in zip(names, _matches(header, names), strict=True):
        if not found:
            raise FileFormatError(
                f"no column is named {name!r}. The model needs {', '.join(names)}; the header has "
                f"{', '.join(map(excerpt, header[:30]))}."
            )
        if len(found) > 1:
            raise FileFormatError(
                f"columns {found[0] + 1} and {found[1] + 1} could both be {name!r}. Rename one."
            )
        if found[0] in columns:
            raise FileFormatError(
                f"column {excerpt(header[found[0]])} could be {name!r} or "
                f"{names[columns.index(found[0])]!r}. Spell it exactly."
            )
        columns += found
    return columns


def _find_header(
    top: list[str], names: Sequence[str], needed: Sequence[str]
) -> tuple[int, str, list[str]]:
    """The number of lines up to the end of the header, the separator, and the header."""
    best: tuple[tuple[int, bool, bool], int, str, list[str]] | None = None
    for start, line in enumerate(top):
        for separator in _SEPARATORS:
            header = _cells(top[start:], separator)
            if not header:
                continue
            if len(header) > MAX_COLUMNS:
                raise FileFormatError(
                    f"line {start + 1} has more cells than the limit of {MAX_COLUMNS:,}."
                )
            if separator == " " and header[0] in ("#", "%"):  # numpy.savetxt's header
                del header[0]
            end = start + 1 + sum(cell.count("\n") for cell in header)
            found = list(chain.from_iterable(match[:1] for match in _matches(header, names)))
            # A title may mention every parameter too, but no numbers stand under its words.
            below = (_cells([row], separator) for row in top[end:] if any(map(str.isdigit, row)))
            fits = bool(found) and any(
                max(found) < len(row) and all(readings(row[column]) for column in found)
                for row in islice(below, 3)
            )
            score = (len(found), fits, separator in line and separator != " ")
            if best is None or score > best[0] or (score == best[0] and end > best[1] and fits):
                best = score, end, separator, header
        if best and best[0][0] == len(names) and _is_data(line, best[2]):
            break
    if best is None:
        raise FileFormatError(f"it is empty. It needs a header with {', '.join(needed)}.")
    (count, _, _), end, separator, header = best
    if count == 0:
        first = next(line for line in top if line.strip())
        raise FileFormatError(
            f"no header names the columns {', '.join(needed)}; the first line is "
            f"{excerpt(first)}. Add one, or give the order: --columns {','.join(needed)}"
        )
    return end, separator, header


def _is_data(line: str, separator: str) -> bool:
    return any(map(readings, _cells([line], separator)))


def _separator_for(top: list[str], width: int) -> str:
    """The separator that cuts the most lines of a table without a header into ``width`` cells."""
    return max(_SEPARATORS, key=lambda s: sum(len(_cells([line], s)) == width for line in top))
