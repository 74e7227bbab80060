"""The greedy loop: find the worst point, factorise there once, enrich, and try fresh points."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace

import numpy as np

from certrom._model.history import Step
from certrom._offline.builder import Builder
from certrom._offline.plan import Plan
from certrom._offline.progress import Progress
from certrom._offline.recipe import Recipe
from certrom._offline.solves import LocalSource, Request, Snapshot, Source
from certrom._offline.tolerance import Judge, Sweep, Tolerance
from certrom._offline.training import Training
from certrom._typing import Array, Reals

SCHEDULES = ("auto", "simultaneous", "alternate", "separate")
ENRICHMENTS = ("auto", "partial", "full")

#: A snapshot removes the primal residual at its point. A bound that keeps this share of itself
#: all the same is made of rounding errors.
_STALL = 0.75
_PATIENCE = 3
#: The loop ends after this many turns in which no space has grown.
_MOST_IDLE_TURNS = 48
_SEPARATE_POINTS = 4000
#: From this many unknowns on, a factorisation is worth more than a little online time.
_LARGE_SYSTEM = 100_000
_SMALL_MODEL = 64
_TIE = 0.999
_NEARLY_WORST = 0.7


@dataclass(kw_only=True)
class Campaign:
    """The rules and the resources of a build, and what its loops have used of them."""

    source: Source
    local: LocalSource
    progress: Progress
    schedule: str = "auto"
    enrichment: str = "auto"
    round_size: int = 1
    max_size: int
    max_factorizations: int | None = None
    deadline: float | None = None
    started: float = field(default_factory=time.monotonic)
    factorizations: int = 0

    def limit_reached(self) -> str | None:
        if self.allowance() <= 0:
            return "max_factorizations"
        if self.deadline is not None and time.monotonic() >= self.deadline:
            return "max_seconds"
        return None

    def allowance(self) -> int:
        """How many points the next round may factorise."""
        if self.max_factorizations is None:
            return self.round_size
        return min(self.round_size, self.max_factorizations - self.factorizations)


class Greedy:
    """Grows the spaces of one builder.

    Attributes:
        judge: The latest complete model, which survives an error or an interruption.
        steps: What was done so far.
        snapshots: Theirs, for a second loop to start from; None once the model is large.
    """

    def __init__(
        self, builder: Builder, campaign: Campaign, tolerance: Tolerance, training: Training
    ) -> None:
        self.builder, self.training = builder, training
        self._campaign, self._plan = campaign, builder.plan
        self.judge = Judge(builder.data(), tolerance)
        self.steps: list[Step] = []
        self._is_large = self._plan.system.size >= _LARGE_SYSTEM
        self.snapshots: list[Snapshot] | None = None if self._is_large else []
        self._stalls = 0
        recipe = self._plan.recipe
        self._kinds = [True] * recipe.has_primal + [False] * recipe.has_dual  # primal or not
        self._guide: Builder | None = None
        if campaign.schedule == "separate" and len(self._kinds) == 2:
            self._guide = Builder(_independent(self._plan))

    def run(self) -> str:
        """Returns the reason for stopping."""
        campaign, training = self._campaign, self.training
        idle, sizes = 0, self.builder.sizes
        while True:
            idle, sizes = idle + 1 if self.builder.sizes == sizes else 0, self.builder.sizes
            if idle > _MOST_IDLE_TURNS:
                return training.obstacle or "rounding"
            if idle > 2 and campaign.limit_reached() == "max_seconds":
                return "max_seconds"
            points = training.worst(self.judge, max(1, campaign.allowance()))
            if not len(points):
                if not training.climb(self.judge) and (reason := training.trial(self.judge)):
                    return reason
                continue
            sweep = self.judge(points[:1])
            if 2 * sweep.floors[0] >= sweep.bounds[0]:
                training.excuse(points[0], sweep)
                continue
            if all(self.builder.room(campaign.max_size, primal=kind) <= 0 for kind in self._kinds):
                return "max_size"
            if reason := campaign.limit_reached() or self._round(points):
                return reason

    def _round(self, points: Reals) -> str | None:
        campaign, guide = self._campaign, self.judge
        if self._guide is not None:
            guide = Judge(self._guide.data(), self.judge.tolerance)
            points = self._separate_points(guide, len(points))
        before = self.judge(points)
        stability = self._plan.stability
        own_bound = stability if stability is not None and stability.expression else None
        requests = [Request(point, self._combinations(guide, point), own_bound) for point in points]
        snapshots = campaign.source(requests)
        campaign.factorizations += len(snapshots)
        is_short = self.judge.core.size <= _SMALL_MODEL
        if self.snapshots is not None:
            self.snapshots = self.snapshots + snapshots if is_short else None
        grown, sizes = [], []
        for index, snapshot in enumerate(snapshots):
            grown.append(self._enrich(snapshot, len(self.steps) + index))
            sizes.append(self.builder.sizes)
        previous, self.judge = self.judge, Judge(self.builder.data(), self.judge.tolerance)

        # A checkpoint made on other kernels may hold other points than those asked for.
        taken = np.array([snapshot.point for snapshot in snapshots])
        if not np.array_equal(taken, points):
            self._record(taken, previous(taken), sizes)
            return None
        self._record(points, before, sizes)
        return self._judge_progress(points[:1], before, grown[0])

    def _judge_progress(self, point: Reals, before: Sweep, grown: list[bool]) -> str | None:
        """Give up on a point whose snapshots add nothing, or have too often failed to help."""
        after = self.judge(point)
        if after.ratios[0] <= 1:
            return None
        if grown:
            helped = after.bounds[0] < _STALL * before.bounds[0]
            if helped or True not in grown or self._guide is not None:
                return None
            self._stalls += 1
            if self._stalls < _PATIENCE:
                return None
        if any(self.builder.room(self._campaign.max_size, primal=k) <= 0 for k in self._kinds):
            return "max_size"
        if self._guide is not None:
            return "rounding"
        self.training.excuse(point[0], after)
        return None

    def _turn(self, step: int) -> list[bool]:
        """The kinds of enrichment that are due at a step, counted from 0."""
        if self._campaign.schedule in ("auto", "simultaneous") or len(self._kinds) == 1:
            return self._kinds
        return [step % 2 == 1]

    def _separate_points(self, guide: Judge, count: int) -> Reals:
        """Where the primal, or the dual, residual alone is largest."""
        pool = self.training.leading(_SEPARATE_POINTS)
        sweep = guide(pool)
        ranks = {True: np.argsort(-sweep.primal), False: np.argsort(-sweep.dual)}
        turns = [self._turn(len(self.steps) + index)[0] for index in range(count)]
        return pool[[ranks[primal][index // 2] for index, primal in enumerate(turns)]]

    def _combinations(self, judge: Judge, point: Reals) -> Array | None:
        """The output directions whose duals are wanted at a point; None for all."""
        directions, enrichment = self._plan.directions, self._campaign.enrichment
        none = np.zeros((self._plan.system.output_count, 0))
        if not self._plan.recipe.has_dual:
            return none
        if enrichment == "full":
            return None
        if enrichment == "auto" and self._plan.recipe.has_primal:
            unreachable = directions.unreachable(point)
            if unreachable and judge(point[None]).dual[0] < 1.2 * unreachable:
                return none
        gram = judge.gram(point)
        if not np.isfinite(gram).all():
            gram = np.ones_like(gram)
        return directions.combinations(_worst_directions(gram, enrichment, self._is_large))

    def _enrich(self, snapshot: Snapshot, step: int) -> list[bool]:
        """Returns the kinds that grew. One that is not due stands in if the other has run dry."""
        interpolant, interpolation = self._plan.interpolant, self._plan.options.interpolation
        if interpolant and interpolation and isinstance(interpolation.points, str):
            interpolant.add(snapshot.point, self._campaign.local.factored(snapshot.point))
        due = self._turn(step)
        grown = [kind for kind in due if self._add(snapshot, primal=kind)]
        return grown or [k for k in self._kinds if k not in due and self._add(snapshot, primal=k)]

    def _add(self, snapshot: Snapshot, *, primal: bool) -> int:
        vectors, limit = snapshot.primal if primal else snapshot.dual, self._campaign.max_size
        if self._guide is not None:
            self._guide.add(vectors, primal=primal, limit=limit)
        return self.builder.add(vectors, primal=primal, point=snapshot.point, limit=limit)

    def _record(self, points: Reals, before: Sweep, sizes: list[dict[str, int]]) -> None:
        campaign = self._campaign
        with np.errstate(all="ignore"):
            relative = np.nan_to_num(before.bounds / before.norms, nan=np.inf, posinf=np.inf)
        for index, point in enumerate(points):
            step = Step(
                point=tuple(point.tolist()),
                bound=float(before.bounds[index]),
                relative_bound=float(relative[index]),
                sizes=sizes[index],
                factorizations=campaign.factorizations - len(points) + index + 1,
                cost=round(self.judge.core.costs[0]),
                seconds=time.monotonic() - campaign.started,
            )
            self.steps.append(step)
        campaign.progress.update(before.ratios[0], relative[0], self.judge.core.size)


def _worst_directions(gram: Array, enrichment: str, is_large: bool) -> Array:
    values, vectors = np.linalg.eigh(gram)
    worst = int(np.argmax(gram.diagonal().real))
    # A mix of the duals of distant outputs would have to cancel in part wherever the coefficients
    # there differ by decades, and that raises the rounding floor. So one output is preferred.
    share = _TIE if enrichment == "partial" else _NEARLY_WORST
    if len(gram) == 1 or gram[worst, worst].real >= share * values[-1]:
        return np.eye(len(gram))[:, [worst]]
    # A second direction saves a quarter of the factorisations, for a somewhat dearer model.
    takes_two = is_large and enrichment == "auto" and values[-2] >= values[-1] / 2
    return np.asarray(vectors[:, -2 if takes_two else -1 :])


def _independent(plan: Plan) -> Plan:
    """A plan whose primal and dual factors each depend on one space alone."""
    test = "galerkin" if plan.recipe.test == "given" else plan.recipe.test
    recipe = Recipe(method="primal-dual", form=plan.recipe.form, test=test, published=True)
    return replace(plan, recipe=recipe, fluxes=None, alpha=1.0)
