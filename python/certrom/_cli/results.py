"""Writes the rows of a table again, with their results and their status."""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import certrom as cr
from certrom._cli import inputs
from certrom._cli.console import Exit, notify
from certrom._cli.tables import write_csv, write_json
from certrom._model.atomic import atomic_write
from certrom._model.words import counted
from certrom._text.points import PointsTable
from certrom._typing import Array, Reals


class Results:
    """Checks its target at once.

    Args:
        noun: What a row is called in warnings.
    """

    def __init__(self, arguments: argparse.Namespace, noun: str) -> None:
        self._target = None if arguments.output == "-" else arguments.output
        if self._target is not None:
            inputs.check_target(self._target, arguments.model, arguments.points)
        self._write = write_json if arguments.json else write_csv
        self._noun, self._statuses = noun, Counter[str]()

    def columns(
        self,
        table: PointsTable,
        rows: list[list[str]],
        points: Reals,
        results: Iterable[Reals],
        status: Array,
    ) -> list[Any]:
        """A chunk for `write`: arrays of numbers, and lists of text."""
        columns: list[Any] = list(zip(*rows, strict=True))
        for column, values in zip(table.columns, points.T, strict=True):
            columns[column] = values
        flags = status.tolist()
        words = {flag: _status_text(cr.Status(flag)) for flag in set(flags)}
        texts = [words[flag] for flag in flags]
        self._statuses.update(texts)
        return [*columns, *results, texts]

    def write(self, table: PointsTable, names: Sequence[str], chunks: Iterator[list[Any]]) -> Exit:
        target, statuses = self._target, self._statuses
        with nullcontext(sys.stdout.buffer) if target is None else atomic_write(target) as stream:
            self._write(stream, _header(table, names), chunks)
        for status, count in sorted(statuses.items()):
            if status != "certified":
                notify(f"the status of {counted(count, self._noun)} is '{status}'.", "warning")
        return Exit.FELL_SHORT if any("failed" in status for status in statuses) else Exit.SUCCESS


def _header(table: PointsTable, results: Sequence[str]) -> list[str]:
    """The table's columns and then the results'. A name that is taken gets a number."""
    header = [*table.header, *results, "status"]
    for column, name in zip(table.columns, table.names, strict=True):
        header[column] = name
    width, taken = len(table.header), Counter[str]()
    others = sorted(set(range(width)) - set(table.columns))
    for column in [*table.columns, len(header) - 1, *range(width, len(header) - 1), *others]:
        name = header[column]
        while taken[header[column]]:
            taken[name] += 1
            header[column] = f"{name}_{taken[name]}"
        taken[header[column]] += 1
    return header


def _status_text(status: cr.Status) -> str:
    word = "certified"
    if status & (cr.Status.FAILED | cr.Status.UNCERTIFIED):
        word = "failed" if status & cr.Status.FAILED else "uncertified"
    return f"{word} outside" if status & cr.Status.OUTSIDE else word
