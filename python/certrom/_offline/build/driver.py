"""Runs the greedy loops that make one model, and keeps the best that they have given."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np

from certrom._errors import SolveError
from certrom._model.choices import Stop
from certrom._model.model import Model
from certrom._model.parameters import ParameterSpace
from certrom._offline.build.enrichment import Loop, Setup
from certrom._offline.build.forecast import FORECAST_POINTS, missing_size
from certrom._offline.build.race import race_cheaper_methods
from certrom._offline.build.randomized import Probes
from certrom._offline.greedy.evaluator import at_sizes
from certrom._offline.greedy.limits import Limits, Tally
from certrom._offline.greedy.outcome import (
    Outcome,
    failed_with,
    optional,
    recorded,
)
from certrom._offline.greedy.progress import Progress
from certrom._offline.greedy.shortest import shortest
from certrom._offline.greedy.tolerance import Tolerance
from certrom._offline.greedy.training import DEFAULT_POINTS, Training
from certrom._offline.plan import Plan
from certrom._offline.planner import Planner
from certrom._offline.reductor import Reductor

#: How often the randomized estimator may tighten its aim, if each output has a tolerance.
_MOST_TIGHTENINGS = 4
_LIMITS = ("max_size", "max_factorizations", "max_seconds")


class Driver:
    """One loop, and others where that one stalls, a rival is cheaper, or probes need one.

    Args:
        stages: Among how many models the randomized estimator may choose with one set of draws.
    """

    def __init__(
        self,
        planner: Planner,
        setup: Setup,
        training: Training,
        tally: Tally,
        stages: int,
        rng: np.random.Generator,
    ) -> None:
        self._planner: Planner | None = planner
        self._setup, self._stages, self.tally = setup, stages, tally
        self._start(self._scheduled(planner.first()), training, rng)
        tally.factorizations += planner.allowance.factorized

    def _scheduled(self, plan: Plan) -> Plan:
        """A schedule that the user has named skips no dual."""
        return plan if self._setup.is_automatic else replace(plan, is_lean=False)

    def _start(self, plan: Plan, training: Training, rng: np.random.Generator) -> None:
        self._rng = rng
        self._probes = Probes(plan, self._stages, rng) if plan.is_probed else None
        self._setup.progress.announce("taking the first snapshot")
        self._loop = self._setup.loop(Reductor(plan), training, self.tally)
        self._rich: Loop | None = None
        #: Ctrl-C has ended a race. The model has converged, but nothing more should be begun.
        self.was_interrupted = False

    @property
    def plan(self) -> Plan:
        return self._loop.subject.plan

    @property
    def may_choose_points(self) -> bool:
        return not self._loop.training.is_given

    def on_part(self, space: ParameterSpace, rng: np.random.Generator) -> Driver:
        """A new, silent driver for a part of the ranges."""
        part = copy(self)
        # Cells share what their certificate has established, so none may plan another.
        part._planner, part._setup = None, replace(self._setup, progress=Progress(False))
        part._start(self.plan.on_part(space), Training(space, DEFAULT_POINTS // 4, rng), rng)
        return part

    def run(self, tolerance: Tolerance, limits: Limits, *, has_cells: bool = False) -> Outcome:
        """Raises BuildError, with the model so far, if a point cannot be solved.

        Args:
            has_cells: Cells will take over if the spaces get full.
        """
        try:
            if self._probes is not None:
                return self._run_with_probes(self._probes, tolerance, limits)
            stop = self._loop.run(tolerance, limits)
            if stop == "rounding":
                stop = self._lower_the_floor(tolerance, limits, has_cells) or stop
            if stop == "max_size" and not has_cells:
                with optional("The build with two separate spaces"):
                    stop = self._separate_the_spaces(tolerance, limits) or stop
            trials = self._loop.training.trials
            if stop != "converged":
                return self._so_far(stop, trials.survey(self._loop.evaluator))
            self._race(limits)
            return self._so_far(stop, trials.passed(self._loop.evaluator))
        except KeyboardInterrupt:
            return self._so_far("interrupted")
        except (SolveError, MemoryError) as error:
            model = Model(recorded(self._so_far("error"), tolerance, self.tally.factorizations))
            raise failed_with(error, model) from error

    def refined(self, tolerance: Tolerance, limits: Limits) -> Outcome:
        """Go on towards a tighter tolerance, as far as the certificate and the limits allow."""
        self._loop.training.restart()
        stop: Stop = "error"
        with optional("Refining the model for its cells"):
            stop = self._loop.run(tolerance, limits)
        return self._so_far(stop)

    def _race(self, limits: Limits) -> None:
        """Look for a cheaper model than the converged one, which nothing may spoil."""
        try:
            with optional("The search for a cheaper model"):
                winner = race_cheaper_methods(
                    self._loop, self._planner, self._setup, self.tally, limits
                )
                self._loop = winner or self._loop
        except KeyboardInterrupt:
            self.was_interrupted = True

    def _so_far(self, stop: Stop, coverage: float = 0.0) -> Outcome:
        data = self._loop.evaluator.data
        if self.plan.options.keep_basis:
            data = self._loop.subject.reductor.with_basis(data)
        if self._probes is not None:
            data = self._probes.certify(data, self._rich.evaluator.data if self._rich else None)
        return Outcome(data, stop, coverage, self._loop.steps, self.plan.may_be_singular)

    def _lower_the_floor(
        self, tolerance: Tolerance, limits: Limits, has_cells: bool
    ) -> Stop | None:
        """Go on from the same spaces with another certificate; None if rounding still stops it."""
        plan = self._planner.with_lower_floor(self.plan) if self._planner else None
        if plan is None:
            return None
        first, reductor = self._loop, Reductor(self._scheduled(plan))
        first.subject.reductor.spaces.replay(reductor.spaces)
        first.training.restart()
        second = self._setup.loop(reductor, first.training, self.tally)
        second.steps = [
            replace(step, sizes={name: step.sizes[name] for name in reductor.sizes})
            for step in first.steps
        ]
        second.subject.snapshots = first.subject.snapshots
        stop = second.run(tolerance, limits)
        # A limit that cut the second loop short is what the user must raise, whichever is kept.
        is_cut_short = stop in _LIMITS and not has_cells
        return stop if self._adopts(second) or is_cut_short else None

    def _separate_the_spaces(self, tolerance: Tolerance, limits: Limits) -> Stop | None:
        """Start again with a space each for states and duals, if twice the vectors may do."""
        first, now = self._loop, self._loop.evaluator
        may_separate = self.plan.is_close_call and self.plan.options.are_all_automatic
        if not (self._planner and may_separate and first.steps):
            return None
        halfway = at_sizes(now.data, first.steps[len(first.steps) // 2].sizes, tolerance)
        if missing_size(halfway, now, first.training.leading(FORECAST_POINTS)) > limits.max_size:
            return None
        if (plan := self._planner.with_two_spaces()) is None:
            return None
        first.training.restart()
        second = self._setup.loop(Reductor(self._scheduled(plan)), first.training, self.tally)
        stop = second.run(tolerance, limits)
        return stop if self._adopts(second) else None

    def _adopts(self, second: Loop) -> bool:
        """Go on with another loop, unless it misses the tolerance by more than the present one."""
        points = self._loop.training.leading(DEFAULT_POINTS)
        theirs, ours = (each.evaluator.ratios(points).max() for each in (second, self._loop))
        if theirs > max(1, ours):
            return False
        self._loop = second
        return True

    def _run_with_probes(self, probes: Probes, tolerance: Tolerance, limits: Limits) -> Outcome:
        """Build a finer model than is asked for, and keep its earliest stage that is enough."""
        loop, aim = self._loop, tolerance
        for _ in range(_MOST_TIGHTENINGS if tolerance.per_output else 1):
            stop = loop.run(probes.share(aim), limits)
            if probes.are_measured_by(self.plan):
                self._rich = loop
            else:
                self._rich = self._rich or probes.richer_loop(
                    loop.subject.reductor, self._setup, self.tally, self._rng
                )
                rich_stop = self._rich.run(probes.rich_share(aim), limits)
                stop = rich_stop if stop == "converged" else stop
            outcome = shortest(self._so_far(stop).data, loop.steps, tolerance, self._rng)
            if outcome.reason == "converged":
                return outcome
            if stop != "converged":
                return replace(outcome, reason=stop)
            # Each output gets the bound of all, which the loops did not measure.
            aim = aim.scaled(0.1)
            loop.training.restart()
            self._rich.training.restart()
        return replace(outcome, reason="rounding")
