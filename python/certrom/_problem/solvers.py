"""Sparse factorisations behind one small interface."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from certrom._errors import InputError, InputTypeError, SolveError
from certrom._problem.cholmod import Cholmod, cholmod_is_installed
from certrom._problem.matrices import EPS, is_hermitian, row_sums
from certrom._typing import Array, Sparse

#: SuperLU walks all the columns of a block at each supernode, so wide blocks fall out of cache.
_BLOCK_COLUMNS = 16
#: A factorisation that exchanges few rows is kept if its backward error is below this.
_STABLE_BACKWARD_ERROR = 4096 * EPS
#: Past this condition number, the rounding of an assembly can make a matrix singular.
_SINGULAR_CONDITION = 1 / (16 * EPS)
_WEAK_DIAGONAL = 0.01
_LONG_ROW = 256
#: Unpadded supernodes and narrow panels factorise finite element matrices some 20 % faster.
_SUPERNODES = {"relax": 1, "panel_size": 8}


class Factor(Protocol):
    def solve(self, B: Array, adjoint: bool = False) -> Array:
        """Solve A X = B, or Aᴴ X = B, for B of shape (n,) or (n, k)."""


class Solver(Protocol):
    def factorize(self, A: Sparse) -> Factor:
        """Factorise a square sparse matrix, or raise SolveError."""


#: What the ``solver`` option takes.
SolverLike: TypeAlias = Literal["auto", "splu", "cholmod"] | Solver


class BlockFactor:
    """Makes a Factor of a routine that solves for blocks (n, k > 0) of its own type alone."""

    def __init__(
        self, routine: Callable[[Array, bool], Array], matrix: Sparse, *, is_direct: bool = True
    ) -> None:
        self._routine = routine
        self._is_complex = np.iscomplexobj(matrix)
        self.is_direct = is_direct

    def solve(self, B: Array, adjoint: bool = False) -> Array:
        B = np.asarray(B)
        is_complex = self._is_complex or np.iscomplexobj(B)
        block = (B[:, None] if B.ndim == 1 else B).astype(
            complex if is_complex else float, copy=False
        )
        if block.size == 0:
            return block.reshape(B.shape)
        if is_complex and not self._is_complex:
            real, imag = np.hsplit(self._routine(np.hstack([block.real, block.imag]), adjoint), 2)
            return np.reshape(real + 1j * imag, B.shape)
        return self._routine(block, adjoint).reshape(B.shape)


class Splu:
    """SuperLU, with a symmetric ordering and few row exchanges wherever that proves stable."""

    def factorize(self, A: Sparse) -> Factor:
        A = own_csc(A)
        threshold = _pivot_threshold(A)
        if threshold is not None and (lu := eliminate(A, threshold)) is not None:
            factor = lu_factor(lu, A, hermitian=threshold == 0)
            backward_error, condition = probe(A, factor)
            if backward_error <= _STABLE_BACKWARD_ERROR and condition < _SINGULAR_CONDITION:
                return factor
        # Partial pivoting compares the rows, so it needs them on one scale.
        scale = np.ldexp(1.0, -np.frexp(row_sums(A))[1])[:, None]
        lu = _superlu(own_csc(A.multiply(scale)))
        if lu is None:
            raise SolveError("the matrix is singular")
        scaled = lu_factor(lu, A, hermitian=False)

        def routine(B: Array, adjoint: bool) -> Array:
            return scale * scaled.solve(B, True) if adjoint else scaled.solve(scale * B)

        factor = BlockFactor(routine, A)
        if is_singular(A, factor):
            raise SolveError("the matrix is singular to working precision")
        return factor


class CholmodOrSplu:
    """CHOLMOD for Hermitian positive definite matrices, and SuperLU for the others."""

    def __init__(self) -> None:
        self._cholmod = Cholmod()

    def factorize(self, A: Sparse) -> Factor:
        A = own_csc(A)
        factor = self.cholesky(A) if is_hermitian(A) else None
        return Splu().factorize(A) if factor is None or is_singular(A, factor) else factor

    def cholesky(self, H: Sparse) -> Factor | None:
        solve = self._cholmod.factorize(H) if (H.diagonal().real > 0).all() else None
        return None if solve is None else BlockFactor(lambda B, _: solve(B), H)


class UserSolver:
    """Hands a user's solver only blocks of the matrix's own type, and checks what comes back."""

    def __init__(self, solver: Any) -> None:
        self._solver = solver
        self.iterative = bool(getattr(solver, "iterative", False))

    def factorize(self, A: Sparse) -> Factor:
        factor = self._call(self._solver.factorize, sp.csr_array(A, copy=True))
        if not callable(getattr(factor, "solve", None)):
            raise InputTypeError(
                f"solver.factorize(A) returned a {type(factor).__name__}, but must return an "
                "object with a method solve(B, adjoint=False)."
            )

        def routine(B: Array, adjoint: bool) -> Array:
            X = np.asarray(self._call(factor.solve, B.copy(), adjoint=adjoint))
            if X.shape != B.shape and (X.shape, 1) != (B.shape[:1], B.shape[1]):
                raise InputError(
                    f"solver: solve(B) returned shape {X.shape}, but must return B's, {B.shape}."
                )
            return X.astype(np.result_type(X, B), copy=False).reshape(B.shape)

        return BlockFactor(routine, A, is_direct=False)

    @staticmethod
    def _call(method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return method(*arguments, **options)
        except (ArithmeticError, RuntimeError, np.linalg.LinAlgError) as error:
            raise SolveError(f"the solver raised {type(error).__name__}: {error}") from error


def make_solver(option: object) -> Solver:
    """The solver that the ``solver`` option asks for."""
    if isinstance(option, Splu | CholmodOrSplu | UserSolver):
        return option
    if isinstance(option, str):
        if option == "cholmod" or (option == "auto" and cholmod_is_installed()):
            return CholmodOrSplu()
        if option in ("auto", "splu"):
            return Splu()
    elif callable(getattr(option, "factorize", None)) and not isinstance(option, type):
        return UserSolver(option)
    raise (InputError if isinstance(option, str) else InputTypeError)(
        f"solver is {option!r}, but must be 'auto', 'splu', 'cholmod', or an object with "
        "factorize(A).solve(B, adjoint=False)."
    )


def definite_factor(H: Sparse) -> Factor | None:
    """A direct factor of the Hermitian H, or None unless all its pivots are positive.

    Rounding can leave a singular matrix with positive pivots: ``is_singular`` tells.
    """
    H = own_csc(H)
    if not (H.diagonal().real > 0).all() or not np.isfinite(H.data).all():
        return None
    if cholmod_is_installed():
        return CholmodOrSplu().cholesky(H)
    found = pivots_of(H)
    return (
        lu_factor(found[0], H, hermitian=True)
        if found is not None and (found[1] > 0).all()
        else None
    )


def long_row_excess(H: Sparse) -> Array:
    """By how many entries each row is longer than the rounding model of a factorisation covers."""
    return np.asarray(np.maximum(np.diff(sp.csr_array(H).indptr) - _LONG_ROW, 0))


def confirming_factor(H: Sparse) -> Factor | None:
    """Like `definite_factor`, for use as a proof: long rows first give up their worst rounding.

    The pivot of a node that is tied to m others can err by m ε / 2 of its diagonal.
    """
    excess = long_row_excess(H)
    if excess.any():
        H = H - sp.diags_array(EPS * excess * abs(H.diagonal()))
    return definite_factor(H)


def negative_directions(H: Sparse, limit: int) -> Array:
    """Up to ``limit`` columns x with xᴴHx < 0, for a Hermitian H; none if none is found."""
    H = own_csc(H)
    found = pivots_of(H)
    if found is None:
        return np.zeros((H.shape[0], 0))
    lu, pivots = found
    # With H = L D Lᴴ, the vector H⁻¹ L e_k has the energy 1 / d_k.
    columns = lu.L[:, np.flatnonzero(pivots < 0)[:limit]].toarray()
    return lu_factor(lu, H, hermitian=True).solve(columns[lu.perm_r])


def is_singular(A: Sparse, factor: Factor) -> bool:
    """Whether A is singular to working precision, which no factorisation reports by itself."""
    return not probe(A, factor)[1] < _SINGULAR_CONDITION


def probe(A: Sparse, factor: Factor) -> tuple[float, float]:
    """The backward error of one solve, and a lower estimate of Skeel's condition number.

    Neither depends on the scales of the rows. The residual of a user's load would not do: a
    singular matrix solves a balanced load well, up to an arbitrary multiple of its null vector.
    """
    magnitudes = abs(A)
    sums = magnitudes @ np.ones(A.shape[0])
    load = sums * np.random.default_rng(0).uniform(-0.5, 1, A.shape[0])
    with np.errstate(all="ignore"):
        x = factor.solve(load)
        size = abs(x).max()
        backward_error = np.max(abs(load - A @ x) / (sums * size + abs(load)))
        phases = np.divide(x, abs(x), out=np.ones_like(x), where=x != 0)
        response = factor.solve(phases * (magnitudes @ (abs(x) / size)))
        return float(backward_error), float(abs(response).max())


def eliminate(A: Sparse, threshold: float, *, is_ordered: bool = False) -> Any:
    """SuperLU's factors in a symmetric ordering, or None if a pivot is exactly zero."""
    order, options = "NATURAL" if is_ordered else "MMD_AT_PLUS_A", {"SymmetricMode": True}
    return _superlu(A, permc_spec=order, diag_pivot_thresh=threshold, options=options)


