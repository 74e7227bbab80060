"""Residual terms in coordinates whose Euclidean norm is their dual norm.

A Gram matrix of the terms would lose half of the digits of a small residual; these coordinates
lose none (Buhr, Engwer, Ohlberger and Rave, 2014).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from certrom._offline.numerics.basis import (
    BLOCK,
    DROP,
    Basis,
    Columns,
    PerColumn,
    adjoint,
    enlarged,
    images,
    inner,
    weighted_norms,
)
from certrom._offline.numerics.terms import GAMMA, Terms
from certrom._problem.backends.factors import Factor
from certrom._problem.matrices import EPS
from certrom._typing import Array, Reals, Sparse


class Measure(Protocol):
    def coordinates(self, functionals: Array) -> tuple[Array, Reals]:
        """Those of some columns, and how far each column's may be off in norm."""


class Range:
    """An R-orthonormal basis U of the Riesz representatives R⁻¹f = U S."""

    def __init__(self, terms: Terms, drop: float = DROP) -> None:
        self._terms, self._drop = terms, drop
        self.basis = terms.basis()
        weights = terms.product_envelope
        self._sizes = PerColumn(self.basis, lambda block: weighted_norms(weights, block))

    @property
    def slack(self) -> float:
        """How far a norm may exceed that of its coordinates, as U is only nearly orthonormal."""
        squares, (n, k) = np.sum(self._sizes() ** 2), self.basis.array.shape
        # Gram-Schmidt uses plain sums of n products, so those enter with their worst case.
        return float(1 + GAMMA * squares + EPS * n * np.sqrt(k * squares))

    def coordinates(self, functionals: Array) -> tuple[Array, Reals]:
        representatives = self._terms.system.riesz.solve(functionals)
        unsolved = self._terms.unsolved(functionals, representatives)
        coordinates = self.basis.decompose(representatives, self._drop)
        dropped = self.basis.distances(representatives, coordinates)
        return coordinates, unsolved + dropped + GAMMA * (self._sizes() @ abs(coordinates))


class Preconditioned:
    """Measures P f in the norm of R, for a surrogate. That certifies nothing and needs no floor.

    `norm` is a basis that all the members of P share, or a sketch Z with ‖Zᴴv‖ near ‖v‖_R.
    """

    def __init__(self, member: Factor, norm: Basis | Array) -> None:
        self._member, self._norm = member, norm

    def coordinates(self, functionals: Array) -> tuple[Array, Reals]:
        vectors, norm = self._member.solve(functionals), self._norm
        coordinates = norm.decompose(vectors) if isinstance(norm, Basis) else inner(norm, vectors)
        return coordinates, np.zeros(functionals.shape[1])


def fixed_coordinates(measure: Measure, terms: Sequence[Array]) -> tuple[Array, Reals]:
    """The coordinates (Q, rows, k) and errors (Q, k) of terms that are (n, k) matrices."""
    functionals = np.hstack(terms)
    starts = range(0, functionals.shape[1], BLOCK)
    parts = [measure.coordinates(functionals[:, j : j + BLOCK]) for j in starts]
    rows = len(parts[-1][0])
    coordinates = np.hstack([enlarged(part, rows, part.shape[1]) for part, _ in parts])
    errors = np.concatenate([error for _, error in parts]).reshape(len(terms), -1)
    return coordinates.reshape(rows, *errors.shape).transpose(1, 0, 2), errors


class Image:
    """The coordinates of A_q v for growing columns v.

    Each vector adds rows to the range, in which the earlier ones are zero: a staircase.

    Attributes:
        tensor: (Q, rows, k), as of the last `update`.
        floors: (Q, k), how far each may be off.
    """

    def __init__(
        self, terms: Terms, matrices: Sequence[Sparse], columns: Columns, measure: Measure
    ) -> None:
        self._terms, self._matrices, self._columns = terms, matrices, columns
        self._measure = measure
        self.tensor = np.zeros((len(matrices), 0, 0), terms.system.dtype)
        self.floors = np.zeros((len(matrices), 0))
        self._products = np.zeros((len(matrices),) * 2 + (0, 0), terms.system.dtype)

    def update(self) -> None:
        count, rows, known = self.tensor.shape
        width = max(1, 2 * BLOCK // count)
        parts, floors = [], [self.floors]
        for j in range(known, len(self._columns), width):
            block = self._columns.array[:, j : j + width]
            coordinates, errors = self._measure.coordinates(images(self._matrices, block))
            rows = len(coordinates)
            parts.append((j, coordinates.reshape(rows, block.shape[1], count).transpose(2, 0, 1)))
            floors.append(errors.reshape(-1, count).T)
            if isinstance(self._measure, Range):  # forming A_q v has rounded it already
                sizes = weighted_norms(self._terms.envelopes, block)
                floors[-1] += self._terms.amplifications[:-1, None] * sizes
        if parts:
            self.tensor = enlarged(self.tensor, rows, len(self._columns))
            self.floors = np.hstack(floors)
        for j, part in parts:
            self.tensor[:, : part.shape[1], j : j + part.shape[2]] = part

    def gram(self) -> Array:
        """The terms of DᴴD: S_qᴴS_p for all pairs, or for real data their sums over p <= q."""
        count, rows, size = self.tensor.shape
        known = self._products.shape[-1]
        if size > known:
            new = self.tensor[:, :, known:].transpose(1, 0, 2).reshape(rows, count * (size - known))
            block = (adjoint(self.tensor) @ new).reshape(count, size, count, size - known)
            self._products = enlarged(self._products, size, size)
            self._products[..., known:] = block.transpose(0, 2, 1, 3)
            self._products[:, :, known:] = block.transpose(2, 0, 3, 1).conj()
        return paired(self._products)


def paired(products: Array) -> Array:
    """The terms of DᴴD in the core's order, from the products (Q, Q, k, k) of those of D."""
    if np.iscomplexobj(products):
        return products.reshape(len(products) ** 2, *products.shape[2:])
    q, p = np.tril_indices(len(products))
    return np.asarray(products[q, p] + (q != p)[:, None, None] * products[p, q])
