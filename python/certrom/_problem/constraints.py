"""Finds the unknowns that a unit row or a penalty holds at a known value."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from certrom._model.parameters import ParameterSpace
from certrom._problem.affine import AffineSum
from certrom._problem.extended import Extended
from certrom._problem.matrices import EPS, off_diagonal, row_sums
from certrom._problem.ratios import zero_where_finite, zero_where_positive
from certrom._problem.uncertainty import ROUNDING_LEVEL
from certrom._typing import Array, Reals, Sparse

#: A diagonal is a penalty if it exceeds the rest of its row by this factor at every point.
PENALTY_RATIO = 1e16
#: From this factor on, a penalty that stays in the system costs sharpness, unless it is lifted.
WEAK_RATIO = 1e4
#: A term takes part in a penalty if its diagonal exceeds the off-diagonal entries by this factor.
_PENALTY_PART = 1e8
#: Each divisor that depends on the parameters adds terms to the right-hand side.
_MAX_DIVISORS = 16
_SURVEY_POINTS = 256


@dataclass(frozen=True)
class Constraint:
    """Rows that read ``divisor(ξ) * pivots * u[rows] = b(ξ)[rows]``, exactly or to rounding.

    Attributes:
        mix: The share of each expression in the divisor. Its terms all have one sign.
        in_pivot: (Q,). The terms whose diagonals make up the pivots.
        reach: (Q,). The most that each coefficient can be over the divisor; infinite if any.
        leak: The largest ratio of the rest of a row to its diagonal at which these rows are used.
        guards: Expressions that are 0 wherever the rows may be read like this, and NaN elsewhere.
    """

    rows: Array
    pivots: Array
    divisor: str
    mix: dict[str, float]
    in_pivot: Array
    reach: Reals
    leak: float
    guards: tuple[str, ...]

    def rest(self, q: int, term: Sparse) -> Sparse:
        """Term q without its share of the pivots. Only these rows of it have a meaning."""
        return off_diagonal(term) if self.in_pivot[q] else term


def constant_factors(terms: AffineSum, space: ParameterSpace) -> list[tuple[str, complex]]:
    """Each coefficient as an expression times a number; the expression of a constant is "1"."""
    values = terms.weights(space.middle[None])[0].tolist()
    return [
        (text, 1.0)
        if terms.coefficients.depends_on(q)
        else ("1", value if value.imag else value.real)
        for q, (text, value) in enumerate(zip(terms.coefficients.expressions, values, strict=True))
    ]


def surveyed_weights(terms: AffineSum, space: ParameterSpace) -> Array:
    """The finite coefficients on the corners and a sample of the ranges."""
    rng = np.random.default_rng(0)
    points = [space.corners(_SURVEY_POINTS, rng), space.sample(_SURVEY_POINTS, rng)]
    weights = terms.weights(np.vstack([space.middle, *points]))
    return np.asarray(weights[np.isfinite(weights).all(axis=1)])


def divisor_of(mix: dict[str, float], values: Array) -> tuple[str, list[str]] | None:
    """The sum of ``share * expression`` and its guards, if a sample (N, len(mix)) finds it safe."""
    parts = (values * list(mix.values())).T
    texts = [text if share == 1 else f"{share!r}*({text})" for text, share in mix.items()]
    divisor = texts[0] if len(texts) == 1 else " + ".join(f"({text})" for text in texts)
    one_sign = not parts.imag.any() and ((parts.real > 0).all() or (parts.real < 0).all())
    finite = zero_where_finite(divisor)  # a quotient would hide that A is undefined
    if len(mix) == 1 and (one_sign or (parts.imag.any() and parts.all())):
        return divisor, [] if divisor == "1" else [f"{finite}/({divisor})"]
    if not one_sign:  # parts of opposite signs could cancel, to zero or to rounding noise
        return None
    sign = "" if parts.real[0, 0] > 0 else "-"
    return divisor, [*(zero_where_positive(f"{sign}({text})") for text in texts), finite]


def find_penalties(operator: AffineSum, space: ParameterSpace) -> list[Constraint]:
    """The rows whose diagonals dominate them, though perhaps too weakly for their removal."""
    with np.errstate(all="ignore"):
        survey = _Survey(operator, space, WEAK_RATIO)
        return survey.group(survey.candidates())


def find_constraints(
    operator: AffineSum, space: ParameterSpace, *, with_penalties: bool = True
) -> list[Constraint]:
    """The constrained rows, by divisor."""
    with np.errstate(all="ignore"):
        survey = _Survey(operator, space, PENALTY_RATIO if with_penalties else np.inf)
        rows = survey.candidates()
        while True:
            constraints = survey.group(rows)
            rows = constrained_rows(constraints)
            if len(rows) in (0, operator.shape[0]):
                return []
            offenders = survey.felt_rows(constraints)
            if not offenders.size:
                return constraints
            rows = np.setdiff1d(rows, offenders)


def constrained_rows(constraints: list[Constraint]) -> Array:
    return np.concatenate([np.empty(0, int), *(constraint.rows for constraint in constraints)])


class _Survey:
    """The sizes of the rows of an operator, over the corners and a sample of the ranges.

    A sample can miss a zero of a coefficient, and points may lie outside the ranges. So it only
    decides what is worth removing; validity rests on each constraint's guards, and on the bounds
    of `Leakage`.
    """

    def __init__(self, operator: AffineSum, space: ParameterSpace, ratio: float) -> None:
        self.weights = surveyed_weights(operator, space)
        self.operator, self.ratio = operator, ratio
        self.factors = constant_factors(operator, space)
        self.diagonals = np.array([term.diagonal() for term in operator.terms])
        couplings = [off_diagonal(term) for term in operator.terms]
        self.off_diagonal = np.array([row_sums(coupling) for coupling in couplings])
        self.is_coupled = np.sum([row_sums(coupling.T) for coupling in couplings], axis=0) > 0
        largest = abs(self.weights).max(axis=0, initial=0.0)
        self.in_pivot = largest[:, None] * abs(self.diagonals) > min(ratio, _PENALTY_PART) * (
            largest @ self.off_diagonal
        )
        self.rest = self.off_diagonal + np.where(self.in_pivot, 0, abs(self.diagonals))

    def candidates(self) -> Array:
        return np.flatnonzero(self.in_pivot.any(axis=0))

    def group(self, rows: Array) -> list[Constraint]:
        """Constraints for those of the rows whose diagonals are multiples of a safe divisor."""
        texts = list(dict.fromkeys(text for text, _ in self.factors))
        sums = {text: Extended.of(np.zeros(len(rows))) for text in texts}
        magnitudes = np.zeros((len(texts), len(rows)))
        for (text, number), diagonal in zip(
            self.factors, (self.diagonals * self.in_pivot)[:, rows], strict=True
        ):
            sums[text] += Extended.of(diagonal) * number
            magnitudes[texts.index(text)] += abs(number * diagonal)
        parts = np.array([total.rounded() for total in sums.values()])
        pivots = parts[np.argmax(parts != 0, axis=0), np.arange(len(rows))]
        shares = np.where(parts == pivots, 1, parts / pivots)
        if self.ratio < PENALTY_RATIO:  # what lifting leaves of a diagonal stays in the system
            shares = np.where(abs(shares - 1) < 10 / self.ratio, 1, shares)
        usable = (pivots != 0) & np.isfinite(shares).all(axis=0) & ~shares.imag.any(axis=0)
        # Past this much cancellation, even twice the precision leaves a pivot inexact.
        usable &= (abs(parts) >= 64 * len(self.factors) * EPS * magnitudes).all(axis=0)
        # A diagonal that varies and touches no other row is part of the physics.
        varies = np.count_nonzero(shares[[text != "1" for text in texts]], axis=0) > 0
        keys = np.vstack([shares.real, self.in_pivot[:, rows]]).T[usable]
        rows, pivots, varies = rows[usable], pivots[usable], varies[usable]
        kinds, kind_of = np.unique(keys, axis=0, return_inverse=True)
        kind_of = kind_of.ravel()
        wanted = np.bincount(kind_of, self.is_coupled[rows] | ~varies)
        constraints = []
        for kind in np.argsort(-wanted, kind="stable")[:_MAX_DIVISORS]:
            if wanted[kind]:
                mix = {t: float(s) for t, s in zip(texts, kinds[kind], strict=False) if s}
                members = kind_of == kind
                constraints.append(self._constraint(rows[members], pivots[members], mix))
        return [constraint for constraint in constraints if constraint is not None]

    def _constraint(self, rows: Array, pivots: Array, mix: dict[str, float]) -> Constraint | None:
        """The constraint whose divisor is the sum of ``share * expression`` over the mix."""
        columns = {text: self.weights[:, q] for q, (text, _) in enumerate(self.factors)}
        columns["1"] = np.ones(len(self.weights))
        parts = np.column_stack([columns[text] for text in mix])
        if (found := divisor_of(mix, parts)) is None:
            return None
        (divisor, guards), values = found, parts @ list(mix.values())

        leaks = self.rest[:, rows] / abs(pivots)
        relative = abs(self.weights / values[:, None])
        dominant = reduce(np.maximum, (sizes @ leaks for sizes in relative)) <= 1 / self.ratio
        if not dominant.any():
            return None
        rows, pivots, leaks = rows[dominant], pivots[dominant], leaks[:, dominant]
        worst, leak = leaks.max(axis=1), 0.0
        reach = np.full(len(worst), np.inf)
        if worst.any() and self.ratio >= PENALTY_RATIO:
            # A sum of squares has a derivative everywhere, which a sum of magnitudes has not.
            limit = max(2 * np.linalg.norm(relative * worst, axis=1).max(), 1 / PENALTY_RATIO)
            size = "abs" if self.operator.coefficients.is_complex else ""
            if size in self.operator.coefficients.names:  # a parameter hides the function
                return None
            squares = [
                f"{size}({float(w / limit)!r}*({text})/({divisor}))**2"
                for w, text in zip(worst, self.operator.coefficients.expressions, strict=True)
                if w
            ]
            guards.append(zero_where_positive(" - ".join(["1", *squares])))
            leak, reach = float(limit * np.sqrt(len(squares))), 1.001 * limit / worst
        in_pivot = self.in_pivot[:, rows[0]]
        return Constraint(rows, pivots, divisor, mix, in_pivot, reach, leak, tuple(guards))

    def felt_rows(self, constraints: list[Constraint]) -> Array:
        """The penalised rows whose removal would raise the floor of the bounds too much.

        An unknown in tiny units has a huge diagonal too, but its column is as large as its row,
        and its neighbours feel it in full.
        """
        n = self.operator.shape[0]
        leak, is_free = np.zeros(n), np.ones(n)
        for constraint in constraints:
            leak[constraint.rows], is_free[constraint.rows] = constraint.leak, 0
        if not leak.any():
            return np.empty(0, int)
        magnitudes = [abs(term) for term in self.operator.terms]
        felt = np.array([term @ leak for term in magnitudes]) * is_free
        neighbours = np.flatnonzero(felt.any(axis=0))
        own = np.array([term[neighbours] @ is_free for term in magnitudes])
        felt = felt[:, neighbours]
        changes = (sizes @ felt / (sizes @ own) for sizes in abs(self.weights))
        change = reduce(np.fmax, changes, np.zeros(len(neighbours)))
        disturbed = np.zeros(n)
        disturbed[neighbours] = change > ROUNDING_LEVEL
        return np.flatnonzero(sum(term.T @ disturbed for term in magnitudes) * leak)
