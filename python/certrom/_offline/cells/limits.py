"""How many cells a model may have, and the means to make them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from certrom._errors import InputError, InputTypeError
from certrom._offline.cells.boxes import Box
from certrom._offline.greedy.limits import is_past
from certrom._offline.greedy.progress import Progress
from certrom._offline.inputs import as_count, is_count
from certrom._typing import ExecutorLike

#: The part of a point's time that no basis changes, in multiply-adds.
OVERHEAD = 4000
_AUTO_CELLS = 1024
_AUTO_BYTES = 64e6


@dataclass(frozen=True)
class CellLimits:
    """How many cells there may be, None for "auto", and the means to make them."""

    cells: int | None
    seed: int
    progress: Progress
    executor: ExecutorLike | None = None
    deadline: float | None = None
    tune: bool = False

    @property
    def is_late(self) -> bool:
        return is_past(self.deadline)

    def batches(self, boxes: list[Box]) -> Iterator[list[Box]]:
        """Few enough at a time to show progress, and enough to keep an executor busy."""
        step = 1 if self.executor is None else 32 + len(boxes) // 4
        return (boxes[start : start + step] for start in range(0, len(boxes), step))

    @property
    def most_cells(self) -> int:
        return self.cells or _AUTO_CELLS

    def spare_cells(self, count: int, size: float) -> int:
        """How many cuts may follow those that made `count` cells of `size` bytes in all."""
        if self.is_late:
            return 0
        if self.cells is not None:
            return self.cells - count
        return min(_AUTO_CELLS, int(count * _AUTO_BYTES / max(size, 1))) - count


def read_cells(cells: object) -> int | None:
    if isinstance(cells, str) and cells == "auto":
        return None
    if not is_count(cells):
        kind = InputError if isinstance(cells, str) else InputTypeError
        raise kind(f"cells must be a positive integer or 'auto', not {cells!r:.80}.")
    return as_count(cells, "cells", least=1)
