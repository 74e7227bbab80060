"""Lifts the values that penalties prescribe, where the penalised unknowns stay in the system.

A load P g has an energy of P g², and the rounding of that would drown the outputs. The lifted
unknowns differ from g only by what the penalty lets them, and have a load of ordinary size.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from certrom._problem.condensation.draft import (
    Draft,
    Inexact,
    Piece,
    Substitution,
    merged,
    selection,
)
from certrom._problem.constraints import Constraint, find_penalties
from certrom._problem.extended import Extended
from certrom._problem.matrices import EPS, canonical, row_norms
from certrom._typing import Array

#: A load is lifted if it is this much larger on the penalised rows, in their units, than elsewhere.
_LEAST_EXCESS = 10


def with_penalties_lifted(draft: Draft) -> Draft:
    count = 0
    for penalty in find_penalties(draft.terms, draft.space):
        if len(penalty.rows) == draft.size:
            continue
        step = _substitution(draft, penalty)
        columns = [p.matrix for p in draft.rhs] + [p.matrix.adjoint() for p in draft.output]
        if any(step.lift(each)[1].any() for each in columns):
            draft, count = draft.after(step), count + len(penalty.rows)
    if not count:
        return draft
    is_kept = np.isin(np.arange(draft.right.shape[0]), draft.homes)[:, None]
    shifts = tuple(is_kept * piece.matrix.value for piece in draft.lift)
    return replace(draft, shifts=shifts).noting(f"{count:,} penalties, whose values are lifted")


def _substitution(draft: Draft, penalty: Constraint) -> Substitution:
    rows, n = penalty.rows, draft.size
    is_held, inverse = np.zeros(n, bool), np.zeros(n, penalty.pivots.dtype)
    is_held[rows], inverse[rows] = True, 1 / penalty.pivots
    weights = np.divide(1, draft.scales, out=np.zeros(n), where=draft.scales > 0)

    def solver(inverse: Array) -> Callable[[Inexact], tuple[Inexact, Array]]:
        diagonal = canonical(sp.diags_array(inverse))

        def solve(loads: Inexact) -> tuple[Inexact, Array]:
            # A share of an ordinary load on these rows does no harm, and is not worth more terms.
            held, free = (
                row_norms(sp.csr_array(loads.value.T), weights * m) for m in (is_held, ~is_held)
            )
            is_taken = held > _LEAST_EXCESS * free
            return Inexact(diagonal, 2 * EPS * abs(diagonal)).times(
                loads.mapped(lambda b: b * is_taken)
            ), is_taken

        return solve

    identity = selection(n, np.arange(n))
    return Substitution(
        right=identity,
        left=identity,
        homes=np.arange(n),
        rows=rows,
        columns=rows,
        lift=solver(inverse),
        carry=solver(inverse.conj()),
        divisor=penalty.divisor,
        guards=penalty.guards,
        rest=_without_pivots(draft.operator, penalty),
    )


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
