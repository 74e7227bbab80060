"""The reduced problems of a stored energy bound, in NumPy: for choosing subspaces, not for bounds.

cpp/methods/energy_gap.cpp has the formulas. The states X are [-x, the dual states].
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from certrom._model.data import Cell
from certrom._model.layout import Tensor
from certrom._offline.certificates.base import Mixes
from certrom._offline.certificates.stored import Weights, products
from certrom._offline.numerics.factors import Factors
from certrom._typing import Array, Reals


def term_weights(cell: Cell, at: Weights) -> dict[str, Reals]:
    """The coefficients (N, terms) of those tensors of the bound that the cell has."""
    theta, columns, output = at.operator, at.columns, abs(at.output)
    inverse = 1 / theta[:, cell.tensors[Tensor.ENERGY_REFERENCE] != 0]
    skew = theta[:, cell.description["certificate"].get("skew", [])]
    first, second = np.tril_indices(skew.shape[1])
    factors: dict[str, list[Reals]] = {
        state_matrix_of(cell): [theta],
        Tensor.ENERGY_STATES: [abs(theta) if skew.size else theta],
        Tensor.ENERGY_STATE_COLUMNS: [columns],
        Tensor.ENERGY_FAMILIES: [inverse],
        Tensor.ENERGY_FAMILY_COLUMNS: [inverse, columns],
        Tensor.ENERGY_CORNER: [inverse, columns, columns],
        Tensor.ENERGY_CARRIERS: [inverse, skew[:, first] * skew[:, second]],
        Tensor.ENERGY_CARRIER_COLUMNS: [inverse, skew, columns],
        Tensor.ENERGY_CARRIER_FAMILIES: [inverse, skew],
        Tensor.REST_ENERGIES: [inverse, output, output],
    }
    return {name: products(*each) for name, each in factors.items() if name in cell.tensors}


def own_pairs(fluxes: int, skews: int) -> Array:
    """(fluxes, skews): the terms of M_CC in which a skew term meets itself."""
    first, second = np.tril_indices(skews)
    return np.asarray(len(first) * np.arange(fluxes)[:, None] + np.flatnonzero(first == second))


def column_ranges(cell: Cell) -> tuple[slice, slice]:
    """The columns of B that are the loads, and those that are the output directions."""
    is_collocated = cell.description["certificate"].get("collocated")
    return slice(0, cell.loads), slice(0 if is_collocated else cell.loads, None)


def is_skew(cell: Cell) -> bool:
    return Tensor.ENERGY_CARRIERS in cell.tensors


def state_matrix_of(cell: Cell) -> Tensor:
    """The tensor that holds TᵀAT."""
    own = Tensor.ENERGY_STATE_MATRIX if is_skew(cell) else Tensor.ENERGY_STATES
    return own if own in cell.tensors else Tensor.PRIMAL_MATRIX


class Solved(NamedTuple):
    """The states X and the coefficients Y of the families, each (N, size, columns)."""

    states: Reals
    families: Reals
    factors: Factors


def summed(weights: Mapping[str, Reals], tensors: Mapping[str, Reals], name: str) -> Reals:
    return np.tensordot(weights[name], tensors[name], 1)


def flipped(columns: Reals, m: int) -> Reals:
    """[-b, Lᵀ] from [b, Lᵀ], for m loads."""
    return np.concatenate([-columns[..., :m], columns[..., m:]], axis=-1)


def solve_states(factors: Factors, columns: Reals, m: int, *, is_adjoint: bool = False) -> Reals:
    """The first m columns are solved with TᵀAT, and the others with its transpose."""
    first = factors.solve(columns[..., :m], is_adjoint=is_adjoint)
    if m == columns.shape[-1]:
        return first
    return np.concatenate([first, factors.solve(columns[..., m:], is_adjoint=not is_adjoint)], 2)


def solved(cell: Cell, weights: Mapping[str, Reals], mixes: Mixes | None = None) -> Solved:
    """Solve for some mixes of the loads and of the output directions, or for each column of B."""

    def columns(name: Tensor) -> Reals:
        block = summed(weights, cell.tensors, name)
        if mixes is None:
            return block
        return np.dstack(
            [block[..., r] @ z for r, z in zip(column_ranges(cell), mixes, strict=True)]
        )

    m = cell.loads if mixes is None else mixes[0].shape[-1]
    factors = Factors(summed(weights, cell.tensors, state_matrix_of(cell)))
    states = solve_states(factors, flipped(columns(Tensor.ENERGY_STATE_COLUMNS), m), m)
    loads = columns(Tensor.ENERGY_FAMILY_COLUMNS)
    if is_skew(cell):
        loads += summed(weights, cell.tensors, Tensor.ENERGY_CARRIER_FAMILIES) @ states
    families = Factors(summed(weights, cell.tensors, Tensor.ENERGY_FAMILIES)).solve(-loads)
    return Solved(states, families, factors)
