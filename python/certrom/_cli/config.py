"""Print what a C, C++ or Fortran build needs in order to use the C library.

For example: cc main.c $(certrom config --cflags --libs)
"""

from __future__ import annotations

import argparse
import shlex
import sys

from certrom._cli.console import Exit, show
from certrom._cli.native import installed

NAME = "config"

_QUERIES = {
    "cflags": "the compiler's flags",
    "libs": "the linker's flags",
    "cmake-dir": "the folder of the CMake package, for certrom_DIR",
    "pkgconfig-dir": "the folder of certrom.pc, for PKG_CONFIG_PATH",
    "include-dir": "the folder of the headers",
    "library-dir": "the folder of the shared library",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for query, meaning in _QUERIES.items():
        parser.add_argument(
            f"--{query}", dest="queries", action="append_const", const=query, help=meaning
        )


def run(arguments: argparse.Namespace) -> Exit:
    answers = _answers()
    facts = {query: answers[query] for query in arguments.queries or answers}
    texts = {query: a if isinstance(a, str) else _joined(a) for query, a in facts.items()}
    if arguments.queries and not arguments.json:
        only_flags = all(isinstance(answer, list) for answer in facts.values())
        print(*texts.values(), sep=" " if only_flags else "\n")
    else:
        named = {query.replace("-", "_"): answer for query, answer in facts.items()}
        show(named, texts, as_json=arguments.json)
    return Exit.SUCCESS


def _answers() -> dict[str, str | list[str]]:
    include, lib = installed("include"), installed("lib")
    if sys.platform == "win32":
        shared, libs = installed("bin"), [str(lib / "certrom.lib")]
    else:
        shared, libs = lib, [f"-L{lib}", "-lcertrom", f"-Wl,-rpath,{lib}"]
    return {
        "cflags": [f"-I{include}"],
        "libs": libs,
        "cmake-dir": str(installed("lib/cmake/certrom")),
        "pkgconfig-dir": str(installed("lib/pkgconfig")),
        "include-dir": str(include),
        "library-dir": str(shared),
    }


def _joined(flags: list[str]) -> str:
    """The flags as a shell reads them. One that needs no quotes gets none, and so suits $(...)."""
    if sys.platform == "win32":
        return " ".join(f'"{flag}"' if " " in flag else flag for flag in flags)
    return " ".join(shlex.quote(f) if set(f) & set(" \t'\"\\$&;()<>|`*?#") else f for f in flags)
