"""What iterated snapshots save in time, and cost in the model, beside exact ones."""

import time
import warnings

import threadpoolctl
from online_cases import public_sets  # noqa: F401 (puts the tests' helpers on the path)
from pages import table

import certrom as cr
from support.problems import cube

#: The last two are where iterations should do worst.
CASES = {
    "bridge": (lambda: cr.examples.bridge(resolution=1.2), {"rtol": 1e-2}),
    "package": (lambda: cr.examples.package(resolution=2.5), {"rtol": 1e-3}),
    "cube with a flow": (lambda: cube(32, speed=0.02, decades=1), {"rtol": 1e-3}),
    "cube, 8 decades": (lambda: cube(32, decades=8), {"rtol": 1e-3}),
    "cooling, 10 times, to size 40": (
        lambda: cr.examples.cooling(resolution=3.17),
        {"rtol": 1e-2, "max_size": 40},
    ),
}
QUICK_CASES = {"cube": (lambda: cube(8), {"rtol": 1e-2})}


def compare(make_problem, options):
    problem, row = make_problem(), {}
    _ = problem._system.riesz  # or the first build would pay for it
    for way in "direct", "auto":
        start = time.process_time()
        with warnings.catch_warnings(action="ignore", category=cr.ConvergenceWarning):
            model = cr.reduce(problem, solver="splu", snapshots=way, **options)
        history = model.history
        assert history.converged or "max_size" in options
        row[way] = {"seconds": time.process_time() - start, "cost": model.cost}
    work = [len(history.steps), history.factorizations, sum(s.iterations for s in history.steps)]
    return row | {"n": problem.size, "work": work}


def run(quick=False):
    with threadpoolctl.threadpool_limits(1):
        raw = {name: compare(*case) for name, case in (QUICK_CASES if quick else CASES).items()}
    header = ["problem", "n", "steps", "factorisations", "iterations", '`"direct"`, s']
    header += ['time of `"auto"` over that', "its cost a point over that"]
    rows = [
        [
            name,
            row["n"],
            *row["work"],
            row["direct"]["seconds"],
            *(f"{row['auto'][key] / row['direct'][key]:.2f}" for key in ("seconds", "cost")),
        ]
        for name, row in raw.items()
    ]
    return {"tables": {"snapshots": table(header, rows)}, "raw": raw}
