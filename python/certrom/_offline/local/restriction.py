"""A cell on subspaces of its spaces, with its guarantee intact.

Each space gets a matrix P with orthonormal columns, and each tensor is multiplied by P on the axes
that run over that space. What allows for rounding also takes in the rounding of those products.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from certrom._model.data import Cell, Json
from certrom._offline.basis import adjoint
from certrom._offline.local.products import congruence, leftover
from certrom._offline.ranges import paired
from certrom._offline.subspaces import axes_of, fixed_rows, space_names
from certrom._offline.terms import GAMMA
from certrom._problem.matrices import EPS
from certrom._typing import Array, Reals

_MAGNITUDES = ("floor/", "rounding/", "energy/state_noise")
#: Each allowance is at least GAMMA of the entry that it is for, which is now rounded once more.
_ROUNDED_AGAIN = 1 + EPS / GAMMA


def restricted(cell: Cell, bases: Mapping[str, Array]) -> Cell:
    """The cell on the spans of `bases`, by the name of their space. `leading` applies to it."""
    names, axes, tensors = space_names(cell), axes_of(cell), dict(cell.tensors)
    for name in (axes.keys() & tensors.keys()) - {"dual/gram"}:
        left, right = (None if role is None else bases[names[role]] for role in axes[name])
        if name.startswith(_MAGNITUDES):
            tensor = tensors[name] if right is None else tensors[name] @ abs(right)
            tensors[name] = _ROUNDED_AGAIN * (tensor if left is None else abs(left).T @ tensor)
        else:
            tensors[name] = congruence(left, tensors[name], right)
    certificate = dict(cell.description["certificate"])
    if certificate["kind"] == "energy":
        _pad(cell, tensors)
    _shorten_ranges(cell, tensors, certificate)
    sizes = {name: basis.shape[1] for name, basis in bases.items()}
    return Cell(cell.description | {"sizes": sizes, "certificate": certificate}, tensors)


def _pad(cell: Cell, tensors: dict[str, Array]) -> None:
    """Both sides of the energy bound stay valid when their semidefinite matrices grow.

    An error within EPS of each entry of such a matrix is below EPS times its order times its
    diagonal. The rest of the padding covers the online factorisation in the new coordinates.
    """
    signs = np.sign(tensors["energy/reference"])[:, None]
    terms, _, columns = tensors["energy/state_columns"].shape

    def padded(name: str) -> Reals:
        matrix, old = tensors[name], cell.tensors[name]
        matrix = np.tril(matrix) + np.tril(matrix, -1).swapaxes(1, 2)
        order, index = matrix.shape[1], np.arange(matrix.shape[1])
        largest = abs(old).max(axis=(1, 2), initial=0)[:, None]
        padding = GAMMA * (order + terms * columns) * abs(matrix[:, index, index])
        padding += order * leftover(old.shape[1]) * largest
        matrix[:, index, index] += signs * padding
        tensors[name] = matrix
        return np.asarray(padding)

    padding = padded("energy/states" if "energy/states" in tensors else "primal/matrix")
    tensors["energy/state_noise"] = np.hypot(tensors["energy/state_noise"], np.sqrt(padding))
    families = padded("energy/families").shape[1]
    for name in {"energy/corner", "energy/corner_outputs", "energy/corner_loads"} & tensors.keys():
        count, rows, _ = (block := tensors[name].copy()).shape
        # Each is a matrix over pairs of a coefficient and a column, for each term of A.
        coefficients = (
            count // len(signs) if "loads" in name else round((count / len(signs)) ** 0.5)
        )
        pairs = block.reshape(len(signs), coefficients, coefficients, rows, rows)
        np.einsum("qaaii->qai", pairs)[...] *= 1 + EPS * (families + 1)
        tensors[name] = block


def _shorten_ranges(cell: Cell, tensors: dict[str, Array], certificate: Json) -> None:
    """Turn each range so that its terms are a staircase again, with as few rows as they need."""
    for name, floor in (("dual/range", "floor/dual"), ("residual/state", "floor/state")):
        if name not in tensors:
            continue
        fixed = fixed_rows(cell, name)
        tensors[name], turn, errors = _staircase(tensors[name], fixed)
        if floor in tensors:
            tensors[floor] = tensors[floor] + errors.reshape(tensors[floor].shape)
            skew = adjoint(turn) @ turn - np.eye(turn.shape[1])
            certificate["slack"] *= float(1 + GAMMA + np.linalg.norm(skew))
        is_least_squares = cell.description["projection"]["kind"] == "least-squares"
        if name == "dual/range" and is_least_squares and "state/correction" in tensors:
            kept, rest = np.split(tensors["state/correction"], [fixed], axis=2)
            tensors["state/correction"] = np.concatenate([kept, rest @ turn], axis=2)
    if "dual/gram" in tensors:
        terms = tensors["dual/range"]
        tensors["dual/gram"] = paired(terms.conj().swapaxes(1, 2)[:, None] @ terms)


def _staircase(terms: Array, fixed: int) -> tuple[Array, Array, Reals]:
    """The terms with all but the `fixed` rows turned; the turn; and each column's error (Q, k)."""
    count, rows, size = terms.shape
    columns = terms[:, fixed:].transpose(1, 2, 0).reshape(max(rows - fixed, 0), size * count)
    turn, triangle = np.linalg.qr(columns)
    errors = np.linalg.norm(columns - turn @ triangle, axis=0).reshape(size, count).T
    steps = triangle.reshape(len(triangle), size, count).transpose(2, 0, 1)
    errors += GAMMA * np.linalg.norm(terms, axis=1)
    return np.concatenate([terms[:, :fixed], steps], axis=1), turn, errors
