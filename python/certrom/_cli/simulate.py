"""Run a transient model through a table of times and inputs.

The table has a column "time", which increases from the start at 0, and a column for each input.
A row's inputs are held from the time of the row before up to its own. So are its parameters, if
they have columns. The result is CSV, with each output, its error bound, and the status of the row.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

import certrom as cr
from certrom._cli import inputs
from certrom._cli.console import Exit, notify
from certrom._cli.results import Results
from certrom._model.signals import first_bad_time, names_of_inputs
from certrom._problem.files.options import as_named_numbers
from certrom._text.decoding import choices
from certrom._text.points import PointsTable

NAME = "simulate"
_TIMES = ("time", "t")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_model(parser)
    parser.add_argument(
        "points", metavar="inputs", help="a table such as a CSV file, or - for standard input"
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="default: standard output")
    parser.add_argument(
        "--at",
        metavar="NAME=X,...",
        help="parameters that have no column (default: the middle of their ranges)",
    )
    parser.add_argument(
        "--steady", action="store_true", help="start from the steady state of the first row"
    )
    inputs.add_table_options(parser)


def run(arguments: argparse.Namespace) -> Exit:
    results, model = Results(arguments, "row"), cr.load(arguments.model)
    if not isinstance(model, cr.TransientModel):
        raise cr.InputError(
            f"{arguments.model} is a steady model. Use certrom eval, or build it with --min-step."
        )
    fixed = _fixed_parameters(model, arguments.at)
    loads = names_of_inputs(model.input_names)
    own = [*loads, *model.parameters]
    clocks = [name for name in _TIMES if name not in own] or ["time_"]
    select = partial(_selected, model, clocks, fixed)
    with inputs.open_table(arguments, [*clocks, *own], select) as table:
        varying = table.names[1 + len(loads) :]
        free = np.array([*model.parameters])[~model._space.is_fixed].tolist()
        if left := [name for name in free if name not in (*varying, *fixed)]:
            middles = ", ".join(f"{name}={model.parameters[name].middle:g}" for name in left)
            notify(f"the middle of the ranges is taken for {middles}. Give --at.", "warning")
        point = [fixed.get(name, box.middle) for name, box in model.parameters.items()]
        names = [name + suffix for name in model.output_names for suffix in ("", "_bound")]
        chunks = _chunks(model, table, np.array(point), arguments.steady, results)
        return results.write(table, names, chunks)


def _fixed_parameters(model: cr.TransientModel, text: str | None) -> dict[str, float]:
    fixed = {} if text is None else as_named_numbers(text, "--at")
    if not isinstance(fixed, dict):
        raise cr.InputError(f"--at is {text!r}, but must name each parameter, as in k=2,h=50.")
    for name in fixed.keys() - model.parameters.keys():
        raise cr.InputError(f"--at has no parameter {name!r}. {choices(name, [*model.parameters])}")
    return fixed


def _selected(
    model: cr.TransientModel,
    clocks: Sequence[str],
    fixed: dict[str, float],
    found: Sequence[str],
    others: Sequence[str],
) -> list[str]:
    """The time, the inputs, and the parameters that have a column."""
    loads = list(names_of_inputs(model.input_names))
    clock, *spare = [name for name in clocks if name in found] or clocks[:1]
    others = [*others, *spare]  # such as T beside time
    if not model.input_names and loads[0] not in found and len(others) == 1:
        loads = [*others]  # an input without a name goes by any
    varying = [name for name in model.parameters if name in found]
    for name in (name for name in varying if name in fixed):
        raise cr.FileFormatError(f"{name!r} has a column, and is given by --at too. Keep one.")
    return [clock, *loads, *varying]


def _chunks(
    model: cr.TransientModel, table: PointsTable, point: Any, is_steady: bool, results: Results
) -> Iterator[list[Any]]:
    m = len(model.ratings)
    places = [list(model.parameters).index(name) for name in table.names[1 + m :]]
    run, now = None, None
    for block in table:
        times, loads, parameters = block.points[:, 0], *np.hsplit(block.points[:, 1:], [m])
        if (fault := first_bad_time(times, now)) is not None:
            line = block.lines[fault[0]]
            raise cr.FileFormatError(f"{table.label}: line {line}: the time {fault[1]}.")
        outputs = np.empty((len(times), len(model.output_names), 2))
        status = np.empty(len(times), np.uint8)
        for row, time in enumerate(times.tolist()):
            if run is None or (places and (point[places] != parameters[row]).any()):
                point[places] = parameters[row]
                run = run or model.start(point, steady=loads[row] if is_steady else None)
                run.set_parameters(point)
            pair = run.step(loads[row], time - (now or 0)) if time else (run.values, run.bounds)
            outputs[row, :, 0], outputs[row, :, 1] = pair
            status[row], now = run._core.status, time
        found = outputs.reshape(len(times), -1).T
        yield results.columns(table, block.rows, block.points, found, status)
