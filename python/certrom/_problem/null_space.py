"""Works within the null space of fixed constraints, without a basis of it.

A solve with [H, Cᴴ; C, D] is that of H on the null space: its result lies inside, and it ignores
whatever part of its load the multipliers can carry. D is zero, unless some constraints hold only
multipliers, as a prescribed mean of the pressure does.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from certrom._errors import SolveError
from certrom._problem.backends.factors import Factor
from certrom._problem.extended import Extended, product
from certrom._problem.inertia import Inertia, contracts
from certrom._problem.matrices import (
    canonical,
    envelope,
    row_norms,
    row_sums,
    scales_of,
)
from certrom._problem.solvers import Direct, Solver
from certrom._typing import Array, Reals, Sparse

#: A refined solve is this near to the exact one before it is rounded, relative to its largest part.
_REFINED = 1e-22
_MOST_CORRECTIONS = 12
#: A proof weighs the constraints by its inverse. Less would cost digits, and more sharpness.
_COMPLIANCE = 1e-6
_SEMIDEFINITE_SLACK = 1e-13
#: A larger response to a unit load is that of a matrix that only rounding keeps regular.
_SINGULAR = 1e12
_SOFTENING, _CONTRACTION = 1e-9, 1e-4


@dataclass(frozen=True, eq=False)
class NullSpace:
    """The u for which C u + D p = 0 has a solution p.

    Attributes:
        rows: C, (k, n).
        corner: D, (k, k).
    """

    rows: Sparse
    corner: Sparse

    @property
    def dimension(self) -> int:
        """For independent rows. Each that holds only multipliers releases one of the others."""
        binding = int(np.count_nonzero(row_sums(self.rows)))
        return int(self.rows.shape[1] - binding + (self.rows.shape[0] - binding))

    def units(self, scales: Reals) -> Reals:
        """Powers of two for the unknowns, given their scales, and then for the multipliers."""
        first = row_norms(self.rows, 1 / scales)
        second = row_norms(self.corner, np.divide(1, first, out=0 * first, where=first > 0))
        return np.asarray(np.ldexp(1.0, np.frexp(np.r_[scales, np.where(first, first, second)])[1]))

    def bordered(self, H: Sparse) -> Sparse:
        return sp.block_array([[H, self.rows.conj().T], [self.rows, self.corner]], format="csr")

    def factorize(self, A: Sparse, scales: Reals, solver: Solver) -> BorderedFactor:
        return BorderedFactor(self, A, scales, solver)

    def riesz(self, R: Sparse, backend: Direct) -> NullSpaceRiesz | None:
        """None unless R is semidefinite and regular on the null space, and the rows independent."""
        if not (R.diagonal().real > 0).all():
            return None
        scales = scales_of(R)
        if backend.definite(R + sp.diags_array(_SEMIDEFINITE_SLACK * envelope(R, scales))) is None:
            return None
        try:
            riesz = NullSpaceRiesz(self, R, backend)
            units = riesz.units[:, None]
            response = riesz.solve_whole(
                units * np.random.default_rng(0).uniform(-0.5, 1, units.shape)
            )
        except MemoryError:
            raise  # which says nothing of R
        except SolveError:
            return None
        return riesz if abs(units * response).max() < _SINGULAR else None

    def inertia(self, H: Sparse, scales: Reals, backend: Direct) -> Inertia | None:
        """That of H plus a penalty on the constraints, which is H itself on the null space."""
        units, is_first = self.units(scales), row_sums(self.rows) > 0
        yielding = np.r_[0 * scales, _COMPLIANCE * is_first] * units**2
        inertia = Inertia.of(self.bordered(H) - sp.diags_array(yielding), units, backend)
        if inertia is not None:
            inertia.restrict(len(scales), int(is_first.sum()))
        return inertia


class BorderedFactor:
    """Solves with a matrix on a null space."""

    def __init__(self, space: NullSpace, A: Sparse, scales: Reals, solver: Solver) -> None:
        self.space, self._size, self.units = space, len(scales), space.units(scales)
        inverse = sp.diags_array(1 / self.units)
        self._scaled = canonical(inverse @ space.bordered(A) @ inverse)
        softened = self._softened(solver) if isinstance(solver, Direct) else None
        self._factor, self._is_softened = softened or solver.factorize(self._scaled), bool(softened)
        self.is_direct = getattr(self._factor, "is_direct", False)

    def _softened(self, backend: Direct) -> Factor | None:
        """A factor with tiny pivots in place of the zeros, if that is near enough.

        It needs no exchanges, and so can keep a symmetric ordering. That is several times faster.
        """
        signs = np.r_[np.zeros(self._size), np.where(row_sums(self.space.rows), -1, 1)]
        factor = backend.unchecked(self._scaled + sp.diags_array(_SOFTENING * signs))
        return (
            factor
            if factor is not None and contracts(self._scaled, factor, _CONTRACTION, 2)
            else None
        )

    def solve(self, B: Array, adjoint: bool = False) -> Array:
        columns = B[:, None] if B.ndim == 1 else B
        loads = np.vstack([columns, np.zeros((len(self.units) - len(B), columns.shape[1]))])
        return self.solve_whole(loads, adjoint)[: self._size].reshape(B.shape)

    def solve_whole(self, loads: Array, adjoint: bool = False) -> Array:
        """For columns that go on with the constraints' values, and so give the multipliers too."""
        units = self.units[:, None]
        return np.asarray(self._solve_scaled(loads / units, adjoint) / units)

    def _solve_scaled(self, loads: Array, adjoint: bool) -> Array:
        X = self._factor.solve(loads, adjoint)
        if not self._is_softened:
            return X
        matrix = self._scaled.conj().T if adjoint else self._scaled
        return np.asarray(X + self._factor.solve(loads - matrix @ X, adjoint))


