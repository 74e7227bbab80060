"""Evaluate a saved model at each row of a table.

Columns are matched to the parameters by name, and the others are kept. The result is CSV, with
each output, its error bound, and the status of the point. With several loads, each output has a
column for each of them, named OUTPUT.INPUT.
"""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

import certrom as cr
from certrom._cli import inputs
from certrom._cli.console import Exit, counted, notify
from certrom._cli.tables import write_csv, write_json
from certrom._model.atomic import atomic_write
from certrom._model.parameters import ParameterSpace
from certrom._model.summary import entry_names
from certrom._text.points import PointsTable

NAME = "eval"
_CHUNK_CELLS = 1 << 17


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_model(parser)
    parser.add_argument("points", help="a table such as a CSV file, or - for standard input")
    parser.add_argument("-o", "--output", metavar="FILE", help="default: standard output")
    parser.add_argument("--threads", type=inputs.whole_number(1, 1024), help="default: all cores")
    inputs.add_table_options(parser)


def run(arguments: argparse.Namespace) -> Exit:
    target = None if arguments.output == "-" else arguments.output
    if target is not None:
        inputs.check_target(target, arguments.model, arguments.points)
    model = cr.load(arguments.model)
    statuses: Counter[str] = Counter()
    write = write_json if arguments.json else write_csv
    with (
        inputs.open_table(arguments, list(model.parameters)) as table,
        nullcontext(sys.stdout.buffer) if target is None else atomic_write(target) as stream,
    ):
        header = _header(model, table)
        write(stream, header, _chunks(model, table, len(header), arguments.threads, statuses))
    for status, count in sorted(statuses.items()):
        if status != "certified":
            notify(f"the status of {counted(count, 'point')} is '{status}'.", "warning")
    return Exit.FELL_SHORT if any("failed" in status for status in statuses) else Exit.SUCCESS


def _header(model: cr.Model, table: PointsTable) -> list[str]:
    """The table's columns and then the results'. A name that is taken gets a number."""
    is_complex = np.iscomplexobj(model.evaluate(ParameterSpace(model.parameters).middle).values)
    suffixes = ("_real", "_imag", "_bound") if is_complex else ("", "_bound")
    names = entry_names(model.output_names, model.input_names)
    results = [name + suffix for name in names for suffix in suffixes]
    header = [*table.header, *results, "status"]
    for column, name in zip(table.columns, model.parameters, strict=True):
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


def _chunks(
    model: cr.Model, table: PointsTable, width: int, threads: int | None, statuses: Counter[str]
) -> Iterator[list[Any]]:
    """The result's columns, for a few rows at a time: arrays of numbers, and lists of text."""
    step = max(16, _CHUNK_CELLS // width)
    for block in table:
        for start in range(0, len(block.rows), step):
            points = block.points[start : start + step]
            result = model.evaluate(points, threads=threads)
            columns: list[Any] = list(zip(*block.rows[start : start + step], strict=True))
            for column, values in zip(table.columns, points.T, strict=True):
                columns[column] = values
            flat = (each.reshape(len(points), -1).T for each in (result.values, result.bounds))
            for values, bounds in zip(*flat, strict=True):
                columns += [values.real, values.imag] if np.iscomplexobj(values) else [values]
                columns.append(bounds)
            flags = result.status.tolist()
            words = {flag: _status_text(cr.Status(flag)) for flag in set(flags)}
            columns.append([words[flag] for flag in flags])
            statuses.update(columns[-1])
            yield columns


def _status_text(status: cr.Status) -> str:
    word = "certified"
    if status & (cr.Status.FAILED | cr.Status.UNCERTIFIED):
        word = "failed" if status & cr.Status.FAILED else "uncertified"
    return f"{word} outside" if status & cr.Status.OUTSIDE else word
