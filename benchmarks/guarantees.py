"""Checks every bound against refined full solves, at each step of a build with default options."""

import sys
import warnings
from dataclasses import replace

import numpy as np
from online_cases import public_sets
from pages import table
from timing import cache_path

import certrom as cr
from certrom._offline.projection.subspaces import leading
from support.problems import string

FRESH_POINTS = 200
FLOOR = {"rtol": 1e-20}


def public(name, **options):
    return lambda: public_sets.load(name, **options)


#: Each problem, with the options of each of its builds.
PUBLIC = {
    "thermal_fin": (public("thermal_fin"), [{}, FLOOR]),
    "thermal_block": (public("thermal_block", raw=True), [{}, {"rtol": 1e-6}, FLOOR]),
    "t2dal_bci": (public("t2dal_bci"), [{}, {"estimator": "energy"}, FLOOR]),
    "t2dal_bci to 1e9": (public("t2dal_bci", h_max=1e9), [{}, FLOOR]),
    "anemometer": (public("anemometer"), [{}, FLOOR]),
    "concrete": (public("concrete"), [{"rtol": 1e-3}, FLOOR]),
    "synthetic": (public("synthetic"), [{"max_size": 200}]),
    "slicot_iss": (public("slicot_iss"), [{"rtol": 1e-3}]),
}
OWN = {
    "string between resonances": (lambda: string(2.1, 2.9, size=2000), [{}, FLOOR]),
    "bridge": (cr.examples.bridge, [{"rtol": 5e-2}, {"rtol": 1e-2}, {"rtol": 1e-3}]),
    "cooling": (cr.examples.cooling, [{"rtol": 1e-2}]),
}


def reference(problem):
    """The corners and fresh points, the number of corners, and the exact outputs."""
    corners = problem._system.space.corners(1024, np.random.default_rng(0))
    points = np.vstack([corners, problem.sample(FRESH_POINTS, rng=2026)])
    path = cache_path(f"exact-{problem._system.fingerprint()[:16]}.npy")
    if not path.exists():
        np.save(path, problem.solve_outputs(points))
    return points, len(corners), np.load(path)


def stages(model):
    """The model after each of its steps."""
    (cell,) = model._data.cells
    for step in model.history.steps[:-1]:
        yield cr.Model(replace(model._data, cells=(leading(cell, step.sizes),)))
    yield model


def measure(problem, options, points, corners, exact):
    with warnings.catch_warnings(action="ignore"):
        model = cr.reduce(problem, **options)
    least = np.inf
    for stage in stages(model):
        result = stage.evaluate(points)
        errors = exact - result.values
        with np.errstate(divide="ignore", invalid="ignore"):
            effectivities = result.norm_bound / problem._system.output_norm(errors)
            least = min(least, np.nanmin(effectivities), np.nanmin(result.bounds / abs(errors)))
    assert least >= 1 or model.guarantee != "certified", "a certified bound is below its error"
    return {
        "guarantee": f"{model.guarantee}, {model.estimator}",
        "reason": model.history.reason,
        "factorizations": model.history.factorizations,
        "size": model.size,
        "bound": float(np.max(result.norm_bound / problem._system.output_norm(exact))),
        "median": float(np.median(effectivities[corners:])),
        "least": float(least),
    }


def run(quick=False):
    cases = (PUBLIC if public_sets.data_folder().is_dir() else {}) | OWN
    raw = []
    for name, (make_problem, builds) in cases.items():
        if quick and not name.startswith("string"):
            continue
        problem = make_problem()
        checks = reference(problem)
        for options in builds:
            print(name, options, file=sys.stderr, flush=True)
            given = ", ".join(f"`{key}={value!r}`" for key, value in options.items())
            raw.append({"problem": name, "options": given} | measure(problem, options, *checks))
    header = ["problem", "options", "guarantee", "stop", "factorisations", "size"]
    header += ["largest relative bound", "median effectivity", "least effectivity"]
    rows = [list((row | {"bound": f"{row['bound']:.1e}"}).values()) for row in raw]
    return {"tables": {"guarantees": table(header, rows)}, "raw": raw}
