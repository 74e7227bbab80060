"""The arguments that several commands share."""

from __future__ import annotations

import argparse
import errno
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

from certrom._cli.console import notify
from certrom._errors import InputError
from certrom._model.model import Model, load
from certrom._text.points import PointsTable, Select

if TYPE_CHECKING:
    from certrom._problem.problem import Problem

_DECIMAL_MARKS = {"point": ".", "comma": ","}


def whole_number(low: int, high: int) -> Callable[[str], int]:
    """An argparse type, which also takes 1e6."""

    def convert(text: str) -> int:
        try:
            if low <= float(text) <= high and float(text).is_integer():
                return int(float(text))
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high:,}")

    return convert


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", help="a saved model")


def load_steady(arguments: argparse.Namespace) -> Model:
    model = load(arguments.model)
    if not isinstance(model, Model):
        raise InputError(
            f"{arguments.model} is a transient model, whose outputs depend on the past. Run it "
            "with certrom simulate, and check it with certrom report."
        )
    return model


def add_problem(parser: argparse.ArgumentParser, *, optional: bool = False) -> None:
    parser.add_argument("problem", nargs="?" if optional else None, help="a TOML problem file")
    parser.add_argument(
        "--data",
        metavar="FOLDER",
        help="where its matrix files are (default: beside it, then $CERTROM_DATA)",
    )


def read_problem(arguments: argparse.Namespace) -> tuple[Problem, dict[str, Any]]:
    """The problem, and its file's options."""
    from certrom._problem.files.problem_file import problem_from_file
    from certrom._problem.problem import Problem

    return problem_from_file(Problem, arguments.problem, arguments.data)


def add_sample(parser: argparse.ArgumentParser, count: int) -> None:
    parser.add_argument(
        "--count",
        type=whole_number(1, 1_000_000),
        default=count,
        help=f"random points to check against full solves (default {count})",
    )
    # Not 0, which is the seed of a build.
    parser.add_argument(
        "--rng", type=whole_number(0, 2**53), default=1, help="their seed (default 1)"
    )


def add_table_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where the table leaves it open")
    group.add_argument("--decimal", choices=_DECIMAL_MARKS, help="its decimal mark")
    group.add_argument("--encoding", help="its encoding, such as cp1251 or shift_jis")
    group.add_argument("--columns", metavar="A,B,...", help="its columns, if it has no header")


@contextmanager
def open_table(
    arguments: argparse.Namespace, names: Sequence[str], select: Select | None = None
) -> Iterator[PointsTable]:
    piped = arguments.points == "-"
    with nullcontext(sys.stdin.buffer) if piped else open(arguments.points, "rb") as stream:
        yield PointsTable(
            stream,
            names,
            label="standard input" if piped else arguments.points,
            notify=lambda message: notify(message, "warning"),
            header=[c.strip() for c in arguments.columns.split(",")] if arguments.columns else None,
            decimal=_DECIMAL_MARKS.get(arguments.decimal),
            encoding=arguments.encoding,
            select=select,
        )


def check_target(target: str, *inputs: str | None) -> None:
    """Refuse an output file that cannot be written, or is an input, before the work is done."""
    folder = os.path.dirname(os.path.abspath(target))
    if os.path.isdir(target) or not os.path.basename(target):
        raise InputError(f"the output {target!r} is a folder. Name a file.")
    if os.path.exists(target):
        if any(i and os.path.exists(i) and os.path.samefile(i, target) for i in inputs):
            raise InputError(f"the output {target!r} is also an input. Choose another name.")
        if not os.path.isfile(target):
            return
    if not os.access(folder, os.W_OK) or not os.path.isdir(folder):
        code = errno.EACCES if os.path.isdir(folder) else errno.ENOENT
        raise OSError(code, os.strerror(code), folder)
