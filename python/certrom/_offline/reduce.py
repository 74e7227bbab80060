"""Builds a model by the greedy loop."""

from __future__ import annotations

import os
import time
from contextlib import ExitStack, suppress
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from certrom._arithmetic import in_default_arithmetic
from certrom._errors import BuildError, InputError, SolveError
from certrom._model.model import Model
from certrom._model.parameters import ParameterSpace
from certrom._offline.allowance import Allowance
from certrom._offline.audit import Audit
from certrom._offline.builder import Builder
from certrom._offline.checkpoint import Checkpoint
from certrom._offline.executors import read_round_size, remote_source
from certrom._offline.greedy import ENRICHMENTS, SCHEDULES, Campaign, Greedy
from certrom._offline.inputs import as_choice, as_count, as_generator, is_count, system_of
from certrom._offline.inverse import InverseInterpolation
from certrom._offline.local.boxes import MAX_DEPTH
from certrom._offline.local.direct import plan_on
from certrom._offline.local.strategy import build_cells
from certrom._offline.local.tree import Budget, read_cells
from certrom._offline.outcome import (
    Outcome,
    as_build_error,
    as_model,
    describe_failure,
    finish,
    optional,
    warn_if_uncertified,
)
from certrom._offline.plan import Plan, Planner
from certrom._offline.progress import Progress
from certrom._offline.randomized import Probes
from certrom._offline.recipe import Options, read_options
from certrom._offline.rival import cheaper_loop
from certrom._offline.solves import LocalSource, Request
from certrom._offline.tolerance import Judge, Tolerance, as_amount
from certrom._offline.training import DEFAULT_POINTS, Training
from certrom._offline.truncate import shortest
from certrom._problem.problem import Problem
from certrom._problem.solvers import Solver, make_solver
from certrom._problem.system import System
from certrom._typing import Reals, Seed

DEFAULT_MAX_SIZE = 500


@in_default_arithmetic
def reduce(
    problem: Problem,
    *,
    rtol: float = 1e-4,
    atol: float = 0.0,
    method: str = "auto",
    form: str = "auto",
    test_space: str | InverseInterpolation = "auto",
    estimator: str = "auto",
    stability: str | float = "auto",
    failure_probability: float = 1e-9,
    schedule: str = "auto",
    enrichment: str = "auto",
    training: Any = None,
    max_size: int = DEFAULT_MAX_SIZE,
    max_factorizations: int | None = None,
    max_seconds: float | None = None,
    solver: Any = "auto",
    rng: Seed = 0,
    progress: bool | None = None,
    keep_basis: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Any = None,
    round_size: int | None = None,
    cells: int | str = 1,
) -> Model:
    """Grow a reduced model until ``norm_bound <= atol + rtol * norm(values)`` on the ranges.

    What "auto" picks, and so sizes and last digits, may change between releases. Ctrl-C ends the
    build early, and gives the model so far.

    Args:
        problem: The full-order problem.
        rtol: The tolerance relative to the norm of the values, in the output product.
        atol: The absolute tolerance.
        method: "auto", "primal", "dual", "primal-dual" or "saddle-point".
        form: "auto", "galerkin" or "general".
        test_space: "auto", "galerkin", "minimal-residual", or an `InverseInterpolation`.
        estimator: "auto", "residual", "energy", "surrogate" or "randomized".
        stability: "auto", "min-theta", "scm", or your own lower bound on the inf-sup constant, as
            a coefficient. That needs the problem's ``inner_product``.
        failure_probability: The chance, at any one point, that the randomized estimator fails.
        schedule: "auto", "simultaneous", "alternate" or "separate".
        enrichment: "auto", "partial" (one dual vector a step) or "full" (one for each output).
        training: How many random points to start from, with the corners; or the points (N, d),
            which are then the only ones to be factorised.
        max_size: The largest order of a matrix that is factorised online.
        max_factorizations: The most points at which the operator is factorised, those of the
            planning included.
        max_seconds: The time after which no further step begins. The search for a certificate gets
            at most a third of it.
        solver: "auto", "splu", "cholmod", or an object with ``factorize``.
        rng: A seed or a generator.
        progress: Whether to show a bar; by default, on a terminal or in a notebook.
        keep_basis: Whether to keep the full-order vectors that `Model.state` needs.
        checkpoint: A file that keeps the snapshots. The same call resumes from it.
        executor: A ``concurrent.futures.Executor`` or a Dask client, which factorises the points.
        round_size: How many well separated points are factorised before the next sweep; by
            default 1, or 4 with an executor.
        cells: The most parts of the ranges to get small spaces of their own, or "auto". That is
            faster online, but the outputs jump, within their bounds, from cell to cell.

    Raises:
        InputError: An option is not valid, or does not apply to the problem.
        BuildError: The operator is singular at a point. Its ``model`` holds the work so far.

    Warns:
        ConvergenceWarning: The build stopped early; ``model.history.reason`` says why.
        CertificationWarning: No certified bound was within reach.
    """
    system, tolerance = system_of(problem), Tolerance.read(rtol, atol)
    options = read_options(
        method=method,
        form=form,
        test_space=test_space,
        estimator=estimator,
        stability=stability,
        failure_probability=failure_probability,
        keep_basis=keep_basis,
    )
    backend, seed = make_solver(solver), int(as_generator(rng).integers(2**63))
    local = LocalSource(system, backend)
    campaign = Campaign(
        source=local,
        local=local,
        progress=Progress(progress),
        schedule=as_choice(schedule, SCHEDULES, "schedule"),
        enrichment=as_choice(enrichment, ENRICHMENTS, "enrichment"),
        round_size=read_round_size(round_size, executor),
        max_size=as_count(max_size, "max_size"),
    )
    if max_factorizations is not None:
        campaign.max_factorizations = as_count(max_factorizations, "max_factorizations")
    if max_seconds is not None:
        max_seconds = as_amount(max_seconds, "max_seconds")
        campaign.deadline = time.monotonic() + max_seconds
    allowance = Allowance(max_seconds, campaign.max_factorizations)
    points, most_cells = _training_points(system, training), read_cells(cells)

    with ExitStack() as cleanup:
        cleanup.callback(campaign.progress.close)
        if executor is not None:
            campaign.source = cleanup.enter_context(remote_source(executor, system, backend))
        if checkpoint is not None:
            settings = {name: getattr(options, name) for name in ("method", "form", "estimator")}
            settings |= {"test_space": options.test, "schedule": schedule, "enrichment": enrichment}
            campaign.source = stored = Checkpoint(
                checkpoint, system, settings, seed, campaign.source
            )
            seed = stored.seed
            cleanup.callback(_flush, stored)
        campaign.source = audit = Audit(campaign.source)
        build = Build(
            system, options, backend, campaign, allowance, tolerance, points, seed, most_cells != 1
        )
        budget = Budget(most_cells, seed, campaign.progress, executor, campaign.deadline)
        outcome = (
            build.run() if most_cells == 1 else build_cells(build, campaign, tolerance, budget)
        )
        with suppress(KeyboardInterrupt), optional("The audit"):
            if not audit.references and outcome.reason == "converged":
                build.probe()
            outcome = replace(outcome, data=audit.checked(outcome.data, build.plan.system))
    model = finish(outcome, tolerance, campaign.factorizations)
    warn_if_uncertified(model, options.estimator)
    return model


