"""The greedy loop: evaluate the model, extend it where it is worst, and try fresh points."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from typing import Any, Generic, Literal, NamedTuple, Protocol, TypeVar

import numpy as np

from certrom._errors import SolveError
from certrom._model.choices import Stop
from certrom._model.history import Step
from certrom._offline.greedy.judge import Judge, Sweep
from certrom._offline.greedy.limits import Limits, Tally
from certrom._offline.greedy.progress import Progress
from certrom._offline.greedy.tolerance import Tolerance
from certrom._offline.greedy.training import Training
from certrom._typing import Reals

#: A decisive extension leaves only rounding errors at its point. If the bound keeps this share of
#: itself all the same, the extension has stalled.
_STALL = 0.75
_PATIENCE = 3
#: The loop ends after this many turns in which no space has grown.
_MOST_IDLE_TURNS = 48


class Work(NamedTuple):
    """What a snapshot took. The price of its iterations is in factorisations."""

    is_factorized: bool
    iterations: int
    price: float


class Extension(NamedTuple):
    """What one round has added to a model.

    Attributes:
        points: Those that were solved at, which need not be those asked for.
        sizes: The sizes of the spaces after each of them.
        effect: What to expect at the first point: a bound at its floor, no promise, or no change.
        obstacle: The reason to stop if that point was not helped; None to give up only there.
    """

    points: Reals
    sizes: Sequence[Mapping[str, int]]
    work: Sequence[Work]
    effect: Literal["decisive", "partial", "none"]
    obstacle: Stop | None


OwnJudge = TypeVar("OwnJudge", bound=Judge)


class Extensible(Protocol[OwnJudge]):
    """All that the loop knows of a model under construction."""

    @property
    def sizes(self) -> Mapping[str, int]: ...

    def evaluator(self, tolerance: Tolerance) -> OwnJudge:
        """The model as it now is, for the loop to evaluate."""

    def is_full(self, max_size: int) -> bool:
        """Whether no space may grow."""

    def extend(self, points: Reals, current: OwnJudge, step: int, max_size: int) -> Extension:
        """Improve it at some points, the worst first, after `step` earlier ones."""


Subject = TypeVar("Subject", bound=Extensible[Any])


class Greedy(Generic[Subject, OwnJudge]):
    """Extends one model until it meets a tolerance.

    Args:
        round_size: How many points are solved at between two sweeps.

    Attributes:
        evaluator: The latest complete model, which survives an error or an interruption.
        steps: What was done so far.
    """

    def __init__(
        self,
        subject: Subject,
        training: Training,
        tally: Tally,
        progress: Progress,
        round_size: int,
    ) -> None:
        self.subject, self.training = subject, training
        self._tally, self._progress, self._round_size = tally, progress, round_size
        self.evaluator: OwnJudge = subject.evaluator(Tolerance(0, 0))
        self.steps: list[Step] = []
        self._stalls = 0

    def run(self, tolerance: Tolerance, limits: Limits) -> Stop:
        """Go on from where the last call stopped. Restart the training for a new tolerance."""
        self.evaluator, training = self.evaluator.against(tolerance), self.training
        idle, sizes = 0, self.subject.sizes
        while True:
            idle, sizes = idle + 1 if self.subject.sizes == sizes else 0, self.subject.sizes
            if idle > _MOST_IDLE_TURNS:
                return training.obstacle or "rounding"
            if idle > 2 and limits.reached(self._tally) == "max_seconds":
                return "max_seconds"
            count = max(1, limits.points_left(self._tally, self._round_size))
            points = training.worst(self.evaluator, count)
            if not len(points):
                if not training.climb(self.evaluator) and (stop := training.trial(self.evaluator)):
                    return stop
                continue
            sweep = self.evaluator(points[:1])
            if 2 * sweep.floors[0] >= sweep.bounds[0]:
                training.give_up_near(points[0], sweep)
                continue
            if self.subject.is_full(limits.max_size):
                return "max_size"
            if stop := limits.reached(self._tally) or self._round(points, limits.max_size):
                return stop

    def _round(self, points: Reals, max_size: int) -> Stop | None:
        previous = self.evaluator
        try:
            extension = self.subject.extend(points, previous, len(self.steps), max_size)
        except SolveError as error:
            if "singular" in str(error) and self.training.drop_poles(points):
                return None
            raise
        spent = self._tally.factorizations
        self._tally.factorizations += sum(each.is_factorized for each in extension.work)
        self._tally.iterated += sum(each.price for each in extension.work)
        self.evaluator = self.subject.evaluator(previous.tolerance)
        before, after = previous(extension.points), self.evaluator(extension.points[:1])
        self._record(extension, before, spent)
        if after.ratios[0] <= 1 or extension.effect == "partial":
            return None
        if extension.effect == "decisive":
            # The bounds may be those of two unlike outputs or loads, and the ratios are not.
            if after.bounds[0] < _STALL * before.bounds[0] or (
                previous.has_several and after.ratios[0] < _STALL * before.ratios[0]
            ):
                return None
            self._stalls += 1
            if self._stalls < _PATIENCE:
                return None
        if extension.obstacle is None:
            self.training.give_up_near(extension.points[0], after)
        return extension.obstacle

    def _record(self, extension: Extension, before: Sweep, factorizations: int) -> None:
        tally, points = self._tally, extension.points
        with np.errstate(all="ignore"):
            relative = np.nan_to_num(before.bounds / before.norms, nan=np.inf, posinf=np.inf)
        for index, (is_factorized, iterations, _) in enumerate(extension.work):
            factorizations += is_factorized
            step = Step(
                point=tuple(points[index].tolist()),
                bound=float(before.bounds[index]),
                relative_bound=float(relative[index]),
                sizes=extension.sizes[index],
                factorizations=factorizations,
                iterations=iterations,
                cost=round(self.evaluator.cost),
                seconds=time.monotonic() - tally.started,
            )
            self.steps.append(step)
        self._progress.update(before.ratios[0], relative[0], self.evaluator.size)
