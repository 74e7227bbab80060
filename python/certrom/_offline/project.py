"""Builds a model on the user's own spaces."""

from __future__ import annotations

from contextlib import closing

import numpy as np
from numpy.typing import ArrayLike

from certrom._arithmetic import in_default_arithmetic
from certrom._errors import InputError
from certrom._model.choices import Auto, Estimator, Form, Method, NamedTestSpace
from certrom._model.model import Model
from certrom._offline.build.audit import Audit
from certrom._offline.build.enrichment import Setup
from certrom._offline.build.randomized import Probes
from certrom._offline.greedy.limits import DEFAULT_MAX_SIZE, Limits, Tally
from certrom._offline.greedy.outcome import Outcome, as_build_error, finish, warn_if_uncertified
from certrom._offline.greedy.progress import Progress
from certrom._offline.greedy.tolerance import Tolerance
from certrom._offline.inputs import as_generator, free_rows, system_of
from certrom._offline.inverse import InverseInterpolation
from certrom._offline.numerics.allowance import Allowance
from certrom._offline.options import read_options
from certrom._offline.plan import Plan
from certrom._offline.planner import Planner, refuse_senseless
from certrom._offline.reductor import Reductor
from certrom._offline.snapshots.policy import Policy
from certrom._offline.snapshots.source import LocalSource
from certrom._offline.stability import check_stability
from certrom._problem.problem import Problem
from certrom._problem.solvers import Solver, SolverLike, make_solver
from certrom._problem.solving import PointSolver
from certrom._problem.system import System
from certrom._typing import Array, Seed

#: A vector of unknown origin needs a family of fluxes for each term but one. Past this many, the
#: energy bound is too dear to be the default.
_MOST_FAMILIES = 256
_CHECKED_POINTS = 4


@in_default_arithmetic
def project(
    problem: Problem,
    *,
    primal: ArrayLike | None = None,
    dual: ArrayLike | None = None,
    test: ArrayLike | None = None,
    method: Method | Auto = "auto",
    form: Form | Auto = "auto",
    test_space: NamedTestSpace | Auto | InverseInterpolation = "auto",
    estimator: Estimator | Auto = "auto",
    stability: str | float = "auto",
    failure_probability: float = 1e-9,
    solver: SolverLike = "auto",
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
    refuse_senseless(options)
    system = system_of(problem, is_plain=options.has_own_bound)
    if options.interpolation is not None and isinstance(options.interpolation.points, str):
        raise InputError("project factorises no snapshots: give InverseInterpolation its points.")
    V, Y = _spanning_set(system, primal, "primal"), _spanning_set(system, dual, "dual")
    W = None if test is None else _spanning_set(system, test, "test")
    if options.method == "primal":
        Y = Y[:, :0]
    if options.method == "dual":
        V = V[:, :0]
    backend, bar = make_solver(solver), Progress(progress)
    system = system.solved_by(backend)
    local = LocalSource(system, backend)
    plan_rng, other_rng = as_generator(rng).spawn(2)
    families = (len(system.operator) - 1) * (V.shape[1] + Y.shape[1])
    objection = "it would be dear on so many given vectors" if families > _MOST_FAMILIES else None
    with closing(bar), as_build_error():
        allowance = Allowance(report=bar.announce)
        planner = Planner(system, options, backend, plan_rng, allowance=allowance, grows=False)
        plan = planner.first(objection)
        _check_own_bound(plan, backend, other_rng)
        reductor = _fill(Reductor(plan), V, Y, W)
        data = reductor.data()
        if options.keep_basis:
            data = reductor.with_basis(data)
        tally, audit = Tally(allowance.factorized), Audit(local)
        if plan.is_probed:
            setup = Setup(source=audit, local=local, policy=Policy("direct", local), progress=bar)
            limits = Limits(DEFAULT_MAX_SIZE + V.shape[1] + Y.shape[1])
            data = Probes(plan, 1, other_rng).measure(
                reductor, data, setup, tally, limits, other_rng
            )
        data = audit.checked(data, plan.system)
    model = finish(Outcome(data, "projected"), Tolerance(0, 0), tally.factorizations)
    warn_if_uncertified(model, is_expected=plan.is_uncertified_by_choice)
    return model


def _spanning_set(system: System, vectors: ArrayLike | None, argument: str) -> Array:
    columns = free_rows(system, vectors, argument, dual=argument != "primal")
    if np.iscomplexobj(columns) and system.dtype.kind != "c":
        if columns.imag.any():
            raise InputError(
                f"{argument} is complex, but the problem is real. Give its real and imaginary "
                "parts as separate columns."
            )
        return columns.real
    return columns


def _fill(reductor: Reductor, V: Array, Y: Array, W: Array | None) -> Reductor:
    tests = None if W is None else reductor.spaces.set_test(W)
    reductor.add(V, primal=True)
    reductor.add(Y, primal=False)
    sizes = reductor.sizes
    if reductor.plan.scheme.kind == "saddle":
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
    return reductor


def _check_own_bound(plan: Plan, solver: Solver, rng: np.random.Generator) -> None:
    stability, space = plan.own_bound, plan.system.space
    if stability is None:
        return
    for point in np.vstack([space.middle, space.corners(_CHECKED_POINTS, rng)]):
        if stability(point[None])[0] > 0:
            factored = PointSolver(plan.system, point, solver)
            check_stability(stability, plan.system, point, factored, rng)
            del factored  # before the next is made
