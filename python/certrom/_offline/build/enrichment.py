"""Extends a reductor by snapshots: which ones are taken, and which spaces get them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from certrom._model.choices import Enrichment, Schedule, Stop
from certrom._model.data import ModelData
from certrom._model.layout import Tensor
from certrom._offline.build.mixes import load_mixes, output_mixes
from certrom._offline.greedy.evaluator import Evaluator
from certrom._offline.greedy.limits import Tally
from certrom._offline.greedy.loop import Extension, Greedy, Work
from certrom._offline.greedy.progress import Progress
from certrom._offline.greedy.tolerance import Tolerance
from certrom._offline.greedy.training import Training
from certrom._offline.reductor import Reductor
from certrom._offline.snapshots.policy import Policy
from certrom._offline.snapshots.source import LocalSource, Request, Snapshot, Source
from certrom._typing import Array, Reals

_SEPARATE_POINTS = 4000
#: From this many unknowns on, a factorisation is worth more than a little online time.
_LARGE_SYSTEM = 100_000
_SMALL_MODEL = 64
#: Below this multiple of what no dual vector lowers, a dual factor is not worth a larger space.
_WORTH_A_DUAL = 1.4
#: A floor above this share of the tolerance would leave too little of it for the spaces.
_NEAR_FLOOR = 0.3
_NEARLY_MET = 1.5
#: A point that one vector brings this far below the tolerance gets no more.
_AMPLY_MET = 0.3

Loop: TypeAlias = "Greedy[Enricher, Evaluator]"


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What the loops of one call have in common.

    Attributes:
        local: Holds factors in this process, for an interpolated inverse to take.
    """

    source: Source
    local: LocalSource
    policy: Policy
    progress: Progress
    schedule: Schedule = "auto"
    enrichment: Enrichment = "auto"
    round_size: int = 1

    @property
    def is_automatic(self) -> bool:
        """Whether the user has left it open which snapshots are taken."""
        return self.schedule == self.enrichment == "auto"

    def loop(self, reductor: Reductor, training: Training, tally: Tally) -> Loop:
        enricher = Enricher(reductor, self, training)
        return Greedy(enricher, training, tally, self.progress, self.round_size)


