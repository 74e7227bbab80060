"""Lifts the values that penalties prescribe, where the penalised unknowns stay in the system.

A load P g has an energy of P g², and the rounding of that would drown the outputs. The lifted
unknowns differ from g only by what the penalty lets them, and have a load of ordinary size.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, onenormest

from certrom._model.words import counted
from certrom._problem.backends.factors import Factor
from certrom._problem.condensation.draft import (
    Draft,
    Inexact,
    Piece,
    Substitution,
    merged,
    selection,
)
from certrom._problem.constraints import (
    WEAK_RATIO,
    Constraint,
    constrained_rows,
    divisor_of,
    find_penalties,
    surveyed_weights,
)
from certrom._problem.extended import Extended, product
from certrom._problem.matrices import EPS, canonical, hermitian_part, row_norms, row_sums
from certrom._problem.solvers import Direct
from certrom._typing import Array

#: A load is lifted if it is this much larger on the penalised rows, in their units, than elsewhere.
_LEAST_EXCESS = 10
#: A block of penalties is inverted only if it is as well conditioned as a mass matrix.
_MOST_CONDITION = 1e3


def with_penalties_lifted(draft: Draft) -> Draft:
    count = 0
    for step in list(penalty_steps(draft)):
        columns = [p.matrix for p in draft.rhs] + [p.matrix.adjoint() for p in draft.output]
        if any(step.lift(each)[1].any() for each in columns):
            draft, count = draft.after(step), count + len(step.rows)
    if not count:
        return draft
    is_kept = np.isin(np.arange(draft.right.shape[0]), draft.homes)[:, None]
    shifts = tuple(is_kept * piece.matrix.value for piece in draft.lift)
    return replace(draft, shifts=shifts).noting(
        f"{counted(count, 'penalty')}, with the values lifted"
    )


def penalty_steps(draft: Draft) -> Iterator[Substitution]:
    """For the penalties on the diagonal, and for those on a boundary's mass matrix."""
    penalties = find_penalties(draft.terms, draft.space)
    is_free = ~np.isin(np.arange(draft.size), constrained_rows(penalties))
    for penalty in penalties:
        if is_free.any():
            inverse = canonical(sp.diags_array(1 / penalty.pivots))
            solve = Inexact(inverse, 2 * EPS * abs(inverse))
            solves = solve.times, solve.adjoint().times
            rest = _without_pivots(draft.operator, penalty)
            yield _step(draft, penalty.rows, is_free, solves, penalty.divisor, penalty.guards, rest)
    for q in range(len(draft.operator)):
        if (step := _block_step(draft, q)) is not None:
            yield step


def _step(
    draft: Draft,
    rows: Array,
    is_free: Array,
    solves: tuple[Callable[[Inexact], Inexact], Callable[[Inexact], Inexact]],
    divisor: str,
    guards: tuple[str, ...],
    rest: list[Piece],
) -> Substitution:
    n, places = draft.size, selection(draft.size, rows).value
    weights = np.divide(1, draft.scales, out=np.zeros(n), where=draft.scales > 0)
    is_held = row_sums(places) > 0

    def taking(solve: Callable[[Inexact], Inexact], loads: Inexact) -> tuple[Inexact, Array]:
        # A share of an ordinary load on these rows does no harm, and is not worth more terms.
        columns = sp.csr_array(loads.value.T)
        held, free = (row_norms(columns, np.where(on, weights, 0)) for on in (is_held, is_free))
        is_taken = held > _LEAST_EXCESS * free
        values = solve(loads.mapped(lambda b: b[rows]).in_columns(is_taken))
        return values.mapped(lambda g: places @ g), is_taken

    identity = selection(n, np.arange(n))
    return Substitution(
        right=identity,
        left=identity,
        homes=np.arange(n),
        rows=rows,
        columns=rows,
        lift=partial(taking, solves[0]),
        carry=partial(taking, solves[1]),
        divisor=divisor,
        guards=guards,
        rest=rest,
    )


