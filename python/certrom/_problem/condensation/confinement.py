"""Keeps the unknowns of constraints that are too long to eliminate, and drops their multipliers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from certrom._model.words import counted
from certrom._problem.affine import AffineSum
from certrom._problem.condensation.draft import Draft, Inexact, Piece, Substitution, selection
from certrom._problem.condensation.fixed_rows import FixedRows
from certrom._problem.matrices import EPS, canonical, is_hermitian, restrict, row_sums
from certrom._problem.null_space import NullSpace, NullSpaceRiesz
from certrom._problem.numbering import Multipliers
from certrom._typing import Array, Reals, Sparse

#: With the rows this far from the columns, once amplified, the two null spaces are not one.
_MOST_BLUR = 1e-9
_PROBES = 8
#: Each output that reads multipliers gets a dense row in each term. This bounds their entries.
_MOST_ENTRIES = 10**8

#: Gives an inner product for an operator on a null space of some of the draft's unknowns.
FindProduct = Callable[[AffineSum, NullSpace, Sparse], tuple[Sparse, NullSpaceRiesz] | None]


def confined(draft: Draft, multipliers: FixedRows, find_product: FindProduct) -> Draft | None:
    """None unless the columns mirror the rows, and an inner product serves on their null space."""
    rows = multipliers.rows
    homes = np.setdiff1d(np.arange(draft.size), rows)
    readers = sum(np.count_nonzero(row_sums(p.matrix.value[:, rows])) for p in draft.output)
    found = _mirrored(multipliers.matrix, rows, homes)
    if found is None or readers * draft.size * len(draft.operator) > _MOST_ENTRIES:
        return None
    space, signs, mismatch = found
    if space.dimension < 1:  # no state is left free, so there would be no eigenvalue to bound
        return None
    terms = (t._replace(array=restrict(t.array, homes)) for t in draft.terms.items())
    operator = AffineSum.of(terms, draft.space.names)
    if (product := find_product(operator, space, draft.right[:, homes])) is None:
        return None
    solve = _Solve(product[1], mismatch, homes, rows)
    if (blur := solve.blur()) > _MOST_BLUR:
        return None

    flips = np.ones(draft.size)
    flips[rows] = signs
    flip, kept = sp.diags_array(flips), selection(draft.size, homes)
    step = Substitution(
        right=kept,
        left=kept,
        homes=homes,
        rows=rows,
        columns=rows,
        lift=lambda b: (solve(b.mapped(lambda b: flip @ b)), np.ones(b.value.shape[1], bool)),
        carry=lambda L: (solve(L).mapped(lambda z: flip @ z), np.ones(L.value.shape[1], bool)),
        divisor=multipliers.divisor,
        guards=multipliers.guards or (),
        presence=multipliers.presence,
    )
    new = draft.after(step)

    # A stored vector is one of the null space with each entry rounded.
    def rounded(pieces: list[Piece], share: float) -> list[Piece]:
        return [
            p.mapped(lambda M: Inexact(M.value, M.error + share * abs(M.value))) for p in pieces
        ]

    return replace(
        new,
        operator=rounded(new.operator, 2 * EPS),
        rhs=rounded(new.rhs, 4 * EPS + blur),
        output=rounded(new.output, 4 * EPS + blur),
        multipliers=Multipliers.of(draft.right[:, rows], new.left.conj().T, multipliers.divisor),
        null_space=space,
        product=product,
        blur=blur,
    ).noting(f"{counted(len(rows), 'multiplier')}, with the states kept in a null space")


def _mirrored(matrix: Inexact, rows: Array, homes: Array) -> tuple[NullSpace, Reals, Sparse] | None:
    """The constraints with the signs of their columns; those signs; and how far the two differ."""
    constraints, forces = (side.mapped(lambda A: A[rows]) for side in (matrix, matrix.adjoint()))
    C, F, D = constraints.value[:, homes], forces.value[:, homes], constraints.value[:, rows]
    signs = np.sign((C * F.conj()).sum(axis=1).real)
    is_first = row_sums(C) > 0
    signs = np.where(is_first, signs, np.sign((D * (D.T @ sp.diags_array(signs))).sum(axis=1).real))
    C, D = canonical(sp.diags_array(signs) @ C), canonical(sp.diags_array(signs) @ D)
    # The corner may only join the constraints of the unknowns to those of their multipliers.
    first, second = D.tocoo().coords
    is_bare = constraints.error[:, rows].nnz == 0 and (is_first[first] != is_first[second]).all()
    if not (signs.all() and is_bare and is_hermitian(D)):
        return None
    mismatch = abs(F - C) + forces.error[:, homes] + constraints.error[:, homes]
    return NullSpace(C, D), signs, canonical(mismatch)


class _Solve:
    """The least vectors that give the constraints some values."""

    def __init__(self, riesz: NullSpaceRiesz, mismatch: Sparse, homes: Array, rows: Array) -> None:
        self._riesz, self._mismatch, self._homes, self._rows = riesz, mismatch, homes, rows
        self._rng = np.random.default_rng(0)

    def _whole(self, values: Array) -> Array:
        zeros = np.zeros((len(self._homes), values.shape[1]))
        return self._riesz.solve_whole(np.vstack([zeros, values]))

    def __call__(self, loads: Inexact) -> Inexact:
        given = loads.mapped(lambda b: b[self._rows])
        values, errors = (each.toarray() if sp.issparse(each) else each for each in given)
        used, count = np.flatnonzero((abs(values) + errors).any(axis=0)), len(self._homes)
        found = self._whole(values[:, used])
        errors = errors[:, used] + self._mismatch @ abs(found[:count])
        errors = EPS * abs(found) + np.column_stack([self._spread(each) for each in errors.T])
        if not self._riesz.space.corner.nnz:  # then the multipliers' part does nothing
            found[count:] = errors[count:] = 0
        places = selection(loads.value.shape[0], np.r_[self._homes, self._rows]).value
        spread = selection(values.shape[1], used).value.T
        parts = (places @ sp.csr_array(each) @ spread for each in (found, errors))
        return Inexact(*(canonical(p) if sp.issparse(loads.value) else p.toarray() for p in parts))

    def _spread(self, errors: Reals) -> Reals:
        """What errors of the values may do to each entry: twice an estimate of the worst case."""
        if not errors.any():
            return np.zeros(len(self._riesz.units))
        probes = errors[:, None] / errors.max() * self._rng.standard_normal((len(errors), _PROBES))
        typical = np.sqrt(np.mean(abs(self._whole(probes)) ** 2, axis=1))
        return np.asarray(2 * errors.max() * np.sqrt(np.count_nonzero(errors)) * typical)

    def blur(self) -> float:
        """How far a unit vector of the null space may be from those of the true rows and columns.

        Power iteration approaches the norm of the lift from below, so that is doubled.
        """
        if not self._mismatch.nnz:
            return 0.0
        units, others = np.split(self._riesz.units[:, None], [len(self._homes)])
        scaled = sp.diags_array(1 / others[:, 0]) @ self._mismatch @ sp.diags_array(1 / units[:, 0])
        values = self._rng.standard_normal(others.shape)
        for _ in range(4):
            lift = units * self._whole(others * values / np.linalg.norm(values))[: len(units)]
            values = (
                others
                * self._riesz.solve_whole(np.vstack([units * lift, 0 * others]))[len(units) :]
            )
        # The units are the scales to within a factor of 2.
        return float(
            4 * np.linalg.norm(lift) * np.sqrt(row_sums(scaled).max() * row_sums(scaled.T).max())
        )
