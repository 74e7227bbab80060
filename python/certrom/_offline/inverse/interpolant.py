"""Chooses the points of the interpolation, and reduces its least-squares problem."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial

import numpy as np

from certrom import _core
from certrom._errors import InputError, SolveError
from certrom._offline.inputs import is_count
from certrom._offline.inverse.options import InverseInterpolation
from certrom._offline.inverse.preconditioner import InterpolatedInverse, interpolant_of
from certrom._offline.inverse.sketch import FrobeniusSketch
from certrom._offline.inverse.triangle import Triangle
from certrom._offline.numerics.allowance import Allowance
from certrom._problem.backends.factors import Factor
from certrom._problem.solvers import Solver
from certrom._problem.solving import PointSolver
from certrom._problem.system import System
from certrom._typing import Array, Reals, Sparse

_CANDIDATES = 2000
_CORNERS = 256
_MOST_EXACT_BYTES = 2**32


class Interpolant:
    """P(ξ) = Σ λ_i(ξ) members[i], on the free unknowns of a system.

    Attributes:
        members: R⁻¹, then A⁻¹ at each of the points.
        points: (m, d). No two of them have the same operator.
    """

    def __init__(
        self,
        system: System,
        options: InverseInterpolation,
        solver: Solver,
        rng: np.random.Generator,
        allowance: Allowance | None = None,
    ) -> None:
        self.system = system
        self.members: list[Factor] = [system.riesz]
        self.points: Reals = np.empty((0, len(system.space)))
        self.nonnegative = options.nonnegative
        self._is_complex = system.operator.is_complex
        self._is_exact = options.sketch is None
        wanted = options.points
        if isinstance(wanted, InterpolatedInverse):
            vars(self).update(vars(interpolant_of(wanted, system, "points").first()))
            return

        if not (is_count(wanted) or isinstance(wanted, str)):
            wanted = system.space.as_points(wanted)[0]
        if not isinstance(wanted, str):
            self._check_memory(wanted if is_count(wanted) else len(wanted))
        sketch_rng, rng = rng.spawn(2)
        self.sketch = FrobeniusSketch(system.size, options.sketch, options.sketch_kind, sketch_rng)
        self._triangle = Triangle()
        if isinstance(wanted, str):
            return
        count = wanted if is_count(wanted) else len(wanted)
        may_factorize = (allowance or Allowance()).for_named_points(count)

        def factorize(point: Reals) -> bool:
            if self._repeats(point) or not may_factorize():
                return False
            return self.add(point, PointSolver(system, point, solver).factor)

        if is_count(wanted):
            self._choose_points(count, factorize, rng)
        else:
            for point in wanted:
                factorize(point)

    def add(self, point: Reals, factor: Factor) -> bool:
        """Make a factorisation a member, unless one has the same operator already."""
        if self._repeats(point):
            return False
        self._check_memory(len(self.points) + 1)

        def precondition(term: Sparse, block: Reals) -> Array:
            return factor.solve(term @ block)

        terms = self.system.operator.terms
        columns = np.column_stack([self.sketch(partial(precondition, term)) for term in terms])
        if not np.isfinite(columns).all():
            raise SolveError(
                f"The inverse of the operator at {self.system.space.describe(point)} is not "
                "finite, so it cannot be interpolated. Is the operator singular there?"
            )
        dtype = np.complex128 if self._is_complex else np.float64
        if not self._triangle.blocks:
            identity = self.sketch(lambda block: block)
            self._triangle = self._triangle.appended(identity[:, None].astype(dtype))
        self._triangle = self._triangle.appended(columns.astype(dtype))
        self.members.append(factor)
        self.points = np.vstack([self.points, point])
        return True

    def first(self, count: int | None = None) -> Interpolant:
        """An independent interpolant on the first `count` points, or on all of them."""
        count = len(self.points) if count is None else count
        part = copy.copy(self)
        part.members, part.points = self.members[: 1 + count], self.points[:count]
        part._triangle = Triangle(self._triangle.blocks[: 1 + count])
        return part

    def tensors(self) -> dict[str, Reals]:
        """What the core needs to compute the weights."""
        count, terms = len(self.points), len(self.system.operator)
        factor = self._triangle.matrix() if count else np.ones((1, 1))
        columns = (factor[:, 1:] / factor[0, 0]).T.reshape(count, terms, len(factor))
        # At its own point a member gives e_0, but for the error of the solves: that measures it.
        own = np.einsum("iq,iqr->ir", self.system.operator.weights(self.points), columns)
        noise = np.linalg.norm(own - np.eye(1, len(factor)), axis=1).max(initial=0)
        if self._is_complex:
            columns = np.stack([columns.real, columns.imag], axis=-1)
        return {
            "columns": np.ascontiguousarray(columns),
            "nonnegative": np.array([float(self.nonnegative)]),
            "tolerance": np.array([np.clip(16 * noise, 2.0**-46, 2.0**-10)]),
        }

    def fit(self, points: Reals) -> tuple[Array, Reals]:
        """The weights, (N, 1 + m), and the relative sketched residuals, (N,)."""
        coefficients = self.system.operator.weights(points)
        real, imag, residuals = _core.inverse_weights(
            self.tensors(),
            np.ascontiguousarray(coefficients.real),
            np.ascontiguousarray(coefficients.imag),
            self._is_complex,
        )
        return real + 1j * imag if self._is_complex and not self.nonnegative else real, residuals

    def weights(self, points: Reals) -> Array:
        """The weights of the members, (N, 1 + m)."""
        return self.fit(points)[0]

    def apply(self, weights: Array, vectors: Array, adjoint: bool = False) -> Array:
        """P or Pᴴ times (n,) or (n, k) vectors, given the weights of one point."""
        weights = weights.conj() if adjoint else weights
        used = np.flatnonzero(weights)
        return np.asarray(
            sum(weights[i] * self.members[i].solve(vectors, adjoint=adjoint) for i in used)
        )

    def _choose_points(
        self, count: int, factorize: Callable[[Reals], bool], rng: np.random.Generator
    ) -> None:
        space = self.system.space
        candidates = np.vstack([space.sample(_CANDIDATES, rng), space.corners(_CORNERS, rng)])
        point = self.system.reference
        while len(self.points) < count and factorize(point):
            residuals = self.fit(candidates)[1]
            if residuals.max() <= self.tensors()["tolerance"][0]:
                break
            point = candidates[np.argmax(residuals)]

    def _repeats(self, point: Reals) -> bool:
        coefficients = self.system.operator.weights(np.vstack([self.points, point]))
        return bool((coefficients[:-1] == coefficients[-1]).all(axis=1).any())

    def _check_memory(self, count: int) -> None:
        size, terms = self.system.size, len(self.system.operator)
        needed = (16 if self._is_complex else 8) * size**2 * count * terms
        if self._is_exact and needed > _MOST_EXACT_BYTES:
            raise InputError(
                f"sketch=None asks for the exact Frobenius norm, which needs {needed / 1e9:.3g} GB "
                f"for {size} unknowns and {count} points. Use a sketch, such as sketch=400."
            )
