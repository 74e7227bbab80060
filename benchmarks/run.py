"""Runs the benchmarks, and writes their tables and their plot into the docs.

The results of each part are kept, so that one part can be measured again alone.
"""

import argparse
import importlib
import json

from headline import headline
from online import plot
from online_cases import SETS
from pages import FIGURES, print_tables, write_tables
from timing import cache_path, restart_with_best_blas

PARTS = (
    "online",
    "options",
    "choice",
    "local",
    "loads",
    "offline",
    "snapshots",
    "scale",
    "cluster",
    "guarantees",
    "stability",
    "hard",
    "sampled",
    "transient",
)


def write_docs(results):
    tables = {name: text for part in results.values() for name, text in part["tables"].items()}
    raw = {part: result["raw"] for part, result in results.items()}
    if {"online", "options", "offline"} <= raw.keys() and SETS.keys() <= raw["online"][
        "pymor"
    ].keys():
        tables["headline"] = headline(raw)
    write_tables(tables)
    if "online" in raw:
        plot(raw["online"], FIGURES / "online.png")


def main():
    restart_with_best_blas()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="small cases; leaves the docs alone")
    parser.add_argument("--redraw", action="store_true", help="only write the kept results")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    files = {part: cache_path(f"results-{part}.json") for part in PARTS}
    for part in () if options.redraw else options.parts or PARTS:
        result = importlib.import_module(part).run(options.quick)
        print_tables(result["tables"])
        if not options.quick:
            files[part].write_text(json.dumps(result))
    if not options.quick:
        write_docs(
            {part: json.loads(file.read_text()) for part, file in files.items() if file.exists()}
        )


if __name__ == "__main__":
    main()
