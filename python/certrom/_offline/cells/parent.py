"""The global model that cells are made from, and what it lets one demand of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from certrom._model.data import Cell, ModelData
from certrom._model.layout import Shared
from certrom._offline.cells.parts import parts_of
from certrom._offline.cells.solutions import Solutions
from certrom._offline.greedy.evaluator import Evaluator, Tolerance
from certrom._typing import Array, Reals


class Parent:
    """A global model, and the tolerance that its cells are to meet. It travels as its data."""

    def __init__(self, data: ModelData, tolerance: Tolerance) -> None:
        tensors = {name: t for name, t in data.tensors.items() if name != Shared.STATE_BASIS}
        self.data, self.tolerance = replace(data, tensors=tensors), tolerance
        self.model = Evaluator(self.data, tolerance)
        self.parts = parts_of(data.cells[0])
        self.solutions = {key: Solutions(part, self.model) for key, part in self.parts.items()}
        self.sizes = {key: each.sizes for key, each in self.solutions.items()}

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
        own, aims = _values(evaluator, points), _values(self._parent.model, points)
        allowed = evaluator.tolerance.atol + evaluator.tolerance.rtol * np.linalg.norm(aims, axis=1)
        with np.errstate(all="ignore"):
            distances = np.linalg.norm(own - aims, axis=1) / allowed
        return np.where(allowed > 0, np.where(np.isnan(distances), np.inf, distances), 0)


def _values(evaluator: Evaluator, points: Reals) -> Array:
    results = evaluator.core.values(points, 1)
    assert results is not None
    return results[0]
