"""The few modes that make a stiffness less a mass indefinite, and the proof that none is missed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from certrom._offline.numerics.basis import Basis, adjoint
from certrom._offline.numerics.spectrum import ROUNDING, random_start
from certrom._offline.stability.state import SearchFailed
from certrom._problem.accurate import dots, times
from certrom._problem.inertia import Inertia
from certrom._problem.matrices import envelope
from certrom._problem.system import System
from certrom._typing import Array, Reals, Sparse

_DENSE_SIZE = 200
#: U is this much longer than exact modes would need, which leaves room to confirm it.
_INFLATION = 1.01
#: τ keeps this relative distance from the eigenvalues where it can, and the least one in any case.
_DISTANCE, _LEAST_DISTANCE = 0.005, 1e-5
_SPARE_MODES = (4, 24)


@dataclass(frozen=True, eq=False)
class Modes:
    """M <= τ R + U Uᴴ.

    Attributes:
        vectors: The eigenvectors of (M, R) above τ, the largest first and of unit length in R.
        functionals: U.
    """

    tau: float
    vectors: Array
    functionals: Array


def _inertia(system: System, H: Sparse) -> Inertia | None:
    inertia = Inertia.of if system.null_space is None else system.null_space.inertia
    return inertia(H, system.scales, system.backend)


def count_above(system: System, M: Sparse, level: float) -> int:
    """How many eigenvalues of (M, R) exceed a level, or one that is slightly lower."""
    for nudge in (1, 0.9993, 0.997):
        inertia = _inertia(system, nudge * level * system.inner_product - M)
        if inertia is not None:
            return inertia.negative
    raise SearchFailed("rounding hides how many modes it has")


def find_modes(
    system: System, M: Sparse, size: Reals, level: float, count: int, rng: np.random.Generator
) -> Modes:
    """Confirmed modes with τ near `level`, above which `count` eigenvalues lie.

    Args:
        size: The envelope of the terms that M was summed from.
    """
    for spare in _SPARE_MODES:
        values, vectors = leading_pairs(system, M, count + spare, rng)
        if len(values) < max(count, 1):
            raise SearchFailed("rounding hides some of its modes")
        # τ goes into the first gap that is wide enough.
        after = np.append(values[count:], values[-1] / 2 if len(values) < system.size else 0)
        before = np.concatenate([[np.inf], values])[count:]
        kept = count + int(np.argmax(before > after * (1 + 4 * _LEAST_DISTANCE)))
        upper, lower = before[kept - count], max(after[kept - count], _DISTANCE * level)
        tau = min(lower * (1 + _DISTANCE), np.sqrt(upper * lower))
        lengths = _INFLATION * np.sqrt(np.maximum(values[:kept] - tau, 0))
        vectors = vectors[:, :kept]
        modes = Modes(float(tau), vectors, times(system.inner_product, vectors) * lengths)
        if is_confirmed(system, M, size, modes):
            return modes
    raise SearchFailed("a factorisation did not confirm its modes")


def leading_pairs(
    system: System, M: Sparse, count: int, rng: np.random.Generator
) -> tuple[Reals, Array]:
    """Proposals for the largest eigenvalues of (M, R), in falling order, with their vectors."""
    R, n, dtype = system.inner_product, system.size, np.result_type(M, system.inner_product)
    if n <= max(_DENSE_SIZE, 3 * count):
        found = system.riesz.solve(R.toarray().astype(dtype))
    else:
        inverse = LinearOperator((n, n), system.riesz.solve, dtype=dtype)
        start = system.riesz.solve(M @ random_start(R, rng))
        try:
            found = eigsh(M, count, R, Minv=inverse, which="LA", v0=start, tol=1e-10, maxiter=50)[1]
        except ArpackError:
            raise SearchFailed("the iteration for its modes did not converge") from None
    basis = Basis(R, dtype, system.confinement)
    basis.extend(found)
    values, turn = scipy.linalg.eigh(dots(basis.array, times(M, basis.array)))
    return values[::-1][:count], basis.array @ turn[:, ::-1][:, :count]


def is_confirmed(system: System, M: Sparse, size: Reals, modes: Modes) -> bool:
    """Whether H + U Uᴴ is definite, for H = τ R - M less a margin for rounding.

    It is, if H has a negative pivot for each column of U and I + Uᴴ H⁻¹ U is negative definite:
    both are Schur complements of one matrix. So a mode that was missed can do no harm.
    """
    R, U = system.inner_product, modes.functionals
    margin = ROUNDING * (size + modes.tau * envelope(R, system.scales))
    H = sp.csr_array(modes.tau * R - M - sp.diags_array(margin))
    inertia = _inertia(system, H)
    if inertia is None or inertia.negative != U.shape[1]:
        return False
    coupling = dots(U, inertia.solve(U, corrections=3))
    largest = np.linalg.eigvalsh((coupling + adjoint(coupling)) / 2).max(initial=-np.inf)
    return bool(largest < -np.sqrt(_INFLATION))
