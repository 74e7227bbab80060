"""Reruns the bridge and cooling experiments, draws their figures, and prints their tables."""

import argparse
import sys
from pathlib import Path

from . import bridge, cooling, figures, gain, sizes, tables
from .store import Store

_ROOT = Path(__file__).resolve().parents[2]


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="coarse meshes: seconds, not minutes")
    parser.add_argument(
        "--folder",
        type=Path,
        default=_ROOT / ".benchmarks" / "paper",
        help="keeps the result of each stage; delete it to compute them again",
    )
    parser.add_argument("--figures", type=Path, help="where to draw; by default in that folder")
    arguments = parser.parse_args(argv)

    store = Store(arguments.folder / "cache", lambda line: print(line, file=sys.stderr, flush=True))
    bridge_size, cooling_size = sizes.QUICK if arguments.quick else sizes.PUBLISHED
    results = (
        bridge.run(store, bridge_size),
        gain.run(store, bridge_size),
        cooling.run(store, cooling_size),
    )
    folder = arguments.figures or arguments.folder / ("quick" if arguments.quick else "published")
    figures.draw_all(*results, folder)
    print(tables.report(*results))
    print(f"The stages took {store.seconds:.0f} s of CPU. The figures are in {folder}.")


if __name__ == "__main__":
    main()
