"""The loads and the outputs of a pencil, rid of the shift.

A prescribed value with a consistent mass gives a load s E z, which is the derivative of an input.
The state u - z f does not feel it: that has the load -A z, and the outputs read z f at once. The
same serves an output that reads a derivative, as a reaction does. What is then left of the shift
in the offset is an impulse at each jump of an input, and no step ends on one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from certrom._model.coefficients import Coefficients
from certrom._offline.certificates.energy.pieces import EnergyUnavailable
from certrom._offline.numerics.basis import weighted_norms
from certrom._offline.numerics.terms import Terms, summation_error
from certrom._problem.accurate import dots, times
from certrom._problem.affine import AffineSum
from certrom._problem.matrices import EPS, restrict, row_sums
from certrom._problem.ratios import Ratio
from certrom._problem.system import System
from certrom._typing import Array, Reals

#: A derivative that no z carries is bounded as an error, up to these shares of the columns and of
#: the derivatives as they were.
_NEGLIGIBLE, _SOLVED = 1e-7, 1e-12
#: A mass below this share of its row, as under a penalty, needs no z.
_MASSLESS = 1e-14
#: The relative error of a coefficient that is a product and a quotient of others.
_COEFFICIENT_ROUNDING = 16 * EPS
_REFINEMENTS = 3
_DERIVATIVE = (
    "a prescribed value, or an output that reads a reaction, meets the mass in a way that would "
    "need the derivatives of the inputs. Clear the constrained rows of mass, and lump it "
    "beside them"
)


class Piece(NamedTuple):
    """A term (n, k) and the norms of its columns' errors, as in `Uncertainty`; or an offset (l, m).

    Attributes:
        power: Of the shift in its coefficient.
    """

    coefficient: str
    array: Reals
    errors: Reals
    power: int = 0


@dataclass(frozen=True)
class Columns:
    """The terms of B and of Lᵀ. Those with a power of the shift have only errors."""

    loads: list[Piece]
    outputs: list[Piece]
    offsets: list[Piece]


def columns_of(system: System, is_mass: Array, powers: Callable[[AffineSum], Array]) -> Columns:
    known, sums = system.uncertainty, (system.rhs, system.output, system.offset)
    if any((powers(each) < 0).any() for each in sums) or (max(map(max, map(powers, sums[:2]))) > 1):
        raise EnergyUnavailable(_DERIVATIVE)
    shift = _Shift(system, is_mass)
    arrays = system.rhs.terms, [term.T.toarray() for term in system.output.terms], sums[2].terms
    sizes = np.array(list(map(shift.norms, system.rhs.terms)))
    errors = known.rhs + known.rhs_share * sizes, known.output, known.offset
    loads, outputs, offsets = (
        list(map(Piece, terms.coefficients.expressions, own, doubts, powers(terms)))
        for terms, own, doubts in zip(sums, arrays, errors, strict=True)
    )
    loads, moved = shift.without_derivatives(loads, outputs)
    offsets += moved
    outputs, moved = shift.without_derivatives(outputs, loads)
    offsets += [each._replace(array=each.array.T, errors=each.errors.T) for each in moved]
    rounding = summation_error(system.offset) + _COEFFICIENT_ROUNDING + EPS * len(offsets)
    offsets = [
        p._replace(errors=p.errors + rounding * abs(p.array)) for p in offsets if not p.power
    ]
    return Columns(loads, outputs, offsets)


class _Shift:
    """Moves derivatives into the state. Weights are those of the reference and top shift."""

    def __init__(self, system: System, is_mass: Array) -> None:
        self._system, self._is_mass, self._terms = system, is_mass, Terms(system)
        self._point = np.append(system.reference[:-1], system.space.high[-1])
        self._weights = system.operator.weights(self._point[None])[0]
        # Terms of E with one coefficient, or with constant ones, act as one: its multiples of them.
        self._groups: dict[str, Reals] = {}
        coefficients, shift = system.operator.coefficients, system.space.names[-1]
        for q in np.flatnonzero(is_mass).tolist():
            is_constant = len(coefficients.depends_on(q)) == 1
            text = shift if is_constant else coefficients.expressions[q]
            shares = self._groups.setdefault(text, np.zeros(len(is_mass)))
            shares[q] = self._weights[q] / self._point[-1] if is_constant else 1

    def norms(self, columns: Reals) -> Reals:
        return weighted_norms(self._system.scales**-2, columns)

    def without_derivatives(
        self, own: list[Piece], others: list[Piece]
    ) -> tuple[list[Piece], list[Piece]]:
        """One side's new terms, and the offsets that the other side reads of their z."""
        pieces, offsets = [each for each in own if not each.power], []
        for piece in (each for each in own if each.power):
            options = [([self._as_error(piece)], Ratio(), np.zeros_like(piece.array))]
            if piece.array.any() and self._system.null_space is None:
                options += [self._carried(piece, *group) for group in self._groups.items()]
            new, ratio, z = min(options, key=lambda option: self._size(option[0], of_errors=True))
            pieces += new
            lengths = weighted_norms(self._system.scales**2, z)
            for text, array, errors, _ in (each for each in others if z.any() and not each.power):
                doubts = np.outer(errors, lengths) + 4 * EPS * abs(array).T @ abs(z)
                offsets.append(Piece(str(ratio.times(text)), dots(array, z), doubts))
        whole = self._size([self._as_error(each) for each in own], of_errors=True)
        allowed = _NEGLIGIBLE * self._size(pieces) + _SOLVED * whole
        if not self._size(pieces, of_errors=True) <= allowed:
            raise EnergyUnavailable(_DERIVATIVE)
        return pieces, offsets

    def _size(self, pieces: list[Piece], *, of_errors: bool = False) -> float:
        """That of the terms, or of the errors that follow the shift."""
        chosen = [each for each in pieces if bool(each.power) == of_errors]
        texts = [each.coefficient for each in chosen]
        weights = Coefficients(texts, self._system.space.names)(self._point[None])[0]
        sizes = [(each.errors if of_errors else self.norms(each.array)).max() for each in chosen]
        return float(abs(weights) @ sizes)

    def _as_error(self, piece: Piece) -> Piece:
        zeros = np.zeros_like(piece.array)
        return piece._replace(array=zeros, errors=piece.errors + self.norms(piece.array))

    def _carried(self, piece: Piece, text: str, shares: Reals) -> tuple[list[Piece], Ratio, Reals]:
        """The terms that are left if a group of masses carries a piece; and z, with its weight."""
        system, operator, envelopes = self._system, self._system.operator, self._terms.envelopes
        z, ratio = self._solved(shares, piece.array), Ratio().times(piece.coefficient).over(text)
        images = [times(term, z) for term in operator.terms]
        # yᵀ A_q z errs by at most the norms of y and z with that term's envelope.
        reach = np.sqrt(np.max(envelopes / system.scales**2, axis=1))
        errors = 2 * reach[:, None] * weighted_norms(envelopes, z)
        rest = piece.array - np.tensordot(shares, images, 1)
        left = piece._replace(array=rest, errors=piece.errors + len(shares) * abs(shares) @ errors)
        pieces = [self._as_error(left)]
        for q in np.flatnonzero(shares == 0):
            coefficient = str(ratio.times(operator.coefficients.expressions[q]))
            moved = Piece(coefficient, -images[q], errors[q], int(self._is_mass[q]))
            pieces.append(self._as_error(moved) if moved.power else moved)
        return pieces, ratio, z

    def _solved(self, shares: Reals, load: Reals) -> Reals:
        """A z for which the sum of some masses nearly gives the load. It may be singular."""
        system, z = self._system, np.zeros_like(load)
        mass, weight = system.operator.combine(shares), self._weights[shares != 0][0]
        scale = weight / shares[shares != 0][0]
        rows = np.flatnonzero(abs(scale * mass.diagonal()) > _MASSLESS * system.scales**2)
        if not rows.size:
            return z
        own = restrict(mass, rows)
        sign = np.sign(own.diagonal()[0])
        factor = system.backend.definite(sign * own + sp.diags_array(1e-10 * row_sums(own)))
        for _ in range(_REFINEMENTS):
            if factor is not None:
                z[rows] += sign * factor.solve(load[rows] - times(own, z[rows]))
        return z
