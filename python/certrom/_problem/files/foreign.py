"""Formats that certrom does not read: their names, and how to convert them."""

from __future__ import annotations

import re
from collections.abc import Sequence

from certrom._errors import FileFormatError

_PETSC = (
    "a PETSc binary file",
    "Write it with -mat_view :A.mtx:ascii_matrixmarket, or read it with PETSc's PetscBinaryIO "
    "and save it with scipy.sparse.save_npz.",
)
_ANSYS = (
    "an Ansys binary file (.full)",
    "In Mechanical APDL, run *SMAT,K,D,IMPORT,FULL,file.full,STIFF and *EXPORT,K,MMF,K.mtx.",
)
_UNPACK = "Unpack it first; only gzip and bzip2 are read as they are."
_SAVE_CSV = "Save the sheet as CSV."
_ABAQUS = (
    "Export it with *MATRIX OUTPUT, STIFFNESS, FORMAT=COORDINATE, which writes row, column, value."
)
WORKBOOK = ("a workbook (.xlsx or .ods)", _SAVE_CSV)

_BINARY = {
    rb"(\0{4})?\0\x12\x7b[\x4e\x50]": _PETSC,
    rb"\x64\0\0\0\0\0\0[\0\x80]": _ANSYS,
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
_ABAQUS_ENTRY = re.compile(r"\s*-?\d+,\s*\d+,\s*-?\d+,\s*\d+,\s*-?\d\.\d+[eE][+-]\d+\s*")
_FORTRAN_FORMAT = re.compile(r"\s*\(\s*(\d+P,?)?\d*[IEDFG]\d+(\.\d+)?(E\d)?\s*\)", re.IGNORECASE)


def refusal(name: str, advice: str) -> FileFormatError:
    return FileFormatError(f"it is {name}, which certrom does not read. {advice}")


def refuse_foreign_bytes(head: bytes) -> None:
    """Raise if a file's first bytes are those of a known other format."""
    for pattern, (name, advice) in _BINARY.items():
        if re.match(pattern, head, re.DOTALL):
            raise refusal(name, advice)


def refuse_foreign_text(top: Sequence[str]) -> None:
    """Raise if a file's first lines are those of a known other format."""
    lines = [line[:200] for line in top if line.strip()]
    if any(_FORTRAN_FORMAT.match(line) for line in top[2:4]):
        raise refusal(
            "a Harwell-Boeing or Rutherford-Boeing file",
            "Read it with SuiteSparse's RBread and save a MAT-file, or export Matrix Market "
            "instead (in Ansys: *EXPORT with MMF in place of HBMAT).",
        )
    if any(line.upper().startswith(("*USER ELEMENT", "*MATRIX")) for line in lines):
        raise refusal("an Abaqus substructure or keyword file, not Matrix Market", _ABAQUS)
    if lines and all(map(_ABAQUS_ENTRY.fullmatch, lines)):
        raise refusal("an Abaqus matrix (node, dof, node, dof, value), not Matrix Market", _ABAQUS)
    if any(line.startswith("DMIG") for line in lines):
        raise refusal(
            "a Nastran DMIG file", "Read it with pyNastran, and save it with scipy.io.mmwrite."
        )