def _superlu(A: Sparse, **options: Any) -> Any:
    if not A.diagonal().all() and structural_rank(sp.csr_matrix(A)) < A.shape[0]:
        return None  # SuperLU would overrun its arrays
    try:
        return splu(A, **_SUPERNODES, **options)
    except RuntimeError as error:
        if "singular" in str(error):
            return None
        raise SolveError(f"SuperLU failed ({error}); try another solver") from error


def pivots_of(H: Sparse, *, is_ordered: bool = False) -> tuple[Any, Array] | None:
    """The factors and pivots of an elimination without exchanges, if there is one."""
    lu = eliminate(H, 0.0, is_ordered=is_ordered) if np.isfinite(H.data).all() else None
    if lu is None or not np.array_equal(lu.perm_r, lu.perm_c):
        return None
    pivots = lu.U.diagonal().real
    return (lu, pivots) if np.isfinite(pivots).all() and pivots.all() else None


def _pivot_threshold(A: Sparse) -> float | None:
    """SuperLU's threshold for a symmetric ordering, or None where that ordering would not last."""
    diagonal = A.diagonal()
    if ((diagonal.real > 0).all() or (diagonal.real < 0).all()) and is_hermitian(A):
        return 0.0
    pattern = A != 0
    mostly_symmetric = 2 * pattern.multiply(pattern.T).nnz > pattern.nnz
    strong = abs(diagonal) > _WEAK_DIAGONAL * row_sums(A)
    return _WEAK_DIAGONAL if mostly_symmetric and strong.mean() > 0.95 else None


def lu_factor(lu: Any, A: Sparse, *, hermitian: bool) -> Factor:
    """SuperLU's adjoint solves go a column at a time, so a Hermitian matrix avoids them."""

    def routine(B: Array, adjoint: bool) -> Array:
        X = np.empty(B.shape, B.dtype, order="F")
        for start in range(0, B.shape[1], _BLOCK_COLUMNS):
            columns = slice(start, start + _BLOCK_COLUMNS)
            X[:, columns] = lu.solve(B[:, columns], "H" if adjoint and not hermitian else "N")
        return X

    return BlockFactor(routine, A)


def own_csc(A: Sparse) -> Sparse:
    """A canonical CSC copy: SuperLU sums duplicates in the matrix that it is given."""
    A = sp.csc_array(A, dtype=complex if np.iscomplexobj(A) else float, copy=True)
    A.sum_duplicates()
    if max(A.nnz, *A.shape) < 2**31:  # some versions of SuperLU take no other indices
        A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    return A
