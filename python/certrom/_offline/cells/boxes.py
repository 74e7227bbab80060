"""The parts of the ranges, and the model that their cells make together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from certrom._model.data import Cell, ModelData
from certrom._model.parameters import ParameterSpace
from certrom._offline.projection.subspaces import without_whole
from certrom._typing import Reals

MAX_DEPTH = 40


class Turn(NamedTuple):
    """One side of a cut."""

    axis: int
    threshold: float
    is_above: bool


@dataclass(frozen=True, eq=False)
class Box:
    """Some ranges, the cuts that lead to them, and their share of the whole."""

    space: ParameterSpace
    path: tuple[Turn, ...] = ()
    share: float = 1.0

    def can_cut(self, axis: int) -> bool:
        space = self.space
        return len(self.path) < MAX_DEPTH and bool(
            space.low[axis] < space.middle[axis] < space.high[axis]
        )

    def halves(self, axis: int) -> list[Box]:
        name, threshold = self.space.names[axis], float(self.space.middle[axis])
        return [
            Box(
                ParameterSpace({**self.space.ranges, name: part}),
                (*self.path, Turn(axis, threshold, bool(side))),
                self.share / 2,
            )
            for side, part in enumerate(self.space.ranges[name].halves())
        ]

    def generator(self, seed: int, attempt: int) -> np.random.Generator:
        """Draws that depend on the box, and not on the order in which boxes are treated."""
        sides = [int(turn.is_above) for turn in self.path]
        return np.random.default_rng([seed, attempt, len(sides), *sides])

    def sample(self, count: int, rng: np.random.Generator) -> Reals:
        """Points that crowd towards the faces, where the errors of a local model peak."""
        units = 0.5 + 0.53 * np.cos(np.pi * rng.random((count, len(self.space))))
        return self.space.likely(np.clip(units, 0, 1), rng)


def joined(shared: ModelData, cells: Mapping[Box, Cell]) -> ModelData:
    """The model with these cells, whose boxes must tile the ranges, in their order."""
    boxes = list(cells)
    cuts: list[list[float]] = []

    def node(members: list[int], depth: int) -> int:
        if len(members) == 1:
            return -1 - members[0]
        index, turns = len(cuts), {i: boxes[i].path[depth] for i in members}
        cuts.append([turns[members[0]].axis, turns[members[0]].threshold])
        for side in (False, True):
            child = node([i for i in members if turns[i].is_above == side], depth + 1)
            cuts[index].append(child)
        return index

    node(list(range(len(boxes))), 0)
    parts = [
        Cell(c.description | {"share": box.share}, without_whole(c).tensors)
        for box, c in cells.items()
    ]
    return replace(shared, cells=tuple(parts), cuts=cuts)


def byte_count(cell: Cell) -> int:
    return sum(tensor.nbytes for tensor in without_whole(cell).tensors.values())
