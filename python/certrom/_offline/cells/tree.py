"""Cuts the ranges of a global model where that saves most, and fits a cell to each box."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from certrom._errors import InputError, InputTypeError
from certrom._model.data import Cell, ModelData
from certrom._model.layout import Tensor
from certrom._model.parameters import ParameterSpace
from certrom._offline.cells.boxes import Box
from certrom._offline.cells.confirmation import confirm
from certrom._offline.cells.fitting import Estimate, FitRequest, estimate, fitted
from certrom._offline.cells.parent import Parent, Targets
from certrom._offline.greedy.evaluator import Tolerance
from certrom._offline.greedy.outcome import Outcome
from certrom._offline.greedy.progress import Progress
from certrom._offline.inputs import as_count, is_count
from certrom._typing import ExecutorLike, Reals
from certrom._workers import Workers

_AUTO_CELLS = 1024
_AUTO_BYTES = 64e6
#: "auto" goes on while twice the cells save this share of a point's time.
_WORTHWHILE = 0.08
#: The part of a point's time that no basis changes, in multiply-adds.
_OVERHEAD = 4000
_FIRST_VERDICT = 8


@dataclass(frozen=True)
class CellLimits:
    """How many cells there may be, None for "auto", and the means to make them."""

    cells: int | None
    seed: int
    progress: Progress
    executor: ExecutorLike | None = None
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


def read_cells(cells: object) -> int | None:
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
    probes = cell.tensors.get(Tensor.RANDOMIZED_PROBES)
    if probes is not None and probes.shape[1] < probes.shape[2]:
        return (
            "its estimator draws random combinations of the outputs, and subspaces that were "
            "chosen with those would void the failure probability"
        )
    return None


def subdivide(data: ModelData, tolerance: Tolerance, limits: CellLimits) -> Outcome:
    """A model whose cells have subspaces of those of `data`."""
    parent = Parent(data, tolerance)
    root = Box(ParameterSpace.from_json(data.description["parameters"]))
    with Workers(limits.executor, parent) as workers:
        first = FitRequest(root, limits.seed, 0, parent.sizes, np.zeros((0, len(root.space))))
        requests = {
            box: replace(first, box=box, attempt=1, guess=leaf.sizes)
            for box, leaf in _leaves(workers, first, limits).items()
        }
        cells: dict[Box, Cell] = {}
        boxes, step = list(requests), 1 if limits.executor is None else 32 + len(requests) // 4
        for start in range(0, len(boxes), step):
            batch = boxes[start : start + step]
            cells |= zip(batch, workers.map(fitted, [requests[box] for box in batch]), strict=True)
            limits.progress.show(0.4 + 0.6 * len(cells) / len(boxes), f"{len(boxes)} cells")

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

        return confirm(data, cells, tolerance, repair, np.random.default_rng(limits.seed))


def _leaves(workers: Workers[Parent], first: FitRequest, limits: CellLimits) -> dict[Box, Estimate]:
    """Each round cuts the third of the boxes that promise most, whatever the workers."""
    leaves = {first.box: workers.map(estimate, [first])[0]}
    times: dict[int, float] = {}
    while True:
        count = len(leaves)
        times[count] = _OVERHEAD + sum(box.share * leaf.cost for box, leaf in leaves.items())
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
