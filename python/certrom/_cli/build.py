"""Build a model from a problem file, and save it.

With min_step, the model is transient. Flags override the file's [options]. Ctrl-C stops the build
and saves the best model so far.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import certrom as cr
from certrom._cli import inputs
from certrom._cli.console import Exit, notify, show
from certrom._cli.summary import model_facts, model_rows
from certrom._problem.files.document import as_flag
from certrom._problem.files.options import ALL_OPTIONS, OPTIONS, SHARED_OPTIONS, TIME_OPTIONS

NAME = "build"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_problem(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="MODEL",
        help="where to save it (default: the problem's name with .certrom, in this folder)",
    )
    parser.add_argument(
        "--checkpoint", metavar="FILE", help="keep the work in this file, and resume from it"
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress bar")
    group = parser.add_argument_group("options of the reduction")
    for name, (convert, text) in ALL_OPTIONS.items():
        # A switch needs no value, but takes "false" to override the file.
        switch = {"nargs": "?", "const": "true"} if convert is as_flag else {}
        group.add_argument(_flag(name), metavar="X", help=text, **switch)  # type: ignore[arg-type]


def run(arguments: argparse.Namespace) -> Exit:
    from certrom._offline.greedy.progress import Progress  # the other commands need no SciPy

    flags = {
        name: convert(value, _flag(name))
        for name, (convert, _) in ALL_OPTIONS.items()
        if (value := getattr(arguments, name)) is not None
    }
    target = arguments.output or Path(arguments.problem).stem + ".certrom"
    inputs.check_target(target, arguments.problem)
    if arguments.checkpoint:
        inputs.check_target(arguments.checkpoint, arguments.problem)
        flags["checkpoint"] = arguments.checkpoint
    if arguments.quiet:
        flags["progress"] = False
    with closing(Progress(flags.get("progress"))) as bar:
        bar.announce("reading the problem, and factorising its inner product")
        problem, options = inputs.read_problem(arguments)
    options |= flags
    if isinstance(options.get("test_space"), dict):
        options["test_space"] = cr.InverseInterpolation(**options["test_space"])
    build = _builder(problem, options)
    try:
        model = build(problem, **options)
    except cr.BuildError as error:
        if error.model is not None:  # kept apart, so that it replaces no finished model
            error.model.save(f"{target}.partial")
            notify(f"the model so far is in {target}.partial")
        raise
    model.save(target)
    facts = {"file": target} | model_facts(model)
    show(facts, {"saved": target} | model_rows(model), as_json=arguments.json)
    if model.history.reason == "interrupted":
        return Exit.INTERRUPTED
    return Exit.SUCCESS if model.history.converged else Exit.FELL_SHORT


def _builder(
    problem: cr.Problem, options: dict[str, Any]
) -> Callable[..., cr.Model | cr.TransientModel]:
    is_transient = "min_step" in options
    foreign = OPTIONS.keys() - SHARED_OPTIONS if is_transient else TIME_OPTIONS.keys()
    for name in (name for name in options if name in foreign):
        advice = "Leave it out." if is_transient else "Give --min-step too."
        kind = "transient" if is_transient else "steady"
        raise cr.InputError(f"{_flag(name)} is no option of a {kind} model. {advice}")
    if len(problem._definition.mass) and not is_transient:
        notify("the model will be steady. For a transient one, give --min-step.")
    return cr.reduce_transient if is_transient else cr.reduce


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
