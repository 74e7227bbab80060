"""Families of fluxes, on which the upper side of the energy bound rests.

A family w = (w_q) carries f if Σ A_q w_q = f, and then fᵀA⁻¹f <= Σ w_qᵀA_q w_q / θ_q. Each w_q is
kept on the support of its term, and a family is those pieces stacked.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from certrom._offline.basis import BLOCK, DROP, Columns, enlarged
from certrom._offline.stability.known_signs import is_own_product
from certrom._offline.stability.spectrum import largest_eigenvalue_bound
from certrom._problem.matrices import EPS, row_sums
from certrom._problem.solvers import Factor, definite_factor, is_singular
from certrom._problem.system import System
from certrom._typing import Reals, Sparse

#: The padding may be at most this share of A; the core checks it again at every point.
_LARGEST_PADDING = 6e-4
_ROUNDING_LEVELS = EPS * 2.0 ** np.arange(9)
_MAX_PASSES = 12


class EnergyUnavailable(Exception):
    """A hypothesis of the energy bound fails. The message is a clause that says which."""


class Fluxes:
    """The terms of a system, checked for the energy bound, and the operations on families.

    Args:
        points: Where the hypotheses must hold.

    Attributes:
        signs: -1 for a term that is negative together with its coefficient, else 1.
        reference: The coefficients of R, in the geometric middle of their ranges.
        uses_own_product: R is the problem's inner product.
        delta: Every A_q + delta Ω_q is definite, where Ω_q holds its absolute row sums.
        padding: delta Ω_q <= padding[q] R.

    Raises:
        EnergyUnavailable: If a hypothesis fails.
    """

    def __init__(self, system: System, points: Reals, rng: np.random.Generator) -> None:
        self._system = system
        theta = self._checked_coefficients(points)
        supports = [np.flatnonzero(row_sums(term)) for term in system.operator.terms]
        self._pieces = [
            sp.csr_array(sign * term[rows][:, rows])
            for sign, term, rows in zip(self.signs, system.operator.terms, supports, strict=True)
        ]
        ends = np.cumsum([0, *map(len, supports)])
        self.parts = [slice(*pair) for pair in pairwise(ends)]
        self.index = np.concatenate(supports)
        self._owner = np.repeat(np.arange(len(supports)), np.diff(ends))
        self.blocks = sp.csr_array(sp.block_diag(self._pieces))
        self.sizes = row_sums(self.blocks)
        stacked = np.arange(len(self.index))
        self._sum = sp.csr_array(
            (np.ones(len(stacked)), (self.index, stacked)), shape=(system.size, len(stacked))
        )

        level = self._rounding_level()
        self.delta = level + system.perturbation
        self._shift = (8 * level * self.sizes)[:, None]
        self._shifted = self._factor(self.blocks + sp.diags_array(self._shift[:, 0]))
        R, self._riesz = self._reference_product(theta)
        self._stacked_reference = self.reference[self._owner, None]
        self.weights = self.sizes[:, None] / self._stacked_reference
        self.padding = self._checked_padding(theta, R, rng)

    def _checked_coefficients(self, points: Reals) -> Reals:
        system = self._system
        if system.dtype.kind == "c":
            raise EnergyUnavailable("the problem is complex")
        if not system.hermitian:
            raise EnergyUnavailable("the operator is not symmetric")
        theta = system.operator.weights(points)
        self.signs = np.where(theta[0] < 0, -1.0, 1.0)
        theta = theta * self.signs
        for label, values, sign, term in zip(
            system.operator.labels, theta.T, self.signs, system.operator.terms, strict=True
        ):
            if not (np.isfinite(values) & (values > 0)).all():
                raise EnergyUnavailable(f"the coefficient of {label} reaches zero or changes sign")
            if (sign * term.diagonal() < 0).any():
                raise EnergyUnavailable(f"{label} is not positive semidefinite")
        return np.asarray(theta)

    def _rounding_level(self) -> float:
        """The least level at which the terms are semidefinite."""
        level = 0
        for label, piece in zip(self._system.operator.labels, self._pieces, strict=True):
            sums = sp.diags_array(row_sums(piece))

            def passes(level: int, piece: Sparse = piece, sums: Sparse = sums) -> bool:
                return definite_factor(piece + _ROUNDING_LEVELS[level] * sums) is not None

            if piece.nnz == np.count_nonzero(piece.diagonal()) or passes(level):
                continue
            if not passes(-1):
                raise EnergyUnavailable(f"{label} is not positive semidefinite")
            level = next(k for k in range(level, len(_ROUNDING_LEVELS)) if passes(k))
        return float(_ROUNDING_LEVELS[level])

    @staticmethod
    def _factor(matrix: Sparse) -> Factor:
        factor = definite_factor(matrix)
        if factor is None:
            raise EnergyUnavailable("the sum of the terms is not positive definite")
        return factor

    def _reference_product(self, theta: Reals) -> tuple[Sparse, Factor]:
        """R far from the middle would raise the floor; the problem's own is often near enough."""
        system = self._system
        self.reference = np.sqrt(theta.min(axis=0)) * np.sqrt(theta.max(axis=0))
        self.uses_own_product = False
        own = system.operator.weights(system.reference[None])[0]
        ratios = self.signs * own / self.reference
        if ((ratios > 0.25) & (ratios < 4)).all() and is_own_product(system, own):
            self.reference, self.uses_own_product = self.signs * own, True
            return system.inner_product, system.riesz
        R = system.operator.combine(self.signs * self.reference)
        factor = self._factor(R)
        if is_singular(R, factor):
            raise EnergyUnavailable("the sum of the terms is singular")
        return R, factor

    def _checked_padding(self, theta: Reals, R: Sparse, rng: np.random.Generator) -> Reals:
        def bound(stacked: Reals) -> float:
            diagonal = sp.diags_array(self._sum @ stacked, format="csr")
            return self.delta * largest_eigenvalue_bound(diagonal, R, self._riesz, rng)

        def share(padding: Reals) -> float:
            return float(np.max(theta @ padding / np.min(theta / self.reference, axis=1)))

        # One eigenvalue serves all the terms, with room for points outside the ranges, unless
        # their coefficients span many decades.
        padding = bound(self.sizes * self._stacked_reference[:, 0]) / self.reference
        if share(padding) > _LARGEST_PADDING / 10:
            own = [bound(self.sizes * (self._owner == q)) for q in range(len(padding))]
            padding = np.minimum(padding, own)
        if not share(padding) <= _LARGEST_PADDING:
            raise EnergyUnavailable(
                "the operator is so ill-conditioned that rounding could change it"
            )
        return np.asarray(padding)

    def _stripped(self, w: Reals) -> Reals:
        """Without most of each piece's part in the null space of its term."""
        return np.asarray(w - self._shifted.solve(self._shift * w))

    def _equilibrated(self, w: Reals, load: Reals | float = 0.0) -> Reals:
        defect = load - self._sum @ (self.blocks @ w)
        return np.asarray(w + self._stacked_reference * self._riesz.solve(defect)[self.index])

    def carrying(self, loads: Reals) -> Reals:
        """Families that carry the columns of `loads`."""
        first = self._equilibrated(np.zeros((len(self.index), loads.shape[1])), loads)
        return self._equilibrated(self._stripped(self._stripped(first)), loads)

    def of_states(self, states: Reals, theta: Reals) -> Reals:
        """The families θ_q u of some states, for coefficients (Q,) of either sign."""
        return np.asarray((self.signs * theta)[self._owner, None] * states[self.index])

    def new_family(self, w: Reals, known: Reals) -> Reals | None:
        """What a column adds to `known`: normalised, and carrying nothing. None if it adds nothing.

        Lengths are taken with the Ω_q, since the A_q would not see their own null spaces grow.
        """

        def length(v: Reals) -> float:
            return float(np.sqrt(np.vdot(v, self.weights * v)))

        if not w.any():
            return None
        w = w / abs(w).max()
        w, left = w / length(w), 1.0
        for _ in range(_MAX_PASSES):
            new = self._equilibrated(self._stripped(w))
            new -= known @ (known.T @ (self.weights * new))
            remainder, change = length(new), length(new - w)
            left *= remainder
            if not left > DROP:
                return None
            w = new / remainder
            if change < 0.1:
                return w
        return None


