"""Matrices whose unknowns are the directions of nodes, and the numbering that they share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from certrom._errors import FileFormatError
from certrom._problem.files.limits import Matrix
from certrom._typing import Sparse

#: Directions are below this, so that one integer names an unknown.
DIRECTIONS = 1024
MAX_NODE = 1 << 40


def unknowns_of(nodes: np.typing.ArrayLike, directions: np.typing.ArrayLike) -> NDArray[np.int64]:
    """A key for each pair. Keys sort by node, and then by direction."""
    node, direction = np.asarray(nodes), np.asarray(directions)
    is_whole = (node == np.floor(node)) & (direction == np.floor(direction))
    if not (is_whole & (abs(node) < MAX_NODE) & (direction >= 0) & (direction < DIRECTIONS)).all():
        raise FileFormatError(
            f"nodes must be whole numbers, and directions whole numbers below {DIRECTIONS}."
        )
    return np.asarray(node.astype(np.int64) * DIRECTIONS + direction.astype(np.int64))


@dataclass(frozen=True)
class AtNodes:
    """A square matrix, and the key of each of its unknowns."""

    matrix: Matrix
    unknowns: NDArray[np.int64]

    def __post_init__(self) -> None:
        if len(np.unique(self.unknowns)) < len(self.unknowns):
            raise FileFormatError("it lists a direction of a node twice.")


class NodeNumbering:
    """The unknowns of all of a problem's files: in their own order if they agree, else sorted."""

    def __init__(self, matrices: Sequence[AtNodes]) -> None:
        lists = [each.unknowns for each in matrices] or [np.empty(0, np.int64)]
        self._keys = lists[0]
        if not all(np.array_equal(each, lists[0]) for each in lists):
            self._keys = np.unique(np.concatenate(lists))
            if len({tuple(np.unique(k[k < 0] // DIRECTIONS)) for k in lists} - {()}) > 1:
                raise FileFormatError(
                    "the files have different internal nodes (those with negative numbers), which "
                    "cannot be matched. Export each term from the same model."
                )
        self._order = np.argsort(self._keys)

    def _positions(self, keys: NDArray[np.int64]) -> NDArray[np.intp]:
        found = np.searchsorted(self._keys, keys, sorter=self._order)
        return np.asarray(self._order[found.clip(max=len(self._keys) - 1)])

    def placed(self, item: AtNodes) -> Matrix:
        entries, at = sp.coo_array(item.matrix), self._positions(item.unknowns)
        shape = (len(self._keys),) * 2
        return sp.coo_array((entries.data, (at[entries.row], at[entries.col])), shape=shape)

    def picked(self, nodes: Sequence[range], directions: Sequence[range] | None) -> Sparse:
        """A row of the identity for each direction of each node."""
        if not len(self._keys):
            raise FileFormatError(
                "'nodes' needs a matrix that lists them: one from Abaqus or Ansys, or from "
                "CalculiX with its .dof file beside it. Use identity = true and 'rows' instead."
            )
        known = np.unique(self._keys % DIRECTIONS)
        if directions is None and len(known) > 1:
            raise FileFormatError(f"add 'direction', of {', '.join(map(str, known))}.")
        count = sum(map(len, nodes)) * (sum(map(len, directions)) if directions else 1)
        if count > len(self._keys):
            raise FileFormatError(
                f"it picks {count:,} unknowns, but there are {len(self._keys):,}."
            )
        along = known if directions is None else np.concatenate(directions)
        keys = unknowns_of(np.concatenate(nodes)[:, None], along).ravel()
        at = self._positions(keys)
        for key in keys[self._keys[at] != keys][:1]:
            raise FileFormatError(
                "the matrices have no unknown at node {} in direction {}. It may be held by a "
                "boundary condition, or tied to another.".format(*divmod(key, DIRECTIONS))
            )
        return sp.csr_array((np.ones(count), (np.arange(count), at)), (count, len(self._keys)))
