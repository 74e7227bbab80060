"""CHOLMOD, through scikit-sparse."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from certrom._errors import MissingDependencyError, SolveError
from certrom._typing import Array, Sparse


@cache
def _library() -> Any:
    try:
        from sksparse import cholmod
    except ImportError:
        return None
    return cholmod if hasattr(cholmod, "analyze") else None  # 0.5 has another interface


def cholmod_is_installed() -> bool:
    return _library() is not None


class Cholmod:
    """Cholesky factorisations that share one symbolic analysis while the pattern stays the same."""

    def __init__(self) -> None:
        if not cholmod_is_installed():
            raise MissingDependencyError(
                "solver='cholmod' needs scikit-sparse 0.4. Install SuiteSparse, then "
                "pip install 'scikit-sparse<0.5'; or use solver='splu'."
            )
        self._analysis: tuple[Sparse, Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def factorize(self, H: Sparse) -> Callable[[Array], Array] | None:
        """The solve with a Hermitian CSC matrix, or None unless it is positive definite."""
        library, analysis = _library(), self._analysis
        try:
            if analysis is None or not _same_pattern(analysis[0], H):
                # The simplicial mode computes L D Lᴴ, which lets negative pivots pass.
                analysis = self._analysis = H, library.analyze(H, mode="supernodal")
            solve: Callable[[Array], Array] = analysis[1].cholesky(H).solve_A
        except library.CholmodNotPositiveDefiniteError:
            return None
        except library.CholmodError as error:
            raise SolveError(f"CHOLMOD failed ({error}); try solver='splu'") from error
        return solve


def _same_pattern(A: Sparse, B: Sparse) -> bool:
    return (
        (A.dtype, A.indices.dtype) == (B.dtype, B.indices.dtype)
        and np.array_equal(A.indptr, B.indptr)
        and np.array_equal(A.indices, B.indices)
    )
