"""A second candidate for method="auto": the primal method with the residual bound.

It needs more vectors than a method with a dual space, but factorises one matrix in place of two and
solves for no output. With few terms and several outputs, that can make it the cheaper.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from certrom._offline.builder import Builder
from certrom._offline.greedy import Campaign, Greedy
from certrom._offline.plan import Plan, Planner
from certrom._offline.solves import Request, Snapshot
from certrom._offline.subspaces import leading
from certrom._offline.tolerance import Judge

#: Below this cost, a point's time goes to its coefficients and to the call.
_LEAST_COST = 5000
#: A smaller gain is not worth more factorisations.
_LEAST_GAIN = 1.15
#: Without duals, a model needs at least this many times the steps.
_LEAST_GROWTH = 1.4


def cheaper_loop(first: Greedy, planner: Planner, campaign: Campaign) -> Greedy | None:
    """Go on from the primal snapshots of a converged loop, if that promises a cheaper model.

    Returns:
        The new loop, if it converged at a lower cost.
    """
    plan, cost, known = first.builder.plan, first.judge.core.costs[0], first.snapshots
    options = plan.options
    choices = (
        options.method,
        options.form,
        options.estimator,
        campaign.schedule,
        campaign.enrichment,
    )
    if set(choices) != {"auto"} or plan.guarantee != "certified" or options.test != "galerkin":
        return None
    largest = min(campaign.max_size, _largest_size(plan, cost / _LEAST_GAIN))
    if not known or cost < _LEAST_COST or largest < _LEAST_GROWTH * len(known):
        return None
    rival = plan if plan.fluxes is None else planner.residual("it would cost more a point")
    if rival.guarantee != "certified":
        return None
    unused = list(known)

    def source(requests: Sequence[Request]) -> list[Snapshot]:
        served = [unused.pop(0) for _ in requests[: len(unused)]]
        rest = requests[len(served) :]
        return served + (campaign.source(rest) if rest else [])

    own = replace(
        campaign,
        source=source,
        max_size=largest,
        factorizations=campaign.factorizations - len(known),
        max_factorizations=campaign.factorizations,
    )
    builder = Builder(replace(rival, recipe=replace(rival.recipe, method="primal")))
    first.training.restart()
    second = Greedy(builder, own, first.judge.tolerance, first.training)
    reason = second.run()
    if reason == "max_factorizations" and _forecast(second) <= largest:
        own.max_factorizations = campaign.max_factorizations
        reason = second.run()
    campaign.factorizations = max(campaign.factorizations, own.factorizations)
    return second if reason == "converged" and second.judge.core.costs[0] < cost else None


def _largest_size(plan: Plan, cost: float) -> int:
    """The largest primal model that costs no more than this."""
    system = plan.system
    terms, sizes = len(system.operator), np.arange(1000)
    solve = terms * sizes**2 / 2 + sizes**3 / 6
    solve = solve if system.hermitian else 2 * solve + terms * sizes**2
    costs = solve + terms**2 * sizes**2 / 2 + 2 * system.output_count * sizes
    return int(np.sum(costs * (4 if system.dtype.kind == "c" else 1) <= cost)) - 1


def _forecast(loop: Greedy) -> float:
    """The size at which a loop would converge, if its worst ratio went on falling as it has."""
    (cell,), tolerance = loop.judge.data.cells, loop.judge.tolerance
    size, points = loop.judge.core.size, loop.training.leading(256)
    earlier = leading(cell, cell.sizes | {"primal": size // 2})
    before = Judge(replace(loop.judge.data, cells=(earlier,)), tolerance).ratios(points).max()
    now = loop.judge.ratios(points).max()
    if not 0 < now < before < np.inf:
        return np.inf
    return float(size + (size - size // 2) * np.log(now) / np.log(before / now))
