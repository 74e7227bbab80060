"""Small operations on sparse matrices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from certrom._problem.extended import Extended, product
from certrom._typing import Array, Reals, Sparse

EPS = float(np.finfo(float).eps)
#: The largest row-wise relative change that still counts as the rounding of an assembly.
SYMMETRY_TOLERANCE = 32 * EPS
#: How far, relative to its absolute sum, rounding may leave a row short of diagonal dominance.
DOMINANCE_TOLERANCE = 8 * EPS


def canonical(matrix: Sparse) -> Sparse:
    """A CSR copy, sorted, without duplicates or stored zeros, and real if its values are."""
    result = sp.csr_array(matrix, dtype=complex if np.iscomplexobj(matrix) else float, copy=True)
    result.sum_duplicates()
    result.eliminate_zeros()
    data = result.data if result.data.imag.any() else np.ascontiguousarray(result.data.real)
    index = np.int32 if max(result.nnz, *result.shape) < 2**31 else np.int64
    pattern = result.indices.astype(index, copy=False), result.indptr.astype(index, copy=False)
    return sp.csr_array((data, *pattern), shape=result.shape)


def off_diagonal(matrix: Sparse) -> Sparse:
    return canonical(matrix - sp.diags_array(matrix.diagonal()))


def row_sums(matrix: Sparse) -> Reals:
    """The sum of the absolute values in each row."""
    return np.asarray(abs(matrix) @ np.ones(matrix.shape[1]))


def row_norms(matrix: Sparse, weights: Reals) -> Reals:
    """The length of each row once the columns are weighted, without overflow or underflow."""
    weighted = sp.csr_array(abs(matrix) @ sp.diags_array(weights))
    sums = row_sums(weighted)
    weighted.data /= np.repeat(np.where(sums > 0, sums, 1), np.diff(weighted.indptr))
    return np.asarray(sums * np.sqrt(row_sums(weighted.power(2))))


def scales_of(product: Sparse) -> Reals:
    """The roots of an inner product's diagonal, which stand for the units of the unknowns."""
    return np.asarray(np.sqrt(product.diagonal().real))


def envelope(matrix: Sparse, scales: Reals) -> Reals:
    """A vector d with ``|vᴴ E v| <= sum(d |v|²)`` for every Hermitian E with ``|E| <= |matrix|``.

    These are absolute row sums. With `scales_of` the inner product, the units of the unknowns do
    not matter.
    """
    return np.asarray(scales * (abs(matrix) @ (1 / scales)), float)


def two_sided_envelope(matrix: Sparse, scales: Reals) -> Reals:
    """A vector d with ``|yᴴ E v|² <= sum(d |y|²) sum(d |v|²)`` for every ``|E| <= |matrix|``."""
    return np.maximum(envelope(matrix, scales), envelope(matrix.T, scales))


def dominance_deficit(H: Sparse) -> Reals:
    """A d >= 0 that makes H + diag(d) diagonally dominant, however long the rows of H are."""
    diagonal = H.diagonal().real
    others = abs(off_diagonal(H))
    sums = product(others, np.ones(H.shape[1])) + Extended.of(-diagonal)
    moduli = EPS * row_sums(others) if np.iscomplexobj(H) else 0  # those are rounded
    return np.asarray(np.maximum(sums.rounded() + moduli, 0) * (1 + EPS))


def is_zero(array: Sparse | Array) -> bool:
    return not (array if isinstance(array, np.ndarray) else array.data).any()


def restrict(matrix: Sparse, free: Array) -> Sparse:
    """The rows and the columns of some unknowns."""
    return matrix if len(free) == matrix.shape[0] else canonical(matrix[free][:, free])


def is_hermitian(matrix: Sparse) -> bool:
    """Whether a matrix equals its adjoint exactly."""
    return bool((matrix != matrix.conj().T).nnz == 0)


def is_symmetric(matrix: Sparse) -> bool:
    """Whether a matrix equals its transpose exactly."""
    return bool(matrix.shape[0] == matrix.shape[1] and (matrix != matrix.T).nnz == 0)


def hermitian_part(matrix: Sparse) -> Sparse:
    return canonical(matrix / 2 + matrix.conj().T / 2)


def asymmetry(matrix: Sparse) -> float:
    """The largest relative change of a row or a column on taking the Hermitian part."""
    change = row_sums(matrix - matrix.conj().T) / 2
    changed = change > 0
    size = np.minimum(row_sums(matrix), row_sums(matrix.T))
    with np.errstate(divide="ignore", over="ignore"):
        return float(np.max(change[changed] / size[changed], initial=0.0))


def stack(matrices: Sequence[Sparse]) -> tuple[Sparse, Sparse]:
    """The union of the patterns of CSR matrices, and their values on it, one column a matrix."""
    shape = matrices[0].shape
    pattern = sp.csr_array(shape, dtype=bool)
    for matrix in matrices:
        pattern += sp.csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), shape)
    pattern.sum_duplicates()
    union = _positions(pattern)
    places = np.concatenate([np.searchsorted(union, _positions(matrix)) for matrix in matrices])
    starts = np.cumsum([0, *(matrix.nnz for matrix in matrices)])
    values = np.concatenate([matrix.data for matrix in matrices])
    return pattern, sp.csc_array((values, places, starts), shape=(len(union), len(matrices)))


def entry_rows(matrix: Sparse) -> Array:
    """The row of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int64), np.diff(matrix.indptr))


def _positions(matrix: Sparse) -> Array:
    """The row-major position of each stored entry."""
    return np.asarray(entry_rows(matrix) * matrix.shape[1] + matrix.indices)
