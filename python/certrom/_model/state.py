"""From reduced coordinates back to the full field."""

from __future__ import annotations

import numpy as np

from certrom._model.coefficients import Coefficients
from certrom._model.data import ModelData, as_complex
from certrom._model.fit import FittedCoefficients, stored_fit
from certrom._model.layout import Shared, Tensor
from certrom._typing import Array, Reals


def full_states(data: ModelData, points: Reals, coordinates: Array) -> Array:
    """The states (N, n, m), given the core's coordinates at each of the points (N, d).

    The cells share one basis, whose last columns hold the values of the constrained unknowns: for
    each term, those of each load. Multipliers depend on the point, so they have a block of rows for
    each term of the operator, after those of the unknowns.
    """
    basis = data.tensors[Shared.STATE_BASIS]
    basis = as_complex(basis) if basis.ndim == 3 else basis
    names = [parameter["name"] for parameter in data.description["parameters"]]
    lift = Coefficients(data.description["lift"], names)
    if (fit := stored_fit(data)) is not None:
        lift = FittedCoefficients(fit, "lift")
    loads = coordinates.shape[2]
    weights = np.zeros((len(points), loads, basis.shape[1]), basis.dtype)
    if len(lift):
        weights[..., -len(lift) * loads :] = np.kron(lift(points)[:, None], np.eye(loads))
    homes = data.locate(points)
    for index in np.unique(homes):
        tensors, rows = data.cells[index].tensors, homes == index
        within = np.hstack([tensors[Tensor.STATE_PRIMAL][0], tensors[Tensor.STATE_CORRECTION][0]])
        start = data.cells[index].description.get("first_column", 0)
        own = coordinates[rows, : within.shape[1]].swapaxes(1, 2)
        weights[rows, :, start : start + len(within)] = np.tensordot(own, within.T, 1)
    states = np.tensordot(weights, basis.T, 1)
    if "multipliers" in data.description:
        rows = data.tensors[Shared.STATE_MULTIPLIERS].astype(int)
        theta = Coefficients(data.description["multipliers"], names)(points)
        states, parts = np.split(states, [-theta.shape[1] * len(rows)], axis=2)
        parts = parts.reshape(len(points), loads, theta.shape[1], len(rows))
        states[:, :, rows] += np.einsum("nq,nmqk->nmk", theta, parts)
    return np.asarray(states.swapaxes(1, 2))
