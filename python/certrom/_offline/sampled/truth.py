"""The true outputs at a point, by iterations that start from the reduced solution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from certrom._offline.numerics.basis import adjoint, inner
from certrom._offline.sampled.calls import Record
from certrom._offline.sampled.pilots import Pilot
from certrom._offline.snapshots.krylov import Deflated, Space, improved
from certrom._offline.snapshots.source import Anchor, LocalSource
from certrom._problem.black_box import BlackBox, frozen
from certrom._problem.solving import Equations, PointSolver
from certrom._typing import Array, Reals, Sparse

_MOST_ITERATIONS = 120


class LimitReached(Exception):
    """A limit, which its argument names, leaves no room for a calibration."""


@dataclass(frozen=True)
class Truth:
    """What the workers share.

    Attributes:
        box: None for the outputs of the source's own system.
        is_definite: A seems to be Hermitian and positive definite, and so is the anchor.
        accuracy: The share of the reduced solution's error that may be left. 0 factorises.
        makes_pilots: An assembler's outputs are followed by the rest of a `Pilot`.
    """

    box: BlackBox | None
    local: LocalSource
    anchor: Anchor
    basis: Array
    is_definite: bool
    accuracy: float
    makes_pilots: bool

    def without_factorizing(self, point: Reals) -> Record:
        return self(point, may_factorize=False)

    def __call__(self, point: Reals, *, may_factorize: bool = True) -> Record:
        """1 if it took a factorisation, and the outputs (l, m) without the user's offset."""
        system, V = self.local.system, self.basis
        equations: Equations = system
        if self.box is None:
            sums = system.operator, system.rhs, system.output, system.offset
            if not all(np.isfinite(each.weights(point[None])).all() for each in sums):
                return np.zeros(1), np.full(system.offset.shape, np.nan)  # nor has the model any
            A, b, L, offset = (each.at(point) for each in sums)
        else:
            A, b, L, offset, _ = arrays = self.box(point)
            equations = frozen(system.given, A, b, L)
        with np.errstate(all="ignore"):
            space = Space(V, inner(V, A @ V))
            states = self._iterated(A, b.astype(system.dtype), space)
        has_failed = states is None
        if states is None:
            if not may_factorize:
                raise LimitReached("max_factorizations")
            states = PointSolver(equations, point, self.local.solver).solve(b)
        work = np.array([float(has_failed)])
        if self.box is None or not self.makes_pilots:
            return work, L @ states + offset
        inverse = adjoint(np.linalg.pinv(space.matrix))
        return work, *Pilot.of(point, arrays, states, lambda f: V @ (inverse @ inner(V, f)))

    def _iterated(self, A: Sparse, loads: Array, space: Space) -> Array | None:
        if not (self.accuracy and np.isfinite(space.matrix).all()):
            return None
        # Multipliers carry a residual, which would mislead conjugate gradients near the solution.
        system = self.local.system
        product = None if self.is_definite and system.null_space is None else system.inner_product
        deflated = Deflated(A, self.local.factor(self.anchor).solve, space)
        states, count = improved(deflated, loads, product, self.accuracy, _MOST_ITERATIONS)
        return states if count < _MOST_ITERATIONS else None
