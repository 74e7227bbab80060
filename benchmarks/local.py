"""Times models with cells against the best global model of the same tolerance, and against pyMOR.

The points are drawn at random over the whole ranges, so the cells come in no order.
"""

import warnings
from functools import partial
from statistics import geometric_mean

import numpy as np
import online_cases as cases
import threadpoolctl
from online import against_pymor, fastest_peer
from pages import table
from timing import microseconds_a_point

import certrom as cr
from support.cells import face_points
from support.models import assert_bounds_hold

#: A problem, its tolerance, and the gain that cells should bring at least.
CASES = (
    ("thermal_fin", 1e-4, None),
    ("thermal_block", 1e-4, None),
    ("t2dal_bci", 1e-4, None),
    ("thermal_fin", 1e-6, 3),
    ("thermal_block", 1e-6, 3),
    ("slicot_iss", 1e-3, 3),
    ("bridge", 1e-2, 2),
    ("cooling", 1e-2, 2),
    ("synthetic", 1e-4, None),
)
QUICK_CASES = (("t2dal_bci", 1e-4, None),)
WITHOUT_GLOBAL_MODEL = ("synthetic",)
POINTS = 2**16
FACES = 8


def check_faces(model, problem):
    """On some faces and on either side of them, against full solves."""
    triples = face_points(model)
    chosen = np.random.default_rng(0).permutation(len(triples))[:FACES]
    assert_bounds_hold(model, problem, triples[chosen].reshape(-1, triples.shape[-1]))


def measure(name, rtol):
    with warnings.catch_warnings(action="ignore", category=cr.CertificationWarning):
        models = {"local": cases.reduced(name, rtol=rtol, cells="auto")}
        if name not in WITHOUT_GLOBAL_MODEL:
            models["global"] = cases.reduced(name, rtol=rtol)
    local = models["local"]
    for model in models.values():
        assert (model.history.converged, model.guarantee) == (True, local.guarantee)
    check_faces(local, cases.problem(name))
    contenders = {
        kind: lambda some, model=model: partial(model.evaluate, some, threads=1)
        for kind, model in models.items()
    }
    points = cases.sample(local, POINTS)
    times = microseconds_a_point(contenders, points, least={"local": POINTS, "global": 64})
    peers = against_pymor(name, local) if rtol == cases.SETS.get(name) else None
    return {
        "problem": name,
        "rtol": rtol,
        "guarantee": local.guarantee,
        "cells": local.cells,
        "megabytes": len(local.__reduce__()[1][0]) / 1e6,
        "factorizations": local.history.factorizations,
        "local": times["local"],
        "global": times.get("global"),
        "gain": times["global"] / times["local"] if "global" in times else None,
        "over pymor": peers and fastest_peer(peers) / times["local"],
    }


def over_pymor(raw):
    ratios = [row["over pymor"] for row in raw if row["over pymor"]]
    return geometric_mean(ratios) if ratios else None


def run(quick=False):
    with threadpoolctl.threadpool_limits(1):
        raw = [
            measure(name, rtol) | {"target": target}
            for name, rtol, target in (QUICK_CASES if quick else CASES)
            if cases.is_available(name)
        ]
    header = ["problem", "rtol", "guarantee", "cells", "file, MB", "factorisations"]
    header += ["with cells, µs", "global, µs", "× global", "× pyMOR", "aim for × global"]
    rows = [list((row | {"rtol": f"{row['rtol']:.0e}"}).values()) for row in raw]
    return {"tables": {"local": table(header, rows)}, "raw": raw}
