"""The global model that cells are made from, and what it lets one demand of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from certrom._model.data import Cell, ModelData
from certrom._model.layout import Shared, Tensor
from certrom._offline.cells.parts import parts_of
from certrom._offline.cells.solutions import Solutions
from certrom._offline.certificates import certificate_of
from certrom._offline.certificates.stored import Weighing
from certrom._offline.greedy.evaluator import Evaluator
from certrom._offline.greedy.tolerance import Tolerance
from certrom._offline.projection.subspaces import without_whole
from certrom._typing import Array, Reals

_TYPICAL_POINTS = 24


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


class Parent:
    """A global model, and the tolerance that its cells are to meet. It travels as its data.

    Attributes:
        shared: The model as it was given. `data` lacks its basis, which no worker needs.
    """

    def __init__(self, data: ModelData, tolerance: Tolerance) -> None:
        self.shared = data
        tensors = {name: t for name, t in data.tensors.items() if name != Shared.STATE_BASIS}
        self.data = replace(data, tensors=tensors)
        self.model = Evaluator(self.data, tolerance)
        self.tolerance = self.model.settled()
        self.weighing = Weighing(data.description)
        self._take(without_whole(data.cells[0]))
        self.sizes = {key: each.sizes for key, each in self.solutions.items()}

    def _take(self, cell: Cell) -> None:
        self.parts = parts_of(cell)
        self.solutions = {
            key: Solutions(part, self.model, self.weighing, is_probed=bool(key))
            for key, part in self.parts.items()
        }

    def suited_to(self, targets: Targets, size: int) -> Parent:
        """The same in its cheapest form that meets the targets, for subspaces of about `size`."""
        (cell,), points = self.data.cells, targets.points[:_TYPICAL_POINTS]
        for variant in certificate_of(cell).variants(cell, self.weighing, points, size):
            if targets.excess(self.evaluator(variant)).max() <= 1:
                suited = Parent.__new__(Parent)  # copy() would compile the model again
                vars(suited).update(vars(self))
                suited._take(variant)
                return suited
        return self

    def __reduce__(self) -> tuple[type[Parent], tuple[ModelData, Tolerance]]:
        return Parent, (self.data, self.tolerance)

    def evaluator(self, cell: Cell) -> Evaluator:
        return Evaluator(replace(self.data, cells=(cell,)), self.tolerance)


class Targets:
    """What a cell must achieve at some points: the tolerance, wherever the parent meets it.

    Args:
        margin: The share of the tolerance that may be used, if the parent leaves that room.
    """

    def __init__(self, parent: Parent, points: Reals, margin: float = 1.0) -> None:
        self._parent, self._margin = parent, margin
        self.points, self._limits = points[:0], np.zeros(0)
        self.add(points)

    def add(self, points: Reals) -> None:
        self.points = np.vstack([self.points, points])
        self._limits = np.concatenate([self._limits, np.full(len(points), np.nan)])

    def excess(self, evaluator: Evaluator, among: Array | None = None) -> Reals:
        """At most 1 where the demand is met. The parent is asked only where it may not be."""
        among = np.arange(len(self.points)) if among is None else among
        ratios = evaluator(self.points[among]).ratios
        unknown = among[(ratios > self._margin) & np.isnan(self._limits[among])]
        if len(unknown):
            twice = 2 * np.minimum(self._parent.model(self.points[unknown]).ratios, 1e300)
            limits = np.where(twice > 2, twice, np.clip(twice, self._margin, 1))
            self._limits[unknown] = np.where(twice > 1e300, np.inf, limits)
        limits = np.fmax(self._limits[among], self._margin)
        is_unbounded = np.isinf(limits)
        if is_unbounded.any():
            ratios[is_unbounded] = self._distances(evaluator, self.points[among[is_unbounded]])
        return np.asarray(ratios / np.where(is_unbounded, 1, limits))

    def _distances(self, evaluator: Evaluator, points: Reals) -> Reals:
        """How far a cell's values are from the global model's, for where that has no bound."""
        model = self._parent.model
        aims = model.values(points)
        with np.errstate(all="ignore"):
            allowed = model.allowed(aims)
            distances = model.sizes(evaluator.values(points) - aims) / allowed
        distances = np.where(allowed > 0, np.where(np.isnan(distances), np.inf, distances), 0)
        return np.asarray(distances.max(axis=(1, 2)))
