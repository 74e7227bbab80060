"""Checked and refined solves of the full system at one point."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from certrom._errors import SolveError
from certrom._model.parameters import ParameterSpace
from certrom._problem.affine import AffineSum
from certrom._problem.definition import Definition
from certrom._problem.extended import Extended, combined_product
from certrom._problem.matrices import EPS, row_sums
from certrom._problem.solvers import Solver
from certrom._problem.system import System
from certrom._typing import Array, Reals

#: An inexact snapshot costs only sharpness, so any solve that removes most of its load passes.
_RESIDUAL_TOLERANCE = 0.05
_BACKWARD_TOLERANCE = 1e-10
_MAX_REFINEMENTS = 30
#: A refinement that stalls with larger corrections than this has not found the solution.
_STALLED_CORRECTION = 1e-8


class Equations(Protocol):
    """A System, or the Definition that it was made from."""

    @property
    def space(self) -> ParameterSpace: ...
    @property
    def operator(self) -> AffineSum: ...
    @property
    def rhs(self) -> AffineSum: ...
    @property
    def output(self) -> AffineSum: ...


class PointSolver:
    """One factorisation of A(point). Its errors are SolveError, and name the point.

    Args:
        defect: What is known to make a definition singular.
    """

    def __init__(self, system: Equations, point: Reals, solver: Solver, defect: str = "") -> None:
        self.point = np.array(point, float)
        self._system = system
        prepared = system if isinstance(system, System) else None
        self._null_space = prepared and prepared.null_space
        defect = prepared.defect if prepared else defect
        with self._naming_the_point():
            if defect:
                raise SolveError(f"the matrix is singular, as {defect}")
            self._weights = finite_weights(system.operator, self.point)
            finite_weights(system.rhs, self.point)
            finite_weights(system.output, self.point)
            self.matrix = system.operator.combine(self._weights)
            if not np.isfinite(self.matrix.data).all():
                raise SolveError("the matrix overflows")
            try:
                self.factor = (
                    self._null_space.factorize(self.matrix, prepared.scales, solver)
                    if prepared and self._null_space
                    else solver.factorize(self.matrix)
                )
            except SolveError as error:
                if "singular" not in str(error):
                    raise
                raise SolveError(
                    f"{error}. Look for a missing boundary condition, a coefficient that "
                    "vanishes, or a resonance"
                ) from error

    def solve(self, B: Array, adjoint: bool = False, refine: bool = False) -> Array:
        """Solve A X = B, or Aᴴ X = B, for B of shape (n,) or (n, k), and check the residual.

        With ``refine``, X is the solution for the exact sum of the terms, to rounding.
        """
        B = np.asarray(B)
        loads = B[:, None] if B.ndim == 1 else B
        with self._naming_the_point():
            if not np.isfinite(loads).all():
                raise SolveError("the right-hand side is not finite")
            X = self.factor.solve(loads, adjoint)
            self._check(loads, X, adjoint)
            if refine:
                for j in range(X.shape[1]):
                    load = Extended.of(loads[:, j].astype(X.dtype))
                    X[:, j] = self._refine(load, X[:, j], adjoint).rounded()
        return X.reshape(B.shape)

    def state(self) -> Extended:
        """The refined solutions (n, m) for the system's loads, summed without rounding."""
        load = sum_at(self._system.rhs, self.point)
        first = self.solve(load.rounded())
        with self._naming_the_point():
            return Extended.joined(
                [self._refine(load.column(k), x, adjoint=False) for k, x in enumerate(first.T)]
            )

    def _refine(self, load: Extended, x: Array, adjoint: bool) -> Extended:
        """The solution, as the last iterate and its correction."""
        terms, weights = self._system.operator.terms, self._weights
        if adjoint:
            terms, weights = tuple(term.conj().T.tocsr() for term in terms), weights.conj()
        previous = np.inf
        for _ in range(_MAX_REFINEMENTS):
            residual = load + combined_product(terms, -weights, x)
            correction = self.factor.solve(residual.rounded(), adjoint)
            step, size = abs(correction).max(), abs(x).max()
            # The error left is about the next correction, which shrinks as this one did.
            shrinkage = step / min(previous, size) if step else 0.0
            if step * shrinkage <= EPS * size / 1024 or step <= EPS * size:
                return Extended(x, correction)
            if not step < 0.9 * previous:
                break
            x, previous = x + correction, step
        if not step <= _STALLED_CORRECTION * size:
            raise SolveError(
                "iterative refinement does not converge, so the matrix is nearly singular or "
                "the solver too inexact"
            )
        return Extended.of(x)

    def _check(self, B: Array, X: Array, adjoint: bool) -> None:
        if not np.isfinite(X).all():
            raise SolveError("the solution is not finite, so the matrix is singular or overflows")
        if self._null_space:  # the multipliers carry the residual, and they are not kept
            return
        A = self.matrix.conj().T if adjoint else self.matrix
        residual = B - A @ X
        passed = _column_sizes(residual) <= _RESIDUAL_TOLERANCE * _column_sizes(B)
        if passed.all():
            return
        sums = row_sums(A)[:, None]
        errors, loads = _column_sizes(residual / sums), _column_sizes(B / sums)
        passed |= errors <= _RESIDUAL_TOLERANCE * loads
        if getattr(self.factor, "is_direct", False):  # these have been tested for singularity
            passed |= errors <= _BACKWARD_TOLERANCE * _column_sizes(X)
        if not passed.all():
            worst = np.max(errors[~passed] / loads[~passed])
            raise SolveError(
                f"the solve left a relative residual of {worst:.1e}, so the matrix is singular "
                "or the solver did not converge"
            )

    @contextmanager
    def _naming_the_point(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except SolveError as error:
            where = self._system.space.describe(self.point)
            raise type(error)(f"Cannot solve at {where}: {error}.") from error


def sum_at(terms: AffineSum, point: Reals) -> Extended:
    """Dense terms, summed in twice the precision."""
    total = Extended.of(np.zeros(terms.shape))
    with np.errstate(all="ignore"):
        for weight, term in zip(terms.weights(point[None])[0], terms.terms, strict=True):
            total += Extended.of(term) * weight
    return total


def outputs_of(given: Definition, point: Reals, state: Extended) -> Array:
    """L u and the user's offset, (l, m), rounded once."""
    read = combined_product(given.output.terms, given.output.weights(point[None])[0], state)
    return (read + Extended.joined([sum_at(given.output_offset, point)])).rounded()


def finite_weights(terms: AffineSum, point: Reals) -> Array:
    """The coefficients at a point; SolveError names the first that is not finite."""
    weights: Array = terms.weights(point[None])[0]
    for weight, label in zip(weights, terms.labels, strict=True):
        if not np.isfinite(weight):
            raise SolveError(f"the coefficient of {label} is not finite")
    return weights


def _column_sizes(block: Array) -> Reals:
    return np.asarray(abs(block).sum(axis=0))
