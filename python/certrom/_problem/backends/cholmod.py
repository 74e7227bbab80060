"""CHOLMOD, through scikit-sparse 0.4 or 0.5."""

from __future__ import annotations

import ctypes
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from certrom._errors import SolveError
from certrom._problem.backends.factors import BlockFactor, Costs
from certrom._problem.backends.memory import require_memory, too_large
from certrom._problem.backends.patterns import Analysis, analysis_of, factor_entries
from certrom._problem.backends.superlu import SuperLu
from certrom._problem.matrices import is_hermitian
from certrom._typing import Array, Sparse


@cache
def module() -> Any:
    """None if it is not installed."""
    try:
        from sksparse import cholmod
    except ImportError:
        return None
    return cholmod


class Cholmod(SuperLu):
    """CHOLMOD for Hermitian positive definite matrices, and SuperLU for the others."""

    _latest: Analysis | None = None

    def attempts(self, A: Sparse) -> Iterator[BlockFactor]:
        is_candidate = (A.diagonal().real > 0).all() and is_hermitian(A)
        if is_candidate and (factor := self.definite(A)) is not None:
            yield factor
        else:
            yield from super().attempts(A)

    def definite(self, H: Sparse) -> BlockFactor | None:
        library = module()
        is_old = hasattr(library, "analyze")

        def analyse() -> tuple[Any, int]:
            # The simplicial mode computes L D Lᴴ, which lets negative pivots pass.
            if is_old:
                symbolic = library.analyze(H, mode="supernodal")
                return symbolic, factor_entries(H, symbolic.P())
            symbolic = library.CholeskyFactor(H, supernodal_mode="supernodal")
            return symbolic, int(symbolic.nnz)

        try:
            self._latest = analysis = analysis_of(H, f"cholmod, {H.dtype}", analyse)
            symbolic, entries = analysis.result
            require_memory(H, memory := entries * H.dtype.itemsize)
            with _silenced():
                factor = symbolic.cholesky(H) if is_old else symbolic.copy().factorize(H)
        except library.CholmodNotPositiveDefiniteError:
            return None
        except library.CholmodOutOfMemoryError as error:
            raise too_large(H, "CHOLMOD has run out of memory") from error
        except library.CholmodError as error:
            raise SolveError(f"CHOLMOD failed ({error}); try solver='splu'") from error

        def routine(B: Array, _: bool, _kept: Analysis = analysis) -> Array:
            if is_old:
                return factor.solve_A(B)  # type: ignore[no-any-return]
            # It warns of pivots far apart, as a proof's are, and those of unlike units.
            with warnings.catch_warnings(action="ignore", category=library.CholmodWarning):
                return factor.solve(B)  # type: ignore[no-any-return]

        price = 12 + 0.07 * entries / H.shape[0]
        return BlockFactor(routine, H, Costs(entries, memory, price, lambda k: (2 + k) / 3))


@contextmanager
def _silenced() -> Iterator[None]:
    """Under scikit-sparse 0.5, CHOLMOD prints a line for each matrix that is not definite."""
    if (printer := _printer()) is None:
        yield
        return
    get, put = printer
    own = get()
    put(None)
    try:
        yield
    finally:
        if own:  # or another thread has taken it, and will put it back
            put(ctypes.c_void_p(own))


@cache
def _printer() -> tuple[Any, Any] | None:
    """The functions that get and set what SuiteSparse 7 prints with."""
    try:
        linked = ctypes.CDLL(module().__file__)
        linked.SuiteSparse_config_printf_func_get.restype = ctypes.c_void_p
        return linked.SuiteSparse_config_printf_func_get, linked.SuiteSparse_config_printf_func_set
    except (OSError, AttributeError):
        return None
