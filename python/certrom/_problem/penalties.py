"""Bounds on what removing penalised unknowns leaves out.

With the diagonal D that holds them, the constrained rows read u_c = g - N u_c - F u_f. Here g is
the load over D, and N and F are the rest of those rows over D: zero in a unit row, and about 1e-16
under a penalty. Removal puts g in place of u_c.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from certrom._problem.constraints import Constraint
from certrom._problem.matrices import canonical, row_norms, row_sums
from certrom._problem.uncertainty import largest_ratio
from certrom._typing import Array, Reals, Sparse

_MOST_TERMS = 64


class Leakage:
    """A constant matrix that is at least |[N, F]| wherever the constraints' guards hold.

    Vectors are in the user's numbering, and not negative.

    Attributes:
        per_row: The sum of each of its rows.
    """

    def __init__(self, constraints: list[Constraint], terms: tuple[Sparse, ...], free: Array):
        self._constraints, self._terms, self._free = constraints, terms, free
        self._matrix = _majorant(constraints, terms)
        self.per_row = row_sums(self._matrix)
        self._is_leaky = self.per_row > 0

    def is_felt_by(self, q: int) -> bool:
        """Whether term q lets the free unknowns feel a penalised one."""
        return bool(
            self._is_leaky.any() and (abs(self._terms[q]) @ self._is_leaky)[self._free].any()
        )

    def miss(self, sizes: Reals) -> Reals:
        """How far u_c can be from g, if g and u_f have these magnitudes."""
        return _series(self._matrix, self._matrix @ sizes)

    def miss_per_state(self, scales: Reals) -> Reals:
        """How far u_c can be from g on account of a u_f with ‖scales u_f‖ <= 1."""
        return _series(self._matrix, row_norms(self._matrix, self._on_free(1 / scales)))

    def second_order(self, miss: Reals) -> Reals:
        """What is left of a miss once -N g - F u_f is taken into account."""
        return np.asarray(self._matrix @ miss)

    def operator_weights(self, q: int, scales: Reals) -> Reals:
        """Term q's weights for the dropped A_fc (I + N)⁻¹ F, by Schur's test with these scales."""
        if not self.is_felt_by(q):
            return np.zeros(len(scales))
        term, test = abs(self._terms[q]), self._on_free(1 / scales)
        rows = term @ self.miss(test)
        columns = _series(self._matrix.T, self._matrix.T @ (term.T @ test))
        return np.asarray(scales * np.maximum(rows, columns)[self._free])

    def operator_share(self) -> float:
        """That same change relative to the row sums of A_ff, if the columns leak as little."""
        if not self._is_leaky.any():
            return 0.0
        is_free = self._on_free(1.0)
        kept = sp.diags_array(is_free + self._is_leaky)
        mirrored = [kept @ abs(term).maximum(abs(term).T) @ kept for term in self._terms]
        leak = row_sums(_majorant(self._constraints, mirrored)).max()
        if not leak < 0.5:
            return np.inf
        coupling = max(
            largest_ratio(is_free * (both @ self._is_leaky), abs(term) @ is_free)
            for both, term in zip(mirrored, self._terms, strict=True)
        )
        return float(coupling * leak / (1 - leak))

    def _on_free(self, values: Reals | float) -> Reals:
        full = np.zeros(len(self.per_row))
        full[self._free] = values
        return full


def _series(matrix: Sparse, vector: Reals) -> Reals:
    """(I - matrix)⁻¹ vector. Each term is some 1e-16 of the last, so the sum runs to underflow."""
    total = np.zeros(len(vector))
    for _ in range(_MOST_TERMS):
        if not vector.any():
            break
        total, vector = total + vector, matrix @ vector
    return total


def _majorant(constraints: list[Constraint], terms: tuple[Sparse, ...] | list[Sparse]) -> Sparse:
    total = sp.csr_array(terms[0].shape)
    for constraint in (each for each in constraints if each.leak):
        scale = np.zeros(total.shape[0])
        scale[constraint.rows] = 1 / abs(constraint.pivots)
        for q, reach in enumerate(constraint.reach):
            part = canonical(sp.diags_array(scale) @ abs(constraint.rest(q, terms[q])))
            part.data *= reach
            total = total + part
    return total
