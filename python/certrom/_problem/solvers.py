"""Sparse factorisations behind one small interface."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp

from certrom._errors import InputError, InputTypeError, MissingDependencyError, SolveError
from certrom._problem.backends import cholmod, rslab
from certrom._problem.backends.factors import (
    SINGULAR_CONDITION,
    BlockFactor,
    Factor,
    Library,
    is_singular,
    own_csc,
    probe,
)
from certrom._problem.backends.patterns import is_bulky
from certrom._problem.backends.superlu import SuperLu, with_partial_pivoting
from certrom._problem.matrices import EPS
from certrom._typing import Array, Sparse

#: A factorisation that exchanges few rows is kept if its backward error is below this.
_STABLE_BACKWARD_ERROR = 4096 * EPS
_LONG_ROW = 256


class Solver(Protocol):
    def factorize(self, A: Sparse) -> Factor:
        """Factorise a square sparse matrix, or raise SolveError."""


#: What the ``solver`` option takes.
SolverLike: TypeAlias = Literal["auto", "splu", "cholmod", "rslab"] | Solver


class Direct:
    """The direct factorisations of the back end that a name stands for."""

    def __init__(self, name: str = "auto") -> None:
        if name == "cholmod" and cholmod.module() is None:
            raise MissingDependencyError(
                "solver='cholmod' needs scikit-sparse. Install SuiteSparse, then "
                "pip install scikit-sparse; or use solver='auto'."
            )
        if name == "rslab" and rslab.module() is None:
            raise MissingDependencyError(
                "solver='rslab' needs rslab 2. Install certrom[fast] or 'rslab>=2,<3'; or use "
                "solver='auto'."
            )
        self.name = name
        self._libraries: dict[str, Library] = {
            "splu": SuperLu(),
            "cholmod": cholmod.Cholmod(),
            "rslab": rslab.Rslab(),
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.name,)

    def choice(self, A: Sparse) -> str:
        """The library for a matrix. Where factors stay sparse, rslab's solves are the slower."""
        if self.name != "auto":
            return self.name
        if is_bulky(A) and rslab.module() is not None:
            return "rslab"
        return "splu" if cholmod.module() is None else "cholmod"

    def _library(self, A: Sparse) -> Library:
        return self._libraries[self.choice(A) if A.nnz else "splu"]

    def factorize(self, A: Sparse) -> BlockFactor:
        A, singular = own_csc(A), SolveError("the matrix is singular to working precision")
        for attempt in self._library(A).attempts(A):
            backward_error, condition = probe(A, attempt)
            if backward_error <= _STABLE_BACKWARD_ERROR:
                if condition < SINGULAR_CONDITION:
                    return attempt
                if is_bulky(A):  # a second opinion would take many times as long
                    raise singular
            del attempt
        if (factor := with_partial_pivoting(A)) is None:
            raise SolveError("the matrix is singular")
        if is_singular(A, factor):
            raise singular
        return factor

    def unchecked(self, A: Sparse) -> BlockFactor | None:
        """See `Library.unchecked`."""
        A = own_csc(A)
        return self._library(A).unchecked(A)

    def pivoted(self, H: Sparse, group: int = 1) -> tuple[BlockFactor, int] | None:
        """See `Library.pivoted`."""
        H = own_csc(H)
        return self._library(H).pivoted(H, group) if np.isfinite(H.data).all() else None

    def definite(self, H: Sparse) -> BlockFactor | None:
        """The factor of the Hermitian H, or None unless all its pivots are positive.

        Rounding can leave a singular matrix with positive pivots: `regular` tells.
        """
        H = own_csc(H)
        if not (H.diagonal().real > 0).all() or not np.isfinite(H.data).all():
            return None
        return self._library(H).definite(H)

    def regular(self, H: Sparse) -> BlockFactor | None:
        """Like `definite`, but None too if H is singular to working precision."""
        factor = self.definite(H)
        return None if factor is None or is_singular(H, factor) else factor

    def confirming(self, H: Sparse) -> BlockFactor | None:
        """Like `definite`, for use as a proof: long rows first give up their worst rounding.

        The pivot of a node that is tied to m others can err by m ε / 2 of its diagonal.
        """
        excess = long_row_excess(H)
        if excess.any():
            H = H - sp.diags_array(EPS * excess * abs(H.diagonal()))
        return self.definite(H)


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

        return BlockFactor(routine, A, None)

    @staticmethod
    def _call(method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return method(*arguments, **options)
        except (ArithmeticError, RuntimeError, np.linalg.LinAlgError) as error:
            raise SolveError(f"the solver raised {type(error).__name__}: {error}") from error


def make_solver(option: object) -> Solver:
    """The solver that the ``solver`` option asks for."""
    if isinstance(option, Direct | UserSolver):
        return option
    if isinstance(option, str):
        if option in ("auto", "splu", "cholmod", "rslab"):
            return Direct(option)
    elif callable(getattr(option, "factorize", None)) and not isinstance(option, type):
        return UserSolver(option)
    raise (InputError if isinstance(option, str) else InputTypeError)(
        f"solver is {option!r}, but must be 'auto', 'splu', 'cholmod', 'rslab', or an object with "
        "factorize(A).solve(B, adjoint=False)."
    )


def long_row_excess(H: Sparse) -> Array:
    """By how many entries each row is longer than the rounding model of a factorisation covers."""
    return np.asarray(np.maximum(np.diff(sp.csr_array(H).indptr) - _LONG_ROW, 0))
