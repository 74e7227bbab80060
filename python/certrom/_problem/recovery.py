"""Recovers the terms of an affine sum from its values, and cleans them of rounding noise."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from certrom._problem.matrices import EPS, canonical, is_hermitian, row_sums, stack
from certrom._problem.solvers import Direct
from certrom._typing import Array, Reals, Sparse

#: The rounding error of an assembled entry, relative to the largest entry beside it.
_ASSEMBLY_NOISE = 16 * EPS
_INDEPENDENT = 1e-10
_NOISE_SHARES = (0, 1 / 64, 1 / 16, 1 / 4, 1)


def balanced(weights: Array) -> Array:
    """Coefficients (N, Q) with each column on its typical scale, and rows of norm 1 or 0."""
    typical = [np.median(abs(column[column != 0])) if column.any() else 1 for column in weights.T]
    scaled = weights / np.array(typical)
    norms = np.linalg.norm(scaled, axis=1, keepdims=True)
    return np.asarray(scaled / np.where(norms > 0, norms, 1))


def independent_columns(weights: Array) -> list[int]:
    """The coefficients that are not combinations of those before them."""
    columns = balanced(weights)
    kept: list[int] = []
    for q, column in enumerate(columns.T):
        remainder = scipy.linalg.qr(columns[:, [*kept, q]], mode="economic")[1][-1, -1]
        if len(kept) < len(column) and abs(remainder) > _INDEPENDENT * np.linalg.norm(column):
            kept.append(q)
    return kept


def telling_rows(weights: Array, known: Array) -> Array:
    """Q points at which the Q coefficients differ most, with a bias to those already known.

    These tend to be the points where one term outweighs the others, and so keeps its digits.
    """
    rows = balanced(weights) * np.where(known, 2, 1)[:, None]
    return np.asarray(scipy.linalg.qr(rows.T, mode="r", pivoting=True)[1][: weights.shape[1]])


def largest_entries(matrix: Sparse) -> Reals:
    """The largest magnitude in each row."""
    return np.asarray(abs(matrix).max(axis=1).toarray().ravel())


class Samples:
    """Values of one array at several points, on the union of their patterns.

    ``levels`` holds, for each sample, the size against which the entries of each row, and of each
    column, are rounded. An entry takes the smaller, so that a penalty hides only its own rounding.
    """

    def __init__(self, matrices: list[Sparse], levels: list[tuple[Reals, Reals]]) -> None:
        self._pattern, values = stack(matrices)
        rows, columns = self._pattern.tocoo().coords
        self._values = values.T.toarray()
        self._scales = np.array(
            [np.minimum(down[rows], across[columns]) for down, across in levels]
        )
        self._scales = np.maximum(self._scales, abs(self._values))

    def terms(self, weights: Array, *, square: bool) -> list[Sparse]:
        """The terms whose sums with the weights (N, Q) are the first Q samples.

        Any further samples tell how noisy the entries are, beyond their rounding.
        """
        count = weights.shape[1]
        inverse, fitted = _inverse(weights[:count]), self._values[:count]
        values = inverse @ fitted
        values += inverse @ (fitted - weights[:count] @ values)
        levels = self._noise_levels(weights[count:], values)
        # An entry that no sample holds is a structural zero, and free of noise.
        noise = levels * (abs(inverse) @ (self._scales[:count] * (fitted != 0)))
        terms = []
        for term, limit in zip(map(self._matrix, values), map(self._matrix, noise), strict=True):
            if square:
                term, limit = _symmetric(term, limit)
            term = _above(term.real, limit) + 1j * _above(term.imag, limit)
            terms.append(_semidefinite(canonical(term), limit) if square else canonical(term))
        return terms

    def _noise_levels(self, weights: Array, terms: Array) -> Reals:
        """Each entry's relative noise: about the worst misfit, unless its own is far smaller."""
        checks = slice(len(self._values) - len(weights), None)
        errors, scales = abs(self._values[checks] - weights @ terms), self._scales[checks]
        own = np.max(errors / np.where(scales > 0, scales, np.inf), axis=0, initial=0)
        levels = np.minimum(1000 * own, 4 * own.max(initial=0))
        return np.asarray(np.maximum(levels, _ASSEMBLY_NOISE))

    def misfit(self, weights: Array) -> float:
        """How far the last sample is from the sum that the others predict; weights (Q + 1, Q)."""
        shares = weights[-1] @ _inverse(weights[:-1])
        return self._relative(shares @ self._values[:-1], abs(shares) @ self._scales[:-1])

    def difference(self) -> float:
        """How far the last sample is from the first."""
        return self._relative(self._values[0], self._scales[0])

    def _relative(self, predicted: Array, scales: Reals) -> float:
        errors = abs(self._values[-1] - predicted)
        wrong = errors > 0
        return float(np.max(errors[wrong] / np.maximum(scales, self._scales[-1])[wrong], initial=0))

    def _matrix(self, values: Array) -> Sparse:
        pattern = self._pattern
        return canonical(sp.csr_array((values, pattern.indices, pattern.indptr), pattern.shape))


def _inverse(weights: Array) -> Array:
    """The inverse, with pivots chosen as if the coefficients and the points had one scale."""
    columns = 1 / abs(weights).max(axis=0)
    rows = 1 / abs(weights * columns).max(axis=1)
    return np.asarray(columns[:, None] * np.linalg.inv(rows[:, None] * weights * columns) * rows)


def _symmetric(term: Sparse, noise: Sparse) -> tuple[Sparse, Sparse]:
    """Average the pairs of entries that are each other's conjugates to within their noise.

    Such a pair also gets one level of noise, so that both or neither are then taken for zero.
    """
    adjoint, both = term.conj().T, noise.maximum(noise.T)
    pairs = (noise != 0).multiply(noise.T != 0)
    equal = pairs > (abs(term - adjoint) > 8 * both)
    averaged = term - term.multiply(equal) + (term / 2 + adjoint / 2).multiply(equal)
    return canonical(averaged), canonical(noise.maximum(both.multiply(equal)))


def _above(part: Sparse, noise: Sparse) -> Sparse:
    return part.multiply(abs(part) > noise)


def _semidefinite(term: Sparse, noise: Sparse) -> Sparse:
    """Add the least share of its noise to the diagonal of a term that makes it semidefinite.

    A weak term inherits the rounding of its strong neighbours, which pushes its null vectors to
    either side of zero. Rows with only a diagonal entry hold boundary values, and are left alone.
    """
    support = np.flatnonzero(np.diff(term.indptr) > 1)
    block = term[support][:, support]
    if not support.size or not is_hermitian(block):
        return term
    sign = np.sign(block.diagonal()[0].real)
    padding, allowed = 4 * EPS * row_sums(block), row_sums(noise[support][:, support])
    for share in _NOISE_SHARES:
        if Direct().definite(sign * block + sp.diags_array(padding + share * allowed)) is not None:
            shift = np.zeros(term.shape[0])
            shift[support] = sign * share * allowed
            return canonical(term + sp.diags_array(shift))
    return term
