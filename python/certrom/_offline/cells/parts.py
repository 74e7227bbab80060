"""The reduced systems of a cell: its own and, in a randomized model, the richer one."""

from __future__ import annotations

from certrom._model.data import Cell
from certrom._model.layout import RICH


def parts_of(cell: Cell) -> dict[str, Cell]:
    """Each system as a cell, by the prefix of its tensors."""
    if "rich" not in cell.description["certificate"]:
        return {"": cell}
    own = {name: t for name, t in cell.tensors.items() if not name.startswith(RICH)}
    rich = {name[len(RICH) :]: t for name, t in cell.tensors.items() if name not in own}
    return {
        "": Cell(cell.description, own),
        RICH: Cell(cell.description["certificate"]["rich"], rich),
    }


def whole(parts: dict[str, Cell]) -> Cell:
    """The cell that `parts_of` would split into these."""
    if RICH not in parts:
        return parts[""]
    description = parts[""].description
    certificate = description["certificate"] | {"rich": parts[RICH].description}
    tensors = {prefix + n: t for prefix, part in parts.items() for n, t in part.tensors.items()}
    return Cell(description | {"certificate": certificate}, tensors)
