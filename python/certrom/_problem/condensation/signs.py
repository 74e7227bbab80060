"""Makes a quasi-definite operator, [K, P; Pᴴ, -C], coercive by negating some of its rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from certrom._model.parameters import ParameterSpace
from certrom._model.words import counted
from certrom._problem.affine import AffineSum
from certrom._problem.condensation.remainders import Remainder
from certrom._problem.constraints import surveyed_weights
from certrom._problem.lifting import Lifted, Uncertain
from certrom._problem.matrices import canonical, row_sums
from certrom._problem.uncertainty import largest_ratio
from certrom._typing import Array, Reals

_MIRRORED = 1e-8


def negative_rows(operator: AffineSum, space: ParameterSpace) -> Array:
    """Marks them. None is marked unless that turns their coupling to the others skew."""
    diagonals = np.array([term.diagonal().real for term in operator.terms])
    theta = surveyed_weights(operator, space).real
    ends = theta.min(axis=0, initial=np.inf), theta.max(axis=0, initial=-np.inf)
    with np.errstate(all="ignore"):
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


class Negated(Remainder):
    """With some rows negated, and their unknowns scaled by a power of two to match the others.

    In SI units their diagonals may be twenty decades apart, and the energy bound pads by row sums.
    """

    def __init__(self, given: Remainder, marked: Array) -> None:
        diagonal = abs(np.array([term.array.diagonal() for term in given.operator])).sum(axis=0)
        ratio = np.median(diagonal[~marked & (diagonal > 0)].tolist() or 1) / np.median(
            diagonal[marked]
        )
        self._given, self._units = given, np.where(marked, 2.0 ** round(np.log2(ratio) / 2), 1)
        self._right = sp.diags_array(self._units)
        self._left = sp.diags_array(np.where(marked, -self._units, 1))
        self.operator = [
            term._replace(array=canonical(self._left @ term.array @ self._right))
            for term in given.operator
        ]
        known, self.guards = given.numbering, given.guards
        right, left = canonical(known.right @ self._right), canonical(known.left @ self._left)
        self.numbering = replace(known, right=right, left=left)
        self.findings = (
            *given.findings,
            f"{counted(marked.sum(), 'row')} with a negative diagonal, negated",
        )

    def lifted(self, scales: Reals) -> Lifted:
        old = self._given.lifted(scales / self._units)
        rhs = [
            Uncertain(t._replace(array=self._left @ t.array), self._right @ e) for t, e in old.rhs
        ]
        output = [
            Uncertain(t._replace(array=canonical(t.array @ self._right)), e) for t, e in old.output
        ]
        return replace(old, rhs=rhs, output=output)

    def operator_errors(self, scales: Reals) -> tuple[Reals, float]:
        units = self._units
        weights, sums = (
            units**2 * self._given.operator_errors(each / units)[0] for each in (scales, 1)
        )
        shares = (
            largest_ratio(w, row_sums(term.array))
            for w, term in zip(sums, self.operator, strict=True)
        )
        return weights, max(shares)
