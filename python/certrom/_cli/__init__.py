"""The command line.

A command is a module with ``NAME``, ``add_arguments(parser)`` and ``run(arguments) -> Exit``, and
its docstring is its help. It imports SciPy only inside ``run``, since all are imported here.
"""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence

from certrom import __version__
from certrom._cli import build, config, demo, evaluate, export, info, report, simulate, validate
from certrom._cli.console import Exit, notify
from certrom._errors import BuildError, CertromError, SolveError

COMMANDS = [demo, build, evaluate, simulate, info, validate, report, export, config]

_EXIT_CODES = """exit codes:
  0    success
  1    the work fell short: no convergence, a violated bound, a point that cannot be solved
  2    a mistake in the command or in a file
  130  interrupted
  141  the reader of the output has gone"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = _run(argv)
        sys.stdout.flush()
    except BrokenPipeError:
        _discard_output()
        return Exit.BROKEN_PIPE
    except KeyboardInterrupt:
        notify("interrupted")
        return Exit.INTERRUPTED
    except MemoryError:
        notify("there is not enough memory.", "error")
        return Exit.FELL_SHORT
    except CertromError as error:
        notify(str(error), "error")
        return Exit.FELL_SHORT if isinstance(error, BuildError | SolveError) else Exit.MISTAKE
    except OSError as error:
        notify(f"{error.filename}: {error.strerror}." if error.filename else str(error), "error")
        try:
            sys.stdout.flush()
        except OSError:  # standard output itself is what failed
            _discard_output()
        return Exit.MISTAKE
    return code


def _run(argv: Sequence[str] | None) -> int:
    try:
        arguments = _parser().parse_args(argv)
    except SystemExit as stop:  # help, the version, or a message on usage
        return int(stop.code or 0)
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: notify(str(message), "warning")
        return int(arguments.run(arguments))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="certrom",
        description="Build and evaluate certified reduced models.",
        epilog=_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"certrom {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        description = command.__doc__ or ""
        subparser = commands.add_parser(
            command.NAME,
            help=description.partition("\n")[0],
            description=description,
            allow_abbrev=False,  # or a new option could break a script
        )
        command.add_arguments(subparser)
        subparser.add_argument("--json", action="store_true", help="print JSON")
        subparser.set_defaults(run=command.run)
    return parser


def _discard_output() -> None:
    """Keep the interpreter from failing again when it flushes standard output at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
