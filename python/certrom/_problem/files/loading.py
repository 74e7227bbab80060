"""Reads the files that sources name, each once."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from certrom._errors import FileFormatError
from certrom._problem.files.matrices import Content, read_matrices
from certrom._problem.files.sources import Source
from certrom._text.decoding import excerpt


def load(leaves: Sequence[Source], folders: Sequence[Path]) -> dict[Source, Content]:
    """What each leaf holds. A file is looked for in each of ``folders`` in turn."""
    loaded: dict[Source, Content] = {}
    requests: dict[tuple[Path, str | None, str | None, bool], list[Source]] = {}
    for leaf in leaves:
        if leaf.file is None:
            loaded[leaf] = leaf.values
        else:
            path = _locate(leaf.file, leaf.place, folders)
            key = path, leaf.layout, leaf.decimal, leaf.mirror in (None, "symmetric")
            requests.setdefault(key, []).append(leaf)
    for (path, layout, decimal, completes), sources in requests.items():
        variables = list(dict.fromkeys(source.variable for source in sources))
        unnamed = (source.place for source in sources if source.variable is None)
        matrices = read_matrices(
            path,
            variables,
            layout=layout,
            decimal=decimal,
            completes=completes,
            takes_first=not any(place.startswith(("rhs", "mass")) for place in unnamed),
        )
        by_variable = dict(zip(variables, matrices, strict=True))
        loaded |= {source: by_variable[source.variable] for source in sources}
    return loaded


def _locate(name: str, place: str, folders: Sequence[Path]) -> Path:
    """Find a file, also when its name was written on Windows: with backslashes, in any case."""
    relative = Path(os.path.expanduser(name.replace("\\", "/")))
    for folder in folders:
        path = folder / relative
        if not os.path.exists(path) and os.path.isdir(path.parent):
            alike = [
                entry for entry in os.listdir(path.parent) if entry.lower() == path.name.lower()
            ]
            path = path.parent / alike[0] if len(alike) == 1 else path
        if os.path.isfile(path):
            return path
        if os.path.exists(path):
            raise FileFormatError(f"{place} names {path}, which is a folder or a device.")
    hint = "If the data lie elsewhere, give their folder (--data, data=, or CERTROM_DATA)."
    if not name.isprintable():
        hint = "Write a path with / or between single quotation marks."
    raise FileFormatError(
        f"{place} names the file {excerpt(name, 200)}, which is not in "
        f"{' or '.join(str(folder.resolve()) for folder in folders)}. {hint}"
    )
