"""A system's terms as the offline code uses them, with the sizes that model their rounding."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from certrom._offline.basis import Basis, Columns, PerColumn, Projected, inner, weighted_norms
from certrom._offline.stability.spectrum import envelope
from certrom._problem.matrices import EPS, row_sums
from certrom._problem.system import System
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
        self.loads = np.column_stack(system.rhs.terms).astype(system.dtype)
        # Sums of n numbers of one sign err by more than a product does.
        self.summation = GAMMA * (2 + np.sqrt(system.size) / 64) + system.perturbation

    @cached_property
    def adjoints(self) -> tuple[Sparse, ...]:
        if self.system.hermitian:
            return self.operator
        return tuple(sp.csr_array(term.conj().T) for term in self.operator)

    def basis(self) -> Basis:
        return Basis(self.system.inner_product, self.system.dtype)

    def matrix(self, test: Columns, trial: Columns) -> Projected:
        """Yᴴ A_q V."""
        return Projected(self.operator, self.adjoints, test, trial)

    def load(self, test: Columns) -> PerColumn:
        """The entries of Yᴴ b_q, (Q, 1, k)."""
        return PerColumn(test, lambda block: inner(block, self.loads).T[:, None])

    def output(self, trial: Columns, terms: tuple[Sparse, ...] | None = None) -> PerColumn:
        """L_q V, (Q, l, r)."""
        terms = self.system.output.terms if terms is None else terms
        return PerColumn(trial, lambda block: np.stack([term @ block for term in terms]))

    def offset(self) -> Array:
        system = self.system
        terms = np.array(system.offset.terms, system.dtype)
        return terms.reshape(len(system.offset), system.output_count, 1)

    # The rounding model. Errors are relative to the magnitudes of the entries that are summed.

    @cached_property
    def envelopes(self) -> Reals:
        """(Q, n): yᴴ A_q v errs by at most the product of their norms with these weights."""
        R, perturbation = self.system.inner_product, self.system.perturbation
        return np.array(
            [
                GAMMA * np.maximum(envelope(A, R), envelope(adjoint, R))
                + perturbation * np.maximum(row_sums(A), row_sums(adjoint))
                for A, adjoint in zip(self.operator, self.adjoints, strict=True)
            ]
        )

    @cached_property
    def product_envelope(self) -> Reals:
        return envelope(self.system.inner_product, self.system.inner_product)

    @cached_property
    def amplifications(self) -> Reals:
        """(Q + 1,): how much the norm of each envelope, and last that of R, can exceed R's own.

        Without a gauge, they scale rounding errors only. Power iteration then approaches them from
        below, so they are doubled.
        """
        weights = np.vstack([self.envelopes, self.product_envelope]).T
        if self._gauge is not None:
            return np.asarray(np.sqrt(np.max(weights / self._gauge[:, None], axis=0)))
        weights_max = np.maximum(weights.max(axis=0), np.finfo(float).tiny)
        weights = weights / weights_max
        start = np.random.default_rng(0).uniform(0, 1, weights.shape)
        vectors: Array = start / np.sqrt(self.system.inner_product.diagonal().real)[:, None]
        for _ in range(4):
            loads = weights * vectors
            vectors = self.system.riesz.solve(loads)
            energies = abs(np.sum(vectors.conj() * loads, axis=0))
            quotients = np.sum(weights * abs(vectors) ** 2, axis=0) / np.where(
                energies, energies, 1
            )
            vectors = vectors / np.where(energies, np.sqrt(energies), 1)
        return np.asarray(np.sqrt(2 * quotients * weights_max))

    def sizes(self, columns: Columns) -> PerColumn:
        """(Q, k): the norms of the columns with each term's envelope."""
        return PerColumn(columns, lambda block: weighted_norms(self.envelopes, block))

    def load_rounding(self, test: Columns) -> PerColumn:
        """The errors of `load`."""
        magnitudes = self.summation * abs(self.loads).T
        return PerColumn(test, lambda block: (magnitudes @ abs(block))[:, None])

    def output_rounding(self, trial: Columns) -> PerColumn:
        """The errors of `output`."""
        terms = [self.summation * abs(term) for term in self.system.output.terms]
        return PerColumn(trial, lambda block: np.stack([term @ abs(block) for term in terms]))
