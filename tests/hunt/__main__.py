"""The long hunt: ./dev hunt [COUNT [FIRST]]. It prints each case that fails, and a summary."""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from hunt.cases import KINDS, run


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=10_000)
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    parser.add_argument("--step", type=int, default=1, help="4 takes only the energy bound's cases")
    parser.add_argument("--kind", choices=KINDS, default=KINDS[0])
    options = parser.parse_args()
    verdicts = []
    with ProcessPoolExecutor(options.jobs) as pool:
        numbers = range(options.first, options.first + options.count * options.step, options.step)
        for verdict in pool.map(partial(run, kind=options.kind), numbers):
            verdicts.append(verdict)
            if verdict.faults or options.count == 1:
                print(
                    f"case {verdict.number}: {verdict.story}",
                    *verdict.faults,
                    sep="\n  ",
                    flush=True,
                )
    failed, slowest = (
        sum(bool(each.faults) for each in verdicts),
        max(verdicts, key=lambda v: v.seconds),
    )
    print(dict(Counter(each.outcome for each in verdicts)))
    print(dict(Counter(route for each in verdicts for route in each.routes)))
    points, seconds = (sum(getattr(v, key) for v in verdicts) for key in ("points", "seconds"))
    print(f"{points:,} certified points; error over bound <= {max(v.sharpest for v in verdicts)}")
    print(f"{seconds:.0f} s of CPU; case {slowest.number} took longest, {slowest.seconds:.1f}")
    print(f"{len(verdicts) - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
