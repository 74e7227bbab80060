"""Where the C library, its headers and the binary of the FMUs are installed."""

from __future__ import annotations

from pathlib import Path

from certrom import _core
from certrom._errors import MissingDependencyError


def installed(pattern: str) -> Path:
    """The file or folder that matches ``pattern`` in the tree that CMake installed."""
    # An editable install keeps the tree beside the extension, and not beside this file.
    root = Path(_core.__file__).resolve().parent / "_native"
    found = min(root.glob(pattern), default=None)
    if found is None:
        raise MissingDependencyError(f"{root / pattern} is missing. Install certrom again.")
    return found