def _block_step(draft: Draft, q: int) -> Substitution | None:
    """For a block of term q that is not diagonal, and that dominates the rest of its rows."""
    piece, terms = draft.operator[q], draft.terms.terms
    sizes, squares = abs(piece.matrix.value.diagonal()), draft.scales**2
    if not squares.max() > WEAK_RATIO * squares.min():
        return None
    rows, columns = sp.coo_array(sum(map(abs, terms))).coords
    is_above = (squares[rows] > WEAK_RATIO * squares[columns]) & (squares[columns] > 0)
    rows = np.unique(rows[is_above & (sizes[rows] > 0)])
    if not len(rows):
        return None
    is_held = sp.diags_array(1.0 * np.isin(np.arange(draft.size), rows))
    for _ in range(2):  # corners may touch only other penalised unknowns
        is_near = abs(piece.matrix.value) @ is_held.diagonal() > sizes / WEAK_RATIO
        is_held = sp.diags_array(1.0 * (is_near & (sizes > sizes[rows].min() / 100)))
    rows = np.flatnonzero(is_held.diagonal())
    rest = list(draft.operator)
    rest[q] = piece.mapped(lambda A: A.mapped(lambda A: A - is_held @ A @ is_held))
    theta = surveyed_weights(draft.terms, draft.space)
    found = divisor_of({piece.term.coefficient: 1.0}, theta[:, [q]])
    block = piece.matrix.mapped(lambda A: A[rows][:, rows])
    if found is None or not len(rows) < min(block.value.nnz, draft.size):
        return None
    others = abs(theta / theta[:, [q]]).max(axis=0) @ [row_sums(p.matrix.value[rows]) for p in rest]
    units = np.sqrt(sizes[rows])[:, None]
    if not (WEAK_RATIO * others <= sizes[rows]).all():
        return None
    sign = np.sign(block.value.diagonal()[0].real)
    if (factor := Direct().regular(hermitian_part(sign * block.value))) is None:
        return None

    def scaled_solve(b: Array) -> Array:
        return np.asarray(units * factor.solve(units * b.reshape(len(units), -1))).reshape(b.shape)

    inverse = LinearOperator(block.value.shape, scaled_solve, scaled_solve, dtype=block.value.dtype)
    if not (norm := 2 * onenormest(inverse, t=1)) <= _MOST_CONDITION:
        return None
    solves = (partial(_solved, P, sign, factor, units, norm) for P in (block, block.adjoint()))
    return _step(
        draft,
        rows,
        is_held.diagonal() == 0,
        (next(solves), next(solves)),
        found[0],
        tuple(found[1]),
        rest,
    )


def _solved(
    block: Inexact, sign: float, factor: Factor, units: Array, norm: float, loads: Inexact
) -> Inexact:
    """With an error from the residual, given the ∞-norm of the inverse in some units."""
    b, errors = (each.toarray() if sp.issparse(each) else each for each in loads)
    x = sign * factor.solve(b)
    x = x + sign * factor.solve((Extended.of(b) + product(block.value, -x)).rounded())
    residuals = abs((Extended.of(b) + product(block.value, -x)).rounded())
    worst = ((residuals + errors + block.error @ abs(x)) / units).max(axis=0)
    found = Inexact(x, norm * worst / units)
    return Inexact(*map(canonical, found)) if sp.issparse(loads.value) else found


def _without_pivots(operator: list[Piece], penalty: Constraint) -> list[Piece]:
    """What is left of the diagonals is found in twice the precision, as nearly all cancels."""
    n, rows = operator[0].matrix.value.shape[0], penalty.rows
    parts = []
    for ratio in dict.fromkeys(piece.ratio for piece in operator):
        total = Extended.of(penalty.pivots) * -penalty.mix.get(str(ratio), 0.0)
        sizes = abs(total.high)
        for piece in (each for each in operator if each.ratio == ratio):
            value, error = piece.matrix
            held = sp.csr_array((value.diagonal()[rows], (rows, rows)), (n, n))
            parts.append((ratio, Inexact(canonical(value - held), error).scaled(piece.number)))
            total += Extended.of(value.diagonal()[rows]) * piece.number
            sizes = sizes + abs(value.diagonal()[rows] * piece.number)
        left = total.rounded()
        errors = EPS * abs(left) + 16 * EPS**2 * sizes * (left != 0)
        parts.append(
            (ratio, Inexact(*(sp.csr_array((v, (rows, rows)), (n, n)) for v in (left, errors))))
        )
    return merged("operator", parts)
