"""Other candidates for method="auto", which start from the snapshots of the first.

The primal method needs more vectors than one with a dual space, but solves for no output. Two small
spaces can cost less than one that holds both. Which is cheapest shows only in how each converges.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from certrom._offline.builder import Builder
from certrom._offline.greedy import Campaign, Greedy
from certrom._offline.plan import Plan, Planner
from certrom._offline.solves import Request, Snapshot
from certrom._offline.tolerance import Judge

#: A smaller gain is not worth more factorisations.
_LEAST_GAIN = 1.1
#: After more steps than this, the duals have paid for their place in the energy bound.
_FEW_STEPS = 16
_FORECAST_POINTS = 1024


class Forecast(NamedTuple):
    """The cost at which a plan would converge, and the size at which it would be no cheaper."""

    plan: Plan
    cost: float
    largest: int


def cheaper_loop(first: Greedy, planner: Planner, campaign: Campaign) -> Greedy | None:
    """Go on from the snapshots of a converged loop, with the plans that promise a lower cost.

    Returns:
        The first new loop that keeps that promise.
    """
    plan, cost, known = first.builder.plan, first.judge.core.costs[0], first.snapshots
    options = plan.options
    choices = {options.method, options.form, options.estimator}
    is_free = choices | {campaign.schedule, campaign.enrichment} == {"auto"}
    if not (is_free and known and plan.guarantee == "certified" and options.test == "galerkin"):
        return None
    forecasts = [_forecast(rival, first, known) for rival in _rivals(plan, planner, len(known))]
    for forecast in sorted(forecasts, key=lambda each: each.cost):
        if _LEAST_GAIN * forecast.cost <= cost and (second := _race(forecast, first, campaign)):
            return second
    return None


def _race(forecast: Forecast, first: Greedy, campaign: Campaign) -> Greedy | None:
    unused = list(first.snapshots or ())

    def source(requests: Sequence[Request]) -> list[Snapshot]:
        served = [unused.pop(0) for _ in requests[: len(unused)]]
        rest = requests[len(served) :]
        return served + (campaign.source(rest) if rest else [])

    own = replace(
        campaign,
        source=source,
        max_size=min(campaign.max_size, forecast.largest),
        factorizations=campaign.factorizations - len(unused),
    )
    first.training.restart()
    second = Greedy(Builder(forecast.plan), own, first.judge.tolerance, first.training)
    reason = second.run()
    campaign.factorizations = max(campaign.factorizations, own.factorizations)
    is_cheaper = second.judge.core.costs[0] < first.judge.core.costs[0]
    return second if reason == "converged" and is_cheaper else None


def _rivals(plan: Plan, planner: Planner, steps: int) -> Iterator[Plan]:
    def with_method(base: Plan, method: str) -> Plan:
        return replace(base, recipe=replace(base.recipe, method=method))

    residual = plan if plan.fluxes is None else planner.residual("it would cost more a point")
    if residual.guarantee == "certified":
        yield with_method(residual, "primal")
    if plan.fluxes is not None and steps <= _FEW_STEPS:
        yield with_method(plan, "primal")
    if plan.fluxes is None and plan.recipe.method == "saddle-point":
        yield with_method(plan, "primal-dual")


def _forecast(rival: Plan, first: Greedy, snapshots: list[Snapshot]) -> Forecast:
    """From two stages: the worst ratio falls geometrically, and the cost grows as a power."""
    builder, points = Builder(rival), first.training.leading(_FORECAST_POINTS)
    fixed, half, stages = builder.data().compile().costs[0], len(snapshots) // 2, []
    for part in filter(None, (snapshots[:half], snapshots[half:])):
        for point, primal, dual in part:
            builder.add(primal, primal=True, point=point)
            if rival.recipe.has_dual:
                builder.add(dual, primal=False, point=point)
        judge = Judge(builder.data(), first.judge.tolerance)
        stages.append((judge.core.size, judge.core.costs[0], judge.ratios(points).max()))
    (small, cheap, before), (size, cost, now) = stages[0], stages[-1]
    if not 0 < small < size:
        return Forecast(rival, cost if now <= 1 else np.inf, size)
    growth = cost - fixed
    power = np.clip(np.log(growth / (cheap - fixed)) / np.log(size / small), 1, 3)
    needed = size if now <= 1 else rival.system.size
    if 1 < now < before < np.inf:
        needed = min(needed, size + (size - small) * np.log(now) / np.log(before / now))
    largest = size * (max(first.judge.core.costs[0] - fixed, 0) / growth) ** (1 / power)
    return Forecast(rival, float(fixed + growth * (needed / size) ** power), int(largest))
