"""Times models with cells against the best global model of the same tolerance.

The points are drawn at random over the whole ranges, so the cells come in no order.
"""

import warnings

import numpy as np
import online_cases as cases
import threadpoolctl
from pages import table
from timing import Contest, batches_of, interleave

import certrom as cr
from support.cells import face_points
from support.models import assert_bounds_hold

#: A problem and its tolerance.
CASES = (
    ("thermal_fin", 1e-4),
    ("thermal_block", 1e-4),
    ("t2dal_bci", 1e-4),
    ("thermal_fin", 1e-6),
    ("thermal_block", 1e-6),
    ("slicot_iss", 1e-3),
    ("bridge", 1e-2),
    ("cooling", 1e-2),
    ("synthetic", 1e-4),
)
QUICK_CASES = (("t2dal_bci", 1e-4),)
WITHOUT_GLOBAL_MODEL = ("synthetic",)
#: A batch has this many points, or as many as take this many multiply-adds.
POINTS, WORK = 2**17, 1e10
FACES = 8


def check_faces(model, problem):
    """On some faces and on either side of them, against full solves."""
    triples = face_points(model)
    chosen = np.random.default_rng(0).permutation(len(triples))[:FACES]
    assert_bounds_hold(model, problem, triples[chosen].reshape(-1, triples.shape[-1]))


def prepare(name, rtol):
    with warnings.catch_warnings(action="ignore", category=cr.CertificationWarning):
        models = {"local": cases.reduced(name, rtol=rtol, cells="auto")}
        if name not in WITHOUT_GLOBAL_MODEL:
            models["global"] = cases.reduced(name, rtol=rtol)
    local = models["local"]
    for model in models.values():
        assert (model.history.converged, model.guarantee) == (True, local.guarantee)
    check_faces(local, cases.problem(name))
    contenders = {kind: batches_of(model) for kind, model in models.items()}
    count = min(POINTS, int(WORK / local.cost))
    return local, Contest(contenders, cases.sample(local, count), {"local": count, "global": 64})


def row_of(name, rtol, local, contest):
    times = contest.best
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
    }


def run(quick=False):
    chosen = [case for case in (QUICK_CASES if quick else CASES) if cases.is_available(case[0])]
    with threadpoolctl.threadpool_limits(1):
        prepared = [prepare(name, rtol) for name, rtol in chosen]
        interleave([contest for _, contest in prepared], 2 if quick else 40)
    raw = [row_of(*case, *pair) for case, pair in zip(chosen, prepared, strict=True)]
    header = ["problem", "rtol", "guarantee", "cells", "file, MB", "factorisations"]
    header += ["with cells, µs", "global, µs", "× global"]
    rows = [list((row | {"rtol": f"{row['rtol']:.0e}"}).values()) for row in raw]
    return {"tables": {"local": table(header, rows)}, "raw": raw}
