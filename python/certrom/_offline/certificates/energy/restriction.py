"""The padding that covers the rounding of restricting an energy bound to subspaces."""

from __future__ import annotations

import numpy as np

from certrom._model.data import Cell
from certrom._model.layout import Tensor
from certrom._offline.certificates.energy.systems import own_pairs
from certrom._offline.numerics.products import leftover
from certrom._offline.numerics.terms import GAMMA
from certrom._problem.matrices import EPS
from certrom._typing import Array, Reals


def cover_restriction(old: Cell, tensors: dict[str, Array]) -> None:
    """Both sides of the energy bound stay valid when their semidefinite matrices grow.

    An error within EPS of each entry of such a matrix is below EPS times its order times its
    diagonal. The rest of the padding covers the online factorisation in the new coordinates.
    """
    reference = tensors[Tensor.ENERGY_REFERENCE]
    signs = np.sign(reference[reference != 0])
    terms, states, columns = tensors[Tensor.ENERGY_STATE_COLUMNS].shape
    skews = len(old.description["certificate"].get("skew", []))
    carriers = skews * states
    fluxes = carriers + tensors[Tensor.ENERGY_FAMILIES].shape[1]

    def pad(name: str, order: int, signs: Reals, among: Array | slice = slice(None)) -> Reals:
        matrix, before = tensors[name], old.tensors[name]
        tensors[name] = matrix = np.tril(matrix) + np.tril(matrix, -1).swapaxes(1, 2)
        diagonal = np.einsum("qii->qi", matrix)
        largest = abs(before).max(axis=(1, 2), initial=0)[among, None]
        padding = GAMMA * (order + terms * columns) * abs(diagonal[among])
        padding += order * leftover(before.shape[1]) * largest
        diagonal[among] += signs[:, None] * padding
        return np.asarray(padding)

    name = Tensor.ENERGY_STATES if Tensor.ENERGY_STATES in tensors else Tensor.PRIMAL_MATRIX
    padding = pad(name, states, np.ones(len(reference)) if skews else signs)
    tensors[Tensor.ENERGY_STATE_NOISE] = np.hypot(
        tensors[Tensor.ENERGY_STATE_NOISE], np.sqrt(padding)
    )
    pad(Tensor.ENERGY_FAMILIES, fluxes, signs)
    if skews:
        among = own_pairs(len(signs), skews).ravel()
        pad(Tensor.ENERGY_CARRIERS, fluxes, np.repeat(signs, skews), among)
    # Each corner is a matrix over pairs of a coefficient and a column, for each term of A.
    for name in {Tensor.ENERGY_CORNER, Tensor.ENERGY_CORNER_OUTPUTS} & tensors.keys():
        tensors[name] = block = tensors[name].copy()
        count, rows = round((len(block) / len(signs)) ** 0.5), block.shape[1]
        pairs = block.reshape(len(signs), count, count, rows, rows)
        np.einsum("qaaii->qai", pairs)[...] *= 1 + EPS * (fluxes + 1)
    if Tensor.ENERGY_CORNER_LOADS in tensors:
        tensors[Tensor.ENERGY_CORNER_LOADS] = block = tensors[Tensor.ENERGY_CORNER_LOADS].copy()
        count, rows = len(block) // len(signs), block.shape[1]
        pairs = block.reshape(len(signs), count, rows, rows, count)
        np.einsum("qaiia->qai", pairs)[...] *= 1 + EPS * (fluxes + 1)
