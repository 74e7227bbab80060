"""Moves the values of constrained unknowns to the load and to the outputs.

Whatever that rounds or leaves out is bounded, term by term, in the sense of `Uncertainty`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from certrom._problem.affine import AffineSum, Term
from certrom._problem.constraints import Constraint, constant_factors
from certrom._problem.definition import Definition
from certrom._problem.extended import Extended, product
from certrom._problem.matrices import EPS, canonical, is_zero, row_norms, row_sums
from certrom._problem.penalties import Leakage
from certrom._problem.ratios import Ratio, enclosed
from certrom._typing import Array, Reals, Sparse

#: The relative error of a prescribed value, whose pivot is a rounded sum or a rounded share of one.
_VALUE_ROUNDING = 2 * EPS
#: Below this, a quotient no longer has its relative accuracy.
_LEAST_NORMAL = 4 * float(np.finfo(float).tiny)


class Uncertain(NamedTuple):
    """A term, and how far it may be off."""

    term: Term
    error: Reals


@dataclass(frozen=True)
class Lifted:
    """The load and the outputs on the free unknowns; see System and Uncertainty.

    The errors of the load and of the offset go entry by entry.
    """

    rhs: list[Uncertain]
    output: list[Uncertain]
    offset: list[Uncertain]
    lift: list[Term]
    rhs_share: float = 0.0
    level: float = 0.0


class _VectorSum:
    """Dense terms with a column for each load, and their errors, added in twice the precision."""

    def __init__(self, name: str, shape: tuple[int, int]) -> None:
        self._name, self._shape = name, shape
        self._terms: dict[Ratio, list[tuple[Extended, Reals]]] = {}

    def add(
        self, load: int, coefficient: Ratio, vector: Extended, error: Reals | float = 0.0
    ) -> None:
        zeros = np.zeros(self._shape[0])
        columns = self._terms.setdefault(
            coefficient, [(Extended.of(zeros), zeros)] * self._shape[1]
        )
        total, known = columns[load]
        columns[load] = total + vector, known + (error + 16 * EPS**2 * abs(vector.high))

    def terms(self, rows: Array | slice = slice(None)) -> list[Uncertain]:
        found = []
        for ratio, columns in self._terms.items():
            totals, errors = zip(*columns, strict=True)
            total, error = Extended.joined(totals).rounded()[rows], np.column_stack(errors)[rows]
            if total.any() or error.any():
                label = f"{self._name} (coefficient '{ratio}')"
                found.append(Uncertain(Term(str(ratio), total, label), error))
        return found


#: `_VectorSum.add` for one load.
_Add = Callable[..., None]


class _Reader(NamedTuple):
    """An output term in the user's numbering, and how far each of its entries may be off."""

    ratio: Ratio
    term: Sparse
    rounding: Sparse


