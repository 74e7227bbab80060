"""Writes a table from chunks of columns: arrays of numbers, and sequences of text."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import IO, Any

import numpy as np

from certrom._cli.console import plain

# Where a spreadsheet would see a formula begin: at the start of a cell, or after a character at
# which it may split one, as it does at semicolons in much of Europe. A signed number is harmless.
_FORMULA = re.compile(
    r"""((?:^|[;\t\r\n])[^\S\t\r\n]*+"*+)
    (?=[=@＝＠＋－]|[+-](?!(?:\d++[.,]?\d*+|[.,]\d++)(?:[eE][+-]?\d+)?(?:$|[;\t\r\n])))""",
    re.VERBOSE,
)
_NEEDS_QUOTES = re.compile(r'[",\r\n]')
_NEEDS_CARE = re.compile(r'[",\r\n=@+＝＠＋－-]')


def write_csv(stream: IO[bytes], header: Sequence[str], chunks: Iterator[list[Any]]) -> None:
    first = list(islice(chunks, 1))  # so that a table refused early leaves no header behind
    _write_lines(stream, [",".join(map(csv_cell, header))])
    for columns in chain(first, chunks):
        _write_lines(stream, map(",".join, zip(*map(_csv_column, columns), strict=True)))


def write_json(stream: IO[bytes], header: Sequence[str], chunks: Iterator[list[Any]]) -> None:
    """An array with an object a row."""
    lead = b"[\n"
    for columns in chunks:
        rows = zip(*map(plain, columns), strict=True)
        objects = (json.dumps(dict(zip(header, row, strict=True))) for row in rows)
        stream.write(lead + ",\n".join(objects).encode())
        lead = b",\n"
    stream.write(b"\n]\n" if lead == b",\n" else b"[]\n")


def csv_cell(text: str) -> str:
    """Text that stays text: an apostrophe goes before what could be a formula."""
    text = _FORMULA.sub(r"\1'", text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _csv_column(column: Any) -> Iterable[str]:
    if isinstance(column, np.ndarray):
        return map(repr, column.tolist())  # every digit, so that a bound is not rounded down
    return map(csv_cell, column) if _NEEDS_CARE.search("".join(column)) else column


def _write_lines(stream: IO[bytes], lines: Iterable[str]) -> None:
    stream.write(("\n".join(lines) + "\n").encode(errors="backslashreplace"))
