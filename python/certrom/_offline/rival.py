"""Other candidates for method="auto", which start from the snapshots of the first.

The primal method needs more vectors than one with a dual space, but solves for no output. Two small
spaces can cost less than one that holds both. Which is cheapest shows only in how each converges.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from certrom._model.data import ModelData
from certrom._offline.ascent import peaks
from certrom._offline.builder import Builder
from certrom._offline.greedy import Campaign, Greedy
from certrom._offline.plan import Plan, Planner
from certrom._offline.solves import Request, Snapshot
from certrom._offline.subspaces import leading
from certrom._offline.tolerance import Judge
from certrom._typing import Reals

#: A smaller gain is not worth more factorisations.
_LEAST_GAIN = 1.15
#: After more steps than this, the duals have paid for their place in the energy bound.
_FEW_STEPS = 16
#: Below this cost, most of a point's time is fixed, and not worth the energy bound's sharpness.
_LEAST_COST = 5000
_FORECAST_POINTS = 1024
_STEPS_BETWEEN_FORECASTS = 4
#: Convergence slows as a basis grows, so a forecast that looks further ahead is not trusted.
_HORIZON = 24
_MOST_WEAKNESS = 10


def cheaper_loop(first: Greedy, planner: Planner | None, campaign: Campaign) -> Greedy | None:
    """Go on from the snapshots of a converged loop, with the plans that promise a lower cost.

    Args:
        planner: None keeps to the first loop's certificate.

    Returns:
        The first new loop that keeps that promise.
    """
    plan, options = first.builder.plan, first.builder.plan.options
    choices = {options.method, options.form, options.estimator}
    is_free = choices | {campaign.schedule, campaign.enrichment} == {"auto"}
    is_plain = plan.guarantee == "certified" and options.test == "galerkin"
    if not (is_free and first.snapshots and is_plain):
        return None
    race = _Race(first, campaign)
    entries = [(race.prospect(each), each) for each in _rivals(first, planner)]
    for cost, rival in sorted(entries, key=lambda entry: entry[0]):
        if _LEAST_GAIN * cost <= race.cost and (second := race.run(rival)) and _is_regular(second):
            return second
    return None


def _rivals(first: Greedy, planner: Planner | None) -> Iterator[Plan]:
    def with_method(base: Plan, method: str) -> Plan:
        return replace(base, recipe=replace(base.recipe, method=method))

    plan = first.builder.plan
    if plan.fluxes is None:
        yield with_method(plan, "primal")
        if plan.recipe.test != "galerkin":  # cheaper still, but it must then prove regular
            recipe = replace(plan.recipe, method="primal", form="galerkin", test="galerkin")
            yield replace(plan, recipe=recipe)
        if plan.recipe.method == "saddle-point":
            yield with_method(plan, "primal-dual")
        return
    if len(first.steps) <= _FEW_STEPS:
        yield with_method(plan, "primal")
    if planner is not None and first.judge.core.costs[0] >= _LEAST_COST:
        residual = planner.residual("it would cost more a point")
        if residual.guarantee == "certified":
            yield with_method(residual, "primal")


def _is_regular(loop: Greedy) -> bool:
    """Whether a search finds no point where the reduced matrix is far less stable than A."""
    plan = loop.builder.plan
    if not plan.may_be_singular or plan.stability is None:
        return True
    system, stability = plan.system, plan.stability
    terms = loop.judge.data.cells[0].tensors["primal/matrix"]

    def weakness(points: Reals) -> Reals:
        matrices = np.tensordot(np.nan_to_num(system.operator.weights(points)), terms, 1)
        least = np.linalg.svd(matrices, compute_uv=False).min(axis=1, initial=np.inf)
        with np.errstate(all="ignore"):
            return np.asarray(np.nan_to_num(stability(points) / least, posinf=np.inf))

    rng = np.random.default_rng(plan.seed)
    worst = peaks(system.space, weakness, loop.training.trials.corners, rng)
    return bool(weakness(worst).max() <= _MOST_WEAKNESS)


class _Race:
    """Tries plans against a converged loop. Each starts from all the snapshots taken so far."""

    def __init__(self, first: Greedy, campaign: Campaign) -> None:
        self._first, self._campaign = first, campaign
        self._snapshots = list(first.snapshots or ())
        self._points = first.training.leading(_FORECAST_POINTS)
        self.cost = first.judge.core.costs[0]

    def prospect(self, rival: Plan) -> float:
        """The cost at which a plan would converge, as far as the snapshots at hand tell."""
        builder = Builder(rival)
        sizes = [builder.sizes]
        for point, primal, dual, _ in self._snapshots:
            builder.add(primal, primal=True, point=point)
            if rival.recipe.has_dual:
                builder.add(dual, primal=False, point=point)
            sizes.append(builder.sizes)
        return self._forecast(builder.data(), sizes[len(self._snapshots) // 2])

    def run(self, rival: Plan) -> Greedy | None:
        """The plan's loop if it converges at a lower cost. It ends once that looks unlikely."""
        campaign, training, unused = self._campaign, self._first.training, list(self._snapshots)

        def source(requests: Sequence[Request]) -> list[Snapshot]:
            served = [unused.pop(0) for _ in requests[: len(unused)]]
            new = campaign.source(requests[len(served) :]) if requests[len(served) :] else []
            self._snapshots += new
            campaign.factorizations += len(new)
            return served + new

        own = replace(campaign, source=source, factorizations=campaign.factorizations - len(unused))
        training.restart()
        loop = Greedy(Builder(rival), own, self._first.judge.tolerance, training)
        while True:
            leg = max(_STEPS_BETWEEN_FORECASTS, campaign.round_size)
            own.max_factorizations = campaign.factorizations + leg
            if campaign.max_factorizations is not None:
                own.max_factorizations = min(own.max_factorizations, campaign.max_factorizations)
            reason = loop.run()
            if reason != "max_factorizations" or campaign.limit_reached():
                own.max_factorizations = campaign.max_factorizations  # cells will refine it
                is_cheaper = loop.judge.core.costs[0] < self.cost
                return loop if reason == "converged" and is_cheaper else None
            if self._forecast(loop.judge.data, loop.steps[len(loop.steps) // 2].sizes) > self.cost:
                return None

    def _forecast(self, data: ModelData, earlier: Mapping[str, int]) -> float:
        """From two stages: the worst ratio falls geometrically, and the cost grows as a power."""
        (cell,), tolerance = data.cells, self._first.judge.tolerance
        empty, old, new = (
            Judge(replace(data, cells=(leading(cell, sizes),)), tolerance)
            for sizes in (dict.fromkeys(earlier, 0), earlier, cell.sizes)
        )
        before, now = (each.ratios(self._points).max() for each in (old, new))
        fixed, cheap, cost = (each.core.costs[0] for each in (empty, old, new))
        small, size = old.core.size, new.core.size
        if now <= 1:
            return cost
        if not (0 < small < size and fixed < cheap):
            return np.inf
        needed = self._first.builder.plan.system.size
        if now < before < np.inf:
            needed = min(needed, size + (size - small) * np.log(now) / np.log(before / now))
        if needed > size + _HORIZON:
            return np.inf
        power = np.log((cost - fixed) / (cheap - fixed)) / np.log(size / small)
        return float(fixed + (cost - fixed) * (needed / size) ** np.clip(power, 1, 3))
