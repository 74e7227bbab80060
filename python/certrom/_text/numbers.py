"""Numbers with a decimal point or comma, grouped digits, or Fortran's exponents."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from certrom._errors import FileFormatError
from certrom._text.decoding import excerpt

_MAX_LENGTH = 1000
# Not NFKC, which would turn 10² into 102.
_PLAIN = str.maketrans(
    "\u2212\u2013\u2011\uff0d\uff0b\uff0e\uff0c\xa0\u202f\u2009\u2019", "----+.,   '"
) | {0xFF10 + digit: ord("0") + digit for digit in range(10)}
_WRAPPED = re.compile(r"""="(.*)"|"(.*)"|'(.*?)'?""")  # how spreadsheets keep a number as text
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    # Fortran drops the letter from an exponent of three digits: 0.15-100.
    return re.compile(
        rf"""(?P<sign>[+-]?)(?=[{mark}]?\d)
        (?P<whole>\d* | [1-9]\d{{0,2}}(?P<group>[{group} '])(?:\d{{2,3}}(?P=group))*\d{{3}})
        (?:[{mark}](?P<fraction>\d*))?
        (?:[ed](?P<exponent>[+-]?\d{{1,9}}) | (?<=\d{{4}})(?P<bare>[+-][1-3]\d\d))?
        (?P<percent>[ ]?%)?""",
        re.VERBOSE | re.IGNORECASE | re.ASCII,
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(text: str) -> dict[str, float]:
    """The value of ``text`` under each decimal mark that makes a number of it."""
    text = text.translate(_PLAIN).strip()
    if len(text) > _MAX_LENGTH:
        return {}
    if wrapped := _WRAPPED.fullmatch(text):
        text = wrapped[wrapped.lastindex or 0].strip()
    if _NOT_FINITE.fullmatch(text) and text.isascii():
        return dict.fromkeys(_PATTERNS, float(text))
    values = {}
    for mark, pattern in _PATTERNS.items():
        match = pattern.fullmatch(text)
        if match and (match["fraction"] or not match["bare"]):
            whole = match["whole"].replace(match["group"] or " ", "")
            exponent = int(match["exponent"] or match["bare"] or 0) - 2 * bool(match["percent"])
            values[mark] = float(f"{match['sign']}0{whole}.{match['fraction'] or 0}e{exponent}")
    return values


class CellError(FileFormatError):
    """A cell is not a number. The caller knows the line and column of ``index``."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


class NumberReader:
    """Reads numbers that share one decimal mark: those of a file, or of a table's column.

    Args:
        mark: The decimal mark, if the user has named it.
        assume_point: Whether 1.234 has a decimal point when no other number tells.
        advice: How the user can name the mark.
    """

    def __init__(self, mark: str | None, *, assume_point: bool, advice: str) -> None:
        self.mark = mark
        self._assume_point = assume_point
        self._advice = advice
        self._witness: str | None = None
        self._has_groups = mark is not None

    def learn(self, cells: Sequence[str]) -> list[dict[str, float]]:
        """Take the mark from the first cell that allows only one. Returns each cell's readings."""
        options = [readings(cell) for cell in cells]
        for cell, option in zip(cells, options, strict=True):
            if len(option) == 1:
                if self.mark is None:
                    self.mark, self._witness = next(iter(option)), cell
                self._has_groups |= self.mark in option and _OTHER_MARK[self.mark] in cell
        return options

    def follow(self, neighbours: Sequence[NumberReader]) -> None:
        """Take what the other columns have learnt, if they agree and this one does not differ."""
        marks = {reader.mark for reader in neighbours} - {None}
        if len(marks) == 1:
            self._has_groups = any(reader._has_groups for reader in neighbours)
            if self.mark is None:
                model = next(reader for reader in neighbours if reader.mark)
                self.mark, self._witness = model.mark, model._witness

    @property
    def takes_points(self) -> bool:
        """Whether a number that Python's ``float`` reads means what ``float`` makes of it."""
        return self.mark == "." or (self.mark is None and self._assume_point)

    def saw_points(self, cells: Sequence[str]) -> None:
        """Remember that ``cells`` were read with decimal points, if one has any."""
        if self.mark is None and (cell := next((c for c in cells if "." in c), None)):
            self.mark, self._witness = ".", cell

    def read(self, cells: Sequence[str]) -> NDArray[np.float64]:
        """The values of ``cells``; raises CellError."""
        if (values := self._read_plain(cells)) is not None:
            return values
        options = self.learn(cells)
        return np.array([self._choose(i, cells[i], option) for i, option in enumerate(options)])

    def _read_plain(self, cells: Sequence[str]) -> NDArray[np.float64] | None:
        joined = "".join(cells)
        if "_" in joined or not joined.isascii():
            return None
        if self.mark == "," and "." not in joined:
            plain: Sequence[str] = [cell.replace(",", ".") for cell in cells]
        elif self.takes_points:
            plain = cells
        else:
            return None
        try:
            values = np.fromiter(map(float, plain), np.float64, len(cells))
        except ValueError:
            return None
        self.saw_points(cells)
        return values

    def _choose(self, index: int, cell: str, option: dict[str, float]) -> float:
        if not option:
            cause = f"{excerpt(cell)} is not a number." if cell.strip() else "the cell is empty."
            raise CellError(index, cause)
        if len(option) == 2:
            if option["."] == option[","] or np.isnan(option["."]):
                return option["."]
            if self.mark is None and self._assume_point and "," not in cell:
                self.mark, self._witness = ".", cell
            # A wrong guess is a factor of 1000, so a point groups digits only on evidence.
            grouping_known = self._has_groups or (self._assume_point and self.mark == ".")
            if self.mark is None or not (self.mark in cell or grouping_known):
                raise CellError(
                    index,
                    f"{excerpt(cell)} is ambiguous: it is {option['.']:g} with a decimal point "
                    f"and {option[',']:g} with a decimal comma. {self._advice}",
                )
        if self.mark is not None and self.mark not in option:
            source = f"{excerpt(self._witness)} has" if self._witness else "you asked for"
            raise CellError(
                index,
                f"{excerpt(cell)} has a decimal {_MARK_NAMES[next(iter(option))]}, but {source} "
                f"a decimal {_MARK_NAMES[self.mark]}. Use one mark throughout.",
            )
        return option[self.mark or "."]