class PaddedGrams:
    """Stacked columns, and for each term their Gram matrix, padded against rounding.

    Attributes:
        total: (Q, k, k), the Gram matrices plus twice the padding.
        noise: (Q, k), the diagonal of the padding.
    """

    def __init__(self, fluxes: Fluxes, size: int) -> None:
        self._fluxes, self._root_n = fluxes, np.sqrt(size)
        self.columns = Columns(len(fluxes.index), float)
        self.total = np.zeros((len(fluxes.parts), 0, 0))
        self.noise = np.zeros((len(fluxes.parts), 0))

    def append(self, columns: Reals) -> None:
        for start in range(0, columns.shape[1], BLOCK):
            self._append_block(columns[:, start : start + BLOCK])

    def _append_block(self, block: Reals) -> None:
        fluxes, known, new = self._fluxes, len(self.columns), np.arange(block.shape[1])
        self.columns.append(block)
        pair = np.hstack([fluxes.blocks @ block, fluxes.sizes[:, None] * block])
        products = np.array([self.columns.array[part].T @ pair[part] for part in fluxes.parts])
        gram, padding = np.split(products, 2, axis=2)
        diagonal = (slice(None), known + new, new)
        padding[diagonal] = 2 * padding[diagonal] + self._root_n * abs(gram[diagonal])
        border = gram + 2 * fluxes.delta * padding
        self.total = enlarged(self.total, len(self.columns), len(self.columns))
        self.total[:, :, known:] = border
        self.total[:, known:] = border.swapaxes(1, 2)
        self.noise = np.hstack([self.noise, fluxes.delta * padding[diagonal]])