class Lifting:
    """Replaces the constrained unknowns of a problem by their prescribed values.

    Args:
        scales: The roots of the inner product's diagonal.
    """

    def __init__(
        self,
        definition: Definition,
        constraints: list[Constraint],
        leakage: Leakage,
        free: Array,
        scales: Reals,
    ) -> None:
        self._definition, self._constraints, self._leakage = definition, constraints, leakage
        self._free, self._scales = free, scales
        self._operator = self._factored(definition.operator)
        parts = (definition.operator, definition.rhs, definition.output)
        #: The relative error of a product of coefficients over divisors, which are sums.
        self._rounding = EPS * (6 + max((len(each.mix) for each in constraints), default=0))
        self._rounding *= 3 if any(part.is_complex for part in parts) else 1
        # An output that reads little but penalised unknowns, such as a reaction, gets terms for
        # the amounts by which they miss their values. For any other, those are only bounded.
        self._feels_miss = [
            abs(term) @ leakage.per_row > 4 * EPS * row_sums(term[:, free])
            if leakage.per_row.any()
            else np.zeros(term.shape[0], bool)
            for term in definition.output.terms
        ]
        self._miss_readers = [each for c in constraints for each in self._readers_of_miss(c)]

    def __call__(self) -> Lifted:
        given, free, outputs = self._definition.rhs, self._free, self._outputs()
        count, exact = given.shape[1], np.zeros((len(free), given.shape[1]))
        if not any(load[each.rows].any() for load in given.terms for each in self._constraints):
            rhs = [Uncertain(t._replace(array=t.array[free]), exact) for t in given.items()]
            return Lifted(_nonzero(rhs), outputs, [], [])

        loads, lift = (_VectorSum(name, (given.shape[0], count)) for name in ("rhs", "lift"))
        offset = _VectorSum("output offset", (self._definition.output.shape[0], count))
        for own, number, term in self._factored(given):
            for k, load in enumerate(term.T):
                adders = (partial(each.add, k) for each in (loads, offset, lift))
                self._move(own, number, load, *adders)

        # Most of a load's error is a share of each entry, which costs less than a norm does.
        rhs = [
            Uncertain(term, np.maximum(error - 2 * _VALUE_ROUNDING * abs(term.array), 0))
            for term, error in loads.terms(free)
        ]
        return Lifted(
            rhs or [Uncertain(Term("1", exact, "rhs"), exact)],
            outputs,
            [Uncertain(t, error + self._rounding * abs(t.array)) for t, error in offset.terms()],
            [term for term, _ in lift.terms()],
            self._rounding + 2 * _VALUE_ROUNDING,
        )

    def _move(
        self, own: Ratio, number: complex, load: Array, loads: _Add, offset: _Add, lift: _Add
    ) -> None:
        """Share out one term of one load, whose coefficient is `own` times `number`."""
        loads(own, Extended.of(load) * number)
        for constraint in (each for each in self._constraints if load[each.rows].any()):
            ratio = own.over(constraint.divisor)
            values = _prescribed_values(constraint, load) * number
            sizes = np.asarray(abs(values.high), float)
            sizes[constraint.rows] += _LEAST_NORMAL * (load[constraint.rows] != 0)
            miss = self._leakage.miss(sizes)
            lift(ratio, values)
            self._add_offsets(offset, ratio, values, sizes, miss)
            effect = self._small_effect(constraint, np.abs(number * load), sizes + miss)
            if effect is not None:
                loads(own, Extended.of(0 * effect), effect)
                continue
            for coefficient, factor, term in self._operator:
                error = abs(factor) * (abs(term) @ (_VALUE_ROUNDING * sizes + miss))
                loads(ratio * coefficient, product(term, values) * -factor, error)

    def _factored(self, terms: AffineSum) -> list[tuple[Ratio, complex, Sparse]]:
        factors = constant_factors(terms, self._definition.space)
        return [
            (Ratio().times(text), number, term)
            for (text, number), term in zip(factors, terms.terms, strict=True)
        ]

    def _norm(self, load: Reals) -> Reals:
        return np.asarray(scipy.linalg.norm(load / self._scales, check_finite=False))

    def _small_effect(self, constraint: Constraint, load: Reals, sizes: Reals) -> Reals | None:
        """A bound on what a load on penalised rows does to the others, if it is at rounding level.

        That is so for their share of a distributed load, which then needs no terms of its own.
        """
        effect, terms = np.zeros(len(load)), self._definition.operator.terms
        for reach, term in zip(constraint.reach, terms, strict=True):
            felt = (abs(term) @ sizes)[self._free]
            if felt.any():
                if np.isinf(reach):
                    return None
                effect[self._free] += reach * felt
        is_small = self._norm(effect[self._free]) <= 4 * EPS * self._norm(load[self._free])
        return effect if is_small else None

    def _unread_miss(self, j: int, miss: Reals) -> Reals:
        """The part of a miss that output term j reads and that no term stands for."""
        term = abs(self._definition.output.terms[j])
        second_order = term @ self._leakage.second_order(miss)
        return np.asarray(np.where(self._feels_miss[j], second_order, term @ miss))

    def _add_offsets(
        self, offset: _Add, ratio: Ratio, values: Extended, sizes: Reals, miss: Reals
    ) -> None:
        for j, (own, factor, term) in enumerate(self._factored(self._definition.output)):
            error = _VALUE_ROUNDING * (abs(term) @ sizes) + self._unread_miss(j, miss)
            offset(ratio * own, product(term, values) * factor, abs(factor) * error)
        for own, term, rounding in self._miss_readers:
            offset(ratio * own, product(term, values), rounding @ sizes)

    def _outputs(self) -> list[Uncertain]:
        free, given = self._free, self._definition.output
        if not self._constraints:
            return _nonzero([Uncertain(t, np.zeros(given.shape[0])) for t in given.items()])
        miss = self._leakage.miss_per_state(self._scales)
        outputs = [
            Uncertain(
                term._replace(array=canonical(term.array[:, free])), self._unread_miss(j, miss)
            )
            for j, term in enumerate(given.items())
        ]
        for ratio, term, rounding in self._miss_readers:
            label = f"output, read through a penalty ({ratio})"
            error = row_norms(rounding[:, free], 1 / self._scales)
            outputs.append(Uncertain(Term(str(ratio), canonical(term[:, free]), label), error))
        return _nonzero(outputs)

    def _readers_of_miss(self, constraint: Constraint) -> list[_Reader]:
        """Output terms for -N u_c - F u_f, the first order of the miss."""
        rows, readers = constraint.rows, []
        outputs = zip(self._factored(self._definition.output), self._feels_miss, strict=True)
        for (own, factor, reader), feels in outputs:
            if not (constraint.leak and feels.any()):
                continue
            weights = sp.diags_array(feels * -factor) @ reader[:, rows]
            weights = weights @ sp.diags_array(1 / constraint.pivots)
            for q, (coefficient, number, term) in enumerate(self._operator):
                rest = number * constraint.rest(q, term)[rows]
                magnitudes = canonical(abs(weights) @ abs(rest))
                if magnitudes.nnz:
                    longest_sum = np.bincount(rest.indices).max()
                    ratio = (own * coefficient).over(constraint.divisor)
                    rounding = (2 * self._rounding + EPS * longest_sum) * magnitudes
                    readers.append(_Reader(ratio, canonical(weights @ rest), rounding))
        return readers


