"""Describe a saved model: its parameters, outputs, guarantee and sizes."""

from __future__ import annotations

import argparse

import certrom as cr
from certrom._cli import inputs
from certrom._cli.console import Exit, show
from certrom._cli.summary import model_facts, model_rows

NAME = "info"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_model(parser)


def run(arguments: argparse.Namespace) -> Exit:
    model = cr.load(arguments.model)
    show(model_facts(model), model_rows(model), as_json=arguments.json)
    return Exit.SUCCESS
