"""Evaluates the coefficients and the matrices of a stored model in NumPy."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from certrom._model.coefficients import Coefficients
from certrom._model.data import Cell
from certrom._model.layout import ModelInfo, Tensor
from certrom._typing import Array, Reals


class Weights(NamedTuple):
    """The coefficients at N points, each (N, Q). The names are those of a model's groups."""

    operator: Array
    load: Array
    output: Array
    columns: Array


class Weighing:
    """Evaluates the coefficients of a stored model."""

    def __init__(self, description: ModelInfo) -> None:
        names = [parameter["name"] for parameter in description["parameters"]]
        self._coefficients = Coefficients(description["coefficients"]["expressions"], names)
        self._groups = description["coefficients"]["groups"]

    def __call__(self, points: Reals) -> Weights:
        values = self._coefficients(points)
        return Weights(*(values[:, self._groups[name]] for name in Weights._fields))

    def places(self, group: str) -> Reals:
        """For each coefficient of a group, a row that marks it in the group "columns"."""
        return np.equal.outer(self._groups[group], self._groups["columns"]).astype(float)


def products(*factors: Array) -> Array:
    """Row by row, all the products of one entry of each factor. The last factor runs fastest."""
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), factors)


class Sums:
    """The matrices of a stored cell at some points."""

    def __init__(self, cell: Cell) -> None:
        self.projection = cell.description["projection"]
        self.tensors = {name: np.ascontiguousarray(t) for name, t in cell.tensors.items()}
        self.cell = Cell(cell.description, self.tensors)

    def __call__(self, name: Tensor, *factors: Array) -> Array:
        """(N, rows, columns). Two factors give a coefficient for each of their pairs."""
        return np.tensordot(products(*factors), self.tensors[name], 1)
