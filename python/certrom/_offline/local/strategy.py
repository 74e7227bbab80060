"""How `reduce` comes by its cells: from a global model if one fits, else from the problem."""

from __future__ import annotations

from dataclasses import replace
from typing import Protocol

import numpy as np

from certrom._errors import BuildError
from certrom._model.parameters import ParameterSpace
from certrom._offline.greedy import Campaign
from certrom._offline.local.boxes import Box
from certrom._offline.local.direct import STOPS, DirectCells
from certrom._offline.local.tree import Budget, objection, subdivide
from certrom._offline.outcome import Outcome, as_model, optional
from certrom._offline.plan import Plan
from certrom._offline.progress import Progress
from certrom._offline.tolerance import Tolerance

#: The global model is this much finer than its cells, so that they have directions to choose from.
_REFINEMENT = 0.1
#: With so few parameters a cut shrinks a basis quickly, and a large one is not worth growing.
_FEW_PARAMETERS = 2
_MODEST_SIZE = 44
_GLOBAL_SIZES = 3


class Buildable(Protocol):
    """The greedy loops of one model."""

    @property
    def plan(self) -> Plan: ...
    @property
    def may_choose_points(self) -> bool: ...
    def run(self) -> Outcome: ...
    def refined(self, tolerance: Tolerance) -> Outcome: ...
    def on_part(
        self, space: ParameterSpace, tolerance: Tolerance, rng: np.random.Generator
    ) -> Buildable: ...


def build_cells(
    build: Buildable, campaign: Campaign, tolerance: Tolerance, budget: Budget
) -> Outcome:
    system, largest = build.plan.system, campaign.max_size
    root, modest = Box(system.space), largest
    # Cells cannot share an interpolant that each of them would extend.
    can_build = build.may_choose_points and build.plan.interpolant is None
    can_build = can_build and any(map(root.can_cut, range(len(system.space))))
    if can_build and len(system.space) <= _FEW_PARAMETERS:
        modest = min(largest, _MODEST_SIZE + 4 * system.output_count)
        if budget.cells is None:
            campaign.max_size = min(largest, _GLOBAL_SIZES * modest)
    first = build.run()
    campaign.max_size = largest
    if first.reason in STOPS:
        return first
    is_divisible = objection(first.data) is None
    if is_divisible and not (can_build and first.reason == "max_size"):
        return _from_subspaces(build, first, tolerance, budget)
    if not can_build:
        return first

    def grow(
        space: ParameterSpace, tolerance: Tolerance, size: int, rng: np.random.Generator
    ) -> Outcome:
        campaign.max_size = size
        return build.on_part(space, tolerance, rng).run()

    campaign.progress = Progress(False)  # the bar counts cells now, and not steps
    cells = DirectCells(first, grow, tolerance, budget, (modest, largest))
    outcome = cells.run()
    if cells.error is not None and first.reason != "converged":
        model = as_model(outcome, tolerance, campaign.factorizations)
        raise BuildError(str(cells.error), model) from cells.error
    with optional("Building the cells"):
        if cells.error is not None:
            raise cells.error
        return outcome
    return first


def _from_subspaces(
    build: Buildable, first: Outcome, tolerance: Tolerance, budget: Budget
) -> Outcome:
    parent = first
    try:
        with optional("Fitting the cells"):
            if first.reason == "converged" and build.plan.estimator != "randomized":
                parent = build.refined(tolerance.scaled(_REFINEMENT))
            outcome = subdivide(parent.data, tolerance, budget)
            if outcome.reason == "converged":
                return replace(outcome, steps=parent.steps)
            if first.reason != "converged":
                return replace(outcome, reason=first.reason, steps=parent.steps)
    except KeyboardInterrupt:
        return replace(first, reason="interrupted")
    return first
