"""Families of fluxes, on which the upper side of the energy bound rests.

A family w = (w_q) carries f if Σ A_q w_q = f, and then fᵀA⁻¹f <= Σ w_qᵀA_q w_q / θ_q. Each w_q is
kept on the support of its term, and a family is those pieces stacked. Of a term that is not
symmetric, A_q is here the symmetric part.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from certrom._core import LARGEST_PADDING
from certrom._offline.certificates.energy.pieces import ASSEMBLY_ROUNDING, EnergyUnavailable, Pieces
from certrom._offline.numerics.basis import BLOCK, DROP, Columns, enlarged
from certrom._offline.numerics.spectrum import largest_eigenvalue_bound
from certrom._offline.stability.known_signs import is_own_product
from certrom._problem.accurate import dots, times
from certrom._problem.affine import AffineSum
from certrom._problem.backends.factors import Factor
from certrom._problem.matrices import (
    EPS,
    canonical,
    hermitian_part,
    row_sums,
)
from certrom._problem.system import System
from certrom._problem.uncertainty import ROUNDING_LEVEL, largest_ratio
from certrom._typing import Array, Reals, Sparse

_TINY = float(np.finfo(float).tiny)
_MAX_PASSES = 12


def signed_magnitudes(operator: AffineSum, theta: Reals, has_flux: Array) -> tuple[Reals, Reals]:
    """The signs (Q,) of coefficients (N, Q), which those with a flux must keep, and their sizes."""
    signs = np.where((theta[0] < 0) & has_flux, -1.0, 1.0)
    sizes = np.where(has_flux, theta * signs, abs(theta))
    for q, label in enumerate(operator.labels):
        if not (np.isfinite(sizes[:, q]) & ((sizes[:, q] > 0) | ~has_flux[q])).all():
            raise EnergyUnavailable(f"the coefficient of {label} reaches zero or changes sign")
    return signs, sizes


class Fluxes:
    """The terms of a system, checked for the energy bound, and the operations on families.

    Args:
        points: Where the hypotheses must hold.
        report: Is told what is being done.
        make_room: Is called before another product than the problem's own is factorised.

    Attributes:
        skew_parts: Those of the terms that have one, by their numbers.
        has_flux: False for a term that is skew to rounding. Its coefficient may be anything.
        signs: -1 for a term that is negative together with its coefficient, else 1.
        reference: The coefficients of R, in the geometric middle of their ranges; 0 without a flux.
        product: R, and `riesz` its factor.
        uses_own_product: R is the problem's inner product.
        delta: Every A_q + delta Ω_q is definite, where Ω_q holds its absolute row sums.
        padding: delta Ω_q <= padding[q] R.

    Raises:
        EnergyUnavailable: If a hypothesis fails.
    """

    def __init__(
        self,
        system: System,
        points: Reals,
        rng: np.random.Generator,
        report: Callable[[str], None],
        make_room: Callable[[], None],
    ) -> None:
        self._system = system
        if system.dtype.kind == "c":
            raise EnergyUnavailable("the problem is complex")
        terms, sizes, dropped = self._split_terms()
        theta = self._checked_coefficients(points, terms, sizes)
        supports = list(map(np.flatnonzero, sizes))
        pieces = [
            sp.csr_array(sign * term[rows][:, rows])
            for sign, term, rows in zip(self.signs, terms, supports, strict=True)
        ]
        ends = np.cumsum([0, *map(len, supports)])
        self.parts = [slice(*pair) for pair in pairwise(ends)]
        self.index = np.concatenate(supports)
        self._owner = np.repeat(np.arange(len(supports)), np.diff(ends))
        self.blocks = sp.csr_array(sp.block_diag(pieces))
        self.sizes = np.concatenate([each[each != 0] for each in sizes])
        stacked = np.arange(len(self.index))
        self._sum = sp.csr_array(
            (np.ones(len(stacked)), (self.index, stacked)), shape=(system.size, len(stacked))
        )

        self._pieces = Pieces(system.backend)
        for q, part in enumerate(self.parts):
            report(f"checking term {q + 1} of {len(terms)}")
            if not self._pieces.add(pieces.pop(0), self.sizes[part]):
                raise self._not_semidefinite(q)
        known = system.uncertainty
        self._column_delta = max(EPS, known.misfit / 16, known.column_level) * known.changes_columns
        self.delta = self._pieces.level + dropped + known.operator_share + self._column_delta
        report("checking the sum of the terms")
        self.product, self.riesz = self._reference_product(theta, terms, make_room)
        self._stacked_reference = self.reference[self._owner, None]
        divisors = np.where(self.has_flux, self.reference, np.inf)
        self.weights = self.sizes[:, None] / divisors[self._owner, None]
        self.padding = self._checked_padding(theta, rng)
        self._pieces.prepare()

    @property
    def lost_digits(self) -> str:
        """A remark for messages, if the terms are semidefinite only roughly."""
        if not self._pieces.lacks_digits:
            return ""
        return (
            f" (its terms are semidefinite only to {-np.log10(self._pieces.level):.0f} digits; if "
            "they were exported with few digits, write all 17)"
        )

    def _split_terms(self) -> tuple[list[Sparse], list[Reals], float]:
        """The symmetric parts, the diagonals of the Ω_q, and the share of those that is lost."""
        terms, lost = list(self._system.operator.terms), 0.0
        sizes = list(map(row_sums, terms))
        self.skew_parts: dict[int, Sparse] = {}
        self.has_flux = np.ones(len(terms), bool)
        for q, term in enumerate(terms if not self._system.hermitian else ()):
            if not (skew := canonical(term / 2 - term.T / 2)).nnz:
                continue
            self.skew_parts[q], terms[q] = skew, hermitian_part(term)
            sizes[q] = np.maximum(sizes[q], row_sums(term.T))
            share = largest_ratio(row_sums(terms[q]), sizes[q])
            if share <= ASSEMBLY_ROUNDING * EPS:
                self.has_flux[q], terms[q] = False, sp.csr_array(term.shape)
            lost = max(lost, 2 * EPS + (0 if self.has_flux[q] else share))
        if not self.has_flux.any():
            raise EnergyUnavailable("the operator has no symmetric part")
        return terms, sizes, lost

    def _checked_coefficients(
        self, points: Reals, terms: list[Sparse], sizes: list[Reals]
    ) -> Reals:
        """Their magnitudes at the points."""
        operator = self._system.operator
        self.signs, theta = signed_magnitudes(operator, operator.weights(points), self.has_flux)
        for q in range(len(terms)):
            noise = ASSEMBLY_ROUNDING * EPS * sizes[q] * (q in self.skew_parts)
            is_negative = (self.signs[q] * terms[q].diagonal() < -noise).any()
            if is_negative or (len(terms) > 1 and not sizes[q].any()):
                raise self._not_semidefinite(q)
        return theta

    def _not_semidefinite(self, q: int) -> EnergyUnavailable:
        part = "the symmetric part of " * (q in self.skew_parts)
        label = self._system.operator.labels[q]
        return EnergyUnavailable(f"{part}{label} is not positive semidefinite")

    def _reference_product(
        self, theta: Reals, terms: list[Sparse], make_room: Callable[[], None]
    ) -> tuple[Sparse, Factor]:
        """R far from the middle would raise the floor; the problem's own is often near enough."""
        system = self._system
        self.reference = np.sqrt(theta.min(axis=0)) * np.sqrt(theta.max(axis=0)) * self.has_flux
        self.uses_own_product = False
        own = system.reference_weights
        ratios = self.signs * own / np.where(self.has_flux, self.reference, np.inf)
        if ((ratios > 0.25) & (ratios < 4)).all() and is_own_product(system, own):
            self.reference, self.uses_own_product = self.signs * own, True
            return system.inner_product, system.riesz
        make_room()
        weights = self.signs * self.reference
        if system.hermitian:
            R = system.operator.combine(weights)
        else:
            R = canonical(sum(weight * term for weight, term in zip(weights, terms, strict=True)))
        if (factor := system.riesz_for(R)) is None:
            raise EnergyUnavailable("the sum of the terms is singular, or not positive definite")
        return R, factor

    def _checked_padding(self, theta: Reals, rng: np.random.Generator) -> Reals:
        def bound(stacked: Reals) -> float:
            diagonal = sp.diags_array(self._sum @ stacked, format="csr")
            return self.delta * largest_eigenvalue_bound(
                diagonal, self.product, self.riesz, self._system.backend, rng
            )

        def share(padding: Reals) -> float:
            least = np.min(theta[:, self.has_flux] / self.reference[self.has_flux], axis=1)
            return float(np.max(theta @ padding / least)) if np.isfinite(padding).all() else np.inf

        # One eigenvalue serves all the terms, with room for points outside the ranges, unless
        # their coefficients span many decades.
        largest = theta.max(axis=0)
        usual = np.where(self.has_flux, self.reference, np.where(largest > 0, largest, 1))
        padding = bound(self.sizes * usual[self._owner]) / usual
        if share(padding) > LARGEST_PADDING / 10:
            own = [bound(self.sizes * (self._owner == q)) for q in range(len(padding))]
            padding = np.minimum(padding, own)
        if not share(padding) <= LARGEST_PADDING:
            is_fitted = self._system.uncertainty.misfit > ROUNDING_LEVEL
            cause = "the assembler's misfit" if is_fitted else "rounding"
            raise EnergyUnavailable(
                f"the operator is so ill-conditioned that {cause} could change it{self.lost_digits}"
            )
        return np.asarray(padding)

    def _equilibrated(self, w: Reals, load: Reals | float = 0.0) -> Reals:
        defect = load - self._sum @ times(self.blocks, w)
        return np.asarray(w + self._stacked_reference * self.riesz.solve(defect)[self.index])

    def carrying(self, loads: Reals) -> Reals:
        """Families that carry the columns of `loads`."""
        first = self._equilibrated(np.zeros((len(self.index), loads.shape[1])), loads)
        return self._equilibrated(self._pieces.stripped(self._pieces.stripped(first)), loads)

    @property
    def price_root(self) -> float:
        """A c such that an error Δ of b or L costs at most (c ‖Δ‖_(1/W))² θ̄_q in each term."""
        scales, sums = self._system.scales, self._sum @ (self.sizes * self._stacked_reference[:, 0])
        return float(np.sqrt(np.max(scales**2 / sums)) / np.sqrt(self._column_delta or EPS))

    def uncertain_energies(self, energies: Reals, output_errors: Reals) -> Reals:
        """(Q, J): what to add to the energies of the families that carry the terms of b and of L.

        The padding δΩ carries an error Δ of a column at the price ΔᵀΩ⁻¹Δ / δ, on either side of the
        enclosure. The errors of k columns together cost at most k times their own. No bound
        involves two loads.
        """
        known = self._system.uncertainty
        if not known.changes_columns:
            return np.zeros_like(energies)
        loads = known.rhs.size
        errors = np.concatenate([known.rhs, output_errors], axis=None)
        prices = np.outer(np.sqrt(self.reference), self.price_root * errors) ** 2
        prices += _TINY * (errors > 0)
        prices[:, :loads] += known.rhs_share**2 / self._column_delta * abs(energies[:, :loads])
        together = np.where(
            np.arange(len(errors)) < loads, 2 * len(known.rhs), np.count_nonzero(output_errors)
        )
        # Doubled once for the lower and the upper energy, and once as both b and L may be off.
        return np.asarray(2 * 2 * together * prices)

    def by_row(self, values: Reals) -> Reals:
        """A number for each term, repeated over its rows of a family."""
        return np.asarray(values[self._owner])

    def of_states(self, states: Reals, theta: Reals) -> Reals:
        """The families θ_q u of some states, for coefficients (Q,) of either sign."""
        weights = self.signs * self.has_flux * theta
        return np.asarray(weights[self._owner, None] * states[self.index])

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
            new = self._equilibrated(self._pieces.stripped(w))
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

    def carry(self, loads: Reals) -> None:
        """Append fluxes that carry some columns."""
        for start in range(0, loads.shape[1], BLOCK):
            self.append(self._fluxes.carrying(loads[:, start : start + BLOCK]))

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
