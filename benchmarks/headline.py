"""The README's table, from the results of the other benchmarks."""

from statistics import geometric_mean

import online
from pages import rounded, table


def span(values):
    values = sorted(values)
    return f"{rounded(values[0])} to {rounded(values[-1])}"


def headline(raw):
    timed, builds = raw["online"], raw["offline"].values()

    def against_pymor(ours, option="defaults"):
        rows = [each["models"][option] | each for each in raw["options"].values()]
        times, ratios = [row[ours] for row in rows], [row["pymor"] / row[ours] for row in rows]
        return f"{span(times)} µs", f"{span(ratios)}; mean {rounded(geometric_mean(ratios))}"

    def against(peer, ours):
        return "", span(online.gains(timed, peer, 100, ours))

    rows = {
        "One point a call, against pyMOR's call": against_pymor("call"),
        "A point of a large batch, against pyMOR's call": against_pymor("batch"),
        "The same with `tune=True`": against_pymor("batch", "`tune=True`"),
        'The same with `cells="auto"`': against_pymor("batch", '`cells="auto"`'),
        "A batch, against the same formulas in batched NumPy": against("numpy", "batch"),
        "A batch, against the same formulas in native Eigen": against("eigen", "batch"),
        "One point a call from C++, against that Eigen code": against("eigen", "single"),
        "A build, against pyMOR's until its 200 training points pass": (
            f"{span(row['seconds'] for row in builds)} s",
            # Where pyMOR was stopped first, that time understates the ratio.
            span((r["peer training seconds"] or r["peer seconds"]) / r["seconds"] for r in builds),
        ),
    }
    header = [f"On one core ({timed['machine']['kernels']})", "certrom", "times faster"]
    return table(header, [[name, *cells] for name, cells in rows.items()])
