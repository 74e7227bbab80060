"""The same model on subspaces of its own spaces, from its tensors alone."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from certrom._errors import InputError
from certrom._model.choices import GENERAL_KINDS, SHARED_RANGE, Role
from certrom._model.data import Cell
from certrom._model.layout import RICH, TENSORS, WHOLE, Tensor
from certrom._typing import Array


def space_names(cell: Cell) -> dict[Role, str]:
    """The name in the cell's sizes of the space that plays each part."""
    roles = cell.description["roles"]
    states = "states" if "states" in cell.sizes else roles["primal"]
    return {**roles, "states": states, "families": "families"}


def axes_of(cell: Cell, name: str) -> tuple[Role | None, Role | None]:
    """The spaces that the rows and the columns of a tensor run over."""
    if name.startswith(RICH):  # those spaces are the richer model's own
        return None, None
    name = name.removeprefix(WHOLE)
    if name not in TENSORS:
        raise InputError(f"model holds the unknown tensor {name!r}. Upgrade certrom.")
    if name == Tensor.STATE_CORRECTION and cell.description["projection"]["kind"] == "galerkin":
        return None, "dual"
    return TENSORS[name].rows, TENSORS[name].columns


def without_whole(cell: Cell) -> Cell:
    """Without the tensors that only serve to make cells of it."""
    tensors = {name: t for name, t in cell.tensors.items() if not name.startswith(WHOLE)}
    return Cell(cell.description, tensors)


def fixed_rows(cell: Cell, staircase: Tensor) -> int:
    """How many leading rows of the dual range, or of the primal one, the outputs or loads use."""
    is_shared = cell.description["certificate"].get("primal") in SHARED_RANGE
    names = (
        [Tensor.RESIDUAL_TARGETS, Tensor.MODES_TARGETS] if staircase == Tensor.DUAL_RANGE else []
    )
    names += [Tensor.RESIDUAL_LOAD] if is_shared or staircase != Tensor.DUAL_RANGE else []
    return max((cell.tensors[name].shape[1] for name in names if name in cell.tensors), default=0)


def leading(cell: Cell, sizes: Mapping[str, int]) -> Cell:
    """The cell as it was when its nested spaces had these sizes."""
    names = space_names(cell)

    def cut(name: str, tensor: Array) -> Array:
        if not any(axes := axes_of(cell, name)):
            return tensor
        rows, columns = (None if role is None else sizes[names[role]] for role in axes)
        return tensor[:, :rows, :columns]

    tensors = {name: cut(name, tensor) for name, tensor in cell.tensors.items()}
    _drop_empty_rows(cell, tensors)
    return Cell(cell.description | {"sizes": dict(sizes)}, tensors)


def _drop_empty_rows(cell: Cell, tensors: dict[str, Array]) -> None:
    """Shorten the staircases, whose last steps belonged to the vectors that are gone."""

    def used(name: str) -> int:
        return int(np.flatnonzero(tensors[name].any(axis=(0, 2))).max(initial=-1)) + 1

    if Tensor.DUAL_RANGE in tensors:
        rows = max(used(Tensor.DUAL_RANGE), fixed_rows(cell, Tensor.DUAL_RANGE))
        tensors[Tensor.DUAL_RANGE] = tensors[Tensor.DUAL_RANGE][:, :rows]
        if cell.description["projection"]["kind"] in GENERAL_KINDS:
            corrections = (
                Tensor.RESIDUAL_CORRECTION,
                Tensor.FLOOR_CORRECTION,
                Tensor.STATE_CORRECTION,
            )
            for name in tensors.keys() & corrections:
                tensors[name] = tensors[name][:, :, :rows]
    for name in tensors.keys() & {Tensor.RESIDUAL_STATE, Tensor.RESIDUAL_CORRECTION}:
        tensors[name] = tensors[name][:, : used(name)]