def guarded(rhs: list[Uncertain], guards: Iterable[str]) -> list[Uncertain]:
    """Make a coefficient NaN, and so the point fail, wherever a constraint does not hold."""
    if not (zeros := dict.fromkeys(guards)):
        return rhs
    term, error = rhs[0]
    label = (
        f"{term.label}, which is undefined where the diagonal of a constrained row vanishes "
        "(the matrix is then singular), cancels or stops being a penalty,"
    )
    coefficient = " + ".join([enclosed(term.coefficient), *zeros])
    return [Uncertain(Term(coefficient, term.array, label), error), *rhs[1:]]


def _prescribed_values(constraint: Constraint, load: Array) -> Extended:
    """The load over the pivots on the constrained rows, and zero elsewhere."""
    rows, pivots = constraint.rows, constraint.pivots
    high, low = np.zeros((2, len(load)), np.result_type(load, pivots))
    high[rows] = load[rows] / pivots
    missed = Extended.of(load[rows]) + product(sp.diags_array(-pivots, format="csr"), high[rows])
    low[rows] = missed.rounded() / pivots
    return Extended(high, low)


def _nonzero(terms: list[Uncertain]) -> list[Uncertain]:
    """The terms that are not known to be zero; or the first, since a sum needs one."""
    return [each for each in terms if each.error.any() or not is_zero(each.term.array)] or terms[:1]
