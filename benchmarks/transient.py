"""Transient models: their sizes and bounds, and their steps beside pyMOR's and SciPy's."""

import ctypes
import time
from pathlib import Path

import numpy as np
import scipy.signal
import threadpoolctl
from online_cases import is_available, public_sets
from pages import rounded, table
from peers import native, pymor_peer
from timing import best_seconds, cache_path

import certrom as cr
from support.dynamics import Exact, effectivities, profiles, rod_arguments, switched_run
from support.native import configuration

#: The problem, and min_step.
CASES = {
    "thermal_fin": (lambda: public_sets.load("thermal_fin"), 1e-2),
    "thermal_block": (lambda: public_sets.load("thermal_block"), 1e-2),
    "t2dal_bci": (lambda: public_sets.load("t2dal_bci"), 1e-3),
    "package": (cr.examples.package, 1e-2),
}
QUICK_CASES = {"rod": (lambda: cr.Problem(**rod_arguments()), 1e-2)}
RIVALLED = ("thermal_block", "t2dal_bci")
INPUTS = ("worst", "step", "random", "PWM", "pulse")
POINTS, LONG_RUN, TIMED_STEPS, EULER_STEPS, ROUNDS = 5, 100_000, 2000, 100, 7


def sharpness(model, problem):
    """Median effectivities, and the least of all: also of a long run, and across changes."""
    points, rng = problem.sample(POINTS, rng=2026), np.random.default_rng(0)
    ratios = [effectivities(model, problem, point) for point in points]
    times, inputs = profiles(model.ratings, model.min_step, LONG_RUN, rng)["PWM"]
    corner = problem._system.space.low
    result = model.simulate(corner, times, inputs)
    errors = abs(Exact(problem, corner, model.min_step).simulate(times, inputs) - result.values)
    moved, bounds = switched_run(model, problem, points[:2], rng)
    least = [each["least"] for each in ratios]
    least += [
        (b / np.maximum(e, 1e-300)).min() for e, b in ((errors, result.bounds), (moved, bounds))
    ]
    return [*(float(np.median([each[name] for each in ratios])) for name in INPUTS), min(least)]


def from_c(model, point, inputs, lengths):
    """A call that takes those steps through the C library."""
    path = cache_path("transient.certrom")
    model.save(path)
    library = ctypes.CDLL(str(next(Path(configuration()["library_dir"]).glob("*certrom.*"))))
    handle, run = ctypes.c_void_p(), ctypes.c_void_p()
    assert not library.certrom_load(str(path).encode(), ctypes.byref(handle), None)
    assert not library.certrom_run_create(handle, ctypes.byref(run), None)
    assert not library.certrom_run_start(run, point.ctypes, None, None)
    take = native.library("c_steps", cr.build_info()["isa"]).take_steps
    results, (count, width) = np.empty((2, len(model.output_names))), inputs.shape

    def call():
        arrays = inputs.ctypes, ctypes.c_size_t(width), lengths.ctypes, ctypes.c_size_t(count)
        assert not take(library.certrom_run_step, run, *arrays, *native.addresses(*results))

    return call


def speeds(model, problem, peer):
    """Microseconds, each the best of some rounds in which all take turns."""
    point, rng, dt = problem.sample(1, rng=1)[0], np.random.default_rng(0), model.min_step
    inputs, times = rng.random((TIMED_STEPS, len(model.ratings))), dt * np.arange(TIMED_STEPS)
    run, rows, system = model.start(point), list(inputs), model.state_space(point)
    calls = {
        "point": (lambda: model.start(point), 1),
        "C": (from_c(model, point, inputs, np.full(TIMED_STEPS, dt)), TIMED_STEPS),
        "uneven": (from_c(model, point, inputs, dt * rng.uniform(1, 9, TIMED_STEPS)), TIMED_STEPS),
        "Python": (lambda: [run.step(row, dt) for row in rows], TIMED_STEPS),
        "lsim": (lambda: scipy.signal.lsim(system, inputs, times, interp=False), TIMED_STEPS),
    }
    if peer is not None:
        mu = peer.parse(point)
        calls["pyMOR"] = lambda: peer.output(mu), EULER_STEPS
    best = dict.fromkeys(calls, np.inf)
    for _ in range(ROUNDS):
        for name, (call, count) in calls.items():
            best[name] = min(best[name], best_seconds(call, 1) / count * 1e6)
    return best


def measure(name, make_problem, min_step):
    problem, start, peer = make_problem(), time.process_time(), None
    model = cr.reduce_transient(problem, min_step=min_step)
    assert model.history.converged
    row = {"build": [problem.size, model.size, model.history.factorizations]}
    row["build"].append(time.process_time() - start)
    if name in RIVALLED:
        options = {"dt": min_step, "steps": EULER_STEPS, "rtol": 1e-2, "max_size": model.size}
        peer = pymor_peer.build_parabolic(problem, **options)
        row["peer"] = [peer.size, peer.relative_bound]
    return row | {"sharpness": sharpness(model, problem), "speeds": speeds(model, problem, peer)}


def run(quick=False):
    cases = {n: case for n, case in CASES.items() if n == "package" or is_available(n)}
    with threadpoolctl.threadpool_limits(1):
        raw = {
            name: measure(name, *case) for name, case in (QUICK_CASES if quick else cases).items()
        }
    header = ["problem", "n", "states", "factorisations", "build, s"]
    header += [*(f"{name} input" if name == "worst" else name for name in INPUTS), "least"]
    bounds = [[n, *row["build"], *map(rounded, row["sharpness"])] for n, row in raw.items()]
    steps = [
        [
            name,
            rounded(row["speeds"]["point"] / 1e3),
            *(
                rounded(row["speeds"][key]) if key in row["speeds"] else None
                for key in ("C", "uneven", "Python", "lsim", "pyMOR")
            ),
            "{}; {:.2g}".format(*row["peer"]) if "peer" in row else None,
        ]
        for name, row in raw.items()
    ]
    titles = ["problem", "a new point, ms", "a step from C, µs", "of a new length", "from Python"]
    titles += ["`lsim`", "pyMOR", "its size; its relative bound"]
    tables = {"transient bounds": table(header, bounds), "transient steps": table(titles, steps)}
    return {"tables": tables, "raw": raw}
