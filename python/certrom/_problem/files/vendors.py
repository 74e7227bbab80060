"""Ansys's .full and Nastran's OP4 files, through the libraries that know them."""

from __future__ import annotations

import importlib
import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from certrom._errors import FileFormatError, MissingDependencyError
from certrom._problem.files.arrays import damage_reported
from certrom._problem.files.entries import mirrored
from certrom._problem.files.limits import Matrix, as_matrix
from certrom._problem.files.nodes import AtNodes, unknowns_of

VENDORS = ANSYS, NASTRAN = "Ansys .full", "Nastran OP4"
_BEGINNINGS = {
    rb"\x64\0\0\0\0\0\0[\0\x80]": ANSYS,
    # A Fortran record of four integers and a name, between two copies of its length.
    rb"(\x18\0\0\0|\0\0\0\x18).{16}[ -~]{8}\1|(\x30\0\0\0|\0\0\0\x30).{32}[ -~]{16}\2": NASTRAN,
    rb"([ 0-9-]{32}|[ 0-9-]{48})[A-Za-z][ -~]{7}\s*(1P,?)?[0-9][EDed][0-9]+\.[0-9]+": NASTRAN,
    rb"[ 0-9-]{31}[1-4][A-Za-z][ -~]{0,7}\r?\n[ 0-9]{24}\r?\n": NASTRAN,  # with no format given
}
_EXPORT = "in Mechanical APDL, run *SMAT,K,D,IMPORT,FULL,file.full,STIFF and *EXPORT,K,MMF,K.mtx."
_LIBRARIES = {
    ANSYS: ("ansys.mapdl.reader", f"pip install ansys-mapdl-reader. Or, {_EXPORT}"),
    NASTRAN: ("pyyeti.nastran.op4", "pip install pyyeti. Or convert it to Matrix Market."),
}


def vendor_of(head: bytes) -> str | None:
    return next((name for key, name in _BEGINNINGS.items() if re.match(key, head, re.DOTALL)), None)


def library_for(vendor: str) -> Any:
    module, advice = _LIBRARIES[vendor]
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingDependencyError(f"it needs another library: {advice}") from None


def read_vendor(path: Path, vendor: str) -> dict[str, Matrix | AtNodes]:
    """Read in this process, which a damaged file can crash: see ``isolated``."""
    library = library_for(vendor)
    with damage_reported(vendor):
        if vendor == ANSYS:
            return _read_full(library, path)
        names, matrices, *_ = library.load(str(path), into="list", sparse=True)
        return dict(zip(_told_apart(names), map(as_matrix, matrices), strict=True))


def _told_apart(names: list[str]) -> list[str]:
    """Superelements repeat a name: those become KAA.1, KAA.2 and so on."""
    return [
        name.upper() + (f".{names[: i + 1].count(name)}" if names.count(name) > 1 else "")
        for i, name in enumerate(names)
    ]


def _read_full(library: Any, path: Path) -> dict[str, Matrix | AtNodes]:
    try:
        file = library.read_binary(str(path))
        if file._header["ncefull"]:  # the library would leave them out
            raise ValueError("it has constraint equations")
        labels, stiffness, mass = file.load_km(sort=True)
    except Exception as error:  # unsymmetric and lumped matrices too
        cause = str(error).strip()[:200].rstrip(".")
        raise FileFormatError(f"its library cannot read it ({cause}). Instead, {_EXPORT}") from None
    keys = unknowns_of(labels[:, 0], labels[:, 1] + 1)
    is_free = ~np.isin(keys, unknowns_of(file.const[:, 0], file.const[:, 1] + 1))
    halves = {"stiffness": stiffness, "mass": mass}
    return {
        name: AtNodes(mirrored(sp.csr_array(half)[is_free][:, is_free], "symmetric"), keys[is_free])
        for name, half in halves.items()
        if half is not None
    }
