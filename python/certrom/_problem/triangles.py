"""Tells one triangle of a symmetric matrix, as solvers store it, from a triangular matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from certrom._errors import InputError, InputWarning, warn
from certrom._problem.affine import AffineSum
from certrom._problem.matrices import canonical, row_sums
from certrom._typing import Sparse

_DESCENTS = 40
#: Rounded digits leave a semidefinite matrix far less indefinite than this.
_CLEARLY_NEGATIVE = -1e-4


def _sides(term: Any) -> set[bool]:
    """Whether it has entries above the diagonal (True), and below (False)."""
    if term.ndim == 1 or term.shape[0] != term.shape[1]:
        return set()
    rows, columns = term.nonzero()
    return {
        side for side, is_on in ((True, columns > rows), (False, columns < rows)) if is_on.any()
    }


def with_triangles_settled(terms: AffineSum, mirror: str | None) -> AffineSum:
    """The terms of an operator or a mass, as Problem's `mirror` has them."""
    if mirror is None:
        for q in likely_halves(terms.terms):
            warn_of_half(terms.labels[q], "Give Problem mirror={}")
    elif not isinstance(mirror, str) or mirror not in ("symmetric", "none"):
        raise InputError(f"mirror is {mirror!r:.80}, but must be 'symmetric', 'none' or None.")
    if mirror != "symmetric":
        return terms
    return replace(terms, terms=tuple(canonical(_whole(term)) for term in terms.terms))


def _whole(term: Sparse) -> Sparse:
    """A triangular matrix, completed to a symmetric one. Any other is returned as it is."""
    if len(_sides(term)) != 1:
        return term
    return sp.csr_array(term + (sp.triu(term, 1) + sp.tril(term, -1)).T)


def likely_halves(terms: Sequence[Any]) -> list[int]:
    """The triangular terms, but for single entries, and for those that pass for upwind transport.

    These stand beside a term with both triangles, and their completion is indefinite.
    """
    sides = list(map(_sides, terms))
    is_triangular = len(set().union(*sides)) == 1
    suspects = (q for q, each in enumerate(sides) if len(each) == 1 < terms[q].count_nonzero())
    return [q for q in suspects if is_triangular or _seems_semidefinite(_whole(terms[q]))]


def _seems_semidefinite(matrix: Sparse) -> bool:
    """Of either sign. A few steps of descent find a plainly negative direction."""
    with np.errstate(all="ignore"):
        matrix = matrix.real if matrix.real.count_nonzero() else matrix.imag
        matrix, sums = matrix * (np.sign(matrix.diagonal().sum()) or 1), row_sums(matrix)
        vector = 1 + np.random.default_rng(0).standard_normal(len(sums))
        for _ in range(_DESCENTS):
            vector -= matrix @ vector / np.where(sums > 0, sums, 1)
        return bool(vector @ (matrix @ vector) >= _CLEARLY_NEGATIVE * (sums @ vector**2))


def warn_of_half(label: str, cure: str) -> None:
    """`cure` has a place for the value of the option."""
    symmetric = cure.format('"symmetric"')
    warn(
        f"{label} is triangular, as if it were half of a symmetric matrix, but it is taken as it "
        f'stands. {symmetric} to complete it, or "none" if it is whole.',
        InputWarning,
    )
