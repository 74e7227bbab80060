"""Recognises a matrix file by its content, and hands it to its reader."""

from __future__ import annotations

import bz2
import gzip
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, TypeAlias

from certrom._errors import FileFormatError, MissingDependencyError
from certrom._problem.files import abaqus, calculix, printouts
from certrom._problem.files.arrays import choose_variable, damage_reported, read_npy, read_npz
from certrom._problem.files.boeing import is_boeing, read_boeing
from certrom._problem.files.foreign import refuse_foreign_bytes, refuse_foreign_text
from certrom._problem.files.isolated import read_isolated
from certrom._problem.files.limits import MAX_LINE, Matrix, check_expansion, expansion_limit
from certrom._problem.files.market import find_banner, read_market
from certrom._problem.files.matlab import matlab_version
from certrom._problem.files.nodes import AtNodes
from certrom._problem.files.petsc import is_petsc, read_petsc
from certrom._problem.files.plain import Pairs, Triplets, from_grid, read_plain
from certrom._problem.files.vendors import vendor_of
from certrom._text.decoding import read_lines

Content: TypeAlias = Matrix | Triplets | Pairs | AtNodes

_HEAD_BYTES = 1024
_TOP_LINES = 100
#: A test of the first lines, and a reader of all of them: to a matrix, or to several by name.
_TEXTS: dict[str, tuple[Callable[[Sequence[str]], bool], Callable[..., Any]]] = {
    "Abaqus substructure": (abaqus.is_substructure, abaqus.read_substructure),
    "Abaqus matrix": (abaqus.is_list, abaqus.read_list),
    "Harwell-Boeing or Rutherford-Boeing": (is_boeing, read_boeing),
    "FreeFEM matrix": (printouts.is_freefem, printouts.read_freefem),
    "FreeFEM vector": (printouts.is_freefem_vector, printouts.read_freefem_vector),
    "hypre IJ": (printouts.is_hypre, printouts.read_hypre),
    "PETSc MATLAB script": (printouts.is_petsc_script, printouts.read_petsc_script),
}


def read_matrices(
    path: Path,
    variables: Sequence[str | None] = (None,),
    *,
    layout: str | None = None,
    decimal: str | None = None,
    completes: bool = True,
    takes_first: bool = True,
) -> list[Content]:
    """One matrix for each of ``variables``; None stands for a file's only matrix.

    Args:
        layout, decimal: Settle what a text file leaves open.
        completes: Mirror a file that only its name shows to hold one triangle.
        takes_first: None also stands for the operator that leads a solver's file of several.
    """
    limit = expansion_limit(path.stat().st_size)
    is_calculix = layout != "dense" and calculix.job_of(path) is not None
    try:
        with _unpacked(path, limit) as source, source.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
            stream.seek(0)
            if version := matlab_version(head):
                return list(read_isolated(source, version, variables, limit).values())
            if head.startswith((b"PK\3\4", b"PK\5\6")):
                return read_npz(stream, variables, limit)
            if head.startswith(b"MATLAB ") and b"MAT-file" in head[:30]:
                raise FileFormatError("it is a MATLAB file with a damaged header. Copy it again.")
            refuse_foreign_bytes(head)
            if vendor := vendor_of(head):
                with _read_as(vendor):
                    found = read_isolated(source, vendor, (), limit)
            elif is_petsc(head):
                with _read_as("PETSc binary"):
                    found = read_petsc(stream.read())
            elif head.startswith(b"\x93NUMPY"):
                found = read_npy(stream, source.stat().st_size)
            else:
                found = read_text(stream, layout=layout, decimal=decimal)
            if is_calculix and isinstance(found, Triplets):
                found = calculix.from_triplets(found, path, completes)
            return [_chosen(found, variable, takes_first) for variable in variables]
    except (FileFormatError, MissingDependencyError) as error:
        raise type(error)(f"{path}: {error}") from None


def read_text(stream: IO[bytes], *, layout: str | None = None, decimal: str | None = None) -> Any:
    """A matrix in any of the text formats, or several by name."""
    lines = read_lines(stream, max_line=MAX_LINE)
    top = list(islice(lines, _TOP_LINES))
    if (banner := find_banner(top)) is not None:
        return read_market(chain(top[banner:], lines), skipped=banner, decimal=decimal)
    if layout is None:
        refuse_foreign_text(top)
        for name, (is_such, read) in _TEXTS.items():
            if is_such(top):
                with _read_as(name):
                    return read(chain(top, lines), decimal)
    grid, layout = read_plain(top, lines, layout=layout, decimal=decimal)
    if layout is None and abaqus.is_saved_list(grid):
        return abaqus.from_list(grid)
    return from_grid(grid, layout)


@contextmanager
def _read_as(name: str) -> Iterator[None]:
    try:
        yield
    except (FileFormatError, MissingDependencyError) as error:
        raise type(error)(f"in the format {name}: {error}") from None


def _chosen(found: Any, variable: str | None, takes_first: bool) -> Content:
    if not isinstance(found, Mapping):
        if variable:
            raise FileFormatError("it holds one matrix, without a name. Remove 'variable'.")
        return found
    first = next(iter(found), None)
    if variable is None and takes_first and first in ("matrix", "stiffness"):
        return found[first]
    if variable is None and list(found) == ["stiffness"]:
        raise FileFormatError("it holds only a stiffness. Export the mass or the load as well.")
    return found[choose_variable(variable, list(found))]


@contextmanager
def _unpacked(path: Path, limit: int) -> Iterator[Path]:
    """The file itself, or a temporary copy of what gzip or bzip2 has packed."""
    with path.open("rb") as stream:
        head = stream.read(4)
    if not re.match(rb"\x1f\x8b|BZh[1-9]", head):
        yield path
        return
    name, reader = ("bzip2", bz2.BZ2File) if head.startswith(b"B") else ("gzip", gzip.GzipFile)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "unpacked")
        with reader(path) as packed, copy.open("wb") as target:
            while True:
                with damage_reported(name):
                    chunk = packed.read(1 << 20)
                if not chunk:
                    break
                target.write(chunk)
                check_expansion(target.tell(), limit)
        yield copy
