"""Writes a file completely or not at all."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from certrom._errors import InputError, InputTypeError


def as_path(path: str | os.PathLike[str]) -> str:
    """The string form of a user's path."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise InputTypeError(f"path must be a string or a Path, not {type(path).__name__}.")
    text = os.fsdecode(path)
    if "\0" in text:
        raise InputError(f"path must not contain a null character, but it is {text!r}.")
    return text


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Give a binary file that takes the place of ``path`` only if the block ends without error.

    A symbolic link is followed, and a file that is replaced keeps its permissions. A device or
    a pipe cannot be replaced, and is written directly.
    """
    path = as_path(path)
    try:
        mode = os.stat(path).st_mode
    except FileNotFoundError:
        mode = None
    if not os.path.basename(path) or (mode is not None and not stat.S_ISREG(mode)):
        with open(path, "wb") as file:  # raises the fitting error for a folder
            yield file
        return
    target = os.path.realpath(path)
    folder = os.path.dirname(target)
    temporary = os.path.join(folder, f".certrom-{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            if mode is not None:
                with suppress(OSError):  # some file systems have no permissions
                    os.chmod(temporary, stat.S_IMODE(mode))
            yield file
            if not file.closed:
                file.flush()
                os.fsync(file.fileno())
        os.replace(temporary, target)
    except BaseException as error:
        with suppress(OSError):
            os.unlink(temporary)
        if isinstance(error, OSError) and error.filename == temporary:
            raise OSError(error.errno, error.strerror, path) from None
        raise
    _sync_folder(folder)


def _sync_folder(folder: str) -> None:
    """Make the new name survive a power cut, where the system can open a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
