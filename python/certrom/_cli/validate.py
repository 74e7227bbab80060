"""Check a model's values and bounds against full solves.

The exit code is 1 if an error exceeds a certified bound.
"""

from __future__ import annotations

import argparse

import numpy as np

import certrom as cr
from certrom._cli import inputs
from certrom._cli.console import Exit, printable, show
from certrom._cli.summary import validation_facts, validation_rows

NAME = "validate"
_PRINTED_OUTPUTS = 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_model(parser)
    inputs.add_problem(parser)
    parser.add_argument("points", nargs="?", help="a table of points, in place of random ones")
    inputs.add_sample(parser, 50)
    inputs.add_table_options(parser)


def run(arguments: argparse.Namespace) -> Exit:
    from certrom.analysis._validation import as_columns, output_table

    model = inputs.load_steady(arguments)
    points = arguments.count
    if arguments.points is not None:
        with inputs.open_table(arguments, list(model.parameters)) as table:
            blocks = [block.points for block in table]
        points = np.concatenate([np.empty((0, len(model.parameters))), *blocks])
    problem, _ = inputs.read_problem(arguments)
    validation = cr.validate(model, problem, points, rng=arguments.rng)
    guarantee = {"guarantee": model.guarantee}
    facts, rows = validation_facts(validation), validation_rows(validation)
    show(guarantee | facts, guarantee | rows, as_json=arguments.json)
    if not arguments.json:
        print("", *map(printable, as_columns(output_table(validation, _PRINTED_OUTPUTS))), sep="\n")
    return Exit.FELL_SHORT if validation.violations else Exit.SUCCESS
