"""Builds a model by the greedy loop."""

from __future__ import annotations

import os
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import get_args

import numpy as np

from certrom._arithmetic import in_default_arithmetic
from certrom._model.choices import (
    Auto,
    Enrichment,
    Estimator,
    Form,
    Method,
    NamedTestSpace,
    Schedule,
    Snapshots,
)
from certrom._model.model import Model
from certrom._offline.build.audit import Audit
from certrom._offline.build.driver import Driver
from certrom._offline.build.enrichment import Setup
from certrom._offline.cells.boxes import MAX_DEPTH
from certrom._offline.cells.limits import CellLimits, read_cells
from certrom._offline.cells.strategy import build_cells, build_one
from certrom._offline.greedy.limits import DEFAULT_MAX_SIZE, Limits, Tally, read_limits
from certrom._offline.greedy.outcome import (
    Outcome,
    as_build_error,
    finish,
    optional,
    warn_if_uncertified,
)
from certrom._offline.greedy.progress import Progress
from certrom._offline.greedy.tolerance import DEFAULT_RTOL, AmountsLike, Tolerance
from certrom._offline.greedy.training import DEFAULT_POINTS, Training, read_training
from certrom._offline.inputs import (
    as_choice,
    as_flag,
    as_generator,
    system_of,
)
from certrom._offline.inverse import InverseInterpolation
from certrom._offline.numerics.allowance import Allowance
from certrom._offline.options import read_options
from certrom._offline.planner import Planner, is_sampled, refuse_senseless
from certrom._offline.sampled.build import SampledBuild
from certrom._offline.sampled.calls import Calls
from certrom._offline.snapshots.checkpoint import Checkpoint
from certrom._offline.snapshots.executors import read_round_size, remote_source
from certrom._offline.snapshots.policy import Policy
from certrom._offline.snapshots.source import LocalSource, Source
from certrom._problem.problem import Problem
from certrom._problem.solvers import Direct, SolverLike, make_solver
from certrom._problem.system import System
from certrom._typing import ExecutorLike, Points, Seed


