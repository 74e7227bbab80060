"""From reduced coordinates back to the full field."""

from __future__ import annotations

import numpy as np

from certrom._model.coefficients import Coefficients
from certrom._model.data import ModelData, as_complex
from certrom._model.layout import Shared, Tensor
from certrom._typing import Array, Reals


def full_states(data: ModelData, points: Reals, coordinates: Array) -> Array:
    """The states (N, n), given the core's coordinates at each of the points (N, d).

    The cells share one basis, whose last columns hold the values of the constrained unknowns.
    """
    basis = data.tensors[Shared.STATE_BASIS]
    basis = as_complex(basis) if basis.ndim == 3 else basis
    names = [parameter["name"] for parameter in data.description["parameters"]]
    lift = Coefficients(data.description["lift"], names)
    free = basis.shape[1] - len(lift)
    weights = np.zeros((len(points), basis.shape[1]), basis.dtype)
    if len(lift):
        weights[:, free:] = lift(points)
    homes = data.locate(points)
    for index in np.unique(homes):
        tensors, rows = data.cells[index].tensors, homes == index
        within = np.hstack([tensors[Tensor.STATE_PRIMAL][0], tensors[Tensor.STATE_CORRECTION][0]])
        start = data.cells[index].description.get("first_column", 0)
        weights[rows, start : start + len(within)] = coordinates[rows, : within.shape[1]] @ within.T
    return np.asarray(weights @ basis.T)
