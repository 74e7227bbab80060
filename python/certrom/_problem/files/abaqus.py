"""Abaqus's .mtx files: lists of node, dof, node, dof, value; and substructures."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from certrom._errors import FileFormatError
from certrom._problem.files.entries import completed
from certrom._problem.files.grid import PADDING, is_filler, read_grid, read_words, words_of
from certrom._problem.files.limits import as_matrix
from certrom._problem.files.nodes import DIRECTIONS, MAX_NODE, AtNodes, unknowns_of

_ENTRY = re.compile(r"\s*-?\d+,\s*\d+,\s*-?\d+,\s*\d+,\s*-?\d\.\d+[eE][+-]\d+\s*")


def is_list(top: Sequence[str]) -> bool:
    """Whether the lines are exactly as Abaqus writes them."""
    lines = [line[:200] for line in top if line.strip()]
    return bool(lines) and all(map(_ENTRY.fullmatch, lines))


def is_saved_list(grid: NDArray[Any]) -> bool:
    """Whether a table, as another program has saved it, can be nothing but such a list."""
    if grid.shape[1] != 5 or len(grid) < 3 or np.iscomplexobj(grid):
        return False
    nodes, dofs = grid[:, 0:4:2], grid[:, 1:4:2]
    if not ((nodes != 0) & (abs(nodes) < MAX_NODE) & (dofs >= 1) & (dofs < DIRECTIONS)).all():
        return False
    if (grid[:, :4] % 1).any():
        return False
    keys = unknowns_of(nodes, dofs)
    has_diagonal = np.isin(keys, keys[keys[:, 0] == keys[:, 1]]).all()
    return bool(has_diagonal) and len(np.unique(keys, axis=0)) == len(keys)


def read_list(lines: Iterator[str], decimal: str | None) -> AtNodes:
    return from_list(read_grid(lines, skipped=0, width=5, decimal=decimal))


def from_list(grid: NDArray[Any]) -> AtNodes:
    keys = unknowns_of(grid[:, 0:4:2].real, grid[:, 1:4:2].real)
    unknowns, at = np.unique(keys.T, return_inverse=True)
    entries = sp.coo_array((grid[:, 4], tuple(at.reshape(2, -1))), shape=(len(unknowns),) * 2)
    return AtNodes(completed(as_matrix(entries)), unknowns)


def is_substructure(top: Sequence[str]) -> bool:
    return any(
        line.lstrip(PADDING).upper().startswith(("*USER ELEMENT", "*MATRIX")) for line in top
    )


def read_substructure(lines: Iterator[str], decimal: str | None) -> dict[str, AtNodes]:
    """Its matrices, by their types."""
    nodes: list[str] = []
    dofs: list[list[str]] = []
    blocks: dict[str, list[str]] = {}
    section, count = "", None
    for line in lines:
        text, words = line.strip(PADDING).upper(), words_of(line)
        if text.startswith("**"):  # a comment, though the nodes are listed in those
            numbers = words_of(text[2:])
            if section == "element" and not dofs and all(map(_is_node, numbers)):
                nodes += numbers
        elif text.startswith("*USER ELEMENT"):
            if count is not None:
                raise FileFormatError("it has several elements. Export them with *MATRIX GENERATE.")
            found = re.search(r"NODES\s*=\s*([0-9]{1,9})", text)
            section, count = "element", int(found[1]) if found else 0
        elif found := re.match(r"\*MATRIX\W+TYPE\s*=\s*([A-Z ]*[A-Z])", text):
            if (section := found[1].lower()) in blocks:
                raise FileFormatError(f"it has two matrices of the type {section}.")
            blocks[section] = []
        elif text.startswith("*"):
            section = ""
        elif is_filler(line):
            continue
        elif section == "element":
            dofs.append(words)
        elif section:
            blocks[section] += words
    if not (blocks and dofs and len(nodes) == count):
        raise FileFormatError(
            "it needs *USER ELEMENT, with the lists of its nodes and dofs, and a *MATRIX. Write it "
            "with *SUBSTRUCTURE MATRIX OUTPUT, OUTPUT FILE=USER DEFINED."
        )
    unknowns = _unknowns(nodes, dofs, most=min(map(len, blocks.values())))
    return {
        name: AtNodes(_square(read_words(words, decimal), len(unknowns), name), unknowns)
        for name, words in blocks.items()
    }


def _is_node(word: str) -> bool:
    return bool(re.fullmatch(r"-?[0-9]{1,12}", word))


def _unknowns(nodes: list[str], dofs: list[list[str]], most: int) -> NDArray[np.int64]:
    """The first line gives the dofs of the nodes; a later one, those from some position on."""
    if not all(line and all(map(_is_node, line)) for line in dofs):
        raise FileFormatError("its dofs must be whole numbers.")
    changes = {1: dofs[0]} | {int(line[0]): line[1:] for line in dofs[1:]}
    pairs: list[tuple[int, int]] = []
    current = dofs[0]
    for position, node in enumerate(nodes, 1):
        current = changes.get(position, current)
        pairs += [(int(node), int(dof)) for dof in current]
        if len(pairs) > most:
            raise FileFormatError("a matrix has fewer entries than unknowns. It may be cut short.")
    return unknowns_of(*np.reshape(pairs, (-1, 2)).T)


def _square(values: NDArray[Any], size: int, name: str) -> Any:
    """From its columns: whole, or each down to the diagonal."""
    if len(values) == size * size:
        return as_matrix(values.reshape(size, size).T)
    if len(values) != size * (size + 1) // 2:
        raise FileFormatError(
            f"its {name} has {len(values):,} entries, which fill neither a triangle nor a square "
            f"of {size:,} unknowns. It may be cut short."
        )
    matrix = np.zeros((size, size))
    matrix[np.tril_indices(size)] = matrix.T[np.tril_indices(size)] = values
    return as_matrix(matrix)
