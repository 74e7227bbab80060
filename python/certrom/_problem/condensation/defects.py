"""Names the rows that make an operator singular at every point."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from certrom._problem.affine import AffineSum
from certrom._problem.condensation.draft import Draft, merged
from certrom._problem.condensation.fixed_rows import FixedRows
from certrom._problem.definition import Definition
from certrom._problem.matrices import canonical, row_norms, row_sums
from certrom._problem.solvers import Direct
from certrom._typing import Array, Sparse

_SHIFT = 1e-14
_DEPENDENT = 1e-12
#: A smaller weight in a dependence, or a smaller mismatch of its values, is rounding.
_NOISE = 1e-7
_MOST_NAMED = 8


def empty_rows(draft: Draft, given: Definition) -> str:
    """A clause for the rows or the columns that have nothing left in them, if there are any."""
    sizes = _magnitudes(draft.terms)
    rows, columns = (np.flatnonzero(row_sums(each) == 0) for each in (sizes, sizes.T))
    if len(rows) == draft.size:
        return ""
    if len(rows):
        own = draft.homes[rows]
        held = np.flatnonzero(row_sums(_magnitudes(given.operator)[own].T))
        if len(held):
            weights = np.isin(np.arange(draft.size), rows) * 1.0
            return _dependence(np.union1d(own, held), _is_contradicted(draft, weights))
        return f"{_named('row', own)} empty in every term. Take its load off, or hold its unknown"
    if len(columns):
        return f"{_named('column', draft.homes[columns])} empty in every term. Hold its unknown"
    return ""


def dependent_rows(draft: Draft, fixed: FixedRows) -> str:
    """A clause for the constraints that follow from each other, or contradict each other."""
    rows = fixed.matrix.value[fixed.rows]
    # The units of the unknowns must make no rows look alike, but a column may be mere rounding.
    weights = np.divide(1, draft.scales, out=np.ones(draft.size), where=draft.scales > 0)
    is_noise = np.ones(draft.size, bool)
    for each in (rows, rows @ sp.diags_array(weights)):
        shares = sp.diags_array(1 / np.maximum(row_sums(each), np.finfo(float).tiny)) @ each
        is_noise &= row_sums(shares.T) < _DEPENDENT
    rows = canonical(rows @ sp.diags_array(np.where(is_noise, 0, 1 / row_sums(rows.T))))
    lengths = row_norms(rows, np.ones(draft.size))
    rows = canonical(sp.diags_array(1 / np.where(lengths > 0, lengths, 1)) @ rows)
    factor = Direct().unchecked(rows @ rows.conj().T + _SHIFT * sp.eye_array(len(lengths)))
    mix = np.random.default_rng(0).uniform(1, 2, len(lengths)).astype(rows.dtype)
    if factor is not None:
        for _ in range(4):
            mix = factor.solve(mix)
            mix /= abs(mix).max()
    if not abs(rows.conj().T @ mix).max() < _DEPENDENT:
        return ""
    weights = np.zeros(draft.size, mix.dtype)
    weights[fixed.rows] = np.where(abs(mix) > _NOISE, mix, 0) / lengths
    named = np.flatnonzero(abs(draft.left) @ (weights != 0))
    return _dependence(named, _is_contradicted(draft, weights))


def _magnitudes(terms: AffineSum) -> Sparse:
    return sum(map(abs, terms.terms))


def _is_contradicted(draft: Draft, weights: Array) -> bool:
    loads = merged("", ((piece.ratio, piece.weighted) for piece in draft.rhs))
    return any(
        (abs(weights.conj() @ b) > abs(weights) @ (_NOISE * abs(b) + errors)).any()
        for b, errors in (piece.matrix for piece in loads)
    )


def _dependence(rows: Array, is_contradicted: bool) -> str:
    if is_contradicted:
        return f"the constraints in {_named('row', rows)} contradictory. Drop the wrong one"
    return (
        f"the constraints in {_named('row', rows)} redundant, so their multipliers are not "
        "determined. Drop one of them; for a pressure, hold one value or prescribe its mean"
    )


def _named(noun: str, numbers: Array) -> str:
    """Such as "rows 3, 4 (counted from 0) are"."""
    more = f" and {len(numbers) - _MOST_NAMED:,} more" * (len(numbers) > _MOST_NAMED)
    listed = f"{', '.join(map(str, numbers[:_MOST_NAMED]))}{more} (counted from 0)"
    return f"{noun} {listed} is" if len(numbers) == 1 else f"{noun}s {listed} are"
