"""The same model on subspaces of its own spaces, from its tensors alone."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from certrom._model.data import Cell
from certrom._typing import Array

#: The spaces that the rows and the columns of each tensor run over. Other tensors depend on none.
AXES: dict[str, tuple[str | None, str | None]] = {
    "primal/matrix": ("primal", "primal"),
    "primal/load": ("primal", None),
    "primal/output": (None, "primal"),
    "dual/matrix": ("dual", "dual"),
    "dual/load": ("dual", None),
    "dual/coupling": ("dual", "primal"),
    "dual/output": (None, "dual"),
    "dual/range": (None, "dual"),
    "dual/gram": ("dual", "dual"),
    "directions/output": (None, "dual"),
    "residual/state": (None, "primal"),
    "floor/state": (None, "primal"),
    "floor/dual": ("dual", None),
    "rounding/output": (None, "primal"),
    "rounding/trial": (None, "primal"),
    "rounding/load": ("dual", None),
    "rounding/test": ("dual", None),
    "energy/states": ("states", "states"),
    "energy/state_columns": ("states", None),
    "energy/state_noise": (None, "states"),
    "energy/families": ("families", "families"),
    "energy/family_columns": ("families", None),
    "state/primal": (None, "primal"),
}


def space_names(cell: Cell) -> dict[str, str]:
    """The name in the cell's sizes of each space of `AXES`."""
    roles = dict(cell.description["roles"])
    return roles | {
        "states": "states" if "states" in cell.sizes else roles["primal"],
        "families": "families",
    }


def axes_of(cell: Cell) -> dict[str, tuple[str | None, str | None]]:
    if cell.description["projection"]["kind"] == "galerkin":
        return AXES | {"state/correction": (None, "dual")}
    return AXES


def fixed_rows(cell: Cell, staircase: str) -> int:
    """How many leading rows of "dual/range", or of "residual/state", the outputs or loads use."""
    is_shared = cell.description["certificate"].get("primal") in ("shared", "minimised")
    names = ["residual/targets"] if staircase == "dual/range" else []
    names += ["residual/load"] if is_shared or staircase != "dual/range" else []
    return max((cell.tensors[name].shape[1] for name in names if name in cell.tensors), default=0)


def leading(cell: Cell, sizes: Mapping[str, int]) -> Cell:
    """The cell as it was when its nested spaces had these sizes."""
    names, axes = space_names(cell), axes_of(cell)

    def cut(name: str, tensor: Array) -> Array:
        ends = [None if role is None else sizes[names[role]] for role in axes.get(name, ())]
        return tensor[(slice(None), *map(slice, ends))]

    tensors = {name: cut(name, tensor) for name, tensor in cell.tensors.items()}
    _drop_empty_rows(cell, tensors)
    return Cell(cell.description | {"sizes": dict(sizes)}, tensors)


def _drop_empty_rows(cell: Cell, tensors: dict[str, Array]) -> None:
    """Shorten the staircases, whose last steps belonged to the vectors that are gone."""

    def used(name: str) -> int:
        return int(np.flatnonzero(tensors[name].any(axis=(0, 2))).max(initial=-1)) + 1

    if "dual/range" in tensors:
        rows = max(used("dual/range"), fixed_rows(cell, "dual/range"))
        tensors["dual/range"] = tensors["dual/range"][:, :rows]
        if cell.description["projection"]["kind"] in ("least-squares", "saddle"):
            for name in {"residual/correction", "floor/correction", "state/correction"} & {
                *tensors
            }:
                tensors[name] = tensors[name][:, :, :rows]
    for name in {"residual/state", "residual/correction"} & {*tensors}:
        tensors[name] = tensors[name][:, : used(name)]
