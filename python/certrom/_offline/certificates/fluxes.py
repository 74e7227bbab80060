"""Families of fluxes, on which the upper side of the energy bound rests.

A family w = (w_q) carries f if Σ A_q w_q = f, and then fᵀA⁻¹f <= Σ w_qᵀA_q w_q / θ_q. Each w_q is
kept on the support of its term, and a family is those pieces stacked.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from certrom._core import LARGEST_PADDING
from certrom._offline.numerics.basis import BLOCK, DROP, Columns, enlarged
from certrom._offline.numerics.spectrum import largest_eigenvalue_bound
from certrom._offline.stability.known_signs import is_own_product
from certrom._problem.accurate import dots, times
from certrom._problem.matrices import EPS, dominance_deficit, row_sums
from certrom._problem.solvers import (
    Factor,
    confirming_factor,
    definite_factor,
    is_singular,
    long_row_excess,
)
from certrom._problem.system import System
from certrom._problem.uncertainty import ROUNDING_LEVEL
from certrom._typing import Reals, Sparse

#: How many times eps an assembly may leave a term of short rows indefinite, relative to its rows.
_ASSEMBLY_ROUNDING = 256
_TINY = float(np.finfo(float).tiny)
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
        known = system.uncertainty
        self._column_delta = max(EPS, known.misfit / 16) if known.changes_columns else 0.0
        self.delta = level + known.operator_share + self._column_delta
        self._shift = ((8 * level + EPS * long_row_excess(self.blocks)) * self.sizes)[:, None]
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
            if (sign * term.diagonal() < 0).any() or (len(theta.T) > 1 and not term.nnz):
                raise EnergyUnavailable(f"{label} is not positive semidefinite")
        return np.asarray(theta)

    def _rounding_level(self) -> float:
        """The least level at which the terms are semidefinite."""
        level = EPS
        for label, piece in zip(self._system.operator.labels, self._pieces, strict=True):
            sums = row_sums(piece)

            def passes(level: float, piece: Sparse = piece, sums: Reals = sums) -> bool:
                if (dominance_deficit(piece) <= level * sums).all():
                    return True
                return confirming_factor(piece + sp.diags_array(level * sums)) is not None

            if passes(level):
                continue
            if not passes(EPS * (_ASSEMBLY_ROUNDING + 4 * long_row_excess(piece).max())):
                raise EnergyUnavailable(f"{label} is not positive semidefinite")
            level *= 2
            while not passes(level):
                level *= 2
        return level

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
        if share(padding) > LARGEST_PADDING / 10:
            own = [bound(self.sizes * (self._owner == q)) for q in range(len(padding))]
            padding = np.minimum(padding, own)
        if not share(padding) <= LARGEST_PADDING:
            is_fitted = self._system.uncertainty.misfit > ROUNDING_LEVEL
            cause = "the assembler's misfit" if is_fitted else "rounding"
            raise EnergyUnavailable(
                f"the operator is so ill-conditioned that {cause} could change it"
            )
        return np.asarray(padding)

    def _stripped(self, w: Reals) -> Reals:
        """Without most of each piece's part in the null space of its term."""
        return np.asarray(w - self._shifted.solve(self._shift * w))

    def _equilibrated(self, w: Reals, load: Reals | float = 0.0) -> Reals:
        defect = load - self._sum @ times(self.blocks, w)
        return np.asarray(w + self._stacked_reference * self._riesz.solve(defect)[self.index])

    def carrying(self, loads: Reals) -> Reals:
        """Families that carry the columns of `loads`."""
        first = self._equilibrated(np.zeros((len(self.index), loads.shape[1])), loads)
        return self._equilibrated(self._stripped(self._stripped(first)), loads)

    def uncertain_energies(self, energies: Reals) -> Reals:
        """(Q, J): what to add to the energies of the families that carry the terms of b and of L.

        The padding δΩ carries an error Δ of a column at the price ΔᵀΩ⁻¹Δ / δ, on either side of the
        enclosure. The errors of k columns together cost at most k times their own.
        """
        system, known = self._system, self._system.uncertainty
        if not known.changes_columns:
            return np.zeros_like(energies)
        loads = len(known.rhs)
        units = np.max(
            system.scales**2 / (self._sum @ (self.sizes * self._stacked_reference[:, 0]))
        )
        errors, root = (
            np.concatenate([known.rhs, known.output.ravel()]),
            np.sqrt(self._column_delta),
        )
        prices = np.outer(np.sqrt(units * self.reference), errors / root) ** 2 + _TINY * (
            errors > 0
        )
        prices[:, :loads] += (known.rhs_share / root) ** 2 * abs(energies[:, :loads])
        together = np.where(
            np.arange(len(errors)) < loads, 2 * loads, np.count_nonzero(known.output)
        )
        # Doubled once for the lower and the upper energy, and once as both b and L may be off.
        return np.asarray(2 * 2 * together * prices)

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

    def __init__(self, fluxes: Fluxes, system: System) -> None:
        self._fluxes = fluxes
        # The core's sums run over the terms, and over spaces that are far smaller than n.
        terms = len(system.operator) + len(system.rhs) + len(system.output)
        self._sum_length = np.sqrt(system.size) + terms
        self.columns = Columns(len(fluxes.index), float)
        self.total = np.zeros((len(fluxes.parts), 0, 0))
        self.noise = np.zeros((len(fluxes.parts), 0))

    def append(self, columns: Reals) -> None:
        for start in range(0, columns.shape[1], BLOCK):
            self._append_block(columns[:, start : start + BLOCK])

    def _append_block(self, block: Reals) -> None:
        fluxes, known, new = self._fluxes, len(self.columns), np.arange(block.shape[1])
        self.columns.append(block)
        columns, images = self.columns.array, times(fluxes.blocks, block)
        weighted = fluxes.sizes[:, None] * block
        gram = np.array([dots(columns[part], images[part]) for part in fluxes.parts])
        padding = np.array([columns[part].T @ weighted[part] for part in fluxes.parts])
        diagonal = (slice(None), known + new, new)
        padding[diagonal] = 2 * padding[diagonal] + self._sum_length * abs(gram[diagonal])
        border = gram + 2 * fluxes.delta * padding
        border[diagonal] += _TINY * block.any(axis=0)  # whatever has underflowed
        self.total = enlarged(self.total, len(self.columns), len(self.columns))
        self.total[:, :, known:] = border
        self.total[:, known:] = border.swapaxes(1, 2)
        self.noise = np.hstack([self.noise, fluxes.delta * padding[diagonal]])
