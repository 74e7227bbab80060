"""Sparse interpolation of vectors, which refines the largest surplus first.

It follows Narayan and Jakeman, SIAM J. Sci. Comput. 36 (2014).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from scipy.linalg import block_diag

from certrom._offline.numerics.basis import enlarged
from certrom._offline.sampled.axes import Axis, Cube
from certrom._typing import Array, Reals

#: Which function of each axis a product takes.
Index: TypeAlias = tuple[int, ...]


class Interpolation:
    """A sum of products of the axes' functions, each with one sample at its nodes.

    Args:
        sample: For rows of coordinates, gives the vectors of the several parts at each. Later
            vectors may be longer, as if the earlier ones ended in zeros.

    Attributes:
        surpluses: For each part, what each product contributes, as rows.
    """

    def __init__(
        self, cube: Cube, axes: Sequence[Axis], sample: Callable[[Reals], Sequence[Sequence[Reals]]]
    ) -> None:
        self._cube, self.axes, self._sample = cube, axes, sample
        self._at_nodes = [axis(axis.nodes) for axis in axes]
        self._sizes: dict[Index, float] = {}  # of the surpluses, in their order
        self._indices: Array = np.zeros((0, len(axes)), int)  # the same products, as rows
        self._refined: set[Index] = set()
        self.surpluses: list[Reals] = []
        self._add([(0,) * len(axes)])

    def __len__(self) -> int:
        return len(self._sizes)

    def refine(self, level: float, most: int) -> bool:
        """Sample beyond the largest surpluses above a level. Returns whether there were any."""
        due = [i for i, size in self._sizes.items() if size > level and i not in self._refined]
        children: list[Index] = []
        for parent in sorted(due, key=self._sizes.__getitem__, reverse=True):
            if len(children) >= most:
                break
            self._refined.add(parent)
            for k, axis in enumerate(self.axes):
                child = _moved(parent, k, parent[k] + 1)
                below = (_moved(child, j, i - 1) for j, i in enumerate(child) if i)
                if child[k] < len(axis.nodes) and self._refined.issuperset(below):
                    children.append(child)
        if children:
            self._add(children)
        return bool(due)

    def products(self, coordinates: Reals) -> Reals:
        """(N, M)."""
        products = np.ones((len(coordinates), len(self)))
        for axis, z, chosen in zip(self.axes, coordinates.T, self._indices.T, strict=True):
            products *= axis(z)[:, chosen]
        return products

    def slowest_axis(self) -> int:
        """The one that has taken the most functions."""
        return int(self._indices.max(axis=0).argmax())

    def tensors(self, tables: Sequence[Reals], drop: float) -> tuple[dict[str, Reals], list[int]]:
        """How the core computes the products that some tables need, and which those are."""
        needed = np.linalg.norm(np.hstack(tables), axis=1) * self._weights(self._indices) > drop
        every = list(self._sizes)
        kept = {every[0]}
        for index in (every[i] for i in np.flatnonzero(needed)):
            while index not in kept:
                kept.add(index)
                index = _shortened(index)[0]
        places = [i for i, index in enumerate(every) if index in kept]
        counts = self._indices[places].max(axis=0)
        blocks = []
        for axis, count in zip(self.axes, counts, strict=True):
            series = axis.series[:, 1 : count + 1]
            blocks.append(series[: np.flatnonzero(series.any(axis=1)).max(initial=1) + 1].T)
        order, starts = {every[i]: j for j, i in enumerate(places)}, np.cumsum([0, *counts])
        steps = []
        for index in list(order)[1:]:
            earlier, k = _shortened(index)
            steps.append([order[earlier], starts[k] + index[k] - 1])
        tensors = {
            "degrees": np.array([block.shape[1] - 1 for block in blocks], float),
            "series": block_diag(*blocks)[None],
            "steps": np.array(steps, float).reshape(-1, 2),
        }
        return tensors, places

    def _weights(self, indices: Array) -> Reals:
        pairs = enumerate(zip(self.axes, indices.T, strict=True))
        return np.asarray(np.prod([self._cube.weight(k, x.nodes[i]) for k, (x, i) in pairs], 0))

    def _add(self, indices: list[Index]) -> None:
        """None of them is below another, so each sees only the earlier products."""
        new, axes = np.array(indices), range(len(self.axes))
        nodes = np.column_stack([self.axes[k].nodes[new[:, k]] for k in axes])
        samples, parts = self._sample(nodes), []
        for j, vectors in enumerate(zip(*samples, strict=True)):
            old = self.surpluses[j] if self.surpluses else np.zeros((0, 0))
            length = max(old.shape[1], *map(len, vectors))
            parts.append((enlarged(old, length), np.array([enlarged(v, length) for v in vectors])))
        if self.surpluses:
            known = np.prod([self._at_nodes[k][new[:, k]][:, self._indices[:, k]] for k in axes], 0)
            parts = [(old, values - known @ old) for old, values in parts]
        self.surpluses = list(map(np.vstack, parts))
        sizes = np.linalg.norm(np.hstack([added for _, added in parts]), axis=1)
        sizes *= self._weights(new)
        self._sizes.update(zip(indices, sizes, strict=True))
        self._indices = np.array(list(self._sizes))


def _moved(index: Index, axis: int, function: int) -> Index:
    return (*index[:axis], function, *index[axis + 1 :])


def _shortened(index: Index) -> tuple[Index, int]:
    """A product without its last factor that is not constant, and that one's axis."""
    axis = int(np.flatnonzero(index)[-1])
    return _moved(index, axis, 0), axis
