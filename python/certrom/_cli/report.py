"""Write one self-contained HTML page about a saved model.

With the problem file, the page also sets true errors against the bounds, and the model's speed
against a full solve's.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import certrom as cr
from certrom._cli import inputs, summary
from certrom._cli.console import Exit, show
from certrom._cli.page.sections import render
from certrom._model.atomic import atomic_write
from certrom._model.parameters import ParameterSpace
from certrom._model.summary import entry_names
from certrom._text.decoding import choices

NAME = "report"
_MAX_CHARTS = 300
_TIMED_VALUES = 1 << 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_model(parser)
    inputs.add_problem(parser, optional=True)
    parser.add_argument(
        "-o",
        "--output",
        metavar="PAGE",
        help="where to write it (default: the model's name with .html, in this folder)",
    )
    parser.add_argument(
        "--plot",
        action="append",
        metavar="OUTPUT",
        help=f"plot this output; may be repeated (default: all, up to {_MAX_CHARTS} charts)",
    )
    inputs.add_sample(parser, 50)


def run(arguments: argparse.Namespace) -> Exit:
    title = Path(arguments.model).stem
    target = arguments.output or f"{title}.html"
    inputs.check_target(target, arguments.model, arguments.problem)
    model = cr.load(arguments.model)
    outputs = _outputs(model, arguments.plot)
    space, rng = ParameterSpace(model.parameters), np.random.default_rng(arguments.rng)
    facts: dict[str, Any] = {"file": target}
    validation = full_seconds = None
    if arguments.problem is not None:
        problem, _ = inputs.read_problem(arguments)
        points = space.sample(arguments.count, rng)
        validation, full_seconds = summary.timed_validation(model, problem, points)
        facts["validation"] = summary.validation_facts(validation)
    count = max(64, _TIMED_VALUES // (len(space) + model.evaluate(space.middle).values.size))
    model_seconds = summary.seconds_a_point(model, space.sample(count, rng))
    page = render(
        title, model, outputs, validation, summary.speed_rows(model_seconds, full_seconds)
    )
    with atomic_write(target) as stream:
        stream.write(page.encode())
    facts |= {"model_seconds": model_seconds, "full_seconds": full_seconds}
    show(facts, {"written": target}, as_json=arguments.json)
    return Exit.FELL_SHORT if validation is not None and validation.violations else Exit.SUCCESS


def _outputs(model: cr.Model, wanted: list[str] | None) -> list[int]:
    """Their places among the values. An output's own name stands for all its loads."""
    names = entry_names(model.output_names, model.input_names)
    loads = len(names) // len(model.output_names)
    places = {name: range(i, i + 1) for i, name in enumerate(names)}
    places |= {name: range(i * loads, (i + 1) * loads) for i, name in enumerate(model.output_names)}
    for name in wanted or ():
        if name not in places:
            raise cr.InputError(f"the model has no output {name!r}. {choices(name, list(places))}")
    chosen = dict.fromkeys(i for name in wanted or () for i in places[name])
    return list(chosen or range(len(names))[: max(1, _MAX_CHARTS // len(model.parameters))])
