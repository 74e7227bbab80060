"""Removes constrained unknowns, and moves their values to the load and to the outputs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from certrom._problem.affine import AffineSum, Term
from certrom._problem.constraints import (
    Constraint,
    constant_factors,
    constrained_rows,
    find_constraints,
)
from certrom._problem.definition import Definition
from certrom._problem.extended import Extended, product
from certrom._problem.matrices import EPS, canonical, row_sums
from certrom._typing import Array, Sparse


@dataclass(frozen=True)
class Lifted:
    """The terms on the free unknowns; see System."""

    free: Array
    operator: list[Term]
    rhs: list[Term]
    output: list[Term]
    offset: list[Term]
    lift: list[Term]
    perturbation: float


@dataclass(frozen=True)
class _Ratio:
    """A product of coefficients over another, in which equal factors cancel."""

    above: tuple[str, ...] = ()
    below: tuple[str, ...] = ()

    def times(self, factor: str) -> _Ratio:
        if factor in self.below:
            return _Ratio(self.above, _without(self.below, factor))
        return self if factor == "1" else _Ratio(tuple(sorted([*self.above, factor])), self.below)

    def over(self, factor: str) -> _Ratio:
        inverse = _Ratio(self.below, self.above).times(factor)
        return _Ratio(inverse.below, inverse.above)

    def __str__(self) -> str:
        if len(self.above) == 1 and not self.below:
            return self.above[0]
        return "/".join(["*".join(map(_enclosed, self.above)) or "1", *map(_enclosed, self.below)])


class _VectorSum:
    """Dense terms, which are added up without rounding where their coefficients are equal."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._terms: dict[_Ratio, Extended] = {}

    def add(self, coefficient: _Ratio, vector: Extended) -> None:
        known = self._terms.get(coefficient)
        self._terms[coefficient] = vector if known is None else known + vector

    def terms(self, rows: Array | slice = slice(None)) -> list[Term]:
        return [
            Term(str(ratio), vector, f"{self._name} (coefficient {str(ratio)!r})")
            for ratio, total in self._terms.items()
            if (vector := total.rounded()[rows]).any()
        ]


def lift_constraints(definition: Definition) -> Lifted:
    """Remove the constrained unknowns of a problem, and its terms that are zero."""
    constraints, perturbation = find_constraints(definition.operator, definition.space)
    n = definition.operator.shape[0]
    free = np.setdiff1d(np.arange(n), constrained_rows(constraints))
    operator, output = definition.operator.items(), definition.output.items()
    if not constraints:
        rhs = definition.rhs.items()
        return Lifted(free, _nonzero(operator), _nonzero(rhs), _nonzero(output), [], [], 0.0)

    def factored(terms: AffineSum) -> list[tuple[str, complex, Sparse]]:
        factors = constant_factors(terms, definition.space)
        return [(*factor, term) for factor, term in zip(factors, terms.terms, strict=True)]

    A, L = factored(definition.operator), factored(definition.output)
    readers = [(_Ratio().times(text), number * term) for text, number, term in L]
    leaks = [leak for c in constraints for leak in _leaks(c, A, readers, free)]
    output += [Term(str(r), term, f"output, read through a penalty ({r})") for r, term in leaks]

    loads, offset, lift = _VectorSum("rhs"), _VectorSum("output offset"), _VectorSum("lift")
    for text, number, load in factored(definition.rhs):
        loads.add(_Ratio().times(text), Extended.of(load) * number)
        for constraint in constraints:
            if not load[constraint.rows].any():
                continue
            ratio = _Ratio().times(text).over(constraint.divisor)
            values = _prescribed_values(constraint, load) * number
            lift.add(ratio, values)
            for own, factor, term in L:
                offset.add(ratio.times(own), product(term, values) * factor)
            for leak_ratio, term in leaks:
                offset.add(_product(ratio, leak_ratio), product(term, values))
            if not _is_stray_load(constraint, load, free):
                for own, factor, term in A:
                    loads.add(ratio.times(own), product(term, values) * -factor)

    rhs = loads.terms(free) or [Term("1", np.zeros(len(free)), "rhs")]
    return Lifted(
        free,
        _nonzero([term._replace(array=restrict(term.array, free)) for term in operator]),
        [_guarded(rhs[0], constraints), *rhs[1:]],
        _nonzero([term._replace(array=canonical(term.array[:, free])) for term in output]),
        offset.terms(),
        lift.terms(),
        perturbation,
    )


