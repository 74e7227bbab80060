"""Orders the directions of each space by how much the bounds in a box need them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.linalg import solve_triangular

from certrom._offline.cells.solutions import Solutions
from certrom._offline.numerics.basis import adjoint
from certrom._problem.matrices import EPS
from certrom._typing import Array, Reals

Sizes = Mapping[str, int]

#: No point's weight falls by more than this in one pass, lest it be the worst in the next.
_LEAST_RATIO = 0.15


class Modes:
    """A weighted POD of the primal and the dual solutions of one part of a model.

    A bound is the product of a primal and a dual error, and it is its largest value that counts.
    So the weights balance the two errors, and move towards the worst points (Lawson's method).

    Attributes:
        values: The singular values of each space.
    """

    def __init__(self, solutions: Solutions, points: Reals, rng: np.random.Generator) -> None:
        self._solutions, self._rng = solutions, rng
        self._metrics = solutions.metrics(points)
        self._snapshots = self._measured(points)
        self._urgency = np.ones(len(points))
        self._decompose(self._errors(self._snapshots), self._urgency)

    def bases(self, sizes: Sizes) -> dict[str, Array]:
        """The leading modes of each space, orthonormal and nested."""
        modes = {name: vectors[:, : sizes[name]] for name, vectors in self._vectors.items()}
        return {
            name: np.linalg.qr(solve_triangular(self._metrics[name], each))[0]
            if each.size
            else each
            for name, each in modes.items()
        }

    def reweigh(self, sizes: Sizes, ratios: Reals, more: Reals) -> None:
        """Learn from the ratios of the bounds at these sizes: at the old points, then at `more`."""
        if len(more):
            new = self._measured(more)
            self._snapshots = {n: np.hstack([old, new[n]]) for n, old in self._snapshots.items()}
        ratios = np.clip(ratios, EPS, 10)
        urgency = np.concatenate([self._urgency, np.full(len(more), self._urgency.max())])
        urgency *= np.clip(ratios / np.quantile(ratios, 0.95), _LEAST_RATIO, 2)
        self._urgency = urgency / urgency.max()
        tails = {name: each[sizes[name] :] for name, each in self._coordinates().items()}
        least = EPS**0.75 * self._errors(self._snapshots)
        self._decompose(np.maximum(self._errors(tails), least), self._urgency * ratios)

    def sizes_within(self, sizes: Sizes, selections: list[Array]) -> dict[str, Reals]:
        """The sizes that would serve some of the points as well as `sizes` serve them all."""
        needs = {}
        for name, coordinates in self._coordinates().items():
            size = sizes[name]
            weighted = (coordinates * self._weights)[: size + size // 2 + 4]
            allowed = np.sum(abs(weighted[size:]) ** 2) / weighted.shape[1]
            parts = [weighted[:, chosen] for chosen in selections]
            needs[name] = np.array([_rank(part, allowed * part.shape[1]) for part in parts])
        return needs

    def _measured(self, points: Reals) -> dict[str, Array]:
        solutions = self._solutions(points, self._rng)
        return {name: np.tensordot(self._metrics[name], s, 1) for name, s in solutions.items()}

    def _coordinates(self) -> dict[str, Array]:
        return {
            n: np.tensordot(adjoint(v), self._snapshots[n], 1) for n, v in self._vectors.items()
        }

    def _errors(self, vectors: Mapping[str, Array]) -> Reals:
        """(N, width): the norm of all of a point's primal parts, then that of its dual ones."""
        squares = np.sum([np.sum(abs(each) ** 2, axis=0) for each in vectors.values()], axis=0)
        for side in np.hsplit(squares, [self._solutions.primal_width]):
            side[:] = side.sum(axis=1, keepdims=True)
        return np.asarray(np.sqrt(squares))

    def _decompose(self, errors: Reals, importance: Reals) -> None:
        self._weights = np.sqrt(importance)[:, None] / np.where(errors > 0, errors, np.inf)
        self._vectors, self.values = {}, {}
        for name, snapshots in self._snapshots.items():
            size = len(snapshots)
            columns = (snapshots * self._weights).reshape(size, self._weights.size)
            if self._solutions.is_real and np.iscomplexobj(columns):
                columns = np.hstack([columns.real, columns.imag])
            triangle = np.asarray(np.linalg.qr(columns.T, mode="r")).T
            self._vectors[name], values, _ = np.linalg.svd(triangle)
            self.values[name] = np.pad(values, (0, size - len(values)))


def _rank(snapshots: Array, allowed: float) -> float:
    """How many modes, as a fraction, leave no more than an allowed sum of squares."""
    columns = snapshots.reshape(len(snapshots), np.prod(snapshots.shape[1:]))
    tails = np.cumsum(np.maximum(np.linalg.eigvalsh(columns @ adjoint(columns)), 0))
    if not tails.any():
        return 0.0
    least = 16 * EPS * tails[-1]
    heights = np.log(np.concatenate([[least], least + tails]))
    return len(tails) - float(np.interp(np.log(allowed + 2 * least), heights, range(len(heights))))
