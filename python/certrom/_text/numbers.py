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
    """Reads the numbers of one file, which all share one decimal mark.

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
        options = [readings(cell) for cell in cells]
        for cell, option in zip(cells, options, strict=True):
            if self.mark is None and len(option) == 1:
                self.mark, self._witness = next(iter(option)), cell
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
        if self.mark is None:
            if option["."] == option[","] or np.isnan(option["."]):
                return option["."]
            if "," in cell or not self._assume_point:
                raise CellError(
                    index,
                    f"{excerpt(cell)} is ambiguous: it is {option['.']:g} with a decimal point "
                    f"and {option[',']:g} with a decimal comma. {self._advice}",
                )
            self.mark, self._witness = ".", cell
        if self.mark not in option:
            source = f"{excerpt(self._witness)} has" if self._witness else "you asked for"
            raise CellError(
                index,
                f"{excerpt(cell)} has a decimal {_MARK_NAMES[next(iter(option))]}, but {source} "
                f"a decimal {_MARK_NAMES[self.mark]}. Use one mark throughout.",
            )
        return option[self.mark]
