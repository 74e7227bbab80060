"""What tune=True does to a converged model: it swaps in cheaper cells that pass the same trials."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from certrom._errors import warn
from certrom._model.data import Cell, ModelData
from certrom._offline.cells.boxes import Box
from certrom._offline.cells.confirmation import confirm
from certrom._offline.cells.fitting import FitRequest
from certrom._offline.cells.limits import OVERHEAD, CellLimits
from certrom._offline.cells.parent import Parent, objection
from certrom._offline.cells.parts import parts_of
from certrom._offline.cells.tuning import TuningRequest, tuned
from certrom._offline.greedy.outcome import Outcome, optional
from certrom._offline.greedy.tolerance import Tolerance
from certrom._typing import Reals
from certrom._workers import Workers

#: Sets the draws of tuning apart from those of the fits and trials that came before.
_ATTEMPT = 100


def warn_untuned(cause: str) -> None:
    warn(f"The model is not tuned, as {cause}. Leave tune out.", RuntimeWarning)


def tuned_whole(
    first: Outcome, finer: ModelData, tolerance: Tolerance, limits: CellLimits
) -> Outcome:
    """A model of one cell on subspaces of `finer`, or `first` if that is no cheaper."""
    if cause := objection(finer):
        warn_untuned(cause)
        return first
    parent = Parent(finer, tolerance)
    root = Box(finer.space)
    with Workers(None, parent) as workers:
        return tuned_cells(workers, parent, first, {root: first.data.cells[0]}, limits)


def tuned_cells(
    workers: Workers[Parent],
    parent: Parent,
    first: Outcome,
    cells: dict[Box, Cell],
    limits: CellLimits,
) -> Outcome:
    """`first`, whose cells these are, with cheaper subspaces of the parent where there are any.

    Ctrl-C or a failure only ends the tuning.
    """

    def request(box: Box) -> TuningRequest:
        parts = parts_of(cells[box])
        guess = {k: {n: parts[k].sizes[n] for n in names} for k, names in parent.sizes.items()}
        fit = FitRequest(box, limits.seed, _ATTEMPT, guess, np.zeros((0, len(box.space))))
        return TuningRequest(fit, limits.deadline)

    def show(share: float) -> None:
        limits.progress.show(share, "tuning")

    with suppress(KeyboardInterrupt), optional("Tuning"):
        if len(cells) == 1:
            found = {box: tuned(parent, request(box), show) for box in cells}
            return cheapest(first, parent.shared, cells, found, parent.tolerance, limits.seed)
        found, costs = {}, first.data.compile().costs
        boxes = [box for box, cost in zip(cells, costs, strict=True) if cost > OVERHEAD]
        for batch in limits.batches(boxes):
            show(len(found) / len(boxes))
            if not limits.is_late:
                found |= zip(batch, workers.map(tuned, list(map(request, batch))), strict=True)
        return cheapest(first, parent.shared, cells, found, parent.tolerance, limits.seed)
    return first


def cheapest(
    first: Outcome,
    shared: ModelData,
    cells: dict[Box, Cell],
    candidates: Mapping[Box, list[Cell]],
    tolerance: Tolerance,
    seed: int,
) -> Outcome:
    """Try the last candidate of each box, and on failure go back towards the cell that it has.

    `cells`, which are those of `first`, become the ones that were tried last.
    """
    costs, stacks = first.data.compile().costs, {}
    for (box, cell), cost in zip(cells.items(), costs, strict=True):
        stacks[box] = [cell] + [
            each
            for each in candidates.get(box, ())
            if replace(shared, cells=(each,), cuts=[]).compile().costs[0] < cost
        ]

    def step_back(failures: dict[Box, Reals], _: int) -> dict[Box, Cell]:
        boxes = [box for box in failures if len(stacks[box]) > 1]
        for box in boxes:
            stacks[box].pop()
        return {box: stacks[box][-1] for box in boxes}

    def has_news() -> bool:
        return any(len(stack) > 1 for stack in stacks.values())

    if not has_news():
        return first
    cells |= {box: stack[-1] for box, stack in stacks.items()}
    rng = np.random.default_rng([seed, _ATTEMPT])
    outcome = confirm(shared, cells, tolerance, step_back, rng)
    is_better = outcome.reason == "converged" and has_news()
    return replace(outcome, steps=first.steps) if is_better else first
