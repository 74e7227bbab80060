"""Confirms that the terms of a pencil suit the bound, and finds its slowest rate."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from certrom._core import STATIC_SHARE
from certrom._offline.certificates.energy.fluxes import Fluxes, signed_magnitudes
from certrom._offline.certificates.energy.pieces import EnergyUnavailable
from certrom._offline.numerics.spectrum import largest_eigenvalue_bound
from certrom._offline.numerics.tails import are_usual
from certrom._offline.transient.pencil import Pencil, with_shift
from certrom._problem.system import System
from certrom._typing import Reals, Sparse

#: In units of the top shift's time. It keeps the rate finite where there is next to no mass.
_QUICKEST = 1e-12


class Hypotheses:
    """Confirms the bound's hypotheses, and holds what the core needs to check them at a point.

    Args:
        points: Without a shift. There the hypotheses must hold.

    Attributes:
        typical: Signed coefficients of A and of E, in the geometric middle of their ranges.
        rate: A >= rate E, for those.
        error_scale: Takes an error's norm, as in `Uncertainty`, to that with the inverse of this A.

    Raises:
        EnergyUnavailable: If one fails.
    """

    def __init__(
        self,
        pencil: Pencil,
        points: Reals,
        rng: np.random.Generator,
        report: Callable[[str], None],
    ) -> None:
        system, is_mass, top = pencil.system, pencil.is_mass, pencil.top_shift
        operator, columns = system.operator, pencil.columns
        theta = operator.weights(with_shift(points, top)) / np.where(is_mass, top, 1)
        usual = are_usual(system.space, theta)
        signs, theta = signed_magnitudes(operator, theta[usual], np.ones(len(is_mass), bool))
        sizes = np.sqrt(theta.min(axis=0)) * np.sqrt(theta.max(axis=0))
        self.typical = signs * sizes

        report("finding the slowest rate")
        if system.held.is_large and system.null_space is None:
            system.held.free()
        has_errors = any(each.errors.any() for each in (*columns.loads, *columns.outputs))
        units = sp.diags_array(has_errors * system.scales**2, format="csr")
        stiffness, mass = (operator.combine(self.typical * own) for own in (~is_mass, is_mass))
        slowest, square = _largest_ratios([mass, units], stiffness, system, rng)
        self.rate, self.error_scale = 1 / max(slowest, _QUICKEST / top), np.sqrt(square)

        ratios = theta / sizes
        rates = self.rate * ratios[:, ~is_mass].min(axis=1) / ratios[:, is_mass].max(axis=1)
        lowest = STATIC_SHARE * np.minimum(rates, top / 2)
        ends = np.vstack([with_shift(points[usual], shifts) for shifts in (lowest, top)])
        self.fluxes = Fluxes(system, ends, rng, report, lambda: None)
        if remark := self.fluxes.lost_digits:  # a mass that is negative, however little, explodes
            raise EnergyUnavailable(f"a term is not positive semidefinite{remark}")


def _largest_ratios(
    matrices: list[Sparse], stiffness: Sparse, system: System, rng: np.random.Generator
) -> list[float]:
    """Confirmed bounds on their eigenvalues, relative to the stiffness."""
    if (factor := system.riesz_for(stiffness)) is not None:
        backend = system.backend
        bounds = [largest_eigenvalue_bound(M, stiffness, factor, backend, rng) for M in matrices]
        if np.isfinite(bounds).all():
            return bounds
    raise EnergyUnavailable(
        "the operator is singular, or not positive definite, so there is no steady state to settle "
        "in. The equation is E u' + A u = B f: for E x' = A x + B u, negate A"
    )
