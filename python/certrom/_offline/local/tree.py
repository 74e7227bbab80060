"""Cuts the ranges of a global model where that saves most, and fits a cell to each box."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from certrom._errors import InputError, InputTypeError
from certrom._model.data import Cell, ModelData
from certrom._model.parameters import ParameterSpace
from certrom._offline.inputs import as_count, is_count
from certrom._offline.local.boxes import Box
from certrom._offline.local.confirmation import confirm
from certrom._offline.local.fitting import Estimate, Order, estimate, fitted
from certrom._offline.local.parent import Demands, Parent
from certrom._offline.outcome import Outcome
from certrom._offline.progress import Progress
from certrom._offline.tolerance import Tolerance
from certrom._typing import Reals
from certrom._workers import Workers

_AUTO_CELLS = 1024
_AUTO_BYTES = 64e6
#: "auto" goes on while twice the cells save this share of a point's time.
_WORTHWHILE = 0.08
#: The part of a point's time that no basis changes, in multiply-adds.
_OVERHEAD = 4000
_FIRST_VERDICT = 8


@dataclass(frozen=True)
class Budget:
    """How many cells there may be, None for "auto", and the means to make them."""

    cells: int | None
    seed: int
    progress: Progress
    executor: Any = None
    deadline: float | None = None

    @property
    def most_cells(self) -> int:
        return self.cells or _AUTO_CELLS

    def spare_cells(self, count: int, size: float) -> int:
        """How many cuts may follow those that made `count` cells of `size` bytes in all."""
        if self.deadline is not None and time.monotonic() >= self.deadline:
            return 0
        if self.cells is not None:
            return self.cells - count
        return min(_AUTO_CELLS, int(count * _AUTO_BYTES / max(size, 1))) - count


def read_cells(cells: Any) -> int | None:
    if isinstance(cells, str) and cells == "auto":
        return None
    if not is_count(cells):
        kind = InputError if isinstance(cells, str) else InputTypeError
        raise kind(f"cells must be a positive integer or 'auto', not {cells!r:.80}.")
    return as_count(cells, "cells", least=1)


def objection(data: ModelData) -> str | None:
    """Why cells cannot be made of a model's subspaces, as a clause, if that is so."""
    (cell,) = data.cells
    if cell.description["projection"]["kind"] == "saddle":
        return "the test space of the general saddle point form is tied to its trial space"
    probes = cell.tensors.get("randomized/probes")
    if probes is not None and probes.shape[1] < probes.shape[2]:
        return (
            "its estimator draws random combinations of the outputs, and subspaces that were "
            "chosen with those would void the failure probability"
        )
    return None


def subdivide(data: ModelData, tolerance: Tolerance, budget: Budget) -> Outcome:
    """A model whose cells have subspaces of those of `data`."""
    parent = Parent(data, tolerance)
    root = Box(ParameterSpace.from_json(data.description["parameters"]))
    with Workers(budget.executor, parent) as workers:
        first = Order(root, budget.seed, 0, parent.sizes, np.zeros((0, len(root.space))))
        orders = {
            box: replace(first, box=box, attempt=1, guess=leaf.sizes)
            for box, leaf in _leaves(workers, first, budget).items()
        }
        cells: dict[Box, Cell] = {}
        boxes, step = list(orders), 1 if budget.executor is None else 32 + len(orders) // 4
        for start in range(0, len(boxes), step):
            batch = boxes[start : start + step]
            cells |= zip(batch, workers.map(fitted, [orders[box] for box in batch]), strict=True)
            budget.progress.show(0.4 + 0.6 * len(cells) / len(boxes), f"{len(boxes)} cells")

        def repair(failures: dict[Box, Reals], trial: int) -> dict[Box, Cell]:
            mendable = []
            for box, points in failures.items():
                hard = points[Demands(parent, points).excess(parent.judge(cells[box])) > 1]
                if len(hard):
                    hard = np.vstack([orders[box].hard, hard])
                    orders[box] = replace(orders[box], attempt=1 + trial, hard=hard)
                    mendable.append(box)
            mended = workers.map(fitted, [orders[box] for box in mendable])
            return dict(zip(mendable, mended, strict=True))

        return confirm(data, cells, tolerance, repair, np.random.default_rng(budget.seed))


def _leaves(workers: Workers[Parent], first: Order, budget: Budget) -> dict[Box, Estimate]:
    """Each round cuts the third of the boxes that promise most, whatever the workers."""
    leaves = {first.box: workers.map(estimate, [first])[0]}
    times: dict[int, float] = {}
    while True:
        count = len(leaves)
        times[count] = _OVERHEAD + sum(box.share * leaf.cost for box, leaf in leaves.items())
        if budget.cells is None and count >= _FIRST_VERDICT:
            earlier = max(each for each in times if 2 * each <= count)
            if times[count] > (1 - _WORTHWHILE) * times[earlier]:
                return leaves
        spare = budget.spare_cells(count, sum(leaf.bytes for leaf in leaves.values()))
        gains = {box: box.share * leaf.cost * leaf.saving for box, leaf in leaves.items()}
        ranked = sorted((box for box in leaves if gains[box] > 0), key=lambda box: -gains[box])
        orders = []
        for box in ranked[: max(0, min(spare, 1 + count // 3))]:
            leaf = leaves.pop(box)
            orders += [replace(first, box=half, guess=leaf.sizes) for half in box.halves(leaf.axis)]
        if not orders:
            return leaves
        leaves |= zip([each.box for each in orders], workers.map(estimate, orders), strict=True)
        budget.progress.show(0.4 * len(leaves) / budget.most_cells, f"{len(leaves)} cells")
