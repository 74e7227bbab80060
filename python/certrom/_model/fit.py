"""Coefficients that were fitted to an assembler. cpp/methods/fit.hpp defines their tensors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from certrom._model.coefficients import Coefficients
from certrom._model.data import ModelData
from certrom._model.layout import Shared
from certrom._typing import Array, Reals


@dataclass(frozen=True, eq=False)
class Fit:
    """Tables times products of functions of one coordinate each.

    Attributes:
        coordinates: Map the ranges to [-1, 1].
    """

    coordinates: Coefficients
    tensors: Mapping[str, Reals]

    def products(self, points: Reals) -> Reals:
        """(N, M) at points (N, d)."""
        degrees, steps = (self.tensors[name].astype(int) for name in ("degrees", "steps"))
        polynomials = np.hstack(list(map(chebvander, self.coordinates(points).T, degrees)))
        functions = self.tensors["series"][0] @ polynomials.T
        products = np.ones((len(steps) + 1, len(points)))
        for index, (earlier, function) in enumerate(steps, 1):
            products[index] = products[earlier] * functions[function]
        return products.T


def stored_fit(data: ModelData) -> Fit | None:
    stated = data.description["coefficients"]
    if "fit" not in stated["groups"]:
        return None
    texts = [stated["expressions"][row] for row in stated["groups"]["fit"]]
    names = [parameter["name"] for parameter in data.description["parameters"]]
    own = {name.removeprefix(Shared.FIT): tensor for name, tensor in data.tensors.items()}
    return Fit(Coefficients(texts, names), own)


class FittedCoefficients(Coefficients):
    """Those of one table of a fit. They have no expressions."""

    __slots__ = ("_fit", "_table")

    def __init__(self, fit: Fit, table: str) -> None:
        super().__init__((), fit.coordinates.names)
        self._fit, self._table = fit, table

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._fit, self._table)

    def __len__(self) -> int:
        return int(self._fit.tensors[self._table].shape[1])

    def __call__(self, points: np.typing.ArrayLike) -> Array:
        products = self._fit.products(np.asarray(points, dtype=np.float64))
        return np.asarray(products @ self._fit.tensors[self._table][0].T)