class Enricher:
    """A reductor as the greedy loop sees it.

    Attributes:
        snapshots: Those taken so far, kept so that another method can start from them without
            factorising. None once the system or the model is too large for that to pay.
    """

    def __init__(self, reductor: Reductor, setup: Setup, training: Training) -> None:
        self.reductor, self.plan = reductor, reductor.plan
        self._setup, self._training = setup, training
        self._is_large = self.plan.system.size >= _LARGE_SYSTEM
        self.snapshots: list[Snapshot] | None = None if self._is_large else []
        scheme = self.plan.scheme
        self._sides = [True] * scheme.has_primal + [False] * scheme.has_dual  # primal or not
        is_joint = (scheme.method, scheme.kind) == ("saddle-point", "single")
        self._shares_columns = is_joint and self.plan.system.is_collocated  # so it needs no duals
        # The separate schedule picks its points by each residual alone, which takes a second model.
        self._guide: Reductor | None = None
        self._latest: Reals | None = None  # the point of the latest exact primal vector
        self._on_trial: tuple[Reals, float] | None = None  # an iterated point, and its ratio before
        if setup.schedule == "separate" and len(self._sides) == 2:
            self._guide = Reductor(self.plan.with_separate_residuals())

    @property
    def sizes(self) -> dict[str, int]:
        return self.reductor.sizes

    def data(self) -> ModelData:
        return self.reductor.data()

    def evaluator(self, tolerance: Tolerance) -> Evaluator:
        return Evaluator(self.data(), tolerance)

    def is_full(self, max_size: int) -> bool:
        return all(self._are_full(max_size))

    def extend(self, points: Reals, current: Evaluator, step: int, max_size: int) -> Extension:
        guide = current
        if self.reductor.is_lean and self._floor_is_near(current):
            self.reductor.is_lean = False
        if self._guide is not None:
            guide = Evaluator(self._guide.data(), current.tolerance)
            points = self._separate_points(guide, step, len(points))
        snapshots, work = self._take(points, guide, current)
        if self.snapshots is not None:
            may_race = current.core.size <= _SMALL_MODEL or self.plan.is_close_call
            self.snapshots = self.snapshots + snapshots if may_race else None
        grown, sizes = [], []
        for index, snapshot in enumerate(snapshots):
            if self.plan.first_size and self._setup.is_automatic:
                grown.append(self._enrich_sparingly(snapshot, current, max_size))
            else:
                grown.append(self._enrich(snapshot, step + index, max_size))
            sizes.append(self.sizes)
            if snapshot.is_factorized and True in grown[-1]:
                self._latest = snapshot.point

        obstacle: Stop | None = None if self._guide is None else "rounding"
        obstacle = "max_size" if any(self._are_full(max_size)) else obstacle
        # A checkpoint or a race may serve other points than those asked for.
        taken = np.array([snapshot.point for snapshot in snapshots])
        is_as_asked = np.array_equal(taken, points)
        if not snapshots[0].is_factorized:  # only an exact snapshot can show that nothing helps
            self._on_trial = taken[:1], float(current.ratios(taken[:1])[0])
            return Extension(taken, sizes, work, "partial", obstacle)
        if is_as_asked and not grown[0]:
            return Extension(taken, sizes, work, "none", obstacle)
        # The primal snapshots of all the loads remove the primal residual at their point.
        is_whole = snapshots[0].primal.shape[1] == self.plan.system.load_count
        is_whole = is_whole and not self.plan.first_size  # that may have taken only a part of them
        is_decisive = is_as_asked and is_whole and True in grown[0] and self._guide is None
        return Extension(taken, sizes, work, "decisive" if is_decisive else "partial", obstacle)

    def _take(
        self, points: Reals, guide: Evaluator, current: Evaluator
    ) -> tuple[list[Snapshot], list[Work]]:
        policy, (cell,) = self._setup.policy, current.data.cells
        if self._on_trial is not None:
            (latest, before), self._on_trial = self._on_trial, None
            policy.judge(before, current.ratios(latest)[0])
        own = [self.reductor.own_functionals(cell, point) for point in points]
        pairs = zip((self._request(guide, point) for point in points), own, strict=True)
        requests = [each._replace(functionals=more) for each, more in pairs]
        snapshots = self._setup.source(
            policy.prepare(self.reductor, requests, current.ratios(points))
        )
        priced = zip(snapshots, policy.learn(snapshots), strict=True)
        return snapshots, [
            Work(each.is_factorized, each.iterations, price) for each, price in priced
        ]

    def _floor_is_near(self, current: Evaluator) -> bool:
        """Whether the outputs that get no solves leave a floor that comes near the tolerance.

        It shows at each snapshot from the first on, while there is time to take their duals.
        """
        if self._latest is None:
            return False
        if not (unreachable := self.reductor.unreachable(current.data.cells[0], self._latest)):
            return False
        sweep = current(self._latest[None])
        with np.errstate(all="ignore"):
            return bool(sweep.ratios[0] * (unreachable / sweep.dual[0]) > _NEAR_FLOOR)

    def _are_full(self, max_size: int) -> list[bool]:
        return [self.reductor.room(max_size, primal=side) <= 0 for side in self._sides]

    def _turn(self, step: int) -> list[bool]:
        """The sides, primal or not, that are due at a step, counted from 0."""
        if self._setup.schedule in ("auto", "simultaneous") or len(self._sides) == 1:
            return self._sides
        return [step % 2 == 1]

    def _separate_points(self, guide: Evaluator, step: int, count: int) -> Reals:
        """Where the primal, or the dual, residual alone is largest."""
        pool = self._training.leading(_SEPARATE_POINTS)
        sweep = guide(pool)
        ranks = {True: np.argsort(-sweep.primal), False: np.argsort(-sweep.dual)}
        turns = [self._turn(step + index)[0] for index in range(count)]
        return pool[[ranks[primal][index // 2] for index, primal in enumerate(turns)]]

    def _spares_dual(self, evaluator: Evaluator, point: Reals) -> bool:
        """Whether a dual vector at a point is not worth its place in the spaces."""
        sweep = evaluator(point[None])
        if unreachable := self.reductor.unreachable(evaluator.data.cells[0], point):
            return bool(sweep.dual[0] < _WORTH_A_DUAL * unreachable)
        # The last steps only flatten peaks that are barely too high, which one vector does.
        is_automatic = self.plan.is_lean and not self._is_large
        return bool(is_automatic and sweep.ratios[0] < _NEARLY_MET)

    def _request(self, evaluator: Evaluator, point: Reals) -> Request:
        loads = None
        if self.plan.system.load_count > 1 and self._setup.enrichment != "full":
            urgency = evaluator.urgency(point)
            if self._shares_columns and evaluator.tolerance.per_output:
                urgency = np.maximum(urgency, urgency.T)
            loads = load_mixes(evaluator.load_gram(point), urgency, self._setup.enrichment)
        combinations = self._combinations(evaluator, point)
        return Request(point, combinations, self.plan.own_bound, loads=loads)

    def _combinations(self, evaluator: Evaluator, point: Reals) -> Array | None:
        """The output directions whose duals are wanted at a point; None for all."""
        directions, enrichment = self.plan.directions, self._setup.enrichment
        none = np.zeros((self.plan.system.output_count, 0))
        if not self.plan.scheme.has_dual or self._shares_columns:
            return none
        if enrichment == "full":
            return None
        may_spare = enrichment == "auto" and self.plan.scheme.has_primal
        if may_spare and self._spares_dual(evaluator, point):
            return none
        (cell,), loads = evaluator.data.cells, self.plan.system.load_count
        is_by_output = (
            evaluator.tolerance.per_output and Tensor.DIRECTIONS_SPREAD not in cell.tensors
        )
        urgency = evaluator.urgency(point) if is_by_output else None
        worst = output_mixes(evaluator.gram(point), urgency, enrichment, loads, self._is_large)
        return directions.combinations(cell, worst)

    def _enrich_sparingly(
        self, snapshot: Snapshot, current: Evaluator, max_size: int
    ) -> list[bool]:
        """The last dual vector, and the others only if the point still needs them.

        On a resonance all the solutions are nearly one mode, which that vector brings in.
        """
        rest, last = np.hsplit(snapshot.dual, [-1])
        grown = [False] * (self.reductor.add(last, primal=False, limit=max_size) > 0)
        if grown and self.evaluator(current.tolerance).ratios(snapshot.point[None]) < _AMPLY_MET:
            return grown
        return grown + self._enrich(snapshot._replace(dual=rest), 0, max_size)

    def _enrich(self, snapshot: Snapshot, step: int, max_size: int) -> list[bool]:
        """Returns the sides that grew. If the one that is due cannot, the other takes its turn."""
        if self.plan.interpolant and self.plan.interpolates_snapshots:
            factor = self._setup.local.factor(tuple(snapshot.point))
            self.plan.interpolant.add(snapshot.point, factor)

        def grows(primal: bool) -> bool:
            vectors = snapshot.primal if primal else snapshot.dual
            if self._guide is not None:
                self._guide.add(vectors, primal=primal, limit=max_size)
            return (
                self.reductor.add(vectors, primal=primal, point=snapshot.point, limit=max_size) > 0
            )

        due = self._turn(step)
        return list(filter(grows, due)) or [s for s in self._sides if s not in due and grows(s)]
