"""Writes a problem as a TOML file, with its matrices in one .npz file beside it."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from certrom._model.atomic import as_path, atomic_write
from certrom._model.ranges import Normal
from certrom._problem.files.arrays import write_npz
from certrom._problem.files.problem_file import NAMES, PRODUCTS, SUMS

if TYPE_CHECKING:
    from certrom._problem.definition import Definition


def write_problem_file(path: str | os.PathLike[str], definition: Definition) -> None:
    path = Path(as_path(path))
    store = path.parent / f"{path.stem}.matrices.npz"
    space = definition.space
    lines = []
    matrices: dict[str, Any] = {}

    def add(header: str, variable: str, matrix: object, *keys: str) -> None:
        matrices[variable] = matrix
        lines.extend(["", header, *keys, f"file = {_quoted(store.name)}"])
        lines.append(f"variable = {_quoted(variable)}")

    for key in NAMES:
        if names := getattr(definition, key):
            lines += [f"{key} = [{', '.join(map(_quoted, names))}]", ""]
    lines.append("[parameters]")
    for name, each in space.ranges.items():
        keys = f"low = {each.low!r}, high = {each.high!r}, scale = {_quoted(each.scale)}"
        if isinstance(each, Normal):
            keys = f"mean = {each.mean!r}, std = {each.std!r}"
        lines.append(f"{_key(name)} = {{ {keys} }}")
    if definition.reference is not None:
        values = zip(space.names, definition.reference.tolist(), strict=True)
        lines += ["", "[reference]", *(f"{_key(name)} = {value!r}" for name, value in values)]
    for role in SUMS:
        terms = getattr(definition, role)
        for i, coefficient in enumerate(terms.coefficients.expressions):
            settled = ['mirror = "none"'] * (role in ("operator", "mass"))
            weight = f"coefficient = {_quoted(coefficient)}"
            add(f"[[{role}]]", f"{role}_{i}", terms.terms[i], weight, *settled)
    for role in PRODUCTS:
        if getattr(definition, role) is not None:
            add(f"[{role}]", role, getattr(definition, role))

    # Nested, so that neither file is replaced until both are written.
    with atomic_write(path) as text, atomic_write(store) as arrays:
        text.write("\n".join([*lines, ""]).encode())
        text.flush()
        write_npz(arrays, matrices)


def _quoted(text: str) -> str:
    """A TOML string. What cannot be seen is escaped, since reading drops some of it."""
    escaped = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in escaped)


def _key(name: str) -> str:
    return name if re.fullmatch(r"\w+", name, re.ASCII) else _quoted(name)
