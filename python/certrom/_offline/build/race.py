"""Races other methods against a converged one, for method="auto". They start from its snapshots.

The primal method needs more vectors than one with a dual space, but solves for no output. Two small
spaces can cost less than one that holds both. Which is cheapest shows only in how each converges.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from certrom._model.data import ModelData
from certrom._model.layout import Tensor
from certrom._offline.build.enrichment import Loop, Setup
from certrom._offline.build.forecast import FORECAST_POINTS, missing_size
from certrom._offline.greedy.evaluator import at_sizes
from certrom._offline.greedy.limits import Limits, Tally
from certrom._offline.numerics.ascent import peaks
from certrom._offline.plan import Plan
from certrom._offline.planner import Planner
from certrom._offline.reductor import Reductor
from certrom._offline.snapshots.policy import Policy
from certrom._offline.snapshots.source import Request, Snapshot
from certrom._typing import Reals

#: After more steps than this, the duals have paid for their place in the energy bound.
_FEW_STEPS = 16
#: Below this cost, most of a point's time is fixed, and not worth the energy bound's sharpness.
_LEAST_COST = 5000

#: A smaller gain is not worth more factorisations.
_LEAST_GAIN = 1.15
#: Snapshots that were chosen for one space make two spaces look worse than they are.
_LEAST_CLOSE_GAIN = 1.1
_FAR_BETTER = 1.3
_STEPS_BETWEEN_FORECASTS = 4
#: Convergence slows as a basis grows, so a forecast is trusted only for so many more vectors, or
#: for half as many as there are.
_HORIZON = 24
#: How many times less stable than A a Galerkin system may be.
_MOST_WEAKNESS = 10


def race_cheaper_methods(
    first: Loop, planner: Planner | None, setup: Setup, tally: Tally, limits: Limits
) -> Loop | None:
    """Go on from the snapshots of a converged loop, with the plans that promise a lower cost.

    Args:
        planner: None keeps to the first loop's certificate.

    Returns:
        The first new loop that keeps that promise.
    """
    if not (setup.is_automatic and first.subject.snapshots):
        return None
    setup.progress.announce("looking for a cheaper method")
    race = _Race(first, setup, tally, limits)
    plans = _rivals(first.subject.plan, len(first.steps), race.cost, planner)
    entries = sorted(((race.prospect(each), each) for each in plans), key=lambda entry: entry[0])
    least_gain = _LEAST_CLOSE_GAIN if first.subject.plan.is_close_call else _LEAST_GAIN
    entries = [entry for entry in entries if least_gain * entry[0] <= race.cost]
    for index, (_, rival) in enumerate(entries):
        # A rival is not worth more factorisations once the next one looks far better.
        ceiling = min([race.cost, *(_FAR_BETTER * cost for cost, _ in entries[index + 1 :])])
        if (second := race.run(rival, ceiling)) and _is_regular(second):
            return second
    return None


def _is_regular(loop: Loop) -> bool:
    """Whether a search finds no point where the reduced matrix is far less stable than A."""
    plan = loop.subject.plan
    if not plan.may_be_singular or plan.stability is None:
        return True
    system, stability = plan.system, plan.stability
    terms = loop.evaluator.data.cells[0].tensors[Tensor.PRIMAL_MATRIX]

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

    def __init__(self, first: Loop, setup: Setup, tally: Tally, limits: Limits) -> None:
        self._first, self._setup, self._tally, self._limits = first, setup, tally, limits
        self._tolerance = first.evaluator.tolerance
        self._snapshots = list(first.subject.snapshots or ())
        self._points = first.training.leading(FORECAST_POINTS)
        self.cost = first.evaluator.core.costs[0]

    def prospect(self, rival: Plan) -> float:
        """The cost at which a plan would converge, as far as the snapshots at hand tell."""
        reductor = Reductor(rival)
        sizes = [reductor.sizes]
        for point, primal, dual, *_ in self._snapshots:
            reductor.add(primal, primal=True, point=point)
            if rival.scheme.has_dual:
                reductor.add(dual, primal=False, point=point)
            sizes.append(reductor.sizes)
        return self._forecast(reductor.data(), sizes[len(self._snapshots) // 2])

    def run(self, rival: Plan, ceiling: float) -> Loop | None:
        """The plan's loop if it converges at a lower cost. It ends if it heads above `ceiling`."""
        setup, tally, limits, unused = self._setup, self._tally, self._limits, list(self._snapshots)

        def source(requests: Sequence[Request]) -> list[Snapshot]:
            served = [unused.pop(0) for _ in requests[: len(unused)]]
            new = setup.source(requests[len(served) :]) if requests[len(served) :] else []
            self._snapshots += new
            tally.factorizations += sum(each.is_factorized for each in new)
            return served + new

        # The loop counts each snapshot that it is served, so its tally starts with a credit.
        credit = sum(each.is_factorized for each in unused)
        own = replace(tally, factorizations=tally.factorizations - credit)
        self._first.training.restart()
        direct = Policy("direct", setup.local)  # a race is short, and most of it is a replay
        loop = replace(setup, source=source, policy=direct).loop(
            Reductor(rival), self._first.training, own
        )
        while True:
            leg = limits.points_left(tally, max(_STEPS_BETWEEN_FORECASTS, setup.round_size))
            stop = loop.run(self._tolerance, replace(limits, max_factorizations=tally.spent + leg))
            if stop != "max_factorizations" or limits.reached(tally):
                is_cheaper = loop.evaluator.core.costs[0] < self.cost
                return loop if stop == "converged" and is_cheaper else None
            halfway = loop.steps[len(loop.steps) // 2].sizes
            if self._forecast(loop.evaluator.data, halfway) > ceiling:
                return None

    def _forecast(self, data: ModelData, earlier: Mapping[str, int]) -> float:
        """From two stages: the worst ratio falls geometrically, and the cost grows as a power."""
        empty, old, new = (
            at_sizes(data, sizes, self._tolerance)
            for sizes in (dict.fromkeys(earlier, 0), earlier, data.cells[0].sizes)
        )
        fixed, cheap, cost = (each.core.costs[0] for each in (empty, old, new))
        small, size = old.core.size, new.core.size
        if not (missing := missing_size(old, new, self._points)):
            return cost
        if not (0 < small < size and fixed < cheap):
            return np.inf
        needed = min(size + missing, self._first.subject.plan.system.size)
        if needed > size + max(_HORIZON, size // 2):
            return np.inf
        power = np.log((cost - fixed) / (cheap - fixed)) / np.log(size / small)
        return float(fixed + (cost - fixed) * (needed / size) ** np.clip(power, 1, 3))


def _rivals(plan: Plan, steps: int, cost: float, planner: Planner | None) -> Iterator[Plan]:
    """Plans that "auto" may try after one has converged in so many steps, at that cost a point.

    Args:
        planner: None keeps to the plan's own certificate.
    """
    if not plan.options.are_all_automatic or plan.first_size or plan.guarantee != "certified":
        return
    if plan.fluxes is not None:
        if steps <= _FEW_STEPS:
            yield plan.with_method("primal")
        if planner is not None and cost >= _LEAST_COST:
            residual = planner.residual(f"it would cost more a point{plan.fluxes.lost_digits}")
            if residual.guarantee == "certified":
                yield residual.with_method("primal")
                if not plan.system.hermitian:
                    yield residual
        return
    yield plan.with_method("primal")
    if plan.scheme.test != "galerkin":  # cheaper still, but it must then prove regular
        scheme = replace(plan.scheme, method="primal", form="galerkin", test="galerkin")
        yield replace(plan, scheme=scheme)
    if plan.scheme.method == "saddle-point":
        yield plan.with_method("primal-dual")
