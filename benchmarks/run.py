"""Runs the benchmarks, and writes their tables and their plot into the docs.

A page asks for a table with the lines `<!-- table: NAME -->` and `<!-- end -->`. The results of
each part are kept, so that one part can be measured again alone.
"""

import argparse
import importlib
import json
import re
from pathlib import Path

from headline import headline
from timing import cache_path, restart_with_best_blas

ROOT = Path(__file__).resolve().parents[1]
PARTS = ("online", "choice", "offline", "scale", "local", "cluster", "guarantees")
SLOT = re.compile(r"<!-- table: (.+?) -->\n.*?<!-- end -->", re.DOTALL)


def write_docs(results):
    tables = {name: text for part in results.values() for name, text in part["tables"].items()}
    if {"online", "offline"} <= results.keys():
        tables["headline"] = headline({part: result["raw"] for part, result in results.items()})

    def fill(slot):
        name = slot[1]
        return (
            f"<!-- table: {name} -->\n{tables[name]}\n<!-- end -->" if name in tables else slot[0]
        )

    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        page.write_text(SLOT.sub(fill, page.read_text(encoding="utf-8")), encoding="utf-8")
    if "online" in results:
        figure = ROOT / "docs" / "figures" / "online.png"
        importlib.import_module("online").plot(results["online"]["raw"], figure)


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
        for name, text in result["tables"].items():
            print(f"## {name}\n\n{text}\n", flush=True)
        if not options.quick:
            files[part].write_text(json.dumps(result))
    if not options.quick:
        write_docs(
            {part: json.loads(file.read_text()) for part, file in files.items() if file.exists()}
        )


if __name__ == "__main__":
    main()
