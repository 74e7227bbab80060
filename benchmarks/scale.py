"""The time and the peak memory of large builds, beside those of one sparse factorisation.

Each build has a process of its own. Memory is read from /proc, so this needs Linux.
"""

import json
import subprocess
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

import threadpoolctl
from online_cases import public_sets  # noqa: F401 (puts the tests' helpers on the path)
from online_memory import peak_bytes
from pages import table

import certrom as cr
from certrom._problem import solvers
from support.problems import strips

COOLING = {"max_factorizations": 40, "estimator": "residual"}
#: The two sizes of a problem take the same number of steps, so that their times compare.
CASES = {
    "bridge": (lambda: cr.examples.bridge(), {"max_factorizations": 8}),
    "bridge, 10 times": (lambda: cr.examples.bridge(resolution=2.3), {"max_factorizations": 8}),
    "cooling": (lambda: cr.examples.cooling(), COOLING),
    "cooling, 10 times": (lambda: cr.examples.cooling(resolution=3.17), COOLING),
    "2-D diffusion": (lambda: strips(316), {}),
    "2-D diffusion, 10 times": (lambda: strips(1000), {}),
}
QUICK_CASES = {"2-D diffusion, coarse": (lambda: strips(60), {})}


class Stopwatch:
    """Adds up the time inside SuperLU: its factorisations and its solves."""

    def __init__(self):
        self.seconds, self._splu = 0.0, solvers.splu

    def time(self, function, *arguments, **options):
        start = time.process_time()
        result = function(*arguments, **options)
        self.seconds += time.process_time() - start
        return result

    def splu(self, *arguments, **options):
        return TimedFactor(self, self.time(self._splu, *arguments, **options))


class TimedFactor:
    def __init__(self, watch, factor):
        self._watch, self._factor = watch, factor

    def __getattr__(self, name):
        return getattr(self._factor, name)

    def solve(self, *arguments):
        return self._watch.time(self._factor.solve, *arguments)


def measure(name):
    make_problem, options = (CASES | QUICK_CASES)[name]
    problem, watch = make_problem(), Stopwatch()
    assembly = peak_bytes()
    system = problem._system
    Path("/proc/self/clear_refs").write_text("5")  # restarts this process's peak
    before, start = peak_bytes(), time.process_time()
    solvers.Splu().factorize(system.operator.at(system.reference))
    one = {"one seconds": time.process_time() - start, "one bytes": peak_bytes() - before}
    start = time.process_time()
    with mock.patch.object(solvers, "splu", watch.splu), warnings.catch_warnings(action="ignore"):
        model = cr.reduce(problem, solver="splu", **options)
    return one | {
        "n": problem.size,
        "seconds": time.process_time() - start,
        "inside": watch.seconds,
        "bytes": max(assembly, peak_bytes()),
        "steps": len(model.history.steps),
        "reason": model.history.reason,
    }


def run(quick=False):
    raw = {}
    for name in QUICK_CASES if quick else CASES:
        done = subprocess.run([sys.executable, __file__, name], capture_output=True, check=True)
        raw[name] = json.loads(done.stdout)
    header = [
        "problem",
        "n",
        "steps",
        "stop",
        "build, s",
        "inside `splu`",
        "over one factorisation",
    ]
    header += ["process peak, GiB", "one factorisation, GiB"]
    rows = [
        [
            name,
            row["n"],
            row["steps"],
            row["reason"],
            row["seconds"],
            f"{row['inside'] / row['seconds']:.0%}",
            row["seconds"] / row["one seconds"],
            row["bytes"] / 2**30,
            row["one bytes"] / 2**30,
        ]
        for name, row in raw.items()
    ]
    return {"tables": {"scale": table(header, rows)}, "raw": raw}


if __name__ == "__main__":
    with threadpoolctl.threadpool_limits(1):
        print(json.dumps(measure(sys.argv[1])))
