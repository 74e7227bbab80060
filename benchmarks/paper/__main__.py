"""Reruns the bridge and cooling experiments, and writes their figures and tables into the docs."""

import argparse
import sys
from pathlib import Path

from ..pages import FIGURES, ROOT, print_tables, write_tables
from . import bridge, cooling, figures, gain, sizes, tables
from .store import Store


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="coarse meshes; leaves the docs alone")
    parser.add_argument(
        "--folder",
        type=Path,
        default=ROOT / ".benchmarks" / "paper",
        help="keeps the result of each stage; delete it to compute them again",
    )
    arguments = parser.parse_args(argv)

    store = Store(arguments.folder / "cache", lambda line: print(line, file=sys.stderr, flush=True))
    bridge_size, cooling_size = sizes.QUICK if arguments.quick else sizes.PUBLISHED
    results = (
        bridge.run(store, bridge_size),
        gain.run(store, bridge_size),
        cooling.run(store, cooling_size),
    )
    folder = arguments.folder / "quick" if arguments.quick else FIGURES
    figures.draw_all(*results, folder)
    report = tables.report(*results)
    print_tables(report)
    if not arguments.quick:
        write_tables(report)
    unknowns = results[0].unknowns, results[2].unknowns, results[2].coarse_unknowns
    print("Unknowns: {:,} (bridge), {:,} (cooling), {:,} (coarse cooling).".format(*unknowns))
    print(f"The stages took {store.seconds:.0f} s of CPU. The figures are in {folder}.")


if __name__ == "__main__":
    main()
