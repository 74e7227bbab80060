"""Solves constraints of few entries for one unknown each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from certrom._model.words import counted
from certrom._problem.condensation.draft import Draft, Inexact, Substitution, selection
from certrom._problem.condensation.fixed_rows import FixedRows
from certrom._problem.matrices import EPS, canonical, row_sums
from certrom._problem.numbering import Multipliers
from certrom._typing import Array, Reals, Sparse

#: A longer row would couple all its unknowns, and is better left to the null space's solves.
_LONGEST_ROW = 16
#: The longest chain of unknowns that each follow the next.
_MOST_ROUNDS = 16
#: An unknown is solved for only if its entry is this share of the largest, in their own units.
_LEAST_PIVOT = 1e-3


def without_ties(draft: Draft, ties: FixedRows) -> Draft:
    rows = ties.rows
    constraints = ties.matrix.mapped(lambda matrix: matrix[rows])
    if (found := _solved(constraints, rows, rows)) is None:
        return draft
    homes, right, lift = found
    step = Substitution(
        right=right,
        left=selection(draft.size, homes),
        homes=homes,
        rows=rows,
        columns=rows[:0],
        lift=_for_all(lift),
        carry=_for_all(lift),
        divisor=ties.divisor,
        guards=ties.guards or (),
        presence=ties.presence,
    )
    return draft.after(step).noting(f"{counted(len(rows), 'unknown')} tied to others")


def with_single_multipliers(draft: Draft, doubles: FixedRows, pairs: Array) -> Draft:
    """The sum of each pair is a single multiplier, and its difference is known from the load."""
    n, (first, second) = draft.size, pairs
    homes, (firsts, seconds) = np.setdiff1d(np.arange(n), second), (selection(n, k) for k in pairs)
    difference = firsts.plus(seconds.scaled(-1)).scaled(0.5)
    means = selection(n, homes).value - difference.value @ firsts.value[homes].T
    diagonal = doubles.matrix.mapped(lambda matrix: sp.diags_array(matrix.diagonal()[first]))
    solve = difference.times(_reciprocals(diagonal)).times(difference.adjoint())
    # The differences are solved for, but their rows go on: the means do not see what is taken.
    step = Substitution(
        right=Inexact.exact(canonical(means)),
        left=Inexact.exact(canonical(means)),
        homes=homes,
        rows=pairs.ravel(),
        columns=first[:0],
        lift=lambda loads: (solve.times(loads), np.zeros(loads.value.shape[1], bool)),
        carry=_for_all(solve),
        divisor=doubles.divisor,
        guards=doubles.guards or (),
        presence=doubles.presence,
        rest=[],
    )
    # The products would give the same, but not know that they are exact.
    is_single = sp.diags_array(1.0 * np.isin(homes, first))
    operator = [
        piece.mapped(
            lambda A: A.mapped(
                lambda A: (kept := A[homes][:, homes]) - is_single @ kept @ is_single
            )
        )
        for piece in draft.operator
    ]
    return replace(draft.after(step), operator=operator).noting(
        counted(len(first), "double multiplier")
    )


def eliminated(draft: Draft, multipliers: FixedRows) -> Draft | None:
    """The system without its multipliers, and without one unknown for each."""
    rows = multipliers.rows
    constraints = multipliers.matrix.mapped(lambda matrix: matrix[rows])
    forces = multipliers.matrix.adjoint().mapped(lambda matrix: matrix[rows])
    pattern = abs(constraints.value) + constraints.error
    is_mirrored = ((pattern != 0) != (abs(forces.value) + forces.error != 0)).nnz == 0
    if not is_mirrored or pattern[:, rows].nnz or np.diff(pattern.indptr).max() > _LONGEST_ROW:
        return None
    if (followers := _followers(pattern, constraints.value, draft.scales)) is None:
        return None
    right, left = (_solved(each, followers, rows) for each in (constraints, forces))
    if right is None or left is None or not len(right[0]):
        return None
    step = Substitution(
        right=right[1],
        left=left[1],
        homes=right[0],
        rows=rows,
        columns=rows,
        lift=_for_all(right[2]),
        carry=_for_all(left[2]),
        divisor=multipliers.divisor,
        guards=multipliers.guards or (),
        presence=multipliers.presence,
    )
    reader = left[2].adjoint().value[rows] @ draft.left.conj().T
    found = Multipliers.of(draft.right[:, rows], reader, multipliers.divisor)
    return replace(draft.after(step), multipliers=found).noting(
        f"{counted(len(rows), 'multiplier')}, each with its row solved for one unknown"
    )


def _for_all(solve: Inexact) -> Callable[[Inexact], tuple[Inexact, Array]]:
    return lambda loads: (solve.times(loads), np.ones(loads.value.shape[1], bool))


def _followers(pattern: Sparse, constraints: Sparse, scales: Reals) -> Array | None:
    """An unknown for each row, such that the rows can be solved one after another."""
    weights = np.divide(1, scales, out=np.zeros(len(scales)), where=scales > 0)
    entries = sp.coo_array(abs(constraints) @ sp.diags_array(weights))
    (rows, columns), count = entries.coords, pattern.shape[0]
    shares = entries.data / entries.max(axis=1).toarray().ravel()[rows]
    followers, marks = np.full(count, -1), 1.0 * (pattern != 0)
    for _ in range(_MOST_ROUNDS):
        is_open = followers < 0
        is_alone = (1.0 * is_open) @ marks == 1
        usable = np.flatnonzero(is_open[rows] & is_alone[columns] & (shares >= _LEAST_PIVOT))
        usable = usable[np.argsort(shares[usable], kind="stable")]
        followers[rows[usable]] = columns[usable]  # the last, and so the largest, stays
        if (followers >= 0).all():
            return followers
    return None


def _reciprocals(diagonal: Inexact) -> Inexact:
    values, errors = diagonal.value.diagonal(), diagonal.error.diagonal()
    rounding = 2 * EPS * ((values.imag != 0) | (abs(np.frexp(values.real)[0]) != 0.5))
    errors = (2 * errors / abs(values) + rounding) / abs(values)
    return Inexact(canonical(sp.diags_array(1 / values)), canonical(sp.diags_array(errors)))


def _solved(
    constraints: Inexact, followers: Array, rows: Array
) -> tuple[Array, Inexact, Inexact] | None:
    """The unknowns that stay, Z with C Z = 0, and the map from a load to a solution of its `rows`.

    The followers' columns are a triangle D + N, whose inverse is a short series in D⁻¹N.
    """
    n, block = constraints.value.shape[1], constraints.mapped(lambda C: C[:, followers])
    diagonal = block.mapped(lambda C: sp.diags_array(C.diagonal()))
    if not (abs(diagonal.value.diagonal()) > 4 * diagonal.error.diagonal()).all():
        return None
    inverse = term = _reciprocals(diagonal)
    step = term.times(block.mapped(lambda C: sp.diags_array(C.diagonal()) - C))
    for _ in range(_MOST_ROUNDS):
        if (term := step.times(term)).is_zero:
            break
        if (inverse := inverse.plus(term)).value.nnz > _LONGEST_ROW * len(rows):
            return None
    else:
        return None
    homes = np.setdiff1d(np.arange(n), np.union1d(followers, rows))
    solve = selection(n, followers).times(inverse)
    followed = solve.times(constraints.mapped(lambda C: -C[:, homes]))
    if not np.isfinite(row_sums(followed.value)).all():
        return None
    return homes, selection(n, homes).plus(followed), solve.times(selection(n, rows).adjoint())
