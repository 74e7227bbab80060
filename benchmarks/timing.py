"""Clocks, the cache and tables, for all the benchmarks."""

import math
import os
import sys
import time
from pathlib import Path

CACHE = Path(os.environ.get("CERTROM_BENCHMARK_CACHE") or Path(__file__).parent / ".cache")


def cache_path(name):
    CACHE.mkdir(parents=True, exist_ok=True)
    return CACHE / name


def restart_with_best_blas():
    """Some machines pin OpenBLAS to an old kernel, which it reads once, on import."""
    pinned = [os.environ.pop(name, None) for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")]
    if any(pinned):
        os.execv(sys.executable, sys.orig_argv)


def best_seconds(call, repeats, clock=time.thread_time):
    best = math.inf
    for _ in range(repeats):
        start = clock()
        call()
        best = min(best, clock() - start)
    return best


def microseconds_a_point(contenders, points, *, seconds=0.01, rounds=5):
    """The best CPU time of each contender, in runs of about `seconds`.

    A contender takes points and returns the call to time, so that its preparations are free. They
    take turns, so that a slow spell of the machine falls on all alike.
    """
    calls = {}
    for name, prepare in contenders.items():
        each = best_seconds(prepare(points[:8]), 2) / 8
        count = min(len(points), 8 * math.ceil(seconds / each / 8))
        calls[name] = prepare(points[:count]), count
    best = dict.fromkeys(calls, math.inf)
    for _ in range(rounds):
        for name, (call, count) in calls.items():
            best[name] = min(best[name], best_seconds(call, 1) / count * 1e6)
    return best


def figure(value):
    """Three significant digits, and a dash for what is missing."""
    if value is None:
        return "–"
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 100 else f"{value:.3g}"


def table(header, rows):
    lines = [header, ["---"] * len(header), *([figure(cell) for cell in row] for row in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)
