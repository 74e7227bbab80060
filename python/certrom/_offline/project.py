"""Builds a model on the user's own spaces."""

from __future__ import annotations

from contextlib import closing
from typing import Any

import numpy as np

from certrom._arithmetic import in_default_arithmetic
from certrom._errors import InputError
from certrom._model.data import ModelData
from certrom._model.model import Model
from certrom._offline.audit import Audit
from certrom._offline.builder import Builder
from certrom._offline.greedy import Campaign
from certrom._offline.inputs import as_generator, free_rows, system_of
from certrom._offline.inverse import InverseInterpolation
from certrom._offline.outcome import Outcome, as_build_error, finish, warn_if_uncertified
from certrom._offline.plan import Plan, Planner
from certrom._offline.progress import Progress
from certrom._offline.randomized import Probes
from certrom._offline.recipe import read_options
from certrom._offline.reduce import DEFAULT_MAX_SIZE
from certrom._offline.solves import LocalSource
from certrom._offline.stability import check_stability
from certrom._offline.tolerance import Judge, Tolerance
from certrom._problem.matrices import EPS
from certrom._problem.problem import Problem
from certrom._problem.solvers import make_solver
from certrom._problem.system import System
from certrom._typing import Array, Seed

#: A vector of unknown origin needs a family of fluxes for each term but one. Past this many, the
#: energy bound is too dear to be the default.
_MOST_FAMILIES = 256
_CHECKED_POINTS = 4
_SAMPLES = 256


@in_default_arithmetic
def project(
    problem: Problem,
    *,
    primal: Any = None,
    dual: Any = None,
    test: Any = None,
    method: str = "auto",
    form: str = "auto",
    test_space: str | InverseInterpolation = "auto",
    estimator: str = "auto",
    stability: str | float = "auto",
    failure_probability: float = 1e-9,
    solver: Any = "auto",
    rng: Seed = 0,
    progress: bool | None = None,
    keep_basis: bool = False,
) -> Model:
    """Make a model on given spaces. The other options are those of `reduce`.

    The columns of a spanning set may be dependent, and its rows at constrained unknowns are
    ignored. A space that is left out is empty.

    Args:
        problem: The full-order problem, with n unknowns.
        primal: Spans the space V of the states, (n, r).
        dual: Spans the one space of the dual solutions of all the outputs, (n, k).
        test: Spans your own test space W, in place of ``test_space``. Its dimension must be that
            of V, except for the saddle point method.

    Raises:
        InputError: A space or an option is not valid, or does not fit the method.

    Warns:
        CertificationWarning: No certified bound was within reach.
    """
    system = system_of(problem)
    options = read_options(
        method=method,
        form=form,
        test_space=test_space,
        estimator=estimator,
        stability=stability,
        failure_probability=failure_probability,
        keep_basis=keep_basis,
        has_own_test=test is not None,
    )
    if options.interpolation is not None and isinstance(options.interpolation.points, str):
        raise InputError("project factorises no snapshots: give InverseInterpolation its points.")
    V, Y = _spanning_set(system, primal, "primal"), _spanning_set(system, dual, "dual")
    W = None if test is None else _spanning_set(system, test, "test")
    if options.method == "primal":
        Y = Y[:, :0]
    if options.method == "dual":
        V = V[:, :0]
    backend, bar = make_solver(solver), Progress(progress)
    local = LocalSource(system, backend)
    plan_rng, other_rng = as_generator(rng).spawn(2)
    families = (len(system.operator) - 1) * (V.shape[1] + Y.shape[1])
    objection = "it would be dear on so many given vectors" if families > _MOST_FAMILIES else None
    with closing(bar), as_build_error():
        planner = Planner(system, options, backend, plan_rng, grows=False)
        plan = planner.first(objection)
        _check_own_bound(plan, local, other_rng)
        builder = _fill(Builder(plan), V, Y, W)
        data = builder.data()
        if options.keep_basis:
            data = builder.with_basis(data)
        factorizations, audit = planner.allowance.factorized, Audit(local)
        if plan.estimator == "randomized":
            limit = DEFAULT_MAX_SIZE + V.shape[1] + Y.shape[1]
            campaign = Campaign(source=audit, local=local, progress=bar, max_size=limit)
            data, steps = _randomize(builder, data, campaign, other_rng)
            factorizations += steps
        data = audit.checked(data, plan.system)
    model = finish(Outcome(data, "projected"), Tolerance(0, 0), factorizations)
    warn_if_uncertified(model, options.estimator)
    return model


def _spanning_set(system: System, vectors: Any, argument: str) -> Array:
    columns = free_rows(system, vectors, argument)
    if np.iscomplexobj(columns) and system.dtype.kind != "c":
        if columns.imag.any():
            raise InputError(
                f"{argument} is complex, but the problem is real. Give its real and imaginary "
                "parts as separate columns."
            )
        return columns.real
    return columns


def _fill(builder: Builder, V: Array, Y: Array, W: Array | None) -> Builder:
    tests = None if W is None else builder.spaces.set_test(W)
    builder.add(V, primal=True)
    builder.add(Y, primal=False)
    sizes = builder.sizes
    if builder.plan.recipe.kind == "saddle":
        if sizes["combined"] < sizes["primal"]:
            raise InputError(
                f"test and dual span {sizes['combined']} dimensions together, which cannot test "
                f"the {sizes['primal']} of primal. Give more vectors."
            )
    elif tests not in (None, sizes["primal"]):
        raise InputError(
            f"test spans {tests} dimensions, but primal spans {sizes['primal']}. They must be "
            "equal, unless method='saddle-point'."
        )
    return builder


def _check_own_bound(plan: Plan, local: LocalSource, rng: np.random.Generator) -> None:
    stability, space = plan.stability, plan.system.space
    if stability is None or stability.expression is None:
        return
    for point in np.vstack([space.middle, space.corners(_CHECKED_POINTS, rng)]):
        if stability(point[None])[0] > 0:
            check_stability(stability, plan.system, point, local.factored(point), rng)


def _randomize(
    builder: Builder, data: ModelData, campaign: Campaign, rng: np.random.Generator
) -> tuple[ModelData, int]:
    """Grow a richer model until it is far more accurate than this one typically is."""
    probes = Probes(builder.plan, 1, rng)
    points = builder.plan.system.space.sample(_SAMPLES, rng)
    tolerance, rich = Tolerance(1e-3, 0), probes.enrich(builder, campaign, Tolerance(1e-3, 0), rng)
    while True:
        reason = rich.run()
        certified = probes.certify(data, rich.judge.data)
        sweep = Judge(certified, tolerance)(points)
        # The primal factor is the measured error, and the rest of the bound the richer model's own.
        is_resolved = np.mean(sweep.bounds > 2 * probes.safety * sweep.primal) <= 0.5
        if is_resolved or reason != "converged" or tolerance.rtol < EPS:
            return certified, len(rich.steps)
        tolerance = rich.judge.tolerance = tolerance.scaled(1e-2)
        rich.training.restart()
