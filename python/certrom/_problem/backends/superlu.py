"""SuperLU, as SciPy ships it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from certrom._errors import SolveError
from certrom._problem.backends.factors import BlockFactor, Costs, own_csc
from certrom._problem.backends.memory import LEANER, require_memory, too_large
from certrom._problem.backends.patterns import is_small, ordering
from certrom._problem.backends.superlu_pivots import pivots_of
from certrom._problem.matrices import is_hermitian, row_sums
from certrom._typing import Array, Sparse

#: SuperLU walks all the columns of a block at each supernode, so wide blocks fall out of cache.
_BLOCK_COLUMNS = 16
_WEAK_DIAGONAL = 0.01
#: Unpadded supernodes and narrow panels factorise finite element matrices some 20 % faster.
_PANEL = 8
#: With fewer entries than this in a row of the factor, still narrower ones gain as much again.
_SPARSE_FILL, _NARROW_PANEL = 60, 2
_MOST_INDICES = 2**31
#: It begins by reserving room for so many times the non-zeros.
_RESERVED_FILL = 30


class Elimination(NamedTuple):
    """SuperLU's factors of ``A[order][:, order]``; of A itself if the order is None."""

    lu: Any
    order: Array | None

    def factor(self, A: Sparse, *, hermitian: bool) -> BlockFactor:
        """SuperLU's adjoint solves go a column at a time, so a Hermitian matrix avoids them."""
        lu, rows = self.lu, slice(None) if self.order is None else self.order

        def routine(B: Array, adjoint: bool) -> Array:
            X = np.empty(B.shape, B.dtype, order="F")
            for start in range(0, B.shape[1], _BLOCK_COLUMNS):
                columns = slice(start, start + _BLOCK_COLUMNS)
                way = "H" if adjoint and not hermitian else "N"
                X[rows, columns] = lu.solve(B[rows, columns], way)
            return X

        return BlockFactor(routine, A, _costs(A, lu.nnz // 2))

    def pivots(self) -> Array | None:
        """None if rows were exchanged, or a pivot is zero or not finite."""
        if not np.array_equal(self.lu.perm_r, self.lu.perm_c):
            return None
        pivots = pivots_of(self.lu)
        return pivots if np.isfinite(pivots).all() and pivots.all() else None


class SuperLu:
    """A symmetric ordering, with few row exchanges or none."""

    def attempts(self, A: Sparse) -> Iterator[BlockFactor]:
        threshold = _pivot_threshold(A)
        if threshold is not None and (found := eliminate(A, threshold)) is not None:
            yield found.factor(A, hermitian=threshold == 0)

    def definite(self, H: Sparse) -> BlockFactor | None:
        found = self.pivoted(H, 1)
        return found[0] if found is not None and not found[1] else None

    def pivoted(self, H: Sparse, group: int) -> tuple[BlockFactor, int] | None:
        found = eliminate(H, 0.0, is_ordered=group > 1)
        if found is None or (pivots := found.pivots()) is None:
            return None
        return found.factor(H, hermitian=True), int(np.count_nonzero(pivots < 0))

    def unchecked(self, A: Sparse) -> BlockFactor | None:
        found = eliminate(A, 0.0)
        return None if found is None else found.factor(A, hermitian=is_hermitian(A))


def with_partial_pivoting(A: Sparse) -> BlockFactor | None:
    """The slow and stable way; None if a pivot is exactly zero."""
    # Partial pivoting compares the rows, so it needs them on one scale.
    scale = np.ldexp(1.0, -np.frexp(row_sums(A))[1])[:, None]
    if (lu := _splu(own_csc(A.multiply(scale)))) is None:
        return None
    scaled = Elimination(lu, None).factor(A, hermitian=False)

    def routine(B: Array, adjoint: bool) -> Array:
        return scale * scaled.solve(B, True) if adjoint else scaled.solve(scale * B)

    return BlockFactor(routine, A, scaled.costs)


def eliminate(A: Sparse, threshold: float, *, is_ordered: bool = False) -> Elimination | None:
    """The factors in a symmetric ordering, or None if a pivot is exactly zero."""
    _require_indices(A)
    order, panel = None, _PANEL
    if not (is_ordered or is_small(A)):
        found = ordering(A)
        if found.entries >= _MOST_INDICES:
            raise too_large(A, "SuperLU cannot index the entries of its factors", LEANER)
        require_memory(A, _costs(A, found.entries).memory, LEANER)
        order, is_ordered = found.order, True
        panel = _PANEL if found.entries > _SPARSE_FILL * len(order) else _NARROW_PANEL
        A = A[:, order]
        A = sp.csc_array((A.data, np.argsort(order).astype(np.int32)[A.indices], A.indptr), A.shape)
    way, options = "NATURAL" if is_ordered else "MMD_AT_PLUS_A", {"SymmetricMode": True}
    lu = _splu(A, panel, permc_spec=way, diag_pivot_thresh=threshold, options=options)
    return None if lu is None else Elimination(lu, order)


def cholesky_root(H: Sparse, columns: Array) -> Array:
    """C times some columns, where C Cᴴ is the definite H. No other library shows its triangles."""
    found = eliminate(own_csc(H), 0.0)
    if found is None:
        raise SolveError("the inner product is singular")
    # Without exchanges, the LU factors of a definite matrix are L and DLᴴ.
    lu = found.lu
    product = (lu.L @ (np.sqrt(lu.U.diagonal().real)[:, None] * columns))[lu.perm_r]
    return np.asarray(product if found.order is None else product[np.argsort(found.order)])


def is_structurally_singular(A: Sparse) -> bool:
    return not A.diagonal().all() and structural_rank(sp.csr_matrix(A)) < A.shape[0]


def _splu(A: Sparse, panel: int = _PANEL, **options: Any) -> Any:
    _require_indices(A)
    if is_structurally_singular(A):
        return None  # SuperLU would overrun its arrays
    try:
        return splu(A, relax=1, panel_size=panel, **options)
    except (MemoryError, RuntimeError) as error:
        if "singular" in str(error):
            return None
        if isinstance(error, MemoryError) or "malloc" in str(error).lower():
            raise too_large(A, "SuperLU has run out of memory", LEANER) from error
        raise SolveError(f"SuperLU failed ({error}); try another solver") from error


def _require_indices(A: Sparse) -> None:
    if A.nnz >= (most := _MOST_INDICES // _RESERVED_FILL):
        raise too_large(A, f"SuperLU takes at most {most:,}, whatever memory is free", LEANER)


def _costs(A: Sparse, entries: int) -> Costs:
    """Fitted to plane and solid meshes with 20 to 600 entries a row."""
    memory, fill = entries * (2 * A.dtype.itemsize + 4), entries / max(A.shape[0], 1)
    return Costs(entries, memory, 25 + 0.22 * fill, lambda columns: (1 + columns) / 2)


def _pivot_threshold(A: Sparse) -> float | None:
    """SuperLU's threshold for a symmetric ordering, or None where that ordering would not last."""
    diagonal = A.diagonal()
    if ((diagonal.real > 0).all() or (diagonal.real < 0).all()) and is_hermitian(A):
        return 0.0
    pattern = A != 0
    mostly_symmetric = 2 * pattern.multiply(pattern.T).nnz > pattern.nnz
    strong = abs(diagonal) > _WEAK_DIAGONAL * row_sums(A)
    return _WEAK_DIAGONAL if mostly_symmetric and strong.mean() > 0.95 else None
