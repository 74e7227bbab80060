"""Recognises a stiffness less a mass in an operator, and confirms what its bound rests on.

cpp/methods/resonance.hpp has the bound. The Hermitian part of A, once it is turned by a phase, is
Σ y_p S_p, with the pieces S_p and the real coordinates y_p of `CoercivityChart`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from certrom._offline.numerics.allowance import Allowance
from certrom._offline.numerics.spectrum import ROUNDING
from certrom._offline.numerics.terms import Terms
from certrom._offline.stability.candidates import coordinates
from certrom._offline.stability.coercivity import NOISE, CoercivityChart, hermitian_piece
from certrom._offline.stability.modes import Modes, count_above, find_modes
from certrom._offline.stability.state import SearchFailed, SearchState
from certrom._problem.matrices import EPS, canonical, is_symmetric, two_sided_envelope
from certrom._problem.system import System
from certrom._typing import Array, Reals, Sparse

#: The modes leave this share of the stiffness to the bound. More takes more modes, and less takes
#: more other vectors. It amounts to those below 1.2 times the highest frequency.
_ROOM = 0.18
#: A lower τ would take modes far above the ranges.
_LEAST_TAU = 0.05
#: With this ratio of damping to stiffness in every mode, a coercivity constant is nearly as sharp.
_HEAVY_DAMPING = 0.2
#: So many modes cost millions of multiply-adds, which a narrow band of them is not worth.
_MANY, _FEW_OF_MANY = 100, 1 / 6


@dataclass(frozen=True, eq=False)
class Split:
    """K = Σ stiff_p S_p and M = Σ soft_p S_p, for the operator turned by a phase."""

    phase: complex
    stiff: Reals
    soft: Reals

    def ratios(self, theta: Array) -> tuple[Reals, Reals]:
        """κ and ν at coefficients (N, Q): the Hermitian part is at least κK - νM."""
        y, stiff, soft = coordinates(self.phase * theta), self.stiff != 0, self.soft != 0
        nu = np.max(-y[:, soft] / self.soft[soft], axis=1, initial=0)
        return np.min(y[:, stiff] / self.stiff[stiff], axis=1), nu


def find_split(system: System, theta: Array, unsigned: Array | None = None) -> Split | None:
    """The split that the diagonals suggest for a sample of the coefficients, if any.

    Args:
        unsigned: Marks the pieces that are known to be indefinite.
    """
    terms = system.operator.terms
    diagonals = np.array([term.diagonal() for term in terms])
    diagonals = np.vstack([diagonals.real, -diagonals.imag])
    noise = NOISE * np.tile([two_sided_envelope(term, system.scales) for term in terms], (2, 1))
    signs = 1.0 * (diagonals > noise).any(axis=1) - (diagonals < -noise).any(axis=1)
    signs = signs if unsigned is None else signs * ~unsigned
    found = []
    for phase in (1, -1, 1j, -1j) if len(theta) and np.isfinite(theta).all() else ():
        y = signs * coordinates(phase * theta)
        least = y.min(axis=0)
        if not ((least > 0).any() and (least < 0).any()):
            continue
        # A factor that all the coefficients share needs no more modes.
        kappa = np.min(y[:, least > 0] / least[least > 0], axis=1, keepdims=True)
        stiff, soft = signs * np.maximum(least, 0), signs * np.maximum(-y / kappa, 0).max(axis=0)
        with np.errstate(all="ignore"):  # of the two signs, one has nearly all the modes below it
            mass = soft @ diagonals
            found.append((np.nanmean(mass / (mass + stiff @ diagonals)), Split(phase, stiff, soft)))
    return min(found, key=lambda each: each[0])[1] if found else None


class Resonances:
    """A confirmed split of an operator, and its modes.

    Args:
        theta: The coefficients on a sample of the ranges.
        most: The most modes that are of use.

    Attributes:
        terms: Of the system with R = K + M for its inner product.
        pieces: A row for each, as the core reads it.
        spill: What rounding adds to τ.
        count: How many modes it takes.

    Raises:
        SearchFailed: If a hypothesis fails.
    """

    def __init__(
        self, system: System, split: Split, theta: Array, most: int, rng: np.random.Generator
    ) -> None:
        self._theta, self._rng = theta, rng
        unsigned = np.zeros(2 * len(system.operator), bool)
        while True:
            self.split, weights = split, split.stiff + split.soft
            chart = self._chart(system, weights)
            signed = np.flatnonzero(weights).tolist()
            unsigned[signed] = [not chart.is_semidefinite(p, np.sign(weights[p])) for p in signed]
            if not unsigned[signed].any():
                break
            if (other := find_split(system, theta, unsigned)) is None:
                raise SearchFailed("its stiffness or its mass is not semidefinite")
            split = other
        system = chart.state.system
        are_symmetric = all(map(is_symmetric, system.operator.terms))
        self.terms = Terms(system.variant(has_real_spaces=are_symmetric))
        self._mass, self._mass_size = _summed(system, split.soft)
        self._bound_pieces(chart)
        self._level = self._largest_tau()
        self.count = max(count_above(system, self._mass, self._level), 1)
        if self.count > most:
            raise SearchFailed(
                f"it has {self.count} modes up to a little past the ranges, and max_size leaves "
                f"room for {most}"
            )

    def _chart(self, system: System, weights: Reals) -> CoercivityChart:
        R = _summed(system, weights)[0]
        if (riesz := system.riesz_for(R)) is None:
            raise SearchFailed("the sum of its stiffness and its mass is singular")
        own, theta = system.in_product(R, riesz), self._theta
        state = SearchState(own, theta, self._rng, allowance=Allowance(), max_factorizations=np.inf)
        return CoercivityChart(state)

    def _bound_pieces(self, chart: CoercivityChart) -> None:
        split, state = self.split, chart.state
        y, weights = coordinates(split.phase * self._theta), split.stiff + split.soft
        for p in np.flatnonzero(y.any(axis=0) & (weights == 0)).tolist():
            # A coefficient meets the end of a spectrum that is opposite to its sign.
            for sign in {*np.sign(y[:, p])} - {0}:
                if not (chart.is_negligible(p) or chart.is_semidefinite(p, int(sign))):
                    chart.tighten(p, int(sign))
        boxes, signed = chart.boxes.copy(), np.flatnonzero(weights)
        deficits = np.maximum(-(weights[:, None] * boxes).min(axis=1), 0)
        rounding = state.rough_bound(ROUNDING * _summed(state.system, weights)[1])
        self.spill = float(rounding + 8 * EPS * len(weights))
        # Each signed piece is a part of R.
        ends = (1 + self.spill + deficits.sum()) / weights[signed]
        boxes[signed, (ends > 0).astype(int)] = ends
        errors = np.tile(self.terms.operator_errors, 2) + 8 * EPS * abs(boxes).max(axis=1)
        self.pieces = np.column_stack([split.stiff, split.soft, boxes, errors])

    def _largest_tau(self) -> float:
        """That which leaves `_ROOM` at each point of the sample, after the other pieces."""
        (kappa, nu), split = self.split.ratios(self._theta), self.split
        y = coordinates(split.phase * self._theta)
        rest = y - np.outer(kappa, split.stiff) + np.outer(nu, split.soft)
        *_, low, high, errors = self.pieces.T
        loss = abs(y) @ errors - np.minimum(np.minimum(rest * low, rest * high), 0).sum(axis=1)
        tau = float(np.min(((1 - _ROOM) * kappa - loss) / (kappa + nu))) - self.spill
        if not tau > _LEAST_TAU:
            raise SearchFailed("its indefinite terms, or rounding, outweigh its stiffness")
        return tau

    @cached_property
    def modes(self) -> Modes:
        """Raises SearchFailed if they are not confirmed."""
        system, mass = self.terms.system, self._mass
        return find_modes(system, mass, self._mass_size, self._level, self.count, self._rng)

    @property
    def are_modes_idle(self) -> bool:
        """Whether none resonates within the ranges, or only a few of very many do."""
        system, split = self.terms.system, self.split
        kappa, nu = split.ratios(self._theta)
        y = coordinates(split.phase * self._theta[np.argmin(nu / kappa)])
        # Just short of the stiffest point, which may be singular, as at a frequency of zero.
        stiffest = _summed(system, (y + 1e-6 * split.soft) * (split.stiff + split.soft != 0))[0]
        below = count_above(system, -stiffest, 0.0)
        resonant = count_above(system, self._mass, 0.5) - below
        return resonant <= _FEW_OF_MANY * self.count * (self.count > _MANY)

    @property
    def is_heavily_damped(self) -> bool:
        """Whether the energy of each mode stays a fair share of that of its mass."""
        vectors, nu = self.modes.vectors, self.split.ratios(self._theta)[1]
        matrices = [*self.terms.operator, self._mass]
        *energies, masses = (np.sum(vectors.conj() * (A @ vectors), axis=0) for A in matrices)
        values = self.split.phase * self._theta @ np.array(energies)
        return bool((abs(values) >= _HEAVY_DAMPING * np.outer(nu, masses.real)).all())


def _summed(system: System, weights: Reals) -> tuple[Sparse, Reals]:
    """Σ weights_p S_p, and the envelope of the terms that it is summed from."""
    total, size = sp.csr_array(system.operator.shape), np.zeros(system.size)
    for p in np.flatnonzero(weights).tolist():
        term = system.operator.terms[p % len(system.operator)]
        total = total + weights[p] * hermitian_piece(term, is_real_part=p < len(system.operator))
        size += abs(weights[p]) * two_sided_envelope(term, system.scales)
    return canonical(total), size