def _flush(checkpoint: Checkpoint) -> None:
    with suppress(KeyboardInterrupt):  # the build is over, and its model worth more than the file
        checkpoint.flush()


def _training_points(system: System, training: Any) -> Reals | int:
    if training is None:
        return DEFAULT_POINTS
    if is_count(training):
        return as_count(training, "training")
    points = system.space.as_points(training, "training")[0]
    if not len(points):
        raise InputError("training holds no points. Give some, or leave it out.")
    return points


class Build:
    """Runs the greedy loops of one call: one, and a second where the estimator needs it."""

    def __init__(
        self,
        system: System,
        options: Options,
        solver: Solver,
        campaign: Campaign,
        allowance: Allowance,
        tolerance: Tolerance,
        points: Reals | int,
        seed: int,
        has_cells: bool = False,
    ) -> None:
        self._options, self._campaign, self._tolerance = options, campaign, tolerance
        plan_rng, training_rng, self._rng = np.random.default_rng(seed).spawn(3)
        given = None if isinstance(points, int) else points
        planner = Planner(system, options, solver, plan_rng, points=given, allowance=allowance)
        self._planner: Planner | None = planner
        self._has_cells = has_cells
        # Each attempt at a cell that holds a point has draws of its own, which may fail there.
        self._stages = (2 * campaign.max_size + 1) * (2 * MAX_DEPTH if has_cells else 1)
        with as_build_error():
            self._start(planner.first(), Training(system.space, points, training_rng))
        campaign.factorizations += allowance.factorized

    def _start(self, plan: Plan, training: Training) -> None:
        self._probes, tolerance = None, self._tolerance
        if plan.estimator == "randomized":
            self._probes = Probes(plan, self._stages, self._rng)
            tolerance = self._probes.share(tolerance)
        self._loop = Greedy(Builder(plan), self._campaign, tolerance, training)
        self._rich: Greedy | None = None

    @property
    def plan(self) -> Plan:
        return self._loop.builder.plan

    @property
    def may_choose_points(self) -> bool:
        return not self._loop.training.is_given

    def on_part(
        self, space: ParameterSpace, tolerance: Tolerance, rng: np.random.Generator
    ) -> Build:
        """A new build on a part of the ranges, which keeps to this one's plan."""
        part = copy(self)
        part._planner = None  # cells share the tensors of their certificate's plan
        part._tolerance, part._rng = tolerance, rng
        part._start(plan_on(self.plan, space), Training(space, DEFAULT_POINTS // 4, rng))
        return part

    def refined(self, tolerance: Tolerance) -> Outcome:
        """Go on towards a tighter tolerance, as far as the estimator and the limits allow."""
        self._loop.judge = Judge(self._loop.judge.data, tolerance)
        self._loop.training.restart()
        reason = "error"
        with optional("Refining the model for its cells"):
            reason = self._loop.run()
        return self._so_far(reason)

    def probe(self) -> None:
        """Factorise one point for the audit, as a tolerance may be met without any snapshot."""
        campaign, system = self._campaign, self.plan.system
        if not campaign.factorizations and campaign.limit_reached() is None:
            campaign.factorizations += 1
            no_duals = np.zeros((system.output_count, 0))
            with suppress(SolveError):
                campaign.source([Request(system.reference, no_duals, self.plan.stability)])

    def run(self) -> Outcome:
        try:
            reason = self._loop.run()
            if reason == "rounding" and self._loop.builder.plan.estimator == "energy":
                reason = self._change_to_residuals() or reason
            if reason == "converged":
                reason = self._race()
            if self._probes is not None:
                return self._randomize(self._probes, reason)
            trials = self._loop.training.trials
            coverage = (
                trials.coverage() if reason == "converged" else trials.survey(self._loop.judge)
            )
            return self._so_far(reason, coverage)
        except KeyboardInterrupt:
            return self._so_far("interrupted")
        except (SolveError, MemoryError) as error:
            model = as_model(self._so_far("error"), self._tolerance, self._campaign.factorizations)
            message = f"{describe_failure(error)} The model so far is in this error's .model."
            raise BuildError(message, model) from error

    def _race(self) -> str:
        """Look for a cheaper model than the converged one, which nothing may spoil."""
        try:
            with optional("The search for a cheaper model"):
                self._loop = cheaper_loop(self._loop, self._planner, self._campaign) or self._loop
        except KeyboardInterrupt:
            if self._has_cells:
                return "interrupted"
        return "converged"

    def _so_far(self, reason: str, coverage: float = 0.0) -> Outcome:
        data = self._loop.judge.data
        if self._options.keep_basis:
            data = self._loop.builder.with_basis(data)
        if self._probes is not None and self._rich is not None:
            data = self._probes.certify(data, self._rich.judge.data)
        elif self._probes is not None:
            stated = {"guarantee": "estimate", "estimator": "residual"}
            data = replace(data, description=data.description | stated)
        return Outcome(data, reason, coverage, self._loop.steps, self.plan.may_be_singular)

    def _change_to_residuals(self) -> str | None:
        """The residual bound has a lower floor, so it goes on from the same spaces."""
        if self._options.estimator != "auto" or self._planner is None:
            return None
        plan = self._planner.residual("its rounding floor is above the tolerance")
        if plan.guarantee != "certified":
            return None
        first, builder = self._loop, Builder(plan)
        first.builder.spaces.replay(builder.spaces)
        first.training.restart()
        second = Greedy(builder, self._campaign, self._tolerance, first.training)
        second.steps = [
            replace(step, sizes={name: step.sizes[name] for name in builder.sizes})
            for step in first.steps
        ]
        second.snapshots = first.snapshots
        reason = second.run()
        points = first.training.leading(DEFAULT_POINTS)
        if second.judge(points).ratios.max() <= max(1, first.judge(points).ratios.max()):
            self._loop = second
            return reason
        return None

    def _randomize(self, probes: Probes, reason: str) -> Outcome:
        loop = self._loop
        if probes.are_measured_by(loop.builder.plan):
            self._rich = loop
        else:
            self._rich = probes.enrich(
                loop.builder, self._campaign, loop.judge.tolerance, self._rng
            )
            try:
                rich_reason = self._rich.run()
            finally:
                self._campaign.factorizations += len(self._rich.steps)
            reason = rich_reason if reason == "converged" else reason
        outcome = shortest(self._so_far(reason).data, loop.steps, self._tolerance, self._rng)
        if outcome.reason == "converged":
            return outcome
        return replace(outcome, reason="rounding" if reason == "converged" else reason)
