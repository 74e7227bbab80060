"""The coercivity constant, as a function of the real and imaginary parts of the coefficients.

Turning A by a phase only turns its coefficients, so one chart serves every phase.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from certrom._offline.numerics.spectrum import (
    ROUNDING,
    lowest_eigenvalue,
    sparse_pencil,
)
from certrom._offline.stability.chart import Chart
from certrom._problem.matrices import EPS, dominance_deficit, envelope
from certrom._problem.solvers import long_row_excess

if TYPE_CHECKING:
    from certrom._offline.stability.state import SearchState
    from certrom._typing import Reals, Sparse

# A term that is this near to skew, or to semidefinite, is taken to be so but for its assembly.
NOISE = 512 * EPS


def hermitian_piece(A: Sparse, *, is_real_part: bool) -> Sparse:
    """What the real, or the imaginary, part of a coefficient makes of the Hermitian part of A."""
    S = (A + A.conj().T) / 2 if is_real_part else (A - A.conj().T) * 0.5j
    return S.real.copy() if np.iscomplexobj(S) and not S.data.imag.any() else S


class CoercivityChart(Chart):
    """f(y) is the lowest eigenvalue of (sum y_p S_p, R).

    The piece S_q is the Hermitian part of A_q, and S_(Q + q) that of i A_q.
    """

    def __init__(self, state: SearchState) -> None:
        super().__init__(state, state.norms, centre=None)
        self._pieces: dict[int, tuple[Sparse, Reals]] = {}
        self._semidefinite: dict[tuple[int, int], bool] = {}
        self._tight: set[int] = set()
        if state.system.hermitian:
            self.boxes[state.count :] = 0
        # Unit vectors give upper bounds for free: each term's most dominant unknown.
        diagonals = np.array([A.diagonal() for A in state.matrices]) / state.R.diagonal().real
        self.quotients += list(diagonals[:, np.unique(abs(diagonals).argmax(axis=1))].T)

    def piece(self, p: int) -> tuple[Sparse, Reals]:
        """S_p and its envelope."""
        if p not in self._pieces:
            state = self.state
            A = state.matrices[p % state.count]
            if p < state.count and state.system.hermitian:
                self._pieces[p] = A, state.envelopes[p]
            else:
                S = hermitian_piece(A, is_real_part=p < state.count)
                self._pieces[p] = S, envelope(S, state.system.scales)
                bound = state.rough_bound(self._pieces[p][1])
                self.raise_end(p, 1, -bound)
                self.raise_end(p, -1, -bound)
        return self._pieces[p]

    def is_negligible(self, p: int) -> bool:
        """Whether S_p is zero, or only the rounding of a skew term."""
        term_envelope = self.state.envelopes[p % self.state.count]
        return bool((self.piece(p)[1] <= NOISE * term_envelope).all())

    def may_be_semidefinite(self, p: int, sign: int) -> bool:
        """A necessary condition, which takes no factorisation."""
        slack = NOISE * self.state.envelopes[p % self.state.count]
        return bool((sign * self.piece(p)[0].diagonal().real >= -slack).all())

    def is_semidefinite(self, p: int, sign: int) -> bool:
        """Whether sign * S_p is semidefinite to rounding. If so, its box records by how much."""
        if (p, sign) not in self._semidefinite:
            deficit = self._deficit(p, sign) if self.may_be_semidefinite(p, sign) else None
            self._semidefinite[p, sign] = deficit is not None
            if deficit is not None:
                self.raise_end(p, sign, -self.state.rough_bound(deficit))
        return self._semidefinite[p, sign]

    def _deficit(self, p: int, sign: int) -> Reals | None:
        """A tiny d >= 0 that makes sign * S_p + diag(d) semidefinite, if there is one."""
        S = sign * self.piece(p)[0]
        size = self.state.envelopes[p % self.state.count]
        deficit = dominance_deficit(S)
        if (deficit <= 2 * ROUNDING * size).all():  # diagonally dominant: no factorisation needed
            return np.asarray(deficit + EPS / 2 * self.piece(p)[1])  # S_p itself is rounded

        support = np.flatnonzero(size)
        S = sp.csr_array(S)[support][:, support]

        def is_definite(shift: float) -> bool:
            self.state.count_factorization()
            padded = sp.csr_array(S + sp.diags_array(shift * size[support]))
            return self.state.system.backend.confirming(padded) is not None

        shift = 2 * EPS
        if not is_definite(shift):
            largest = NOISE + 4 * EPS * long_row_excess(S).max()
            if not is_definite(largest):
                return None
            shift = 32 * EPS if is_definite(32 * EPS) else largest
        return np.asarray((shift + ROUNDING) * size)

    def tighten_boxes(self, y: Reals) -> None:
        """Replace the rough boxes of the coordinates that y uses by the pieces' spectra."""
        for p in map(int, np.flatnonzero(y)):
            if p in self._tight or self.is_negligible(p):
                continue
            for sign in (1, -1):
                if not self.is_semidefinite(p, sign):
                    self.tighten(p, sign)
                elif self.piece(p)[1].all():  # it may be definite
                    direction = sign * np.eye(len(y))[p]
                    self.raise_end(p, sign, self.lowest(direction, 0.0))
            self._tight.add(p)

    def _assemble(self, y: Reals) -> tuple[Sparse, Reals]:
        H, size = sp.csr_array(self.state.R.shape), np.zeros(self.state.system.size)
        for p in np.flatnonzero(y):
            S, S_envelope = self.piece(int(p))
            if S_envelope.any():
                H, size = H + y[p] * S, size + abs(y[p]) * S_envelope
        return H, size

    def lowest(self, y: Reals, useful_above: float) -> float:
        state, R = self.state, self.state.R
        H, size = self._assemble(y)
        # If H is a multiple of R, as it is by default at the reference, nothing is left to solve.
        multiple = float(np.median(H.diagonal().real / R.diagonal().real))
        error = state.rough_bound(envelope(H - multiple * R, state.system.scales) + ROUNDING * size)
        if error <= 1e-3 * abs(multiple):
            return multiple - error
        pencil = sparse_pencil(
            H, size, R, state.system.riesz, state.system.backend, state.count_factorization
        )
        bound, vector = lowest_eigenvalue(pencil, state.rng, useful_above=useful_above)
        self.quotients.append(state.quotients(vector, vector))
        return bound
