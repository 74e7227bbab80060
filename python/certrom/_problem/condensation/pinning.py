"""Gives a unit row to the unknowns that stand alone: unused ones, and those held in each term."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from certrom._problem.affine import AffineSum, Term
from certrom._problem.constraints import constrained_rows, find_constraints
from certrom._problem.definition import Definition
from certrom._problem.matrices import canonical, off_diagonal, row_sums
from certrom._typing import Array, Reals


def unused_unknowns(given: Definition) -> Array:
    """Marks those with no entry in their rows, in their columns or in the load."""
    sizes = sum(row_sums(term) + row_sums(term.T) for term in given.operator.terms)
    return np.asarray((sizes == 0) & ~np.hstack(given.rhs.terms).any(axis=1))


def pinned(given: Definition) -> Definition:
    """A definition with the same solution wherever the given one has just one.

    A program that holds an unknown in each matrix that it exports makes its row read
    (θ_1 + θ_2 + ...) u = (θ_1 + θ_2 + ...) g. That sum may vanish, as 1 - ω² does, but u is g.
    """
    operator = given.operator
    couplings = sum(row_sums(off_diagonal(term)) for term in operator.terms)
    diagonals = _by_coefficient(operator, [term.diagonal()[:, None] for term in operator.terms])
    held = (couplings == 0) & (np.count_nonzero(list(diagonals.values()), axis=0)[:, 0] > 1)
    pivots, loads = np.ones(len(held)), np.zeros(given.rhs.shape)
    if held.any() and np.any(couplings):
        held[constrained_rows(find_constraints(operator, given.space))] = False
        is_alike, pivots, loads = _alike_in_each_term(diagonals, given.rhs)
        held &= is_alike
    else:
        held[:] = False
    rows = held | unused_unknowns(given)
    if not rows.any() or rows.all():
        return given
    is_loaded, others = held & loads.any(axis=1), sp.diags_array(1.0 * ~rows)
    units = canonical(sp.diags_array(np.where(is_loaded, pivots, rows)))
    matrices = [t._replace(array=canonical(others @ t.array)) for t in operator.items()]
    rhs = [t._replace(array=others @ t.array) for t in given.rhs.items()]
    rhs += [Term("1", is_loaded[:, None] * loads, "rhs")] * bool(is_loaded.any())
    return replace(
        given,
        operator=AffineSum.of([*matrices, Term("1", units, "operator")], given.space.names),
        rhs=AffineSum.of(rhs, given.space.names),
    )


def _by_coefficient(terms: AffineSum, arrays: list[Array]) -> dict[str, Array]:
    """The arrays of each coefficient together; NaN where two of them overlap."""
    merged: dict[str, Array] = {}
    for text, array in zip(terms.coefficients.expressions, arrays, strict=True):
        known = merged.get(text, 0 * array)
        merged[text] = np.where((known != 0) & (array != 0), np.nan, known + array)
    return merged


def _alike_in_each_term(diagonals: dict[str, Array], rhs: AffineSum) -> tuple[Array, Array, Reals]:
    """Marks the rows with no load, or with one pivot and one load in all terms; and gives those."""
    loads = _by_coefficient(rhs, list(rhs.terms))
    texts = list(diagonals | loads)
    d = np.array([diagonals.get(text, np.zeros((rhs.shape[0], 1))) for text in texts])
    b = np.array([loads.get(text, np.zeros(rhs.shape)) for text in texts])
    first = np.argmax(d != 0, axis=0)[:, 0], np.arange(rhs.shape[0])
    is_alike = ((d == (d != 0) * d[first]) & (b == (d != 0) * b[first])).all(axis=(0, 2))
    return is_alike | ~b.any(axis=(0, 2)), d[first][:, 0], b[first]
