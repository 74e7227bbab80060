"""The full-order system that the offline code works on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from certrom._errors import InputError
from certrom._model.coefficients import Coefficients
from certrom._model.fit import Fit
from certrom._model.parameters import ParameterSpace
from certrom._problem.affine import AffineSum, PicklesFields
from certrom._problem.backends.factors import Factor
from certrom._problem.definition import Definition, digest
from certrom._problem.matrices import scales_of
from certrom._problem.null_space import NullSpace, NullSpaceRiesz
from certrom._problem.numbering import Numbering
from certrom._problem.solvers import Direct, Solver
from certrom._problem.uncertainty import Uncertainty
from certrom._typing import Array, Reals, Sparse

#: A smaller factor is not worth making twice.
_LARGE_FACTOR_BYTES = 2**27


@dataclass
class HeldFactor:
    """The factor of an inner product, if it has been made. Variants of a system share it."""

    product: Sparse | None = None
    factor: Factor | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.product,)

    @property
    def is_large(self) -> bool:
        costs = getattr(self.factor, "costs", None)
        return costs is not None and bool(costs.memory >= _LARGE_FACTOR_BYTES)

    def free(self) -> None:
        """It is made again if it is needed after all."""
        self.factor = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class System(PicklesFields):
    """A(ξ)u = b(ξ) and s = L(ξ)u + offset(ξ), on the n unknowns that are not constrained.

    Where removing the constrained unknowns would not be valid, the first coefficient of ``rhs`` is
    NaN.

    Attributes:
        given: What this was prepared from.
        solvable: The same, with unit rows for the unknowns that stand alone.
        operator: CSR terms (n, n), at least one.
        rhs: Dense terms (n, m), at least one.
        output: CSR terms (l, n), at least one.
        offset: Dense terms (l, m), possibly none.
        lift: Dense terms (full_size, m), possibly none: the values of the constrained unknowns.
        output_offset: Dense terms (l,), possibly none. The user's own, which is added last.
        null_space: Where states and dual solutions are confined to, if anywhere. Then R need be
            definite only there, and the solves with it and with A keep within it.
        findings: What was done beyond removing unit rows and strong penalties, as phrases.
        defect: Why the operator is singular at every point, as a clause, if that is known.
        advice: What to add to the explanation of a model that gets no certificate.
        hermitian: Every operator term is exactly Hermitian, and has a real coefficient.
        uncertainty: How far this may be from what was given.
        inner_product: R, Hermitian and positive definite.
        output_product: R_Z, as None (the identity), weights (l,) or a dense matrix (l, l).
        output_factor: F with R_Z = F Fᴴ, in the same form.
        is_balanced: R_Z is not the user's, but weighs the outputs by their tolerances.
        has_real_spaces: Every operator term equals its plain transpose, R is real, and so are the
            reduced spaces. The conjugate of a state is then a dual solution.
        fit: Gives the coefficients of all but `output_offset`, if they were fitted to an assembler.
        backend: Factorises R, and whatever a proof needs.
    """

    given: Definition
    solvable: Definition
    space: ParameterSpace
    size: int
    output_count: int
    output_names: tuple[str, ...]
    operator: AffineSum
    rhs: AffineSum
    output: AffineSum
    offset: AffineSum
    lift: AffineSum
    output_offset: AffineSum
    numbering: Numbering
    null_space: NullSpace | None = None
    findings: tuple[str, ...] = ()
    defect: str = ""
    advice: str = ""
    dtype: np.dtype[Any] = field(default_factory=lambda: np.dtype(float))
    hermitian: bool
    uncertainty: Uncertainty
    inner_product: Sparse
    inner_product_given: bool
    reference: Reals
    output_product: Array | None = None
    output_factor: Array | None = None
    is_balanced: bool = False
    has_real_spaces: bool = False
    fit: Fit | None = None
    backend: Direct = field(default_factory=Direct)
    held: HeldFactor = field(default_factory=HeldFactor)

    def __post_init__(self) -> None:
        if self.held.product is not self.inner_product:
            object.__setattr__(self, "held", HeldFactor(self.inner_product))

    @property
    def reference_weights(self) -> Array:
        """The operator's coefficients at the reference point."""
        return np.asarray(self.operator.weights(self.reference[None])[0])

    @property
    def free(self) -> Array:
        return self.numbering.free

    @property
    def full_size(self) -> int:
        return self.given.operator.shape[0]

    @property
    def load_count(self) -> int:
        return self.rhs.shape[1]

    @cached_property
    def is_collocated(self) -> bool:
        """Whether several loads are exactly the adjoints of the outputs, so that u is its dual.

        With real spaces they are the plain transposes.
        """
        b, L, is_plain = self.rhs, self.output, self.has_real_spaces
        return (
            (self.hermitian or is_plain)
            and self.fit is None
            and self.output_count == self.load_count > 1
            and b.coefficients.expressions == L.coefficients.expressions
            and not (
                (b.coefficients.is_complex and not is_plain) or self.uncertainty.changes_columns
            )
            and all(
                np.array_equal(load, (output if is_plain else output.conj()).toarray().T)
                for load, output in zip(b.terms, L.terms, strict=True)
            )
        )

    @property
    def riesz(self) -> Factor:
        """The factor of the inner product."""
        space, R, held = self.null_space, self.inner_product, self.held
        if held.factor is None:
            held.factor = (
                self.backend.definite(R) if space is None else space.riesz(R, self.backend)
            )
        if held.factor is None:
            raise InputError("inner_product is not positive definite.")
        return held.factor

    def riesz_for(self, product: Sparse) -> Factor | None:
        """The same for another product, unless that is singular to working precision."""
        if self.null_space is None:
            return self.backend.regular(product)
        return self.null_space.riesz(product, self.backend)

    def solved_by(self, solver: Solver) -> System:
        """The system whose proofs and solves with R go through a named back end too."""
        if not isinstance(solver, Direct) or solver.name == self.backend.name:
            return self
        if solver.choice(self.inner_product) == self.backend.choice(self.inner_product):
            return self.variant(backend=solver)
        if self.held.is_large:
            self.held.free()
        return replace(self, backend=solver, held=HeldFactor())

    @property
    def confinement(self) -> Callable[[Array], Array] | None:
        """The projection of columns on the null space, if there is one."""
        return None if self.null_space is None else cast(NullSpaceRiesz, self.riesz).confine

    @cached_property
    def scales(self) -> Reals:
        return scales_of(self.inner_product)

    def variant(self, riesz: Factor | None = None, **changes: object) -> System:
        """A changed copy with the same inner product. It shares the factor, or takes `riesz`."""
        product = changes.get("inner_product", self.inner_product)
        held = self.held if riesz is None else HeldFactor(product, riesz)
        return replace(self, held=held, **changes)  # type: ignore[arg-type]

    def in_product(self, product: Sparse, riesz: Factor) -> System:
        """The system with another inner product, whose factor is given."""
        known, units = self.uncertainty, np.max(self.scales / scales_of(product))
        known = replace(known, rhs=units * known.rhs, output=units * known.output)
        return self.variant(riesz, inner_product=product, uncertainty=known)

    def expand(self, u: Array, point: Reals | None = None) -> Array:
        """Put columns in the user's numbering. With a point they are the m states there."""
        full = self.numbering.right @ u
        if point is None:
            return np.asarray(full)
        full = full + self.lift.at(point)
        if (found := self.numbering.multipliers) is not None:
            residuals = self.solvable.rhs.at(point) - self.solvable.operator.at(point) @ full
            divisor = Coefficients([found.divisor], self.space.names)(point[None])[0]
            full = full.astype(np.result_type(full, self.dtype))
            full[found.rows] += self.multipliers_for(residuals) / divisor
        return np.asarray(full)

    def multipliers_for(self, residuals: Array) -> Array:
        """Those that carry some of the user's residuals, times their divisor."""
        found = self.numbering.multipliers
        assert found is not None
        forces = found.reader @ residuals
        if self.null_space is not None:
            zeros = np.zeros((found.spread.shape[1], forces.shape[1]))
            forces = cast(NullSpaceRiesz, self.riesz).solve_whole(np.vstack([forces, zeros]))[
                self.size :
            ]
        return np.asarray(found.spread @ forces)

    def restrict(self, vectors: Array, *, dual: bool = False) -> Array:
        """The inverse of `expand`, or of the dual solutions' `numbering.left`."""
        own = self.numbering.restricted(vectors, dual=dual)
        return own if self.confinement is None else self.confinement(own)

    def output_norm(self, values: Array) -> Reals:
        """The R_Z norms of outputs of shape (..., l)."""
        factor = self.output_factor
        if factor is not None:
            values = values * factor if factor.ndim == 1 else values @ factor.conj()
        return np.asarray(np.linalg.norm(values, axis=-1))

    def fingerprint(self) -> str:
        """The SHA-256 of everything that defines the system."""
        sums = self.operator, self.rhs, self.output, self.offset, self.lift
        share = self.uncertainty.operator_share
        facts = [self.full_size, self.hermitian, share, self.inner_product_given]
        arrays = [self.free, self.inner_product, self.reference, self.output_product]
        return digest(self.space, self.output_names, sums, facts, arrays)
