"""Finds the rows whose negation makes a quasi-definite operator, [K, P; Pᴴ, -C], coercive."""

from __future__ import annotations

import numpy as np

from certrom._model.parameters import ParameterSpace
from certrom._problem.affine import AffineSum
from certrom._problem.constraints import surveyed_weights
from certrom._problem.matrices import row_sums
from certrom._typing import Array

_MIRRORED = 1e-8


def negative_rows(operator: AffineSum, space: ParameterSpace) -> Array:
    """Marks them. None is marked unless that turns their coupling to the others skew."""
    diagonals = np.array([term.diagonal().real for term in operator.terms])
    theta = surveyed_weights(operator, space).real
    ends = theta.min(axis=0, initial=np.inf), theta.max(axis=0, initial=-np.inf)
    with np.errstate(invalid="ignore"):
        parts = np.vstack([end[:, None] * diagonals for end in ends])
    marked = (parts <= 0).all(axis=0) & (parts < 0).any(axis=0)
    if marked.all() or not marked.any():
        return np.zeros(len(parts.T), bool)
    # A term with one sign in both parts, as the stiffness in ω²M - K, must not be split.
    turned = np.where(marked, -diagonals, diagonals)
    is_split = ((turned > 0).any(axis=1) & (turned < 0).any(axis=1)).any()
    for term in operator.terms:
        upper, lower = term[~marked][:, marked], term[marked][:, ~marked].conj().T
        is_split |= row_sums(upper - lower).sum() > _MIRRORED * row_sums(upper).sum()
    return np.asarray(marked & ~is_split)
