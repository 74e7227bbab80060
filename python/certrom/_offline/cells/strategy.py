"""How `reduce` comes by its cells: from a global model if one fits, else from the problem."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from certrom._errors import BuildError
from certrom._model.model import Model
from certrom._model.parameters import ParameterSpace
from certrom._offline.build.driver import Driver
from certrom._offline.cells.boxes import Box
from certrom._offline.cells.direct import STOPS, DirectCells
from certrom._offline.cells.improvement import tuned_whole
from certrom._offline.cells.limits import CellLimits
from certrom._offline.cells.parent import objection
from certrom._offline.cells.tree import subdivide
from certrom._offline.greedy.limits import Limits
from certrom._offline.greedy.outcome import Outcome, optional, recorded
from certrom._offline.greedy.progress import Progress
from certrom._offline.greedy.tolerance import Tolerance

#: The global model is this much finer than its cells, so that they have directions to choose from.
_REFINEMENT = 0.1
#: With so few parameters a cut shrinks a basis quickly, and a large one is not worth growing.
_FEW_PARAMETERS = 2
_MODEST_SIZE = 44
_GLOBAL_SIZES = 3
#: A larger model is refined by less for tuning, as it would grow by more.
_SMALL_MODEL, _LARGE_REFINEMENT = 64, 0.25


def build_one(driver: Driver, tolerance: Tolerance, limits: Limits, cells: CellLimits) -> Outcome:
    """A global model, which is tuned if that is asked for."""
    first = driver.run(tolerance, limits)
    if not cells.tune or first.reason != "converged" or driver.was_interrupted:
        return first
    finer = first
    if not driver.plan.is_probed and objection(first.data) is None:
        is_small = max(first.data.cells[0].sizes.values()) <= _SMALL_MODEL
        try:
            finer = driver.refined(
                tolerance.scaled(_REFINEMENT if is_small else _LARGE_REFINEMENT), limits
            )
        except KeyboardInterrupt:
            return first
    outcome = tuned_whole(first, finer.data, tolerance, cells)
    return first if outcome is first else replace(outcome, steps=finer.steps)


def build_cells(driver: Driver, tolerance: Tolerance, limits: Limits, cells: CellLimits) -> Outcome:
    system, largest = driver.plan.system, limits.max_size
    root, modest, global_limits = Box(system.space), largest, limits
    # Cells cannot share an interpolant that each of them would extend.
    can_build = driver.may_choose_points and driver.plan.interpolant is None
    can_build = can_build and any(map(root.can_cut, range(len(system.space))))
    if can_build and len(system.space) <= _FEW_PARAMETERS:
        # A size counts the larger of two separate spaces, so it stands for twice the vectors.
        is_split = driver.plan.scheme.method == "primal-dual" and not driver.plan.is_coercive
        modest = (_MODEST_SIZE + 4 * system.output_count) // (2 if is_split else 1)
        modest = min(largest, modest + driver.plan.first_size)
        if cells.cells is None:
            global_limits = replace(limits, max_size=min(largest, _GLOBAL_SIZES * modest))
    first = _run(driver, tolerance, global_limits)
    if first.reason in STOPS:
        return first
    is_divisible = objection(first.data) is None
    if is_divisible and not (can_build and first.reason == "max_size"):
        return _from_subspaces(driver, first, tolerance, limits, cells)
    if not can_build:
        return first

    def grow(
        space: ParameterSpace, tolerance: Tolerance, size: int, rng: np.random.Generator
    ) -> Outcome:
        return _run(driver.on_part(space, rng), tolerance, replace(limits, max_size=size))

    direct = DirectCells(first, grow, tolerance, cells, (modest, largest))
    outcome = direct.run()
    if cells.tune and outcome.reason == "converged":

        def grow_tuned(space: ParameterSpace, rng: np.random.Generator) -> Outcome:
            silent = replace(cells, progress=Progress(False))
            return build_one(driver.on_part(space, rng), tolerance, limits, silent)

        outcome = direct.tuned(outcome, grow_tuned)
    if direct.error is not None and first.reason != "converged":
        model = Model(recorded(outcome, tolerance, driver.tally.factorizations))
        raise BuildError(str(direct.error), model) from direct.error
    with optional("Building the cells"):
        if direct.error is not None:
            raise direct.error
        return outcome
    return first


def _run(driver: Driver, tolerance: Tolerance, limits: Limits) -> Outcome:
    outcome = driver.run(tolerance, limits, has_cells=True)
    return replace(outcome, reason="interrupted") if driver.was_interrupted else outcome


def _from_subspaces(
    driver: Driver, first: Outcome, tolerance: Tolerance, limits: Limits, cells: CellLimits
) -> Outcome:
    parent = first
    try:
        with optional("Fitting the cells"):
            if first.reason == "converged" and not driver.plan.is_probed:
                parent = driver.refined(tolerance.scaled(_REFINEMENT), limits)
            outcome = subdivide(parent.data, tolerance, cells)
            if outcome.reason == "converged":
                return replace(outcome, steps=parent.steps)
            if first.reason != "converged":
                return replace(outcome, reason=first.reason, steps=parent.steps)
    except KeyboardInterrupt:
        return replace(first, reason="interrupted")
    return first
