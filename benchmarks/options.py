"""What tuning and cells gain and cost, on the best kernels and on AVX2, against pyMOR's call.

A sparse polynomial, which gives no bound, is timed beside them.
"""

import pickle
from functools import partial
from statistics import geometric_mean

import numpy as np
import online_cases as cases
import threadpoolctl
from online import REDUCTORS, calls_of, pymor_peers
from pages import rounded, table
from peers import polynomial
from timing import Contest, batches_of, cache_path, calls_to, interleave

import certrom as cr
from support.models import assert_bounds_hold, on_kernels

OPTIONS = {"defaults": {}, "`tune=True`": {"tune": True}, '`cells="auto"`': {"cells": "auto"}}
#: A batch has this many points, or as many as take this many multiply-adds.
POINTS, WORK = 2**17, 3e9
CHECKED_POINTS = 40
MOST_SOLVES = 38_400


def fitted_polynomial(name, model, most_solves):
    """A certified model stands in for the full solves, which would take hours."""
    path = cache_path(f"polynomial-{name}-{most_solves}.pickle")
    if not path.exists():
        fit = polynomial.fit(model, model._space, cases.RTOLS[name], most_solves)
        path.write_bytes(pickle.dumps(fit))
    return pickle.loads(path.read_bytes())


def prepare(name, quick):
    problem, isa = cases.problem(name), cr.build_info()["isa"]
    models = {label: cases.reduced(name, **options) for label, options in OPTIONS.items()}
    checked = problem.sample(CHECKED_POINTS, rng=1)
    exact, facts, least = problem.solve_outputs(checked), {}, {}
    contenders = calls_of(pymor_peers(name, models["defaults"]))
    for label, model in models.items():
        assert (model.history.converged, model.guarantee) == (True, "certified")
        result, errors = assert_bounds_hold(model, problem, checked, exact)
        facts[label] = {
            "seconds": cases.BUILD_SECONDS[model],
            "factorizations": model.history.factorizations,
            "effectivity": float(np.median(result.norm_bound / errors)),
            "cost": model.cost,
        }
        contenders |= {(label, "batch"): batches_of(model), (label, "call"): calls_to(model)}
        if "avx2" in cr.build_info()["available_isas"]:
            contenders[label, "avx2"] = batches_of(on_kernels(model, "avx2"))
        count = min(POINTS, int(WORK / model.cost)) if model.cells > 1 else 64
        least |= {(label, "batch"): count, (label, "avx2"): count, (label, "call"): 64}

    fit = fitted_polynomial(name, models["defaults"], 600 if quick else MOST_SOLVES)
    coordinates = partial(polynomial.coordinates, problem._system.space)
    x = coordinates(checked)
    np.testing.assert_allclose(
        fit.native_call(x, isa)(), fit.in_numpy(x), 0, 1e-9 * abs(exact).max()
    )
    contenders["polynomial"] = lambda some: fit.native_call(coordinates(some), isa)
    least["polynomial"] = 1024
    return facts, fit, Contest(contenders, problem.sample(POINTS, rng=2), least)


def run(quick=False):
    names = ["t2dal_bci"] if quick else list(cases.RTOLS)
    with threadpoolctl.threadpool_limits(1):
        prepared = {name: prepare(name, quick) for name in names if cases.is_available(name)}
        interleave([contest for *_, contest in prepared.values()], 2 if quick else 30)
    raw = {}
    for name, (facts, fit, contest) in prepared.items():
        times, kinds = contest.best, ("batch", "avx2", "call")
        raw[name] = {
            "pymor": min(times[kind] for kind in REDUCTORS),
            "models": {o: f | {k: times.get((o, k)) for k in kinds} for o, f in facts.items()},
            "polynomial": {"terms": len(fit.degrees), "time": times["polynomial"]}
            | {key: getattr(fit, key) for key in ("solves", "error", "worst")},
        }
    return {"tables": tables(raw), "raw": raw}


def tables(raw):
    def gains(case, option):
        times = [case["models"][option][kind] for kind in ("batch", "avx2", "call")]
        return [time and case["pymor"] / time for time in times]

    def in_words(ratios):
        return [ratio and rounded(ratio) for ratio in ratios]

    rows = [
        [name, option, *model.values(), *in_words(gains(case, option))]
        for name, case in raw.items()
        for option, model in case["models"].items()
    ]
    for option in OPTIONS if raw else ():
        columns = zip(*(gains(case, option) for case in raw.values()), strict=True)
        means = [geometric_mean(column) if all(column) else None for column in columns]
        rows.append(["geometric mean", option, *[""] * 7, *in_words(means)])
    header = ["problem", "options", "build, s", "factorisations", "median effectivity"]
    header += ["multiply-adds", "batch, µs", "on AVX2", "a call, µs"]
    header += ["batch × pyMOR", "on AVX2", "a call × pyMOR"]

    def polynomial_row(name, case):
        fit, ours = case["polynomial"], list(case["models"].values())
        errors = [f"{value:.1e}" for value in (cases.RTOLS[name], fit["error"], fit["worst"])]
        gains = [rounded(each["batch"] / fit["time"]) for each in ours]
        return [name, *errors, fit["solves"], fit["terms"], fit["time"], *gains]

    columns = ["problem", "rtol", "its error", "its worst", "solves", "terms", "µs a point"]
    columns += [f"× ours, {option}" for option in OPTIONS]
    return {
        "options": table(header, rows),
        "polynomial": table(columns, [polynomial_row(*item) for item in raw.items()]),
    }
