"""A system between two changes of its unknowns, with a bound on the error of each entry."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from certrom._model.parameters import ParameterSpace
from certrom._problem.accurate import times
from certrom._problem.affine import AffineSum, Term
from certrom._problem.backends.factors import Factor
from certrom._problem.constraints import constant_factors
from certrom._problem.lifting import Lifted
from certrom._problem.matrices import EPS, canonical, is_zero
from certrom._problem.null_space import NullSpace
from certrom._problem.numbering import Multipliers, Numbering
from certrom._problem.ratios import Ratio
from certrom._typing import Array, Reals, Sparse


class Inexact(NamedTuple):
    """A dense or sparse matrix, and how far each of its entries may be from the exact one."""

    value: Any
    error: Any

    @classmethod
    def exact(cls, value: Any) -> Inexact:
        return cls(
            value, sp.csr_array(value.shape) if sp.issparse(value) else np.zeros(value.shape)
        )

    @property
    def is_zero(self) -> bool:
        return is_zero(self.value) and is_zero(self.error)

    def mapped(self, exact_map: Callable[[Any], Any]) -> Inexact:
        """After a map that only selects, moves or negates entries."""
        value, error = exact_map(self.value), abs(exact_map(self.error))
        return (
            Inexact(canonical(value), canonical(error))
            if sp.issparse(value)
            else Inexact(value, error)
        )

    def adjoint(self) -> Inexact:
        return self.mapped(lambda matrix: matrix.conj().T)

    def in_columns(self, marked: Array) -> Inexact:
        return self.mapped(lambda matrix: matrix * marked)

    def scaled(self, number: complex) -> Inexact:
        is_exact = not number.imag and abs(np.frexp(number.real)[0]) == 0.5
        value = number * self.value
        return Inexact(value, abs(number) * self.error + (0 if is_exact else 2 * EPS) * abs(value))

    def plus(self, other: Inexact) -> Inexact:
        value, both = self.value + other.value, (self.value != 0) * (other.value != 0)
        return Inexact(value, self.error + other.error + EPS * (both * abs(value)))

    def times(self, other: Inexact) -> Inexact:
        """The product of a sparse matrix with another, or with dense columns."""
        sizes, others = abs(self.value), abs(other.value)
        error = self.error @ (others + other.error) + sizes @ other.error
        if not sp.issparse(other.value):
            return Inexact(times(self.value, other.value), error + 3 * EPS * (sizes @ others))
        # A sum rounds once for each term but the first, and a product unless a factor is ±1.
        steps = (1.0 * (sizes != 0)) @ (1.0 * (others != 0))
        steps.data -= 1
        steps += _not_units(self.value) @ _not_units(other.value)
        rounding = EPS * (2 if np.iscomplexobj(self.value) else 1) * steps * (sizes @ others)
        return Inexact(canonical(self.value @ other.value), canonical(error + rounding))


def _not_units(matrix: Sparse) -> Sparse:
    marks = 1.0 * ((matrix.data != 1) & (matrix.data != -1))
    return sp.csr_array((marks, matrix.indices, matrix.indptr), matrix.shape)


class Piece(NamedTuple):
    """A term of a sum. A constant coefficient is "1" times a number."""

    ratio: Ratio
    number: complex
    matrix: Inexact
    label: str

    @property
    def weighted(self) -> Inexact:
        return self.matrix.scaled(self.number)

    @property
    def term(self) -> Term:
        text = str(self.ratio) if self.number == 1 else repr(self.number)
        return Term(text, self.matrix.value, self.label)

    def adjoint(self) -> Piece:
        """Its ratio is not conjugated, as the adjoint is always taken back."""
        return self._replace(number=self.number.conjugate(), matrix=self.matrix.adjoint())

    def mapped(self, change: Callable[[Inexact], Inexact]) -> Piece:
        return self._replace(matrix=change(self.matrix))


def pieces_of(terms: Iterable[tuple[Term, Any]], space: ParameterSpace) -> list[Piece]:
    """From terms, each with its errors or None."""
    if not (pairs := list(terms)):
        return []
    factors = constant_factors(AffineSum.of((term for term, _ in pairs), space.names), space)
    return [
        Piece(
            Ratio().times(text),
            number,
            Inexact.exact(term.array) if error is None else Inexact(term.array, error),
            term.label,
        )
        for (text, number), (term, error) in zip(factors, pairs, strict=True)
    ]


def merged(name: str, parts: Iterable[tuple[Ratio, Inexact]]) -> list[Piece]:
    """A sum with one term for each coefficient, and none that is known to be zero."""
    sums: dict[Ratio, Inexact] = {}
    for ratio, matrix in parts:
        if not matrix.is_zero:
            sums[ratio] = sums[ratio].plus(matrix) if ratio in sums else matrix
    return [Piece(r, 1, m, f"{name} (coefficient '{r}')") for r, m in sums.items() if not m.is_zero]


@dataclass(frozen=True, kw_only=True)
class Substitution:
    """u = right u' + lift(b) / divisor, with the equations tested by `left`.

    Some rows read ``divisor * P u = b``, with a fixed P. Then lift(b) solves them, and the rest of
    the operator moves it to the load. In the same way, what an output reads through some columns
    is zᴴ(b - A u) / divisor, for z = carry(Lᴴ).

    Attributes:
        homes: The unknowns that stay.
        lift: Solves the `rows` for columns of full length, of which it reads those rows. It may
            leave a column alone, and marks those that it has taken.
        carry: The same for the adjoint system and its `columns`.
        guards: Those of a division by the divisor, and `presence` those of the step as such.
        rest: The operator without P, if that is not all of those rows and columns.
    """

    right: Inexact
    left: Inexact
    homes: Array
    rows: Array
    columns: Array
    lift: Callable[[Inexact], tuple[Inexact, Array]]
    carry: Callable[[Inexact], tuple[Inexact, Array]]
    divisor: str = "1"
    guards: tuple[str, ...] = ()
    presence: tuple[str, ...] = ()
    rest: list[Piece] | None = None


@dataclass(frozen=True, kw_only=True)
class Draft:
    """The sums of a `System`, and the maps back to the user's unknowns.

    Attributes:
        lift: In the user's numbering.
        homes: The user's numbers of its unknowns.
        right: Takes its states to the user's, but for the lift and the multipliers.
        left: The same for its dual solutions.
        rounding: The relative error of a coefficient that is a product of others.
        shifts: Those terms of the lift that penalties prescribe.
        product: With a null space, the inner product that it was found in, and its Riesz map.
        blur: How far its null space may be from the true ones, in the units of the unknowns.
        defect: Why the operator is singular at every point, if that has shown.
    """

    space: ParameterSpace
    operator: list[Piece]
    rhs: list[Piece]
    output: list[Piece]
    offset: list[Piece]
    lift: list[Piece]
    homes: Array
    right: Sparse
    left: Sparse
    rounding: float = 0.0
    guards: tuple[str, ...] = ()
    findings: tuple[str, ...] = ()
    shifts: tuple[Array, ...] = ()
    multipliers: Multipliers | None = None
    null_space: NullSpace | None = None
    product: tuple[Sparse, Factor] | None = None
    blur: float = 0.0
    defect: str = ""

    @classmethod
    def of(
        cls, space: ParameterSpace, operator: list[Term], numbering: Numbering, lifted: Lifted
    ) -> Draft:
        """From the terms on the free unknowns. Only exact rows may have been removed."""

        def with_share(term: Term, error: Reals) -> tuple[Term, Reals]:
            return term, error + lifted.rhs_share * abs(term.array)

        exact = [operator, [term for term, _ in lifted.output], lifted.lift]
        matrices, output, lift = (pieces_of(((t, None) for t in each), space) for each in exact)
        return cls(
            space=space,
            operator=matrices,
            rhs=pieces_of((with_share(*each) for each in lifted.rhs), space),
            output=output,
            offset=pieces_of(lifted.offset, space),
            lift=lift,
            homes=numbering.free,
            right=numbering.right,
            left=numbering.left,
        )

    @property
    def size(self) -> int:
        return len(self.homes)

    @cached_property
    def terms(self) -> AffineSum:
        return AffineSum.of((piece.term for piece in self.operator), self.space.names)

    @cached_property
    def scales(self) -> Reals:
        """The roots of a typical diagonal, which stand for the units of the unknowns; or zeros."""
        weights = np.nan_to_num(abs(self.terms.weights(self.space.middle[None])[0]))
        return np.asarray(
            np.sqrt(weights @ abs(np.array([t.diagonal() for t in self.terms.terms])))
        )

    def noting(self, finding: str) -> Draft:
        return replace(self, findings=(*self.findings, finding))

    def after(self, step: Substitution) -> Draft:
        """The same problem in the new unknowns."""
        tests, forward = step.left.adjoint(), self.operator if step.rest is None else step.rest
        backward = [piece.adjoint() for piece in forward]
        if step.rest is None:
            forward = [p.mapped(lambda A: _without_rows(A, step.rows)) for p in forward]
            backward = [p.mapped(lambda A: _without_rows(A, step.columns)) for p in backward]
        loads, lifts = _moved(self.rhs, step.lift, step.rows, step.divisor, forward)
        functionals = [piece.adjoint() for piece in self.output]
        readers, carriers = _moved(functionals, step.carry, step.columns, step.divisor, backward)

        offset = [(p.ratio, p.weighted) for p in self.offset]
        offset += [(p.ratio * r, p.weighted.times(g)) for p in self.output for r, g in lifts]
        offset += [(r * s, z.adjoint().times(b)) for r, z in carriers for s, b in loads]
        rhs = [p.mapped(lambda b: _selected(tests, b)) for p in self.rhs]
        output = [p.mapped(lambda L: L.times(step.right)) for p in self.output]
        if lifts:
            rhs = merged("rhs", ((r, _selected(tests, b)) for r, b in loads)) or [_zero(rhs[0])]
        if carriers:
            new = ((ratio, L.adjoint().times(step.right)) for ratio, L in readers)
            output = merged("output", new) or [_zero(output[0])]
        operator = [p.mapped(lambda A: tests.times(A).times(step.right)) for p in self.operator]
        lift = [(p.ratio, p.weighted) for p in self.lift]
        lift += [(ratio, Inexact.exact(self.right @ g.value)) for ratio, g in lifts]
        is_used = bool(lifts or carriers)
        return replace(
            self,
            operator=_nonzero(operator),
            rhs=_nonzero(rhs),
            output=_nonzero(output),
            offset=merged("output offset", offset),
            lift=merged("lift", lift),
            homes=self.homes[step.homes],
            right=canonical(self.right @ step.right.value),
            left=canonical(self.left @ step.left.value),
            rounding=self.rounding + is_used * EPS * (12 + 2 * len(step.guards)),
            guards=self.guards + step.presence + is_used * step.guards,
        )


def selection(size: int, kept: Array) -> Inexact:
    """The columns of the identity for some unknowns."""
    return Inexact.exact(canonical(sp.eye_array(size, format="csc")[:, kept]))


def _moved(
    columns: list[Piece],
    solve: Callable[[Inexact], tuple[Inexact, Array]],
    rows: Array,
    divisor: str,
    rest: list[Piece],
) -> tuple[list[tuple[Ratio, Inexact]], list[tuple[Ratio, Inexact]]]:
    """The terms of b - A g, and those of g, which solves some rows exactly."""
    loads, lifts = [], []
    for piece in columns:
        load = piece.weighted
        if not load.mapped(lambda b: b[rows]).is_zero:
            values, is_taken = solve(load)
            load = load.in_columns(~is_taken).plus(_without_rows(load.in_columns(is_taken), rows))
            ratio = piece.ratio.over(divisor)
            lifts += [(ratio, values)] * (not values.is_zero)
            loads += [(ratio * p.ratio, p.matrix.times(values).scaled(-p.number)) for p in rest]
        loads.append((piece.ratio, load))
    return [(piece.ratio, piece.matrix) for piece in merged("", loads)], lifts


def _without_rows(matrix: Inexact, rows: Array) -> Inexact:
    kept = np.ones(matrix.value.shape[0])
    kept[rows] = 0
    return matrix.mapped(lambda each: sp.diags_array(kept) @ each)


def _selected(tests: Inexact, load: Inexact) -> Inexact:
    """The product, which is exact in the entries that are only copied."""
    product = tests.times(Inexact(sp.csr_array(load.value), sp.csr_array(load.error)))
    return Inexact(product.value.toarray(), product.error.toarray())


def _zero(piece: Piece) -> Piece:
    return Piece(Ratio(), 1, piece.matrix.mapped(lambda each: 0 * each), piece.label)


def _nonzero(pieces: list[Piece]) -> list[Piece]:
    return [piece for piece in pieces if not piece.matrix.is_zero] or pieces[:1]
