"""Times the model that method="auto" returns against that of each named method."""

import warnings

import online_cases as cases
from pages import table
from timing import Contest, batches_of, interleave

import certrom as cr

METHODS = ("primal", "dual", "primal-dual", "saddle-point")
#: A method that needs this many times the size of the automatic model is out of the race.
PATIENCE = 4


def build(name):
    models = {"auto": cases.reduced(name)}
    for method in METHODS:
        with warnings.catch_warnings(action="ignore", category=cr.ConvergenceWarning):
            limit = min(PATIENCE * models["auto"].size, 300)
            model = cases.reduced(name, method=method, max_size=limit)
        if model.history.converged:
            models[method] = model
    return models


def row_of(name, models, times):
    named = [method for method in METHODS if method in models]
    return {
        "problem": name,
        "picked": f"{models['auto'].method}, {models['auto'].estimator}",
        **{method: times.get(method) for method in ("auto", *METHODS)},
        "time": times["auto"] / min(times[method] for method in named),
        "cost": models["auto"].cost / min(models[method].cost for method in named),
    }


def run(quick=False):
    names = [name for name in cases.RTOLS if cases.is_available(name)]
    built = {name: build(name) for name in (names[:1] if quick else names)}
    contests = {
        name: Contest(
            {method: batches_of(model) for method, model in models.items()},
            cases.sample(models["auto"], 100_000),
        )
        for name, models in built.items()
    }
    interleave(contests.values(), 2 if quick else 60)
    raw = [row_of(name, built[name], contest.best) for name, contest in contests.items()]
    header = ["problem", "auto picks", *(f"{method}, µs" for method in ("auto", *METHODS))]
    header += ["time over the best", "multiply-adds over the best"]
    return {"tables": {"choice": table(header, [list(row.values()) for row in raw])}, "raw": raw}
