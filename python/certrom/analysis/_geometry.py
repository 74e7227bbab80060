"""Angles and distances between spaces at one parameter point, at full order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from certrom._errors import InputError
from certrom._offline.inputs import require_finite
from certrom._offline.sampling import principal_axes
from certrom._problem.backends.factors import Factor
from certrom._problem.system import System
from certrom._typing import Array, Reals, Sparse

RANK_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Geometry:
    """The system at one point, with the product in which states are measured."""

    operator: Sparse
    rhs: Array
    output: Sparse
    offset: Array
    output_factor: Array | None
    product: Sparse
    riesz: Factor

    @classmethod
    def at(cls, system: System, point: Reals, *, energy: bool = False) -> Geometry:
        """With `energy`, the product is the operator itself, which must be definite."""
        require_finite(system, point, system.operator, system.rhs, system.output, system.offset)
        operator = system.operator.at(point)
        product, riesz = system.inner_product, system.riesz
        if energy:
            factor = system.backend.definite(operator) if system.hermitian else None
            if factor is None:
                raise InputError(
                    "form='galerkin' measures in the energy norm, but the operator is not "
                    f"Hermitian positive definite at {system.space.describe(point)}. "
                    "Use form='general'."
                )
            product, riesz = operator, factor
        rhs, output = system.rhs.at(point), system.output.at(point)
        offset = system.offset.at(point) + system.output_offset.at(point)[:, None]
        return cls(operator, rhs, output, offset, system.output_factor, product, riesz)

    def inner(self, left: Array, right: Array) -> Array:
        return np.asarray(left.conj().T @ (self.product @ right))

    def norm(self, vectors: Array) -> float:
        """The norm of a vector, or the largest of any unit combination of columns."""
        gram = np.atleast_2d(self.inner(vectors, vectors))
        return float(np.sqrt(np.linalg.eigvalsh(gram).max(initial=0)))

    def basis(self, vectors: Array) -> Array:
        """An orthonormal basis of the span of some columns, whatever their lengths."""
        largest = np.abs(vectors).max(axis=0, initial=0)
        vectors = vectors[:, largest > 0] / largest[largest > 0]
        lengths = np.sqrt(np.sum(vectors.conj() * (self.product @ vectors), axis=0).real)
        axes, singular_values = principal_axes(self.product, vectors / lengths)
        return axes[:, singular_values > RANK_TOLERANCE * singular_values.max(initial=0)]

    def remainder(self, vectors: Array, basis: Array) -> Array:
        """What is left of vectors after their projection on an orthonormal basis."""
        return np.asarray(vectors - basis @ self.inner(basis, vectors))

    def representers(self, test: Array) -> Array:
        """R⁻¹AᴴY for the columns Y of `test`."""
        return self.riesz.solve(self.operator.conj().T @ test)

    def reach(self, test: Array) -> Array:
        """An orthonormal basis of R⁻¹AᴴY: the directions that testing by Y can see."""
        return self.basis(self.representers(self.basis(test)))

    def angle(self, basis: Array, reach: Array) -> tuple[float, float]:
        """The sine δ and the cosine of the largest angle from one orthonormal basis to another.

        Each has its own formula, as either would lose its small values if taken from the other.
        """
        if reach.shape[1] < basis.shape[1]:
            return 1.0, 0.0
        cosines = np.linalg.svd(self.inner(reach, basis), compute_uv=False)
        return min(self.norm(self.remainder(basis, reach)), 1.0), float(cosines.min(initial=1))

    def output_distance(self, reach: Array) -> float:
        """δᴸ: the largest distance from R⁻¹Lᴴz to an orthonormal basis, for z of unit dual norm."""
        loads = self.output.conj().T.toarray()
        if (factor := self.output_factor) is not None:
            loads = loads * factor if factor.ndim == 1 else loads @ factor
        return self.norm(self.remainder(self.riesz.solve(loads), reach))
