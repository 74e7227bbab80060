"""How a problem file describes one matrix: where it comes from, and what is done to it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from certrom._errors import FileFormatError
from certrom._problem.files.document import (
    MAX_NESTING,
    Table,
    as_integer,
    as_list,
    as_number,
    too_deep,
    wrong_value,
)
from certrom._problem.files.limits import MAX_DIMENSION
from certrom._problem.files.nodes import DIRECTIONS, MAX_NODE
from certrom._typing import Reals

_ORIGINS = ("file", "values", "identity", "ones", "nodes", "stack", "product", "sum")
_FILE_KEYS = ("variable", "layout", "decimal", "base", "shape")
_CHANGES = ("part", "mirror", "rows", "columns", "transpose", "factor")
SOURCE_KEYS = (*_ORIGINS, *_FILE_KEYS, "direction", "total", *_CHANGES)
_RANGE = re.compile(r"\s*([0-9]{1,18})\s*:\s*([0-9]{1,18})\s*")


@dataclass(frozen=True, eq=False)
class Source:
    """One matrix. ``origin`` is the key that gives it; the other fields are named as the keys."""

    place: str
    origin: str
    parts: tuple[Source, ...]
    values: Reals | None
    file: str | None
    variable: str | None
    layout: str | None
    decimal: str | None
    base: int | None
    shape: tuple[int, int] | None
    nodes: tuple[range, ...] | None
    direction: tuple[range, ...] | None
    total: bool
    part: str | None
    mirror: str | None
    rows: tuple[range, ...] | None
    columns: tuple[range, ...] | None
    transpose: bool
    factor: float

    @property
    def label(self) -> str:
        origin = ", ".join(filter(None, (self.file, self.variable)))
        return f"{self.place} ({origin})" if origin else self.place

    def leaves(self) -> Iterator[Source]:
        """The sources in this one that hold data: files and values."""
        if self.origin in ("file", "values"):
            yield self
        for part in self.parts:
            yield from part.leaves()

    def unchanged_leaves(self) -> Iterator[Source]:
        """Those of which nothing is picked, turned or multiplied."""
        if not (self.rows or self.columns or self.transpose or self.origin == "product"):
            yield from () if self.parts else self.leaves()
            for part in self.parts:
                yield from part.unchanged_leaves()

    @property
    def settles_mirror(self) -> bool:
        return self.mirror is not None or any(part.settles_mirror for part in self.parts)


def source_table(value: object, place: str, extra_keys: tuple[str, ...] = ()) -> Table:
    """A source's table. A string is short for a file, and a list of numbers for values."""
    if isinstance(value, str | list):
        value = {"file" if isinstance(value, str) else "values": value}
    return Table(value, place, (*extra_keys, *SOURCE_KEYS))


def parse_source(table: Table, depth: int = 0) -> Source:
    if depth >= MAX_NESTING:
        raise too_deep()
    origins = [key for key in _ORIGINS if key in table]
    if len(origins) != 1:
        raise FileFormatError(
            f"{table.place} needs exactly one of the keys {', '.join(_ORIGINS)}, but has "
            f"{' and '.join(origins) or 'none'}."
        )
    origin = origins[0]
    for key in _FILE_KEYS:
        if key in table and origin != "file":
            raise FileFormatError(f"{table.at(key)} applies only to a file.")
    for key in ("direction", "total"):
        if key in table and origin != "nodes":
            raise FileFormatError(f"{table.at(key)} applies only to nodes.")
    if origin in ("identity", "ones") and not table.flag(origin):
        raise wrong_value(table.at(origin), table[origin], "true")
    parts = []
    if origin in ("stack", "product", "sum"):
        for i, part in enumerate(as_list(table[origin], table.at(origin))):
            parts.append(parse_source(source_table(part, f"{table.at(origin)}[{i}]"), depth + 1))
    return Source(
        place=table.place,
        origin=origin,
        parts=tuple(parts),
        values=_values(table[origin], table.at(origin)) if origin == "values" else None,
        file=table.text("file"),
        variable=table.text("variable"),
        layout=table.word("layout", ("dense", "triplets")),
        decimal=table.word("decimal", (".", ",")),
        base=_base(table),
        shape=_shape(table),
        nodes=_numbers(table, "nodes", "a node", range(1, MAX_NODE)),
        direction=_numbers(table, "direction", "a direction", range(DIRECTIONS)),
        total=table.flag("total"),
        part=table.word("part", ("real", "imag")),
        mirror=table.word("mirror", ("symmetric", "skew-symmetric", "hermitian", "none")),
        rows=_selection(table, "rows"),
        columns=_selection(table, "columns"),
        transpose=table.flag("transpose"),
        factor=table.number("factor") if "factor" in table else 1.0,
    )


def _values(value: object, place: str) -> Reals:
    rows = [row if isinstance(row, list) else [row] for row in as_list(value, place)]
    if len({len(row) for row in rows}) > 1 or not rows[0]:
        raise FileFormatError(f"{place} needs rows of one length, which is not zero.")
    return np.array([[as_number(x, f"{place}[{i}]") for x in row] for i, row in enumerate(rows)])


def _base(table: Table) -> int | None:
    if "base" not in table:
        return None
    if table.number("base") not in (0, 1):
        raise wrong_value(table.at("base"), table["base"], "0 or 1")
    return int(table.number("base"))


def _shape(table: Table) -> tuple[int, int] | None:
    if "shape" not in table:
        return None
    place = table.at("shape")
    sizes = [as_integer(size, place) for size in as_list(table["shape"], place)]
    if len(sizes) != 2 or not all(1 <= size <= MAX_DIMENSION for size in sizes):
        raise wrong_value(place, sizes, f"[rows, columns], each from 1 to {MAX_DIMENSION:,}")
    return sizes[0], sizes[1]


def _selection(table: Table, key: str) -> tuple[range, ...] | None:
    """Positions counted from 0."""
    found = _numbers(table, key, "a position counted from 1", range(1, MAX_DIMENSION + 1))
    return found and tuple(range(each.start - 1, each.stop - 1) for each in found)


def _numbers(table: Table, key: str, noun: str, allowed: range) -> tuple[range, ...] | None:
    """From a number, a "first:last", or a list of these."""
    if key not in table:
        return None
    place, ranges = table.at(key), []
    for item in as_list(table[key], place) if isinstance(table[key], list) else [table[key]]:
        if isinstance(item, str) and (match := _RANGE.fullmatch(item)):
            first, last = int(match[1]), int(match[2])
        else:
            first = last = as_integer(item, place)
        if not allowed.start <= first <= last < allowed.stop:
            raise wrong_value(place, item, f'{noun}, or a range "first:last"')
        ranges.append(range(first, last + 1))
    return tuple(ranges)
