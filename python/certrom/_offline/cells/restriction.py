"""A cell on subspaces of its spaces, with its guarantee intact.

Each space gets a matrix P with orthonormal columns, and each tensor is multiplied by P on the axes
that run over that space. What allows for rounding also takes in the rounding of those products.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from certrom._model.data import Cell
from certrom._model.layout import TENSORS, CertificateInfo, Tensor, Use
from certrom._offline.certificates import certificate_of
from certrom._offline.numerics.basis import adjoint
from certrom._offline.numerics.products import congruence
from certrom._offline.numerics.ranges import paired
from certrom._offline.numerics.terms import GAMMA
from certrom._offline.projection.subspaces import axes_of, fixed_rows, space_names, without_whole
from certrom._problem.matrices import EPS
from certrom._typing import Array, Reals

#: Each allowance is at least GAMMA of the entry that it is for, which is now rounded once more.
_ROUNDED_AGAIN = 1 + EPS / GAMMA


def restricted(cell: Cell, bases: Mapping[str, Array]) -> Cell:
    """The cell on the spans of `bases`, by the name of their space. `leading` applies to it."""
    cell = without_whole(cell)
    names, tensors = space_names(cell), dict(cell.tensors)
    for name, tensor in cell.tensors.items():
        axes = axes_of(cell, name)
        if not any(axes) or name == Tensor.DUAL_GRAM:  # that follows from the shortened range
            continue
        left, right = (None if role is None else bases[names[role]] for role in axes)
        if TENSORS[name].use is Use.ALLOWANCE:
            tensor = tensor if right is None else tensor @ abs(right)
            tensors[name] = _ROUNDED_AGAIN * (tensor if left is None else abs(left).T @ tensor)
        else:
            tensors[name] = congruence(left, tensor, right)
    certificate_of(cell).cover_restriction(cell, tensors)
    certificate = cell.description["certificate"].copy()
    _shorten_ranges(cell, tensors, certificate)
    sizes = {name: basis.shape[1] for name, basis in bases.items()}
    return Cell(cell.description | {"sizes": sizes, "certificate": certificate}, tensors)


def _shorten_ranges(cell: Cell, tensors: dict[str, Array], certificate: CertificateInfo) -> None:
    """Turn each range so that its terms are a staircase again, with as few rows as they need."""
    for name, floor in (
        (Tensor.DUAL_RANGE, Tensor.FLOOR_DUAL),
        (Tensor.RESIDUAL_STATE, Tensor.FLOOR_STATE),
    ):
        if name not in tensors:
            continue
        fixed = fixed_rows(cell, name)
        tensors[name], turn, errors = _staircase(tensors[name], fixed)
        if floor in tensors:
            tensors[floor] = tensors[floor] + errors.reshape(tensors[floor].shape)
            skew = adjoint(turn) @ turn - np.eye(turn.shape[1])
            certificate["slack"] *= float(1 + GAMMA + np.linalg.norm(skew))
        is_least_squares = cell.description["projection"]["kind"] == "least-squares"
        if name == Tensor.DUAL_RANGE and is_least_squares and Tensor.STATE_CORRECTION in tensors:
            kept, rest = np.split(tensors[Tensor.STATE_CORRECTION], [fixed], axis=2)
            tensors[Tensor.STATE_CORRECTION] = np.concatenate([kept, rest @ turn], axis=2)
    if Tensor.DUAL_GRAM in tensors:
        terms = tensors[Tensor.DUAL_RANGE]
        tensors[Tensor.DUAL_GRAM] = paired(terms.conj().swapaxes(1, 2)[:, None] @ terms)


def _staircase(terms: Array, fixed: int) -> tuple[Array, Array, Reals]:
    """The terms with all but the `fixed` rows turned; the turn; and each column's error (Q, k)."""
    count, rows, size = terms.shape
    columns = terms[:, fixed:].transpose(1, 2, 0).reshape(max(rows - fixed, 0), size * count)
    turn, triangle = np.linalg.qr(columns)
    errors = np.linalg.norm(columns - turn @ triangle, axis=0).reshape(size, count).T
    steps = triangle.reshape(len(triangle), size, count).transpose(2, 0, 1)
    errors += GAMMA * np.linalg.norm(terms, axis=1)
    return np.concatenate([terms[:, :fixed], steps], axis=1), turn, errors
