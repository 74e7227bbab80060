"""Bounds on the extreme eigenvalues of Hermitian pencils, confirmed by factorisations.

An iterative eigenvalue lies inside the spectrum, and a small residual does not prove that it is
the extreme one. So the Lanczos iteration only proposes a shift here; it becomes a bound once the
shifted matrix has been found definite.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh_tridiagonal

from certrom._problem.matrices import EPS, envelope, scales_of
from certrom._problem.null_space import NullSpaceRiesz

if TYPE_CHECKING:
    from certrom._problem.backends.factors import Factor
    from certrom._problem.solvers import Direct
    from certrom._typing import Array, Reals, Sparse

Operator: TypeAlias = Callable[["Array"], "Array"]

# Assembling and factorising H is taken to perturb it by at most ROUNDING * diag(envelope(H)).
ROUNDING = 4 * EPS
_MAX_SHIFTS = 12


class RitzPair(NamedTuple):
    value: float
    vector: Array  # of unit R-norm
    residual: float
    radius: float  # the largest modulus among all the Ritz values


def lowest_ritz_pair(apply: Operator, R: Sparse, start: Array, steps: int) -> RitzPair:
    """Lanczos iteration, fully reorthogonalised, on an operator that is self-adjoint for R."""
    vector = start / np.sqrt(np.vdot(start, R @ start).real)
    image = apply(vector)
    basis = np.empty((min(steps, len(start)), len(start)), np.result_type(vector, image))
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    for step in range(len(basis)):
        basis[step] = vector
        known = basis[: step + 1]
        diagonal.append(0.0)
        for _ in range(2):
            components = (known @ (R @ image).conj()).conj()
            image = image - components @ known
            diagonal[-1] += components[-1].real
        length = float(np.sqrt(abs(np.vdot(image, R @ image))))
        values, vectors = eigh_tridiagonal(diagonal, off_diagonal, lapack_driver="stev")
        residual, radius = length * abs(vectors[-1, 0]), abs(values).max()
        is_invariant = length <= 1e-12 * radius
        has_converged = step >= 4 and residual <= 1e-6 * abs(values[0])
        if is_invariant or has_converged or step == len(basis) - 1:
            break
        off_diagonal.append(length)
        vector = image / length
        image = apply(vector)
    return RitzPair(float(values[0]), vectors[:, 0] @ known, float(residual), float(radius))


def random_start(R: Sparse, rng: np.random.Generator) -> Reals:
    return np.asarray(rng.standard_normal(R.shape[0]) / scales_of(R))


@dataclass(frozen=True)
class Pencil:
    """An operator that is self-adjoint for R, and a way to prove that a shift lies below it."""

    R: Sparse
    apply: Operator
    # The inverse of the operator minus the shift, or None unless that is confirmed definite.
    shifted_inverse: Callable[[float], Operator | None]
    # How near, relatively, a shift may come to an eigenvalue and expect to be confirmed.
    margin: float
    # The projection on the space that the operator acts on, if that is not the whole.
    confine: Operator | None = None

    def start(self, rng: np.random.Generator) -> Array:
        vector = random_start(self.R, rng)
        return vector if self.confine is None else self.confine(vector[:, None])[:, 0]


def sparse_pencil(
    H: Sparse,
    H_envelope: Reals,
    R: Sparse,
    riesz: Factor,
    backend: Direct,
    on_factorize: Callable[[], None],
) -> Pencil:
    """The pencil (H, R). `H_envelope` covers the terms that H was summed from."""
    R_envelope = envelope(R, scales_of(R))

    def shifted_inverse(shift: float) -> Operator | None:
        on_factorize()
        allowance = ROUNDING * (H_envelope + abs(shift) * R_envelope)
        shifted = sp.csr_array(H - shift * R - sp.diags_array(allowance))
        if isinstance(riesz, NullSpaceRiesz):
            factor = riesz.confirming(shifted, backend)
        else:
            factor = backend.confirming(shifted)
        return None if factor is None else lambda v: factor.solve(R @ v)

    confine = riesz.confine if isinstance(riesz, NullSpaceRiesz) else None
    return Pencil(R, lambda v: riesz.solve(H @ v), shifted_inverse, 1e-6, confine)


def lowest_eigenvalue(
    pencil: Pencil, rng: np.random.Generator, *, useful_above: float = -np.inf
) -> tuple[float, Array]:
    """A confirmed lower bound, as a rule within 3 %, and an approximate eigenvector.

    The bound is -inf if no shift was confirmed. The search ends as soon as the eigenvalue is
    seen not to exceed `useful_above`.
    """
    pair = lowest_ritz_pair(pencil.apply, pencil.R, pencil.start(rng), 24)
    lower, upper, vector, uncertainty = -np.inf, pair.value, pair.vector, pair.residual
    resolution = 1e-14 * pair.radius

    def first_gap() -> float:
        # The residual overstates the error of an extreme Ritz value several times.
        likely = min(uncertainty, max(0.02 * abs(upper), uncertainty / 4))
        return max(likely, pencil.margin * abs(upper), resolution)

    def is_sharp() -> bool:
        return upper - lower <= max(0.03 * abs(upper), 2 * resolution)

    gap = first_gap()
    for _ in range(_MAX_SHIFTS):
        if upper <= useful_above or is_sharp():
            break
        shift = upper - gap
        if lower < 0 < upper and shift < upper / 2:
            shift = 0.0  # inversion about zero resolves an eigenvalue however small
        elif shift <= lower:
            shift = (lower + upper) / 2
        inverse = pencil.shifted_inverse(shift)
        if inverse is None:
            upper, gap = shift, max(8 * gap, 0.01 * abs(shift))
            continue
        lower = shift
        if not is_sharp():
            # The old vector alone may be orthogonal to the eigenvector that it missed.
            pair = lowest_ritz_pair(_negated(inverse), pencil.R, pencil.start(rng), 16)
            distance = -1 / pair.value
            upper, vector = min(upper, lower + distance), pair.vector
            uncertainty = distance - 1 / (pair.residual - pair.value)
            gap = first_gap()
    return lower, vector


def _negated(apply: Operator) -> Operator:
    return lambda v: -apply(v)


def largest_eigenvalue_bound(
    S: Sparse,
    R: Sparse,
    riesz: Factor,
    backend: Direct,
    rng: np.random.Generator,
    *,
    on_factorize: Callable[[], None] = lambda: None,
) -> float:
    """A number confirmed to be at least the largest eigenvalue of (S, R), and not negative.

    For a semidefinite S it is as a rule within 1.25 of it, at the cost of six solves and one
    factorisation. It is inf if R is singular to rounding.
    """
    S_envelope = envelope(S, scales_of(R))
    if not S_envelope.any():
        return 0.0
    pencil = sparse_pencil(-S, S_envelope, R, riesz, backend, on_factorize)
    pair = lowest_ritz_pair(pencil.apply, R, pencil.start(rng), 6)
    bound = max(-pair.value + min(pair.residual, 0.15 * abs(pair.value)), 1e-3 * pair.radius)
    for growth in (1.05, 1.5, 2, 2, 4, 16, 256):
        bound *= growth
        if pencil.shifted_inverse(-bound) is not None:
            return bound
    return np.inf