def restrict(matrix: Sparse, free: Array) -> Sparse:
    return matrix if len(free) == matrix.shape[0] else canonical(matrix[free][:, free])


def _prescribed_values(constraint: Constraint, load: Array) -> Extended:
    """The load over the pivots on the constrained rows, and zero elsewhere."""
    rows, pivots = constraint.rows, constraint.pivots
    high, low = np.zeros((2, len(load)), np.result_type(load, pivots))
    high[rows] = load[rows] / pivots
    missed = Extended.of(load[rows]) + product(sp.diags_array(-pivots, format="csr"), high[rows])
    low[rows] = missed.rounded() / pivots
    return Extended(high, low)


def _is_stray_load(constraint: Constraint, load: Array, free: Array) -> bool:
    """Whether penalised rows hold only their share of an ordinary load, which moves nothing."""
    if not np.all(constraint.leaks[:, load[constraint.rows] != 0].any(axis=0)):
        return False
    return bool(constraint.leak * abs(load[constraint.rows]).max() <= EPS * abs(load[free]).max())


def _leaks(
    constraint: Constraint,
    operator: list[tuple[str, complex, Sparse]],
    output: list[tuple[_Ratio, Sparse]],
    free: Array,
) -> list[tuple[_Ratio, Sparse]]:
    """Output terms for the tiny amounts by which penalised unknowns miss their values.

    They are kept for outputs that read little else, such as a reaction: the penalty times that.
    """
    if not constraint.leak:
        return []
    rows, leaks = constraint.rows, []
    for ratio, reader in output:
        weights = reader[:, rows]
        felt = constraint.leak * row_sums(weights) > 4 * EPS * row_sums(reader[:, free])
        if not felt.any():
            continue
        weights = sp.diags_array(felt * -1.0) @ weights @ sp.diags_array(1 / constraint.pivots)
        for (text, number, term), in_pivot in zip(operator, constraint.in_pivot, strict=True):
            rest = term - sp.diags_array(term.diagonal()) if in_pivot else term
            leak = canonical(number * (weights @ rest[rows]))
            if leak.nnz:
                leaks.append((ratio.times(text).over(constraint.divisor), leak))
    return leaks


def _guarded(term: Term, constraints: list[Constraint]) -> Term:
    """Make a coefficient NaN, and so the point fail, wherever a constraint does not hold."""
    zeros = dict.fromkeys(guard for constraint in constraints for guard in constraint.guards)
    if not zeros:
        return term
    label = (
        f"{term.label}, which is undefined where the diagonal of a constrained row vanishes "
        "(the matrix is then singular), cancels or stops being a penalty,"
    )
    return Term(" + ".join([_enclosed(term.coefficient), *zeros]), term.array, label)


def _nonzero(terms: list[Term]) -> list[Term]:
    """The terms that are not zero; or the first, since a sum needs one."""
    return [t for t in terms if (t.array.nnz if sp.issparse(t.array) else t.array.any())] or terms[
        :1
    ]


def _product(left: _Ratio, right: _Ratio) -> _Ratio:
    for factor in right.above:
        left = left.times(factor)
    for factor in right.below:
        left = left.over(factor)
    return left


def _without(factors: tuple[str, ...], factor: str) -> tuple[str, ...]:
    index = factors.index(factor)
    return factors[:index] + factors[index + 1 :]


def _enclosed(text: str) -> str:
    return text if text.isidentifier() or text.isdigit() else f"({text})"
