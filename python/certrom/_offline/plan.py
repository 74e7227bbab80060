"""What a build has settled on before any space is built."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace

from certrom._model.choices import Estimator, Guarantee, Method
from certrom._model.parameters import ParameterSpace
from certrom._offline.certificates.base import StartCertificate
from certrom._offline.certificates.directions import Directions
from certrom._offline.certificates.energy.fluxes import Fluxes
from certrom._offline.inverse import Interpolant
from certrom._offline.numerics.basis import DROP
from certrom._offline.numerics.terms import Terms
from certrom._offline.options import Options
from certrom._offline.projection.scheme import Scheme
from certrom._offline.stability import Stability
from certrom._problem.backends.factors import Factor
from certrom._problem.system import System
from certrom._typing import Array, Sparse


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A scheme and a certificate, with what they need from the full problem.

    Attributes:
        steering: A residual estimator with no stability bound, whose two factors can pick points.
        first_vectors: What the primal space starts with, if anything.
        fluxes: Those of the energy bound, which may have a product of their own.
        is_coercive: No Galerkin system is singular on the ranges.
        is_lean: The certificate may solve for only a few output directions, and the last steps may
            do without their duals.
        is_probed: The certificate only steers, and a richer model then measures the error.
        guessed_alpha: What stands in for the stability bound, where there is none.
        drop: The relative size below which a vector adds nothing to the dual range.
        least_stability: With normal parameters, what a draw needs to be held to the tolerance.
    """

    terms: Terms
    options: Options
    scheme: Scheme
    directions: Directions
    certificate: StartCertificate
    steering: StartCertificate
    estimator: Estimator
    guarantee: Guarantee
    explanation: str
    stability: Stability | None
    interpolant: Interpolant | None
    is_coercive: bool
    is_lean: bool
    is_probed: bool
    is_uncertified_by_choice: bool
    guessed_alpha: float | None
    drop: float
    least_stability: float | None
    seed: int
    first_vectors: Array | None = None
    fluxes: Fluxes | None = None

    @property
    def system(self) -> System:
        return self.terms.system

    @property
    def may_be_singular(self) -> bool:
        """Whether the reduced system can be singular where A is not."""
        return self.scheme.test == "galerkin" and not (self.is_coercive or self.first_size)

    @property
    def first_size(self) -> int:
        return 0 if self.first_vectors is None else self.first_vectors.shape[1]

    @property
    def is_close_call(self) -> bool:
        """Whether another plan may well be cheaper at any size, as two half spaces can be."""
        return self.scheme.is_positive and not self.system.hermitian

    @property
    def is_definite(self) -> bool:
        """Whether A is known to be Hermitian and positive definite on the ranges."""
        is_positive = self.scheme.is_positive or bool(self.stability and self.stability.definite)
        return self.system.hermitian and is_positive

    @property
    def interpolates_snapshots(self) -> bool:
        """Whether an interpolated inverse takes the factors of each snapshot."""
        wanted = self.options.interpolation
        return bool(self.interpolant and wanted and isinstance(wanted.points, str))

    @property
    def product(self) -> tuple[Sparse, Factor, Array]:
        """The matrix that the certificate solves with, its factor, and its rough coefficients."""
        system, fluxes = self.system, self.fluxes
        if fluxes is not None:
            return fluxes.product, fluxes.riesz, fluxes.signs * fluxes.reference
        return (system.inner_product, system.riesz, system.reference_weights)

    @property
    def own_bound(self) -> Stability | None:
        """The user's own stability bound, which each factorisation must check."""
        return self.stability if self.stability and self.stability.expression else None

    def on_part(self, space: ParameterSpace) -> Plan:
        """The plan for a part of the ranges. The factor of R and the stability bound are shared."""
        terms = copy(self.terms)
        terms.system = self.system.variant(space=space)
        return replace(self, terms=terms)

    def with_separate_residuals(self) -> Plan:
        """A plan whose primal and dual factors each depend on one space alone."""
        test = "galerkin" if self.scheme.test == "given" else self.scheme.test
        scheme = Scheme(method="primal-dual", form=self.scheme.form, test=test, follows_paper=True)
        terms = self.terms
        if self.system.has_real_spaces:
            terms = Terms(self.system.variant(has_real_spaces=False))
        plan = replace(self, terms=terms, scheme=scheme, certificate=self.steering, drop=DROP)
        return replace(plan, is_lean=False, first_vectors=None)

    def with_method(self, method: Method) -> Plan:
        return replace(self, scheme=replace(self.scheme, method=method))
