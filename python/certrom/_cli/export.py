"""Export a saved model as an FMU, which runs without Python or a compiler.

It follows FMI 2.0, for model exchange and co-simulation, and holds a binary for this machine's
platform. Its inputs are the parameters and, for a transient model, its loads. Its outputs are the
values, their bounds, and the status.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import certrom as cr
from certrom._cli import inputs
from certrom._cli.console import Exit, show

NAME = "export"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_model(parser)
    parser.add_argument("-o", "--output", help="the FMU (default: the model's name, with .fmu)")


def run(arguments: argparse.Namespace) -> Exit:
    from certrom._cli.fmu.package import write_fmu

    model = cr.load(arguments.model)
    target = arguments.output or str(Path(arguments.model).with_suffix(".fmu"))
    inputs.check_target(target, arguments.model)
    if Path(target).suffix.lower() != ".fmu":
        raise cr.InputError(f"the output {target!r} must end in .fmu, the one format of export.")
    facts = write_fmu(model, target)
    rows = {name: f if isinstance(f, str) else ", ".join(f) for name, f in facts.items()}
    if "glibc" in rows:
        rows["glibc"] += " or newer, where it runs"
    show(facts, rows, as_json=arguments.json)
    return Exit.SUCCESS
