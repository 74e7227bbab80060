"""Assemblers without coefficients, beside MDEIM and interpolated outputs; and the sampled bound."""

import sys
import time
from functools import partial

import numpy as np
import scipy.sparse as sp
from online_cases import public_sets  # noqa: F401 (puts the tests' helpers on the path)
from pages import rounded, table
from scipy.sparse.linalg import splu
from timing import best_seconds

import certrom as cr
from certrom._offline.sampled.axes import Cube, newton_axis
from certrom._offline.sampled.interpolation import Interpolation
from certrom._problem.matrices import canonical, stack
from support import assemblers
from support.models import corners_and_sample

FRESH_POINTS, RIVALS_POINTS, MDEIM_CALLS = 2000, 200, 200
CASES = {
    "layers of varying thickness": assemblers.layers,
    "a plate with a hole": assemblers.hole,
    "a moving source": assemblers.torch,
    "a log-normal field": assemblers.soil,
    "a plume, with SUPG": assemblers.plume,
}
WITH_TERMS = {
    "Stokes past a bay of varying depth": assemblers.bay_with_terms,
    "The same, whose width varies too": partial(assemblers.bay_with_terms, widens=True),
}


def outputs(A, b, L):
    return L @ splu(sp.csc_array(A), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True}).solve(
        b
    )


def microseconds(model, points):
    return 1e6 * best_seconds(partial(model.evaluate, points, threads=1), 3) / len(points)


def mdeim(assemble, training, counts, points):
    """The outputs of the interpolated system, with these many terms for A, b and L."""
    from pymor.algorithms.ei import deim
    from pymor.core.logger import set_log_levels
    from pymor.vectorarrays.numpy import NumpyVectorSpace

    set_log_levels({"pymor": "ERROR"})
    parts = []
    for arrays, count in zip(zip(*map(assemble, [*training, *points])), counts):  # noqa: B905
        pattern, values = stack(
            [canonical(sp.coo_array(each).reshape(-1, each.shape[-1])) for each in arrays]
        )
        known, unknown = np.hsplit(values.toarray(), [len(training)])
        modes, weights, _ = np.linalg.svd(known, full_matrices=False)
        modes = modes[:, weights > 1e-14 * weights[0]][:, :count]
        entries = deim(NumpyVectorSpace.from_numpy(modes), pod=False)[0]
        fitted = modes @ np.linalg.solve(modes[entries], unknown[entries])
        parts.append(
            [sp.csr_array((v, pattern.indices, pattern.indptr), pattern.shape) for v in fitted.T]
        )
    return np.array([outputs(A, b.toarray()[0], L) for A, b, L in zip(*parts, strict=True)])


def interpolated(assemble, space, solves, points):
    """The outputs, once as they are and once through their logarithms."""
    cube = Cube(space)
    axes = [newton_axis(cube, k, 0.1) for k in range(len(space))]
    unit = outputs(*assemble(space.middle))
    for there, back in ((np.positive, np.positive), (np.log, np.exp)):

        def sample(coordinates, there=there):
            return [[there(outputs(*assemble(x)) / unit)] for x in cube.points(coordinates)]

        grid = Interpolation(cube, axes, sample)
        while len(grid) < solves and grid.refine(0, 1):
            pass
        yield unit * back(grid.products(cube.coordinates(points)) @ grid.surpluses[0])


def measure(name, quick):
    assemble, ranges = CASES[name](6) if quick else CASES[name]()
    problem, start = cr.Problem.from_assembler(assemble, ranges), time.process_time()
    model = cr.reduce(problem, per_output=True)
    seconds, history = time.process_time() - start, model.history
    assert history.converged
    points = corners_and_sample(problem, RIVALS_POINTS if quick else FRESH_POINTS, rng=2026)
    exact, result = np.array([outputs(*assemble(x)) for x in points]), model.evaluate(points)
    effectivities = result.bounds / np.maximum(abs(exact - result.values), 1e-300)
    assert effectivities.min() >= 1, "a sampled bound is below its error"
    counts = [
        len(model._data.cells[0].tensors[f"primal/{t}"]) for t in ("matrix", "load", "output")
    ]
    own = [name, len(ranges), problem.size, history.calls, history.factorizations, rounded(seconds)]
    own += [" / ".join(map(str, counts)), model.size, model.cost, microseconds(model, points)]
    own += [f"{rounded(effectivities.min())}, {rounded(np.median(effectivities))}"]

    def error(values):
        return np.nan_to_num(abs(values / exact[:RIVALS_POINTS] - 1), nan=np.inf).max()

    some, training = points[:RIVALS_POINTS], problem.sample(MDEIM_CALLS, rng=1)
    with np.errstate(invalid="ignore"):
        grids = list(interpolated(assemble, problem._system.space, history.calls, some))
    errors = (
        error(model(some)),
        error(mdeim(assemble, training, counts, some)),
        min(map(error, grids)),
    )
    call = 1e6 * best_seconds(partial(assemble, points[0]), 5)
    return own, [name, *(f"{each:.0e}" for each in errors), rounded(call)]


def with_terms(name, quick):
    problem, cells = WITH_TERMS[name](2) if quick else WITH_TERMS[name](), []
    points = problem.sample(2000, rng=2026)
    exact = problem.solve_outputs(points[:RIVALS_POINTS])
    for estimator in ("sampled", "randomized"):
        start = time.process_time()
        model = cr.reduce(problem, rtol=1e-3, estimator=estimator)
        seconds, result = time.process_time() - start, model.evaluate(points[:RIVALS_POINTS])
        effectivities = result.norm_bound / np.linalg.norm(exact - result.values, axis=1)
        assert effectivities.min() >= 1
        cells.append([seconds, model.cost, microseconds(model, points), np.median(effectivities)])
    both = (f"{rounded(a)} / {rounded(b)}" for a, b in zip(*cells, strict=True))
    return [name, problem.size, *both, rounded(cells[1][2] / cells[0][2])]


def run(quick=False):
    rows = []
    for name in list(CASES)[:1] if quick else CASES:
        print(name, file=sys.stderr, flush=True)
        rows.append(measure(name, quick))
    header = ["problem", "parameters", "n", "calls", "factorisations", "build, s"]
    header += ["terms of A / b / L", "size", "multiply-adds", "µs", "effectivity: least, median"]
    rivals = ["problem", "our error", "MDEIM's", "interpolated outputs'", "one call, µs"]
    terms = ["problem", "n", "build, s: sampled / randomized", "multiply-adds", "µs", "effectivity"]
    others = [with_terms(name, quick) for name in WITH_TERMS]
    tables = {
        "sampled": table(header, [own for own, _ in rows]),
        "sampled-rivals": table(rivals, [other for _, other in rows]),
        "sampled-terms": table([*terms, "times faster"], others),
    }
    return {"tables": tables, "raw": [*rows, *others]}
