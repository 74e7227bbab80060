"""Formats that certrom does not read: their names, and how to convert them."""

from __future__ import annotations

import re
from collections.abc import Sequence

from certrom._errors import FileFormatError

_UNPACK = "Unpack it first; only gzip and bzip2 are read as they are."
_SAVE_CSV = "Save the sheet as CSV."
WORKBOOK = ("a workbook (.xlsx or .ods)", _SAVE_CSV)

_BINARY = {
    rb"\x89HDF\r\n": (
        "an HDF5 file that is not a MAT-file",
        "Read it with h5py, and save it with numpy.save or scipy.sparse.save_npz.",
    ),
    rb"\x80[\x02-\x05]": (
        "a Python pickle, which could run code",
        "Save the matrix with numpy.save or scipy.sparse.save_npz.",
    ),
    rb"\xd0\xcf\x11\xe0": ("an Excel workbook (.xls)", _SAVE_CSV),
    rb"\xfd7zXZ": ("an xz archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", _UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb".{257}ustar": ("a tar archive", _UNPACK),
    rb"Octave-1-|# Created by Octave": ("in Octave's own format", "Save it with save -v7."),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the data with git lfs pull."),
    rb"(?i:\s*<(!doctype html|html))": ("a web page", "Download the raw file instead."),
}


def refusal(name: str, advice: str) -> FileFormatError:
    return FileFormatError(f"it is {name}, which certrom does not read. {advice}")


def refuse_foreign_bytes(head: bytes) -> None:
    """Raise if a file's first bytes are those of a known other format."""
    for pattern, (name, advice) in _BINARY.items():
        if re.match(pattern, head, re.DOTALL):
            raise refusal(name, advice)


def refuse_foreign_text(top: Sequence[str]) -> None:
    """Raise if a file's first lines are those of a known other format."""
    if any(line.startswith("DMIG") for line in top):
        raise refusal(
            "a Nastran DMIG file", "Read it with pyNastran, and save it with scipy.io.mmwrite."
        )
