"""Several loads in one model against a model for each, their growth, and Gaussian parameters."""

import multiprocessing
import resource
import time
from functools import partial

import numpy as np
import online_cases as cases
import scipy.sparse as sp
import skfem
from pages import table
from skfem.helpers import dot, grad
from timing import Contest, batches_of

import certrom as cr
from support.loads import single_loads
from support.problems import strips


def timed_build(problem, **options):
    start = time.process_time()
    model = cr.reduce(problem, **options)
    assert model.history.converged
    assert model.guarantee == "certified"
    return model, time.process_time() - start


def against_separate_models(sensors, quick):
    problem = cr.examples.package(resolution=0.5 if quick else 1, sensors=sensors)
    rtol = 1e-2 if quick else 1e-4
    joint, seconds = timed_build(problem, rtol=rtol)
    alone, times = zip(*(timed_build(p, rtol=rtol) for p in single_loads(problem)), strict=True)
    report = cr.validate(joint, problem, 10 if quick else 100, rng=1)
    assert report.violations == 0

    def in_turn(some):
        return lambda: [model.evaluate(some, threads=1) for model in alone]

    contest = Contest({"joint": batches_of(joint), "alone": in_turn}, cases.sample(joint, 10_000))
    best = contest.run(2 if quick else 40)
    steps = sum(model.history.factorizations for model in alone)
    return [
        {"mean": "L = Bᵀ", "point": "point sensors"}[sensors],
        joint.history.factorizations,
        joint.cost,
        best["joint"],
        float(np.nanmedian(report.effectivities)),
        steps / joint.history.factorizations,
        sum(times) / seconds,
        sum(model.cost for model in alone) / joint.cost,
        best["alone"] / best["joint"],
    ]


def grown(count, side=48):
    """Heat spots on a square of three materials, and as many sensors elsewhere."""
    rng, nodes = np.random.default_rng(0), np.indices((side, side)).reshape(2, -1, 1)
    spots, sensors = np.exp(
        -np.sum((nodes - rng.uniform(3, side - 3, (2, 2, 1, count))) ** 2, 1) / 8
    )
    problem = strips(side, decades=1, rhs=spots, output=sensors.T)
    peak = partial(resource.getrusage, resource.RUSAGE_SELF)
    before = peak().ru_maxrss
    model, seconds = timed_build(problem)
    megabytes = (peak().ru_maxrss - before) / 1024
    return [count, count**2, model.history.factorizations, model.size, seconds, megabytes]


def random_field(modes=20, cells=48):
    """Darcy flow across a square, whose permeability is 1 plus cosine modes with 15 % of noise."""
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
    basis, (x, y) = skfem.Basis(mesh, skfem.ElementTriP1()), mesh.p[:, mesh.t].mean(axis=1)
    waves = sorted(np.ndindex(12, 12), key=lambda w: (w[0] ** 2 + w[1] ** 2, w))[:modes]
    i, j = np.transpose(waves)[:, :, None]
    fields = np.cos(np.pi * i * x) * np.cos(np.pi * j * y) * np.sqrt(2) ** (1 * (i > 0) + (j > 0))
    fields /= 1 + (0.3 * np.pi) ** 2 * (i**2 + j**2)
    fields *= 0.15 / np.sqrt(np.mean(np.sum(fields**2, axis=0)))
    held = mesh.p[0] % 1 == 0

    def stiffness(k):
        form = skfem.BilinearForm(lambda u, v, _: k[:, None] * dot(grad(u), grad(v)))
        return sp.diags_array(1.0 * ~held) @ form.assemble(basis)

    laws = {f"x{k}": cr.Normal(0, 1) for k in range(modes)}
    operator = [(1, stiffness(1 + 0 * x)), *zip(laws, map(stiffness, fields), strict=True)]
    sensors = basis.probes((np.indices((3, 3)).reshape(2, -1) + 1) / 4)
    operator.append((1, sp.diags_array(1.0 * held)))
    return cr.Problem(laws, operator, 1.0 * (mesh.p[0] == 0), sensors)


def gaussian(rtol, quick):
    problem = random_field(5, 12) if quick else random_field()
    model, seconds = timed_build(problem, rtol=rtol)
    assert cr.validate(model, problem, 10 if quick else 200, rng=2).violations == 0
    result = model.evaluate(problem.sample(100_000, rng=1))
    meets = result.norm_bound <= rtol * np.linalg.norm(result.values, axis=1)
    shares = (f"{100 * each.mean():.2f}" for each in (result.certified, meets))
    return [f"{rtol:.0e}", seconds, model.history.factorizations, model.cost, *shares]


def run(quick=False):
    header = ["outputs", "factorisations", "multiply-adds", "µs", "median effectivity"]
    header += ["× fewer factorisations", "× faster build", "× less work", "× faster a point"]
    # A process for each, as the peak of its memory never falls.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        growth = pool.map(grown, (2, 4) if quick else (8, 16, 32, 64), chunksize=1)
    tables = {
        "loads": table(header, [against_separate_models(s, quick) for s in ("mean", "point")]),
        "many loads": table(
            ["loads and outputs", "values a point", "factorisations", "size", "build, s", "MB"],
            growth,
        ),
        "gaussian": table(
            ["rtol", "build, s", "factorisations", "multiply-adds", "certified, %", "meet it, %"],
            [gaussian(rtol, quick) for rtol in (1e-2, 1e-3)],
        ),
    }
    return {"tables": tables, "raw": {}}
