"""The problems and models that the online benchmarks time."""

import hashlib
import math
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import threadpoolctl
from timing import cache_path

import certrom as cr

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import public_sets

SETS = {"thermal_fin": 1e-4, "t2dal_bci": 1e-4, "thermal_block": 1e-4}
EXAMPLES = {"cooling": 1e-2, "bridge": 1e-2}
RTOLS = SETS | EXAMPLES
FAMILIES = ("primal", "dual", "primal-dual", "saddle-point", "energy", "non-symmetric")
#: The CPU time that each cached model once took.
BUILD_SECONDS = {}


def is_available(name):
    return name in EXAMPLES or (public_sets.data_folder() / name).exists()


def available_sets():
    return [name for name in SETS if is_available(name)]


@cache
def problem(name):
    return getattr(cr.examples, name)() if name in EXAMPLES else public_sets.load(name)


@cache
def offline_digest():
    """Cached models last only as long as the code that built them."""
    sources = sorted((Path(cr.__file__).parent / "_offline").rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def cached_model(name, build):
    path = cache_path(f"{name}-{offline_digest()}.certrom")
    if not path.exists():
        for stale in path.parent.glob(f"{name}-{'?' * 12}.*"):
            stale.unlink()
        start = time.process_time()
        with threadpoolctl.threadpool_limits(1):
            model = build()
        path.with_suffix(".seconds").write_text(repr(time.process_time() - start))
        model.save(path)
    model = cr.load(path)
    BUILD_SECONDS[model] = float(path.with_suffix(".seconds").read_text())
    return model


def reduced(name, **options):
    """The model that `reduce` gives, by default at the problem's usual tolerance."""
    options = {"rtol": RTOLS.get(name)} | options
    label = ",".join([name, *map(str, options.values())])
    return cached_model(label, lambda: cr.reduce(problem(name), progress=False, **options))


def grid_problem(unknowns, *, symmetric=True):
    """Diffusion and reaction on a grid whose edges fall at random into four terms; two outputs."""
    rng, side = np.random.default_rng(0), math.ceil(math.sqrt(unknowns))
    n, step = side**2, sp.csr_array(np.diff(np.eye(side), axis=0))
    edges = sp.vstack([sp.kron(step, sp.eye_array(side)), sp.kron(sp.eye_array(side), step)])
    owners = rng.integers(4, size=edges.shape[0])
    terms = [
        edges.T @ sp.diags_array(1.0 * (owners == q)) @ edges + 0.1 * sp.eye_array(n)
        for q in range(4)
    ]
    if not symmetric:
        terms[3] += 0.5 * (sp.eye_array(n, k=1) - sp.eye_array(n, k=-1))
    parameters = {name: cr.LogUniform(0.1, 10) for name in "abc"}
    operator = list(zip([1, *parameters], terms, strict=True))
    return cr.Problem(parameters, operator, rng.random(n), rng.random((2, n)))


def synthetic(family, size):
    """A model on random spaces, whose largest matrix has about that order.

    The four methods have the residual bound. "energy" is the saddle point with the energy bound,
    and "non-symmetric" the primal-dual method with LU factors.
    """

    def build():
        grid = grid_problem(max(400, 5 * size), symmetric=family != "non-symmetric")
        method = {"energy": "saddle-point", "non-symmetric": "primal-dual"}.get(family, family)
        # Each vector brings three families of fluxes. Sizes stay within 40 to 100 and 40 to 120.
        total = {"energy": (size + 2 * (size < 100)) // 3, "saddle-point": size}.get(
            family, 2 * size
        )
        vectors = np.random.default_rng(size).standard_normal((grid.size, total))
        V, Y = np.array_split(vectors, 2, axis=1)
        estimator = "energy" if family == "energy" else "residual"
        return cr.project(
            grid, primal=V, dual=Y, method=method, form="galerkin", estimator=estimator
        )

    return cached_model(f"{family}_{size}", build)


def sample(model, count):
    return model._space.sample(count, np.random.default_rng(1))
