"""What the searches share: the operator's terms, their rough sizes, and the work spent."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from certrom._offline.numerics.spectrum import largest_eigenvalue_bound
from certrom._problem.matrices import envelope, two_sided_envelope

if TYPE_CHECKING:
    from certrom._offline.numerics.allowance import Allowance
    from certrom._problem.system import System
    from certrom._typing import Array, Reals


class SearchFailed(Exception):
    """A search cannot go on. The message is a clause that says why."""


class SearchState:
    """The terms A_q of a system, measured against its inner product R, and a search's budget.

    Args:
        theta: (N, Q), the coefficients on a sample of the ranges.
    """

    def __init__(
        self,
        system: System,
        theta: Array,
        rng: np.random.Generator,
        *,
        allowance: Allowance,
        max_factorizations: float,
    ) -> None:
        self.system, self.theta, self.rng = system, theta, rng
        self.R = system.inner_product
        self.matrices = system.operator.terms
        self.count = len(self.matrices)
        self.factorizations = 0
        self.allowance, self._max_factorizations = allowance, max_factorizations
        measure = envelope if system.hermitian else two_sided_envelope
        self.envelopes = [measure(A, system.scales) for A in self.matrices]

    def count_factorization(self) -> None:
        self.factorizations += 1
        self.allowance.report(
            f"bounding the stability constant, factorisation {self.factorizations}"
        )

    @property
    def factorizations_left(self) -> float:
        return self._max_factorizations - self.factorizations

    def check_budget(self) -> None:
        if self.allowance.is_late:
            raise SearchFailed("the time that it has of max_seconds ran out")
        if self.factorizations >= self._max_factorizations:
            raise SearchFailed(f"the search stopped after {self.factorizations} factorisations")

    @cached_property
    def _gauge(self) -> Reals:
        """A positive d with diag(d) <= R. Its one factorisation serves every rough bound.

        Terms weigh in with their largest coefficients, where their rounding matters most.
        Diagonal terms, whose signs are known exactly, weigh in with typical ones.
        """
        sizes = abs(self.theta)
        weights = np.zeros(self.system.size)
        for q, A in enumerate(self.matrices):
            is_diagonal = np.count_nonzero(A.data) == np.count_nonzero(A.diagonal())
            size = np.median(sizes[:, q]) if is_diagonal else sizes[:, q].max()
            weights += size * self.envelopes[q]
        if not weights.any():
            raise SearchFailed("the operator is zero")
        R_envelope = envelope(self.R, self.system.scales)
        weights += (weights / R_envelope)[weights > 0].min() * R_envelope
        largest = largest_eigenvalue_bound(
            sp.diags_array(weights, format="csr"),
            self.R,
            self.system.riesz,
            self.system.backend,
            self.rng,
            on_factorize=self.count_factorization,
        )
        if not np.isfinite(largest):
            raise SearchFailed("the inner product is singular to rounding")
        return weights / largest

    def rough_bound(self, diagonal: Reals) -> float:
        """A number c with diag(diagonal) <= c R."""
        return float((diagonal / self._gauge).max())

    @cached_property
    def norms(self) -> Reals:
        """(Q,): rough upper bounds on |A_q v|_* / |v|_R."""
        return np.array([self.rough_bound(diagonal) for diagonal in self.envelopes])

    def quotients(self, test: Array, trial: Array) -> Array:
        """(Q,): test^H A_q trial."""
        return np.array([np.vdot(test, A @ trial) for A in self.matrices])
