"""NumPy's .npy and .npz files, and SciPy's sparse .npz. Nothing is ever unpickled."""

from __future__ import annotations

import math
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy
from numpy.typing import NDArray

from certrom._errors import CertromError, FileFormatError
from certrom._problem.files.foreign import WORKBOOK, refusal
from certrom._problem.files.limits import Matrix, as_matrix, check_expansion, check_shape
from certrom._text.decoding import choices, excerpt


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Report whatever another package's reader raises or warns of as a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except CertromError:
        raise
    except Exception as error:
        cause = str(error)[:200] or type(error).__name__
        raise FileFormatError(f"it is a damaged {kind} file ({cause}). Save it again.") from None


def read_npy(stream: IO[bytes], size: int) -> Matrix:
    with damage_reported("NumPy"):
        return as_matrix(_read_array(stream, size))


def read_npz(stream: IO[bytes], variables: Sequence[str | None], limit: int) -> list[Matrix]:
    """Read arrays by name. The parts of a sparse matrix are members ``name/data`` and so on."""
    with damage_reported("NumPy"), zipfile.ZipFile(stream) as archive:
        members = {
            info.filename.removesuffix(".npy"): info
            for info in archive.infolist()
            if info.filename.endswith(".npy")
        }
        if not members:
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                raise refusal(*WORKBOOK)
            raise refusal("a ZIP archive without NumPy arrays", "Unpack it first.")
        check_expansion(sum(info.file_size for info in members.values()), limit)
        return [_read_variable(_Members(archive, members), variable) for variable in variables]


def write_npz(stream: IO[bytes], matrices: Mapping[str, Any]) -> None:
    """Write dense and sparse matrices into one file that ``read_npz`` reads."""
    arrays: dict[str, Any] = {}
    for name, matrix in matrices.items():
        if sp.issparse(matrix):
            entries = sp.coo_array(matrix)
            parts = {key: getattr(entries, key) for key in ("shape", "row", "col", "data")}
            arrays |= {f"{name}/{key}": part for key, part in (parts | {"format": "coo"}).items()}
        else:
            arrays[name] = matrix
    np.savez(stream, **arrays)


def choose_variable(variable: str | None, names: Sequence[str]) -> str:
    """The name asked for, in the file's letter case; or the only one, if none was asked for."""
    if variable in names:
        return str(variable)
    alike = [name for name in names if variable is None or name.lower() == variable.lower()]
    if len(alike) == 1:
        return alike[0]
    if variable is None:
        raise FileFormatError(f'name one of its variables: variable = "...". {choices("", names)}')
    raise FileFormatError(f"it has no variable {excerpt(variable)}. {choices(variable, names)}")


class _Members:
    def __init__(self, archive: zipfile.ZipFile, members: dict[str, zipfile.ZipInfo]) -> None:
        self._archive, self.names = archive, members

    def __getitem__(self, name: str) -> NDArray[Any]:
        with self._archive.open(self.names[name]) as stream:
            return _read_array(stream, self.names[name].file_size)


def _read_array(stream: IO[bytes], size: int) -> NDArray[Any]:
    first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, fortran_order, dtype = read_header(stream)
    if dtype.hasobject:
        raise FileFormatError(
            "it holds pickled Python objects, which could run code. Save a sparse matrix with "
            "scipy.sparse.save_npz, and a dense one as an array of numbers."
        )
    length = math.prod(shape) * dtype.itemsize
    if not 0 <= length <= size - stream.tell():
        raise FileFormatError(f"it is too short for its array of shape {shape}.")
    return np.frombuffer(stream.read(length), dtype).reshape(shape, order="CF"[fortran_order])  # type: ignore[call-overload, no-any-return]


def _read_variable(members: _Members, variable: str | None) -> Matrix:
    if {"format", "shape", "data"} <= members.names.keys():
        if variable is not None:
            raise FileFormatError("it holds one sparse matrix, without a name. Remove 'variable'.")
        return _read_sparse(members, "")
    name = choose_variable(variable, list(dict.fromkeys(n.split("/")[0] for n in members.names)))
    return as_matrix(members[name]) if name in members.names else _read_sparse(members, name + "/")


def _read_sparse(members: _Members, prefix: str) -> Matrix:
    def integers(name: str) -> NDArray[np.int64]:
        return members[prefix + name].astype(np.int64, casting="same_kind")

    layout = str(members[prefix + "format"].astype(str))
    shape = tuple(integers("shape").tolist())
    check_shape(shape)
    data = members[prefix + "data"]
    data = data.astype(np.complex128 if data.dtype.kind == "c" else np.float64, casting="same_kind")
    parts: tuple[Any, ...]
    if layout in ("csr", "csc", "bsr"):
        parts = data, integers("indices"), integers("indptr")
    elif layout == "dia":
        parts = data, np.clip(integers("offsets"), -max(shape), max(shape))
    elif layout != "coo":
        raise FileFormatError(f"its sparse format {excerpt(layout)} is unknown.")
    elif prefix + "coords" in members.names:
        parts = data, tuple(integers("coords"))
    else:
        parts = data, (integers("row"), integers("col"))
    return as_matrix(getattr(sp, f"{layout}_array")(parts, shape=shape))
