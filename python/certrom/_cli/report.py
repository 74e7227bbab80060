"""Write one self-contained HTML page about a saved model.

With the problem file, the page also sets true errors against the bounds, and the model's speed
against a full solve's.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import certrom as cr
from certrom._cli import inputs, summary
from certrom._cli.console import Exit, show
from certrom._cli.page.sections import render
from certrom._cli.page.steady import steady_sections
from certrom._cli.page.transient import seconds_taken, steady_check, transient_sections
from certrom._model.atomic import atomic_write
from certrom._model.summary import entry_names
from certrom._text.decoding import choices
from certrom._typing import Reals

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
    problem = None if arguments.problem is None else inputs.read_problem(arguments)[0]
    rng = np.random.default_rng(arguments.rng)
    points = model._space.sample(arguments.count, rng)
    if isinstance(model, cr.Model):
        sections, facts = _steady(model, problem, points, arguments.plot, rng)
    else:
        sections, facts = _transient(model, problem, points, arguments.plot)
    violations = facts.get("validation", {}).get("violations", 0)
    with atomic_write(target) as stream:
        stream.write(render(title, model, violations, sections).encode())
    show({"file": target} | facts, {"written": target}, as_json=arguments.json)
    return Exit.FELL_SHORT if violations else Exit.SUCCESS


def _steady(
    model: cr.Model,
    problem: cr.Problem | None,
    points: Reals,
    wanted: list[str] | None,
    rng: np.random.Generator,
) -> tuple[str, dict[str, Any]]:
    space, facts = model._space, dict[str, Any]()
    outputs = _outputs(model, entry_names(model.output_names, model.input_names), wanted)
    validation = full_seconds = None
    if problem is not None:
        validation, full_seconds = summary.timed_validation(model, problem, points)
        facts["validation"] = summary.validation_facts(validation)
    count = max(64, _TIMED_VALUES // (len(space) + model.evaluate(space.middle).values.size))
    model_seconds = summary.seconds_a_point(model, space.sample(count, rng))
    speed = summary.speed_rows(model_seconds, full_seconds)
    facts |= {"model_seconds": model_seconds, "full_seconds": full_seconds}
    return steady_sections(model, outputs, validation, speed), facts


def _transient(
    model: cr.TransientModel, problem: cr.Problem | None, points: Reals, wanted: list[str] | None
) -> tuple[str, dict[str, Any]]:
    outputs, facts = _outputs(model, model.output_names, wanted), dict[str, Any]()
    if problem is not None:
        from certrom.analysis._validation import require_match

        require_match(model, problem._system)
        facts["validation"] = steady_check(model, problem, points)
    facts["point_seconds"], facts["step_seconds"] = seconds = seconds_taken(model)
    return transient_sections(model, outputs, facts.get("validation"), seconds), facts


def _outputs(
    model: cr.Model | cr.TransientModel, names: Sequence[str], wanted: list[str] | None
) -> list[int]:
    """Their places among the values. An output's own name stands for all its loads."""
    loads = len(names) // len(model.output_names)
    places = {name: range(i, i + 1) for i, name in enumerate(names)}
    places |= {name: range(i * loads, (i + 1) * loads) for i, name in enumerate(model.output_names)}
    for name in wanted or ():
        if name not in places:
            raise cr.InputError(f"the model has no output {name!r}. {choices(name, list(places))}")
    chosen = dict.fromkeys(i for name in wanted or () for i in places[name])
    return list(chosen or range(len(names))[: max(1, _MAX_CHARTS // len(model.parameters))])
