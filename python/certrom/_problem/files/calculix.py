"""What CalculiX's SOLVER=MATRIXSTORAGE writes: triplets of one triangle, and a list of unknowns.

Nothing in the text sets these files apart, so they are known by their extensions.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from certrom._errors import FileFormatError
from certrom._problem.files.entries import completed
from certrom._problem.files.grid import PADDING, is_filler
from certrom._problem.files.limits import MAX_LINE, as_matrix
from certrom._problem.files.nodes import AtNodes, unknowns_of
from certrom._problem.files.plain import Triplets
from certrom._text.decoding import excerpt, read_lines

_NAME = re.compile(r"(.+)\.(sti|mas|con|sph)(\.gz|\.bz2)?", re.IGNORECASE)
_UNKNOWN = re.compile(r"([0-9]{1,12})[.,]([0-9]{1,3})")


def job_of(path: Path) -> str | None:
    match = _NAME.fullmatch(path.name)
    return match[1] if match else None


def from_triplets(triplets: Triplets, path: Path, completes: bool) -> Triplets | AtNodes:
    """The matrix, at its nodes if the job's .dof file lies beside it."""
    complete = completed if completes else as_matrix
    lists = (path.with_name(f"{job_of(path)}.{end}") for end in ("dof", "DOF"))
    if (listing := next(filter(Path.is_file, lists), None)) is None:
        whole = complete(triplets.matrix(0, (max(triplets.extent(0)),) * 2))
        indices = np.column_stack([whole.row, whole.col]).astype(np.int64)
        return Triplets(indices, whole.data, triplets.shape, None)
    try:
        unknowns = _read_unknowns(listing)
        if (last := max(triplets.extent(1))) < len(unknowns):
            raise FileFormatError(
                f"it ends at unknown {last:,} of {len(unknowns):,}. It may be cut short, or be of "
                "another job."
            )
        return AtNodes(complete(triplets.matrix(1, (len(unknowns),) * 2)), unknowns)
    except FileFormatError as error:
        raise FileFormatError(f"with CalculiX's {listing.name}, {error}") from None


def _read_unknowns(path: Path) -> np.typing.NDArray[np.int64]:
    pairs = []
    with path.open("rb") as stream:
        for number, line in enumerate(read_lines(stream, max_line=MAX_LINE), 1):
            if match := _UNKNOWN.fullmatch(line.strip().strip(PADDING)):
                pairs.append((int(match[1]), int(match[2])))
            elif not is_filler(line):
                raise FileFormatError(
                    f"line {number} should be node.direction, but it is {excerpt(line)}."
                )
    return unknowns_of(*np.reshape(pairs, (-1, 2)).T)