@in_default_arithmetic
def reduce(
    problem: Problem,
    *,
    rtol: AmountsLike = DEFAULT_RTOL,
    atol: AmountsLike = 0.0,
    per_output: bool = False,
    method: Method | Auto = "auto",
    form: Form | Auto = "auto",
    test_space: NamedTestSpace | Auto | InverseInterpolation = "auto",
    estimator: Estimator | Auto = "auto",
    stability: str | float = "auto",
    failure_probability: float = 1e-9,
    schedule: Schedule = "auto",
    enrichment: Enrichment = "auto",
    training: Points | int | None = None,
    max_size: int = DEFAULT_MAX_SIZE,
    max_factorizations: int | None = None,
    max_seconds: float | None = None,
    solver: SolverLike = "auto",
    rng: Seed = 0,
    progress: bool | None = None,
    keep_basis: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: ExecutorLike | None = None,
    round_size: int | None = None,
    cells: int | Auto = 1,
    tune: bool = False,
    snapshots: Snapshots = "auto",
) -> Model:
    """Grow a reduced model until ``norm_bound <= atol + rtol * norm(values)`` on the ranges.

    That is asked of each load, and the values are counted without their offset. What "auto" picks,
    and so sizes and last digits, may change between releases. Ctrl-C ends the build early, and
    gives the model so far.

    Args:
        problem: The full-order problem.
        rtol: The tolerance relative to the norm of the values, in the output product.
        atol: The absolute tolerance. Both may be arrays (l,) or (l, m), or mappings by the names of
            the outputs, which implies `per_output`. A name that is left out gets the default.
        per_output: Whether to ask for ``bounds <= atol + rtol * abs(values)`` entry by entry. Since
            outputs cross zero, each counts as at least a tenth of its median size on the ranges.
        method: "auto", "primal", "dual", "primal-dual" or "saddle-point".
        form: "auto", "galerkin" or "general".
        test_space: "auto", "galerkin", "minimal-residual", or an `InverseInterpolation`.
        estimator: "auto", "residual", "energy", "surrogate", "randomized" or "sampled".
        stability: "auto", "min-theta", "scm", or your own lower bound on the inf-sup constant, as
            a coefficient. That needs the problem's ``inner_product``.
        failure_probability: The chance, at any one point, that the randomized estimator fails.
        schedule: "auto", "simultaneous", "alternate" or "separate".
        enrichment: "auto", "partial" (one mix of the loads and one of the outputs a step) or
            "full" (all of both).
        training: How many random points to start from, with the corners; or the points (N, d),
            which are then the only ones to get snapshots.
        max_size: The largest order of a matrix that is factorised online.
        max_factorizations: The most points at which the operator is factorised, those of the
            planning included. Iterations count by what they cost.
        max_seconds: The time after which no further step begins. The search for a certificate gets
            at most a third of it.
        solver: "auto", "splu", "cholmod", "rslab", or an object with ``factorize``.
        rng: A seed or a generator.
        progress: Whether to show a bar; by default, on a terminal or in a notebook.
        keep_basis: Whether to keep the full-order vectors that `Model.state` needs.
        checkpoint: A file that keeps the snapshots, and an assembler's calls. The same call
            resumes from it.
        executor: A ``concurrent.futures.Executor`` or a Dask client, which assembles and solves at
            the points.
        round_size: How many well separated points are solved at before the next sweep; by
            default 1, or 4 with an executor.
        cells: The most parts of the ranges to get small spaces of their own, or "auto". That is
            faster online, but the outputs jump, within their bounds, from cell to cell.
        tune: Whether to go on to a finer model, and search it for the smallest subspaces that
            meet the tolerance. That takes several times as long, and never gives a dearer model.
        snapshots: "direct" factorises the operator at each step. "iterative" first tries to improve
            the reduced solution with the factors at hand. "auto" does that where it pays, unless
            you name a method, a schedule or an enrichment, or pass a solver of your own.

    Raises:
        InputError: An option is not valid, or does not apply to the problem.
        BuildError: The operator is singular at a point, or an assembler is far too noisy or rough
            for the tolerance. Its ``model`` holds the work so far, if there is any.

    Warns:
        ConvergenceWarning: The build stopped early; ``model.history.reason`` says why.
        CertificationWarning: No certified bound was within reach.
    """
    system, box = system_of(problem, needs_terms=False), problem._black_box
    names = system.output_names, problem.input_names
    tolerance = Tolerance.read(rtol, atol, per_output, names, Tolerance(DEFAULT_RTOL, 0.0))
    options = read_options(
        method=method,
        form=form,
        test_space=test_space,
        estimator=estimator,
        stability=stability,
        failure_probability=failure_probability,
        keep_basis=keep_basis,
    )
    refuse_senseless(options)
    most_cells, tune = read_cells(cells), as_flag(tune, "tune")
    others = {"cells": most_cells != 1, "tune": tune, "schedule": schedule == "separate"}
    samples = is_sampled(options, box is None, others)
    if options.has_own_bound:  # that refers to the rows as they were given
        system = system_of(problem, is_plain=True)
    backend, seed = make_solver(solver), int(as_generator(rng).integers(2**63))
    system = system.solved_by(backend)
    local, tally = LocalSource(system, backend), Tally()
    snapshots = as_choice(snapshots, get_args(Snapshots), "snapshots")
    # A named method is done as published, and what a user's solver costs is not known.
    is_free = method == schedule == enrichment == "auto" and isinstance(backend, Direct)
    snapshots = snapshots if is_free or snapshots != "auto" else "direct"
    setup = Setup(
        source=local,
        local=local,
        policy=Policy(snapshots, local),
        progress=Progress(progress),
        schedule=as_choice(schedule, get_args(Schedule), "schedule"),
        enrichment=as_choice(enrichment, get_args(Enrichment), "enrichment"),
        round_size=read_round_size(round_size, executor),
    )
    limits = read_limits(max_size, max_factorizations, max_seconds)
    allowance = Allowance(max_seconds, limits.max_factorizations, setup.progress.announce)
    points, audit = read_training(system.space, training, DEFAULT_POINTS), Audit(local)

    with ExitStack() as cleanup:
        cleanup.callback(setup.progress.close)
        setup.progress.announce("setting up")
        stored = None
        if checkpoint is not None:
            settings = {name: getattr(options, name) for name in ("method", "form", "estimator")}
            settings |= {"test_space": options.test, "schedule": schedule, "enrichment": enrichment}
            identity = None if box is None else box.identity
            stored = Checkpoint(checkpoint, system, settings, seed, local, identity)
            seed = stored.seed
            cleanup.callback(stored.close)

        def setup_for(system: System) -> Setup:
            """Each fit of an assembler is a system of its own."""
            own = local if system is local.system else LocalSource(system, backend)
            source: Source = own
            if executor is not None:
                source = cleanup.enter_context(remote_source(executor, own))
            if stored is not None:
                stored.source, source = source, stored
            if box is None:  # the calibration judges a fit
                audit.source, source = source, audit
            return replace(setup, source=source, local=own, policy=Policy(snapshots, own))

        plan_rng, training_rng, other_rng = np.random.default_rng(seed).spawn(3)
        candidates = Training(system.space, points, training_rng)
        if samples:
            calls = Calls(executor, stored, setup.progress)
            build = SampledBuild(
                system,
                box,
                options,
                backend,
                setup_for,
                calls,
                candidates,
                tolerance,
                limits,
                tally,
            )
            with as_build_error():
                outcome = build.run(other_rng)
            if box is None:
                outcome = replace(outcome, data=audit.checked(outcome.data, system))
            is_expected = True
        else:
            planner = Planner(
                system,
                options,
                backend,
                plan_rng,
                points=None if isinstance(points, int) else points,
                allowance=allowance,
                allowed=tolerance.allowed if tolerance.per_output else None,
                max_size=limits.max_size,
            )
            # Each attempt at a cell that holds a point has draws of its own, which may fail there.
            stages = (2 * limits.max_size + 1) * (1 if most_cells == 1 else 2 * MAX_DEPTH)
            with as_build_error():
                driver = Driver(planner, setup_for(system), candidates, tally, stages, other_rng)
            means = CellLimits(most_cells, seed, setup.progress, executor, limits.deadline, tune)
            outcome = (build_one if most_cells == 1 else build_cells)(
                driver, tolerance, limits, means
            )
            outcome = _audited(outcome, audit, driver, limits, setup.progress)
            is_expected = driver.plan.is_uncertified_by_choice
    model = finish(outcome, tolerance, tally.factorizations)
    warn_if_uncertified(model, is_expected=is_expected)
    return model


def _audited(
    outcome: Outcome, audit: Audit, driver: Driver, limits: Limits, progress: Progress
) -> Outcome:
    tally = driver.tally
    with suppress(KeyboardInterrupt), optional("The audit"):
        progress.announce("auditing the model")
        if outcome.reason == "converged" and not (tally.factorizations or limits.reached(tally)):
            tally.factorizations += 1
            audit.probe(driver.plan)
        return replace(outcome, data=audit.checked(outcome.data, driver.plan.system))
    return outcome
