"""rslab: supernodal and threaded L D Lᵀ and L U, for real and complex matrices."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from certrom._errors import SolveError
from certrom._problem.backends.factors import BlockFactor, Costs, binary_scaled, own_csc
from certrom._problem.backends.memory import require_memory
from certrom._problem.backends.patterns import Analysis, analysis_of
from certrom._problem.backends.superlu import is_structurally_singular
from certrom._problem.matrices import is_symmetric, row_sums
from certrom._typing import Array, Sparse


@cache
def module() -> Any:
    """None unless it is installed, in the major version that this was tested with."""
    is_first = "rslab" not in sys.modules
    try:
        import rslab
    except ImportError:
        return None
    if not getattr(rslab, "__version__", "").startswith("2."):  # a folder of that name has none
        return None
    if is_first:  # or the user may have set these
        wanted = os.environ.get("OMP_NUM_THREADS", "")
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
        rslab.set_threads(int(wanted) if wanted.isdecimal() else min(rslab.threads(), cores))
        rslab.set_log_level("error")
    return rslab


class Rslab:
    """It is never asked to perturb a pivot, so the signs of its pivots are a proof."""

    _latest: Analysis | None = None

    def attempts(self, A: Sparse) -> Iterator[BlockFactor]:
        # Pivots are sought within a supernode alone, unless they may be delayed.
        if (factor := self.unchecked(A)) is not None:
            yield factor
        factor = None
        if (found := self._factorize(A, "lu", delayed_pivots=True)) is not None:
            yield found[0]

    def unchecked(self, A: Sparse) -> BlockFactor | None:
        found = self._factorize(A, "ldlt" if is_symmetric(A) else "lu")
        return None if found is None else found[0]

    def definite(self, H: Sparse) -> BlockFactor | None:
        found = self.pivoted(H, 1)
        return found[0] if found is not None and not found[1] else None

    def pivoted(self, H: Sparse, group: int) -> tuple[BlockFactor, int] | None:
        if np.iscomplexobj(H):
            return self._as_real(H, group)
        found = self._factorize(_grouped(H, group), "ldlt")
        if found is None or found[1].n_perturbed or found[1].inertia[2]:
            return None
        return found[0], found[1].inertia[1]

    def _as_real(self, H: Sparse, group: int) -> tuple[BlockFactor, int] | None:
        """It has no L D Lᴴ. But this real matrix has each eigenvalue of H twice."""
        real = sp.kron(H.real, np.eye(2)) + sp.kron(H.imag, np.array([[0.0, -1], [1, 0]]))
        found = self.pivoted(own_csc(real), 2 * group)
        if found is None or found[1] % 2:
            return None
        factor = found[0]

        def routine(B: Array, _: bool) -> Array:
            X = factor.solve(np.stack([B.real, B.imag], axis=1).reshape(-1, B.shape[1]))
            return X[::2] + 1j * X[1::2]

        return BlockFactor(routine, H, factor.costs), found[1] // 2

    def _factorize(self, A: Sparse, path: str, **settings: Any) -> tuple[BlockFactor, Any] | None:
        """The factor and rslab's handle of it, or None if a pivot is zero."""
        if is_structurally_singular(A):
            return None
        scaled, scales = A, np.ones((1, 1))
        if path == "ldlt":  # its own scaling would round the entries
            scaled, scales = binary_scaled(A, row_sums(A))
            settings["scaling"] = "identity"
        elif not settings:  # its matching of rows would depend on the first values that it saw
            settings["matching"] = False

        def analyse() -> Any:
            return module().analyze(scaled, path, **settings)

        try:
            analysis = Analysis(analyse()) if "delayed_pivots" in settings else None
            self._latest = analysis = analysis or analysis_of(A, f"rslab, {path}", analyse)
            plan = analysis.result.memory_plan(A.dtype.name)
            require_memory(A, plan["factor_peak_bytes"])
            handle = analysis.result.factor(scaled)
        except RuntimeError as error:
            if "rank-deficient" in str(error) or "singular" in str(error):
                return None
            raise SolveError(f"rslab failed ({error}); try solver='splu'") from error

        def routine(B: Array, adjoint: bool, _kept: Analysis = analysis) -> Array:
            loads = np.ascontiguousarray(scales * (B.conj() if adjoint else B))
            if adjoint and path == "lu":
                X = np.column_stack([handle.solve_transpose(b.copy()) for b in loads.T])
            else:
                X = scales * handle.solve_many(loads)
            return np.asarray(X.conj() if adjoint else X)

        entries = handle.factor_nnz // (2 if path == "lu" else 1)
        price = 10 + 0.075 * entries / A.shape[0]
        return BlockFactor(routine, A, Costs(entries, plan["factor_bytes"], price, _solve)), handle


def _solve(columns: int) -> float:
    """Its kernels take one column, or eight."""
    return 1 if columns == 1 else 1.2 + (columns + 7) // 8


def _grouped(H: Sparse, group: int) -> Sparse:
    """With stored zeros that give a group's unknowns one pattern, and so one supernode."""
    return H if group == 1 else own_csc(sp.bsr_array(H, blocksize=(group, group)).tocoo())