class NullSpaceRiesz(BorderedFactor):
    """The Riesz map of a null space. Its results are exact, but for the rounding of each entry."""

    def __init__(self, space: NullSpace, R: Sparse, backend: Direct) -> None:
        self._product, self._scales = R, scales_of(R)
        super().__init__(space, R, self._scales, backend)

    def confine(self, vectors: Array) -> Array:
        """The projections on the null space."""
        if not vectors.size:
            return vectors
        units, count = self.units[:, None], self.space.rows.shape[0]
        given = np.vstack([vectors, np.zeros((count, vectors.shape[1]))]) * units
        # Only the correction is solved for, so that its error is that of a small number.
        violations = sp.diags_array(1.0 * (np.arange(len(units)) >= self._size)) @ self._scaled
        correction = self._refined(
            product(sp.csr_array(-violations), given), abs(given).max(axis=0)
        )
        return np.asarray(((Extended.of(given) + correction).rounded() / units)[: self._size])

    def confirming(self, H: Sparse, backend: Direct) -> Factor | None:
        """Like `Direct.confirming`, for a proof that H is definite on the null space."""
        if (factor := backend.confirming(H)) is not None:
            return factor
        inertia = self.space.inertia(H, self._scales, backend)
        return inertia if inertia is not None and inertia.negative == 0 else None

    def _solve_scaled(self, loads: Array, adjoint: bool) -> Array:
        return self._refined(Extended.of(loads)).rounded()

    def _refined(self, loads: Extended, least: Reals | float = 0.0) -> Extended:
        """Accurate beside the solution, or beside the `least` size if that is larger."""
        if not loads.high.size:
            return loads
        state = Extended.of(self._factor.solve(loads.rounded()))
        previous = abs(state.high).max(axis=0)
        allowed = _REFINED * np.maximum(previous, least) + 1e-290
        for _ in range(_MOST_CORRECTIONS):
            residual = loads + product(self._scaled, state) * -1.0
            correction = self._factor.solve(residual.rounded())
            state, step = state + Extended.of(correction), abs(correction).max(axis=0)
            # The error left is about the next correction, which shrinks as this one did.
            shrinkage = np.divide(step, previous, out=np.ones_like(step), where=previous > step)
            if not (step * shrinkage > allowed).any():
                return state
            previous = step
        raise SolveError(
            "the constraints are so nearly dependent that refinement does not converge"
        )
