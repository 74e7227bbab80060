"""Settles what the files of one problem leave open: their size, their first index, their layout."""

from __future__ import annotations

from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from certrom._errors import FileFormatError, InputWarning, warn
from certrom._problem.files.calculix import job_of
from certrom._problem.files.limits import Matrix, as_matrix, describe_shape
from certrom._problem.files.matrices import Content
from certrom._problem.files.nodes import AtNodes, NodeNumbering
from certrom._problem.files.plain import Pairs, Triplets
from certrom._problem.files.printouts import without_hypre_limits
from certrom._problem.files.sources import Source

_Default = TypeVar("_Default")
_NO_BASE = "nothing shows whether its indices start at 0 or at 1. Add base = 0 or base = 1."


def settle(
    loaded: dict[Source, Content], axes: dict[Source, tuple[int, ...]], vectors: set[Source]
) -> tuple[int, dict[Source, Matrix], NodeNumbering]:
    """The number of unknowns in the operator's data, a matrix for each leaf, and their nodes.

    Args:
        loaded: What ``load`` gave.
        axes: The axes of each leaf that run over the unknowns.
        vectors: The leaves that are loads or outputs as they stand.
    """
    operators = [leaf for leaf in axes if leaf.place.startswith("operator")]
    if not operators:
        raise FileFormatError("the operator needs a file or values, which give it a size.")
    numbering = NodeNumbering([item for item in loaded.values() if isinstance(item, AtNodes)])
    data: dict[Source, Any] = dict(loaded)
    for leaf, item in loaded.items():
        if isinstance(item, AtNodes):
            data[leaf] = numbering.placed(item)
        elif isinstance(item, Pairs) and (leaf not in vectors or leaf.shape):
            data[leaf] = item.grid
    data |= {leaf: _dense_if_meant(leaf, data[leaf], None) for leaf in operators}
    shapes = [leaf.shape or data[leaf].shape for leaf in operators]
    if shape := next(filter(None, shapes), None):
        size = max(shape)
    else:
        # A regular operator has an entry in its first row, so its triplets show their base.
        first = min(1, *(int(data[leaf].indices.min()) for leaf in operators))
        size = max(max(data[leaf].extent(_either(leaf.base, first))) for leaf in operators)
    data = {leaf: _dense_if_meant(leaf, item, size) for leaf, item in data.items()}

    undeclared = [t for leaf, t in data.items() if isinstance(t, Triplets) and leaf.base is None]
    common = None
    if any(triplets.indices.min() == 0 for triplets in undeclared):
        common = 0
    elif any(triplets.indices.max() >= size for triplets in undeclared):
        common = 1
    matrices = {}
    for leaf, item in data.items():
        try:
            if isinstance(item, Pairs):
                matrices[leaf] = _vector_if_meant(item.grid, size, leaf.base, common)
            else:
                matrices[leaf] = _matrix(leaf, item, size, axes[leaf], _either(leaf.base, common))
        except FileFormatError as error:
            raise FileFormatError(f"{leaf.label}: {error}") from None
    return size, matrices, numbering


def _either(given: int | None, otherwise: _Default) -> int | _Default:
    return otherwise if given is None else given


def _dense_if_meant(leaf: Source, item: Matrix | Triplets, size: int | None) -> Matrix | Triplets:
    """Choose between two readings of a text whose first two columns are whole numbers."""
    if not isinstance(item, Triplets) or item.as_dense is None or leaf.base is not None:
        return item
    rows, columns = item.as_dense.shape
    if leaf.shape:
        return as_matrix(item.as_dense) if leaf.shape == (rows, columns) else item
    if not (rows == columns if size is None else size in (rows, columns)):
        return item
    if size is not None and leaf.place.startswith("operator"):
        return item
    # Triplets list no zero, but for a last one that gives the size, and no position past the end.
    if not item.values[:-1].all() or (size is not None and np.max(item.indices) > size):
        return as_matrix(item.as_dense)
    raise FileFormatError(
        f"{leaf.label} is ambiguous: a dense {describe_shape((rows, columns))} matrix, or lines of "
        'row, column and value. Add layout = "dense" or layout = "triplets".'
    )


def _vector_if_meant(grid: Matrix, size: int, base: int | None, common: int | None) -> Matrix:
    """Lines of index and value, unless the two columns are two loads, or those of two unknowns."""
    if size <= 2 or (len(grid) == size and (grid[0, 0] > 1 or (np.diff(grid[:, 0]) != 1).any())):
        return grid
    pairs = without_hypre_limits(grid, size)
    indices = pairs[:, 0].real.astype(np.int64)
    if base is None:
        base = 0 if indices.min() == 0 else 1 if indices.max() >= size else common
    if base is None:
        raise FileFormatError(_NO_BASE)
    places = np.column_stack([indices, np.full(len(indices), base)])
    return Triplets(places, pairs[:, 1], None, None).matrix(base, (size, 1))


def _matrix(
    leaf: Source, item: Matrix | Triplets, size: int, axes: tuple[int, ...], base: int | None
) -> Matrix:
    if not isinstance(item, Triplets):
        if leaf.shape not in (None, item.shape):
            raise FileFormatError(f"it is {describe_shape(item.shape)}, unlike its 'shape'.")
        return item
    if base is None:
        raise FileFormatError(_NO_BASE)
    rows, columns = item.extent(base)
    if len(axes) == 1 and min(rows, columns) == 1 < max(rows, columns) == (columns, rows)[axes[0]]:
        axes = (1 - axes[0],)  # a vector that lies the other way
    padded = size if 0 in axes else rows, size if 1 in axes else columns
    if job_of(Path(leaf.file or "")) and leaf.shape is None and rows < size:
        warn(
            f"{leaf.label} has {rows:,} of the {size:,} unknowns, which are taken to be the first "
            "ones. If it is a part of the mesh, put its job's .dof file beside it.",
            InputWarning,
        )
    return item.matrix(base, leaf.shape or item.shape or padded)
