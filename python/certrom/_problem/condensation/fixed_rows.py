"""Finds the rows of an operator that are fixed constraints: ties, and those of multipliers."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from certrom._problem.affine import AffineSum, Term
from certrom._problem.condensation.draft import Draft, Inexact, Piece, merged
from certrom._problem.constraints import divisor_of, surveyed_weights
from certrom._problem.matrices import canonical, off_diagonal, row_sums
from certrom._problem.ratios import zero_where_finite
from certrom._typing import Array, Sparse

#: Two entries that differ by less are mirror images, as in an equation of the physics.
_MIRRORED = 1e-8


@dataclass(frozen=True)
class FixedRows:
    """Rows that are ``divisor(ξ) * matrix[rows]``, and for multipliers their columns too.

    Attributes:
        guards: None if the divisor can cancel. Nothing may then be divided by it.
        presence: The guards that are needed even if nothing is.
    """

    rows: Array
    matrix: Inexact
    divisor: str
    guards: tuple[str, ...] | None
    presence: tuple[str, ...]

    def serves(self, draft: Draft, *, with_columns: bool) -> bool:
        """Whether the divisor is safe, or else no load and no output needs it."""
        loads = [piece.matrix for piece in draft.rhs]
        loads += [piece.matrix.adjoint() for piece in draft.output if with_columns]
        return self.guards is not None or all(
            b.mapped(lambda b: b[self.rows]).is_zero for b in loads
        )


def find_ties(draft: Draft) -> FixedRows | None:
    """Rows that set their unknown to a mix of others, and that its column does not mirror."""
    pattern = off_diagonal(sum(abs(term) for term in draft.terms.terms)) != 0
    mutual, column_counts = row_sums(pattern * pattern.T), row_sums(pattern.T)
    is_candidate = (draft.scales > 0) & (row_sums(pattern) > 0) & (2 * mutual <= column_counts)
    if not is_candidate.any():
        return None
    for term in map(off_diagonal, draft.terms.terms):
        is_candidate &= row_sums(abs(term - term.T) < _MIRRORED * abs(term)) == 0
    return _fixed(draft, is_candidate, with_columns=False, is_optional=True)


def find_multipliers(draft: Draft) -> FixedRows | None:
    """The unknowns with no diagonal, if all their rows and columns are fixed."""
    is_candidate = draft.scales == 0
    for term in draft.terms.terms:
        is_candidate &= term.diagonal() == 0
    if is_candidate.all() or not is_candidate.any():
        return None
    return _fixed(draft, is_candidate, with_columns=True, is_optional=False)


def find_doubles(draft: Draft) -> tuple[FixedRows, Array] | None:
    """Double multipliers, and their pairs (2, k).

    The rows of a pair read B u - d (p - q) = g and B u + d (p - q) = h, and its columns likewise.
    """
    total = sum(draft.terms.terms[1:], draft.terms.terms[0])
    entries, diagonal = sp.triu(total, 1, format="coo"), total.diagonal()
    p, q = entries.coords
    pairs = np.array([p, q])[:, (entries.data == -diagonal[p]) & (diagonal[p] == diagonal[q])]
    if not pairs.size or len(np.unique(pairs)) < pairs.size:
        return None
    others = np.setdiff1d(np.arange(draft.size), pairs)
    for term in (*draft.terms.terms, *(sp.csr_array(each.T) for each in draft.terms.terms)):
        first, second = term[pairs[0]], term[pairs[1]]
        differences = [(first - second)[:, others], (first + second)[:, pairs.ravel()]]
        differences.append(first[:, pairs[0]] + first[:, pairs[1]])
        differences.append(off_diagonal(first[:, pairs[0]]))
        if any(canonical(each).nnz for each in differences):
            return None
    marked = np.isin(np.arange(draft.size), pairs)
    fixed = _fixed(draft, marked, with_columns=True, is_optional=False)
    return None if fixed is None or marked.all() else (fixed, pairs)


def _fixed(
    draft: Draft, marked: Array, *, with_columns: bool, is_optional: bool
) -> FixedRows | None:
    """Of the marked rows, the most that are alike in all the terms that have them.

    Args:
        is_optional: Whether some may be left out.
    """
    if not marked.any():
        return None
    # The rows may be shared out among the terms of one coefficient, or repeated in each of them.
    together = merged("", ((piece.ratio, piece.weighted) for piece in draft.operator))
    found = (_alike(draft, each, marked, with_columns) for each in (together, draft.operator))
    return next(
        (each for each in found if each and (is_optional or len(each.rows) == marked.sum())), None
    )


def _alike(draft: Draft, sums: list[Piece], marked: Array, with_columns: bool) -> FixedRows | None:
    def sizes(matrix: Sparse) -> Array:
        return np.asarray(row_sums(matrix) + (row_sums(matrix.T) if with_columns else 0))

    is_in = np.array([sizes(abs(piece.matrix.value) + piece.matrix.error) > 0 for piece in sums])
    kinds, counts = np.unique(is_in[:, marked], axis=1, return_counts=True)
    kind = kinds[:, np.argmax(counts)]
    members = [piece for piece, is_member in zip(sums, kind, strict=True) if is_member]
    if not members:
        return None
    first, is_fixed = members[0].matrix, marked & (kind == is_in.T).all(axis=1)
    for piece in members[1:]:
        errors = first.error + piece.matrix.error
        is_fixed &= sizes(abs(piece.matrix.value - first.value) + errors) == 0
    if not is_fixed.any():
        return None
    mix = {
        text: float(count) for text, count in Counter(p.term.coefficient for p in members).items()
    }
    terms = AffineSum.of((Term(text, first.value, "") for text in mix), draft.space.names)
    theta = surveyed_weights(terms, draft.space)
    # Where all these coefficients vanish, so do the constraints.
    lasting = [text for text, values in zip(mix, theta.T, strict=True) if values.all()]
    if not lasting:
        return None
    found = divisor_of(mix, theta)
    divisor, guards = found or (" + ".join(f"({p.term.coefficient})" for p in members), None)
    presence = tuple(zero_where_finite(text) for text in mix if text != "1")
    presence += () if "1" in lasting else (f"0/({lasting[0]})",)
    safety = None if guards is None else tuple(guards)
    fixed = FixedRows(np.flatnonzero(is_fixed), first, divisor, safety, presence)
    return fixed if fixed.serves(draft, with_columns=with_columns) else None
