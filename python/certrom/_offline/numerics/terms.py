"""A system's terms as the offline code uses them, with the sizes that model their rounding."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from certrom._offline.numerics.basis import Basis, Columns, PerColumn, Projected, weighted_norms
from certrom._offline.numerics.spectrum import largest_eigenvalue_bound
from certrom._problem.accurate import dots, times
from certrom._problem.affine import AffineSum
from certrom._problem.matrices import EPS, envelope, two_sided_envelope
from certrom._problem.system import System
from certrom._problem.uncertainty import ROUNDING_LEVEL, largest_ratio
from certrom._typing import Array, Reals, Sparse

#: The relative error allowed to each product of the offline and online phases.
GAMMA = 2 * EPS


class Terms:
    """Projects the terms of a system on growing bases.

    Args:
        gauge: A positive d with diag(d) <= R, if one is known.
    """

    def __init__(self, system: System, gauge: Reals | None = None) -> None:
        self.system, self._gauge = system, gauge
        self.operator = system.operator.terms
        arrays = [*self.operator, *system.rhs.terms, *system.output.terms]
        arrays += [] if system.output_factor is None else [system.output_factor]
        is_real = system.has_real_spaces and not any(map(np.iscomplexobj, arrays))
        self.dtype = np.dtype(float) if is_real else system.dtype  # of the full-order vectors
        self.loads = np.hstack(system.rhs.terms).astype(self.dtype)  # term by term

    @cached_property
    def adjoints(self) -> tuple[Sparse, ...]:
        if self.system.hermitian:
            return self.operator
        return tuple(sp.csr_array(term.conj().T) for term in self.operator)

    def basis(self) -> Basis:
        system = self.system
        return Basis(system.inner_product, self.dtype, system.confinement)

    def matrix(self, test: Columns, trial: Columns) -> Projected:
        """Yᴴ A_q V."""
        return Projected(self.operator, self.adjoints, test, trial)

    def load(self, test: Columns) -> PerColumn:
        """The entries of Yᴴ b_q, (Q, m, k)."""
        return PerColumn(test, lambda block: self._by_term(dots(block, self.loads).T))

    def _by_term(self, rows: Array) -> Array:
        return rows.reshape(len(self.system.rhs), self.system.load_count, *rows.shape[1:])

    def output(self, trial: Columns, terms: tuple[Sparse, ...] | None = None) -> PerColumn:
        """L_q V, (Q, l, r)."""
        terms = self.system.output.terms if terms is None else terms
        return PerColumn(trial, lambda block: np.stack([times(term, block) for term in terms]))

    def offset(self) -> Array:
        return stacked_terms(self.system.offset, self.system.dtype)

    # The rounding model. Errors are relative to the magnitudes of the entries that are summed.

    @cached_property
    def envelopes(self) -> Reals:
        """(Q, n): yᴴ A_q v errs by at most the product of their norms with these weights."""
        scales = self.system.scales
        rounding = GAMMA * np.array([two_sided_envelope(term, scales) for term in self.operator])
        return np.asarray(rounding + self.system.uncertainty.operator)

    @cached_property
    def product_envelope(self) -> Reals:
        return envelope(self.system.inner_product, self.system.scales)

    @cached_property
    def amplifications(self) -> Reals:
        """(Q + 1,): how much the norm of each envelope, and last that of R, can exceed R's own.

        Unless they scale an assembler's misfit, power iteration serves. It approaches them from
        below, so they are doubled.
        """
        weights = np.vstack([self.envelopes, self.product_envelope]).T
        if self._gauge is not None:
            return np.asarray(np.sqrt(np.max(weights / self._gauge[:, None], axis=0)))
        if self.system.uncertainty.misfit > ROUNDING_LEVEL:
            R, riesz, rng = self.system.inner_product, self.system.riesz, np.random.default_rng(0)
            backend = self.system.backend
            diagonals = (sp.diags_array(column, format="csr") for column in weights.T)
            bounds = [largest_eigenvalue_bound(each, R, riesz, backend, rng) for each in diagonals]
            return np.asarray(np.sqrt(np.minimum(bounds, 1e100)))
        weights_max = np.maximum(weights.max(axis=0), np.finfo(float).tiny)
        weights = weights / weights_max
        start = np.random.default_rng(0).uniform(0, 1, weights.shape)
        vectors: Array = start / self.system.scales[:, None]
        for _ in range(4):
            loads = weights * vectors
            vectors = self.system.riesz.solve(loads)
            energies = abs(np.sum(vectors.conj() * loads, axis=0))
            quotients = np.sum(weights * abs(vectors) ** 2, axis=0) / np.where(
                energies, energies, 1
            )
            vectors = vectors / np.where(energies, np.sqrt(energies), 1)
        return np.asarray(np.sqrt(2 * quotients * weights_max))

    @property
    def dual_norm_factor(self) -> float:
        """A c with ‖f‖_* <= c ‖f‖_(1/d), for d the envelope of R, and so also for its diagonal."""
        return float(self.amplifications[-1])

    @property
    def solves_iterate(self) -> bool:
        """Whether solves with R are those of an iterative solver, and so may be far from exact."""
        return self._gauge is not None

    def unsolved(self, functionals: Array, representatives: Array) -> Reals:
        """Bounds on the dual norms of what solves with R have left of some columns."""
        if self.system.null_space is None:
            residuals = functionals - times(self.system.inner_product, representatives)
        else:  # those solves are refined, and only their results are rounded
            residuals = self.product_envelope[:, None] * abs(representatives) + abs(functionals)
            residuals *= EPS
        return self.dual_norm_factor * weighted_norms(1 / self.product_envelope, residuals)

    @property
    def operator_errors(self) -> Reals:
        """(Q,): how far each term may be from the user's, in the norm that R sets."""
        weights = self.system.uncertainty.operator
        if not weights.any():
            return np.zeros(len(weights))
        return np.asarray(
            list(map(largest_ratio, weights, self.envelopes)) * self.amplifications[:-1] ** 2
        )

    @cached_property
    def load_errors(self) -> Reals:
        """(B, m): how far each term may be from the user's, in the dual norm."""
        known = self.system.uncertainty
        sizes = self._by_term(weighted_norms(1 / self.product_envelope, self.loads))
        return np.asarray(self.dual_norm_factor * (known.rhs + known.rhs_share * sizes))

    def sizes(self, columns: Columns) -> PerColumn:
        """(Q, k): the norms of the columns with each term's envelope."""
        return PerColumn(columns, lambda block: weighted_norms(self.envelopes, block))

    def load_rounding(self, test: Columns) -> PerColumn:
        """The errors of `load`."""
        known, weights = self.system.uncertainty, self.system.scales**2
        magnitudes = (summation_error(self.system.rhs) + known.rhs_share) * abs(self.loads).T

        def errors(block: Array) -> Reals:
            unknown = np.outer(known.rhs, weighted_norms(weights, block))
            return self._by_term(magnitudes @ abs(block) + unknown)

        return PerColumn(test, errors)

    def output_rounding(self, trial: Columns) -> PerColumn:
        """The errors of `output`."""
        system, weights = self.system, self.system.scales**2
        terms = [summation_error(system.output) * abs(term) for term in system.output.terms]

        def errors(block: Array) -> Reals:
            unknown = system.uncertainty.output[:, :, None] * weighted_norms(weights, block)
            return np.asarray(np.stack([term @ abs(block) for term in terms]) + unknown)

        return PerColumn(trial, errors)

    def offset_rounding(self) -> Reals:
        """The errors of `offset`."""
        system = self.system
        return np.asarray(
            summation_error(system.offset) * abs(self.offset()) + system.uncertainty.offset
        )


def stacked_terms(terms: AffineSum, dtype: DTypeLike) -> Array:
    """Dense terms, of which there may be none, as one tensor."""
    return np.array(terms.terms, dtype).reshape(len(terms), *terms.shape)


def summation_error(terms: AffineSum) -> float:
    """The relative error of a projected sum: an accurate product, then the core's sums."""
    return EPS * (6 + len(terms) / 2)
