"""The interpolated inverse as a preconditioner, in the user's numbering."""

from __future__ import annotations

from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse.linalg import LinearOperator

from certrom._errors import InputError, SolveError
from certrom._offline.inputs import as_count, require_finite
from certrom._problem.problem import Problem
from certrom._problem.reference import WithConstrainedRows
from certrom._problem.system import System
from certrom._typing import Array, Points, Reals

if TYPE_CHECKING:
    from certrom._offline.inverse.interpolant import Interpolant


class InterpolatedInverse:
    """P(ξ) = Σ λ_i(ξ) A(ξ_i)⁻¹, which `interpolate_inverse` makes. P(ξ_i) is A(ξ_i)⁻¹.

    Where every weight vanishes, and if there are no points, P is R⁻¹. It holds sparse
    factorisations, so it cannot be saved.
    """

    def __init__(self, problem: Problem, interpolant: Interpolant) -> None:
        self._problem = problem
        self._interpolant = interpolant

    @property
    def points(self) -> Reals:
        """The points ξ_i, (m, d), in the order in which they were added."""
        return self._interpolant.points.copy()

    def weights(self, points: Points) -> Array:
        """Compute λ at points (..., d), with shape (..., m); NaN where A is not defined."""
        rows, batch_shape = self._problem._system.space.as_points(points)
        return self._interpolant.weights(rows)[:, 1:].reshape(*batch_shape, len(self.points))

    def residuals(self, points: Points) -> Reals:
        """Compute ‖(I − PA)Θ‖_F / ‖Θ‖_F at points (..., d): 0 if P is exact, 1 if λ is 0."""
        rows, batch_shape = self._problem._system.space.as_points(points)
        return self._interpolant.fit(rows)[1].reshape(batch_shape)

    def first(self, count: int) -> InterpolatedInverse:
        """Interpolate at the first `count` points alone, sharing their factorisations."""
        if as_count(count, "count") > len(self.points):
            raise InputError(f"count is {count}, but there are only {len(self.points)} points.")
        return InterpolatedInverse(self._problem, self._interpolant.first(count))

    def at(self, point: Points) -> LinearOperator:
        """Make P(point), an (n, n) operator with an adjoint, to pass as `M` to a Krylov solver.

        It preconditions the matrix as it was given, with its unit rows and penalties. A product
        costs one sparse solve for each weight that is not zero.

        Raises:
            SolveError: If a coefficient is not finite at the point, or a constrained row is zero.
        """
        system, interpolant = self._problem._plain, self._interpolant
        point = system.space.as_point(point)
        given = self._problem._definition.operator
        require_finite(system, point, given)
        weights = interpolant.weights(point[None])[0]
        if not np.isfinite(weights).all():
            raise SolveError(f"The operator overflows at {system.space.describe(point)}.")

        inverse = SimpleNamespace(solve=partial(interpolant.apply, weights))
        whole = WithConstrainedRows(system, point, inverse)
        if len(whole.held) and not whole.pivots.all():
            raise SolveError(
                f"The operator is singular at {system.space.describe(point)}: the diagonal of "
                f"the constrained row {whole.held[np.argmin(abs(whole.pivots))]} vanishes."
            )
        is_complex = given.is_complex or (weights[0] and np.iscomplexobj(system.inner_product))
        multiply, multiply_adjoint = whole.solve, partial(whole.solve, adjoint=True)
        return LinearOperator(
            given.shape,
            matvec=multiply,
            matmat=multiply,
            rmatvec=multiply_adjoint,
            rmatmat=multiply_adjoint,
            dtype=complex if is_complex else float,
        )

    def __repr__(self) -> str:
        return f"<InterpolatedInverse of {len(self.points)} points, {self._problem.size} unknowns>"


def interpolant_of(inverse: InterpolatedInverse, system: System, argument: str) -> Interpolant:
    """The interpolant behind a user's argument, which must belong to the system."""
    own = inverse._interpolant.system
    if own is not system and own.fingerprint() != system.fingerprint():
        raise InputError(
            f"{argument} is the interpolated inverse of another problem. "
            "Call interpolate_inverse on this one."
        )
    return inverse._interpolant
