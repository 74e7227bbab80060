"""Forms the matrices that sources describe, within a budget of memory."""

from __future__ import annotations

from functools import reduce

import numpy as np
import scipy.sparse as sp

from certrom._errors import FileFormatError
from certrom._problem.files.entries import mirrored
from certrom._problem.files.limits import Matrix, describe_shape
from certrom._problem.files.nodes import NodeNumbering
from certrom._problem.files.sources import Source
from certrom._typing import Sparse

FREE_DIMENSION = 1_000_000
FREE_ENTRIES = 20_000_000
ENTRIES_PER_STORED = 64


class Former:
    """Forms sources from their leaves. ``size`` is that of the identity and of the ones."""

    def __init__(self, size: int, leaves: dict[Source, Matrix], numbering: NodeNumbering) -> None:
        self._size, self._leaves, self._numbering = size, leaves, numbering
        stored = sum({id(matrix): matrix.size for matrix in leaves.values()}.values())
        self._budget: float = FREE_ENTRIES + ENTRIES_PER_STORED * stored
        for leaf, matrix in leaves.items():
            if max(matrix.shape) > max(FREE_DIMENSION, stored):
                raise FileFormatError(
                    f"{leaf.label} is {describe_shape(matrix.shape)}, but all the files hold only "
                    f"{stored:,} entries, so the system is singular. Check its size."
                )

    def form(self, source: Source) -> Sparse:
        parts = [self.form(part) for part in source.parts]
        try:
            with np.errstate(all="ignore"):  # Problem reports an entry that has overflowed
                matrix = self._changed(source, self._origin(source, parts))
            self._spend(matrix.nnz + max(matrix.shape))
        except FileFormatError as error:
            raise FileFormatError(f"{source.label}: {error}") from None
        return matrix

    def _spend(self, entries: float) -> None:
        self._budget -= entries
        if self._budget < 0:
            raise FileFormatError(
                f"the matrices formed exceed the limit of {FREE_ENTRIES:,} entries plus "
                f"{ENTRIES_PER_STORED} times those in the files. Save this one in a file."
            )

    def _origin(self, source: Source, parts: list[Sparse]) -> Sparse:
        if source.origin == "identity":
            return sp.eye_array(self._size, format="csr")
        if source.origin == "ones":
            return sp.csr_array(np.ones((self._size, 1)))
        if source.nodes:
            rows = self._numbering.picked(source.nodes, source.direction)
            return sp.csr_array(rows.sum(axis=0)[None]) if source.total else rows
        if source.origin == "product":
            return reduce(self._product, parts)
        if source.origin == "sum":
            _require(len({part.shape for part in parts}) == 1, parts, "the same shape")
            return sum(parts[1:], parts[0])
        if source.origin == "stack":
            parts = [part.T if part.shape[1] == 1 else part for part in parts]
            _require(len({part.shape[1] for part in parts}) == 1, parts, "as many columns each")
            return sp.csr_array(sp.vstack(parts))
        return sp.csr_array(self._leaves[source])

    def _product(self, left: Sparse, right: Sparse) -> Sparse:
        _require(left.shape[1] == right.shape[0], [left, right], "matching inner sizes")
        self._spend(np.diff(right.indptr)[left.indices].sum(dtype=float))
        return left @ right

    def _changed(self, source: Source, matrix: Sparse) -> Sparse:
        if source.part:
            matrix = getattr(matrix, source.part).copy()
        if source.mirror and source.mirror != "none":
            if matrix.shape[0] != matrix.shape[1]:
                raise FileFormatError(f"it is {describe_shape(matrix.shape)}, so has no mirror.")
            matrix = sp.csr_array(mirrored(matrix, source.mirror))
        if source.rows:
            matrix = self._rows(matrix, source.rows, "rows")
        if source.columns:
            matrix = self._rows(sp.csr_array(matrix.T), source.columns, "columns").T
        return sp.csr_array(matrix.T if source.transpose else matrix) * source.factor

    def _rows(self, matrix: Sparse, ranges: tuple[range, ...], name: str) -> Sparse:
        last = max(each.stop for each in ranges)
        if last > matrix.shape[0]:
            raise FileFormatError(f"'{name}' reaches {last}, but it has {matrix.shape[0]} {name}.")
        pointers = matrix.indptr
        self._spend(sum(len(r) + int(pointers[r.stop] - pointers[r.start]) for r in ranges))
        return matrix[np.concatenate([np.arange(r.start, r.stop) for r in ranges])]


def _require(holds: bool, parts: list[Sparse], need: str) -> None:
    if not holds:
        shapes = ", ".join(describe_shape(part.shape) for part in parts[:10])
        raise FileFormatError(f"its parts are {shapes}, but need {need}.")
