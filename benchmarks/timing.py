"""Clocks and the cache, for all the benchmarks."""

import math
import os
import sys
import time
from functools import partial
from pathlib import Path

CACHE = Path(os.environ.get("CERTROM_BENCHMARK_CACHE") or Path(__file__).parent / ".cache")


def cache_path(name):
    CACHE.mkdir(parents=True, exist_ok=True)
    return CACHE / name


def restart_with_best_blas():
    """Give OpenBLAS its best kernel, and one thread: idle ones spin, which counts as CPU time.

    Some machines pin OpenBLAS to an old kernel. It reads these settings once, on import.
    """
    pinned = [os.environ.pop(name, None) for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")]
    if any(pinned) or os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        os.execv(sys.executable, sys.orig_argv)


def best_seconds(call, repeats, clock=time.thread_time):
    best = math.inf
    for _ in range(repeats):
        start = clock()
        call()
        best = min(best, clock() - start)
    return best


class Contest:
    """Contenders that take turns, so that a slow spell of the machine falls on all alike.

    A contender takes points and returns the call to time, so that its preparations are free. It
    gets at least `least[name]` points.
    """

    def __init__(self, contenders, points, least=None):
        call_seconds, turn_seconds = 0.002, 0.01
        self._plans = {}
        for name, prepare in contenders.items():
            count = (least or {}).get(name, 8)
            seconds = best_seconds(prepare(points[:count]), 2)
            multiple = min(math.ceil(call_seconds / seconds), len(points) // count)
            repeats = math.ceil(turn_seconds / (multiple * seconds))
            self._plans[name] = prepare(points[: multiple * count]), multiple * count, repeats
        self.best = dict.fromkeys(contenders, math.inf)

    def run(self, rounds):
        """The best microseconds a point, over these rounds and all earlier ones."""
        for _ in range(rounds):
            for name, (call, count, repeats) in self._plans.items():
                self.best[name] = min(self.best[name], best_seconds(call, repeats) / count * 1e6)
        return self.best


def interleave(contests, rounds):
    """Slow spells can last for seconds, so the rounds of each contest are spread over the run."""
    for _ in range(rounds):
        for contest in contests:
            contest.run(1)


def batches_of(model):
    return lambda some: partial(model.evaluate, some, threads=1)


def calls_to(model):
    """One point a call, from Python."""

    def prepare(some):
        rows, evaluate = list(some), model.evaluate

        def call():
            for row in rows:
                evaluate(row)

        return call

    return prepare
