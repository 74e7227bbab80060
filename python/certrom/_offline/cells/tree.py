"""Cuts the ranges of a global model where that saves most, and fits a cell to each box."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from certrom._model.data import Cell, ModelData
from certrom._offline.cells.boxes import Box
from certrom._offline.cells.confirmation import confirm
from certrom._offline.cells.fitting import Estimate, FitRequest, estimate, fitted
from certrom._offline.cells.improvement import tuned_cells
from certrom._offline.cells.limits import OVERHEAD, CellLimits
from certrom._offline.cells.parent import Parent, Targets
from certrom._offline.greedy.outcome import Outcome
from certrom._offline.greedy.tolerance import Tolerance
from certrom._typing import Reals
from certrom._workers import Workers

#: "auto" goes on while twice the cells save this share of a point's time.
_WORTHWHILE = 0.08
_FIRST_VERDICT = 8


def subdivide(data: ModelData, tolerance: Tolerance, limits: CellLimits) -> Outcome:
    """A model whose cells have subspaces of those of `data`."""
    parent = Parent(data, tolerance)
    root = Box(data.space)
    with Workers(limits.executor, parent) as workers:
        first = FitRequest(root, limits.seed, 0, parent.sizes, np.zeros((0, len(root.space))))
        requests = {
            box: replace(first, box=box, attempt=1, guess=leaf.sizes)
            for box, leaf in _leaves(workers, first, limits).items()
        }
        cells: dict[Box, Cell] = {}
        for batch in limits.batches(list(requests)):
            cells |= zip(batch, workers.map(fitted, [requests[box] for box in batch]), strict=True)
            limits.progress.show(0.4 + 0.6 * len(cells) / len(requests), f"{len(requests)} cells")

        def repair(failures: dict[Box, Reals], trial: int) -> dict[Box, Cell]:
            mendable = []
            for box, points in failures.items():
                hard = points[Targets(parent, points).excess(parent.evaluator(cells[box])) > 1]
                if len(hard):
                    hard = np.vstack([requests[box].hard, hard])
                    requests[box] = replace(requests[box], attempt=1 + trial, hard=hard)
                    mendable.append(box)
            mended = workers.map(fitted, [requests[box] for box in mendable])
            return dict(zip(mendable, mended, strict=True))

        outcome = confirm(data, cells, parent.tolerance, repair, np.random.default_rng(limits.seed))
        if limits.tune and outcome.reason == "converged":
            return tuned_cells(workers, parent, outcome, cells, limits)
        return outcome


def _leaves(workers: Workers[Parent], first: FitRequest, limits: CellLimits) -> dict[Box, Estimate]:
    """Each round cuts the third of the boxes that promise most, whatever the workers."""
    leaves = {first.box: workers.map(estimate, [first])[0]}
    times: dict[int, float] = {}
    while True:
        count = len(leaves)
        times[count] = OVERHEAD + sum(box.share * leaf.cost for box, leaf in leaves.items())
        if limits.cells is None and count >= _FIRST_VERDICT:
            earlier = max(each for each in times if 2 * each <= count)
            if times[count] > (1 - _WORTHWHILE) * times[earlier]:
                return leaves
        spare = limits.spare_cells(count, sum(leaf.bytes for leaf in leaves.values()))
        gains = {box: box.share * leaf.cost * leaf.saving for box, leaf in leaves.items()}
        ranked = sorted((box for box in leaves if gains[box] > 0), key=lambda box: -gains[box])
        requests = []
        for box in ranked[: max(0, min(spare, 1 + count // 3))]:
            leaf = leaves.pop(box)
            requests += [
                replace(first, box=half, guess=leaf.sizes) for half in box.halves(leaf.axis)
            ]
        if not requests:
            return leaves
        leaves |= zip([each.box for each in requests], workers.map(estimate, requests), strict=True)
        limits.progress.show(0.4 * len(leaves) / limits.most_cells, f"{len(leaves)} cells")
