"""Evaluate a saved model at each row of a table.

Columns are matched to the parameters by name, and the others are kept. The result is CSV, with
each output, its error bound, and the status of the point. With several loads, each output has a
column for each of them, named OUTPUT.INPUT.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

import certrom as cr
from certrom._cli import inputs
from certrom._cli.console import Exit
from certrom._cli.results import Results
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
    results, model = Results(arguments, "point"), inputs.load_steady(arguments)
    is_complex = np.iscomplexobj(model.evaluate(model._space.middle).values)
    suffixes = ("_real", "_imag", "_bound") if is_complex else ("", "_bound")
    entries = entry_names(model.output_names, model.input_names)
    names = [name + suffix for name in entries for suffix in suffixes]
    with inputs.open_table(arguments, list(model.parameters)) as table:
        step = max(16, _CHUNK_CELLS // (len(table.header) + len(names) + 1))
        return results.write(table, names, _chunks(model, table, step, arguments.threads, results))


def _chunks(
    model: cr.Model, table: PointsTable, step: int, threads: int | None, results: Results
) -> Iterator[list[Any]]:
    for block in table:
        for start in range(0, len(block.rows), step):
            rows, points = block.rows[start : start + step], block.points[start : start + step]
            result, found = model.evaluate(points, threads=threads), []
            flat = (each.reshape(len(points), -1).T for each in (result.values, result.bounds))
            for values, bounds in zip(*flat, strict=True):
                found += [values.real, values.imag] if np.iscomplexobj(values) else [values]
                found.append(bounds)
            yield results.columns(table, rows, points, found, result.status)
