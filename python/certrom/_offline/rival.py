"""A second candidate for method="auto": the primal method with the residual bound.

It needs about as many vectors as the energy bound has states, but factorises one matrix in place of
two and solves for no output. With few terms and several outputs, that makes it the cheaper.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from certrom._offline.builder import Builder
from certrom._offline.greedy import Campaign, Greedy
from certrom._offline.plan import Planner
from certrom._offline.solves import Request, Snapshot

#: Below this cost, a point's time goes to its coefficients and to the call.
_LEAST_COST = 5000
#: The forecast is rough, and a lost race wastes factorisations.
_LEAST_FORECAST_GAIN = 1.5
_MOST_GROWTH = 1.3


def cheaper_loop(first: Greedy, planner: Planner, campaign: Campaign) -> Greedy | None:
    """Go on from the primal snapshots of a converged loop, if that promises a cheaper model.

    Returns:
        The new loop, if it converged at a lower cost.
    """
    plan, cost, size = first.builder.plan, first.judge.core.costs[0], first.judge.core.size
    options, terms = plan.options, len(plan.system.operator)
    choices = (
        options.method,
        options.form,
        options.estimator,
        campaign.schedule,
        campaign.enrichment,
    )
    if set(choices) != {"auto"} or plan.estimator != "energy" or plan.recipe.test != "galerkin":
        return None
    forecast = size**3 / 6 + (terms + terms**2 + 2) * size**2 / 2 + plan.system.output_count * size
    if first.snapshots is None or cost < max(_LEAST_COST, _LEAST_FORECAST_GAIN * forecast):
        return None
    rival = planner.residual("it would cost more a point")
    if rival.guarantee != "certified":
        return None

    known = list(first.snapshots)

    def source(requests: Sequence[Request]) -> list[Snapshot]:
        served = [known.pop(0) for _ in requests[: len(known)]]
        rest = requests[len(served) :]
        return served + (campaign.source(rest) if rest else [])

    own = replace(
        campaign,
        source=source,
        max_size=min(campaign.max_size, int(_MOST_GROWTH * size)),
        factorizations=campaign.factorizations - len(known),
    )
    builder = Builder(replace(rival, recipe=replace(rival.recipe, method="primal")))
    first.training.restart()
    second = Greedy(builder, own, first.judge.tolerance, first.training)
    reason = second.run()
    campaign.factorizations = max(campaign.factorizations, own.factorizations)
    return second if reason == "converged" and second.judge.core.costs[0] < cost else None
