"""Resonances and constraints, beside the randomized estimator; and searches that find nothing."""

import sys
import time
import warnings
from copy import copy
from functools import partial
from unittest import mock

import numpy as np
import scipy.sparse as sp
from online_cases import public_sets
from pages import rounded, table
from timing import best_seconds

import certrom as cr
from certrom._offline.planner import Planner
from support.constrained import RANGES, stokes

FRESH_POINTS = 100


def beam(damping):
    """A clamped strip of two materials in plane strain, with one dashpot near its tip."""
    import skfem as fem
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    mesh = fem.MeshQuad.init_tensor(np.linspace(0, 10, 73), np.linspace(0, 1, 7))
    element, x = fem.ElementVector(fem.ElementQuad2()), mesh.p[0, mesh.t].mean(axis=0)
    whole = fem.Basis(mesh, element)
    free = whole.complement_dofs(whole.get_dofs(lambda p: p[0] == 0))

    def on(region, form):
        return form.assemble(fem.Basis(mesh, element, elements=np.flatnonzero(region)))[free][
            :, free
        ]

    def at(*places):
        nodes = [(axis, np.argmin(np.hypot(*(mesh.p.T - (px, 1)).T))) for px, axis in places]
        return sp.eye_array(whole.N, format="csr")[[whole.nodal_dofs[each] for each in nodes]][
            :, free
        ]

    strain = linear_elasticity(*lame_parameters(1.0, 0.3))
    mass = fem.BilinearForm(lambda u, v, _: fem.helpers.dot(u, v))
    operator = [(1, on(x < 4, strain)), ("E", on(x > 4, strain)), ("-w**2", on(x > 0, mass))]
    operator.append((f"{damping}j*w", on(x > 9.5, mass)))
    load, outputs = at((7, 1)).toarray()[0], at((10, 1), (10, 0), (3, 1))
    return cr.Problem({"w": (0.005, 2), "E": (0.7, 1.4)}, operator, load, outputs)


def stokes_with_a_varying_divergence():
    given = stokes(8)._definition
    border, *viscous = given.operator.terms
    is_left = sp.diags_array(1.0 * (abs(viscous[0]).sum(axis=1) > 0))
    operator = [
        (1, border),
        ("a", viscous[0] + is_left @ border + border @ is_left),
        ("b", viscous[1]),
    ]
    return cr.Problem(RANGES, operator, given.rhs.terms[0], given.output.terms[0])


CERTIFIED = {
    "cavity": cr.examples.cavity,
    "cavity, a hundredth of the damping": partial(cr.examples.cavity, damping=1e-3),
    "cavity, undamped": partial(cr.examples.cavity, damping=0),
    "beam": partial(beam, 0.02),
    "beam, a hundredth of the damping": partial(beam, 2e-4),
    "Stokes": partial(stokes, 12, inflow=True),
}
HOPELESS = {
    "Stokes with a divergence that varies": (stokes_with_a_varying_divergence, {}),
    "cavity, with a named method": (
        partial(cr.examples.cavity, resolution=0.5),
        {"method": "primal-dual", "test_space": "minimal-residual"},
    ),
    "slicot_iss": (partial(public_sets.load, "slicot_iss"), {}),
}


def compared(name):
    problem = CERTIFIED[name]()
    as_given = copy(problem)
    vars(as_given).update(_system=problem._plain)
    models = cr.reduce(problem), cr.reduce(as_given, estimator="randomized")
    points = problem.sample(1000, rng=2026)
    exact = problem.solve_outputs(points[:FRESH_POINTS])
    cells = []
    for model in models:
        result = model.evaluate(points[:FRESH_POINTS])
        effectivities = result.norm_bound / np.linalg.norm(exact - result.values, axis=1)
        assert effectivities.min() >= 1 or model.guarantee != "certified"
        history = model.history
        cells.append([history.reason, history.factorizations, model.cost, np.median(effectivities)])
    ours, theirs = (best_seconds(partial(each.evaluate, points, threads=1), 3) for each in models)
    both = [f"{rounded(a)} / {rounded(b)}" for a, b in zip(cells[0][1:], cells[1][1:], strict=True)]
    return [name, problem.size, f"{cells[0][0]} / {cells[1][0]}", *both, rounded(theirs / ours)]


def searched(name):
    make, options = HOPELESS[name]
    problem, ends, give_up = make(), [], Planner._without_stability

    def noted(*arguments):
        ends.append(time.process_time())
        return give_up(*arguments)

    start = time.process_time()
    with mock.patch.object(Planner, "_without_stability", noted):
        cr.reduce(problem, rtol=1e-3, **options)
    seconds = time.process_time() - start
    return [name, problem.size, seconds, f"{100 * (ends[0] - start) / seconds:.0f} %"]


def run(quick=False):
    def each(names, measure):
        for name in names:
            print(name, file=sys.stderr, flush=True)
            yield measure(name)

    has_data = public_sets.data_folder().is_dir()
    hopeless = [name for name in HOPELESS if has_data or name != "slicot_iss"]
    with warnings.catch_warnings(action="ignore"):
        rows = list(each(["Stokes"] if quick else CERTIFIED, compared))
        searches = list(each(hopeless[:1] if quick else hopeless, searched))
    header = ["problem", "n", "stop, certified / randomized", "factorisations"]
    header += ["multiply-adds a point", "effectivity", "times faster a point"]
    tables = {
        "hard": table(header, rows),
        "hopeless": table(["problem", "n", "build, s", "until the search has ended"], searches),
    }
    return {"tables": tables, "raw": rows + searches}
