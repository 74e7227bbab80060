"""MAT-files, versions 4 to 7.3, and paths into their structs and cells."""

from __future__ import annotations

import re
import struct
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from certrom._errors import FileFormatError, MissingDependencyError
from certrom._problem.files.arrays import choose_variable, damage_reported
from certrom._problem.files.limits import Matrix, as_matrix, check_expansion, describe_shape
from certrom._text.decoding import excerpt

_STEP = re.compile(r"\.([^.{}()]+)|[{(]([0-9]{1,9})(?:,([0-9]{1,9}))?[})]")
_NUMERIC_CLASS = re.compile(r"double|single|logical|u?int\d+|")
_COMPRESSED = 15

# Opens one level of a variable: a dict (a struct), an object array (cells), or a matrix.
Opener = Callable[[Any], Any]


def matlab_version(head: bytes) -> str | None:
    """The version of the MAT-file that begins with ``head``: "4", "5" (to 7) or "7.3"."""
    if head[512:516] == b"\x89HDF":
        return "7.3"
    if head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return "5"
    for order in "<>" if len(head) > 20 else "":
        kind, _, _, imaginary, name_length = struct.unpack(order + "5I", head[:20])
        name = head[20 : 20 + name_length]
        if kind < 2000 and imaginary < 2 and re.fullmatch(rb"[ -~]+\0+", name):
            return "4"
    return None


def unpacked_size(path: Path) -> int:
    """The bytes that the variables of a version 5 file claim, without unpacking them."""
    total = 0
    with damage_reported("MATLAB"), path.open("rb") as stream:
        order = "<" if stream.read(128).endswith(b"IM") else ">"
        while len(tag := stream.read(8)) == 8:
            kind, size = struct.unpack(order + "2I", tag)
            end = stream.tell() + size
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(stream.read(min(size, 4096)), 8)
                size = struct.unpack(order + "2I", tag)[1]
            if end > path.stat().st_size:
                raise FileFormatError("it is a MATLAB file that is cut short. Copy it again.")
            total += size
            stream.seek(end)
    return total


def read_matlab(
    path: Path, version: str, variables: Sequence[str | None], limit: int
) -> list[Matrix]:
    """Read in this process, which a damaged file can crash: see ``isolated``."""
    with damage_reported("MATLAB"):
        if version == "7.3":
            return _read_hdf5(path, variables, limit)
        from scipy.io import loadmat

        with path.open("rb") as stream:
            names = [name for name in _names(stream) if name and not name.startswith("__")]
            wanted = {choose_variable(_steps(variable)[0], names) for variable in variables}
            loaded = loadmat(stream, variable_names=wanted)
        root = {name: loaded[name] for name in wanted}
        return [_follow(root, variable, _open_loaded) for variable in variables]


def _names(stream: IO[bytes]) -> list[str]:
    from scipy.io.matlab import whosmat

    try:
        return [entry[0] for entry in whosmat(stream)]
    except TypeError:  # an object of a class has no shape; SciPy may not know its name either
        from scipy.io.matlab._mio5 import varmats_from_mat  # public only in later versions

        return [name for name, _ in varmats_from_mat(stream) if name != "None"]


def _steps(variable: str | None) -> list[Any]:
    """Split ``sys.A{3}`` into "sys", "A" and (3,)."""
    if variable is None:
        return [None]
    text = "." + "".join(variable.split())
    matches = list(_STEP.finditer(text))
    if "".join(match[0] for match in matches) != text:
        raise FileFormatError(
            f"{excerpt(variable)} is not a variable such as K, sys.A{{3}} or runs(2).K{{1,2}}. "
            "Take parts of a matrix with 'rows' and 'columns'."
        )
    return [m[1] or tuple(int(index) for index in m.groups()[1:] if index) for m in matches]


def _follow(root: dict[str, Any], variable: str | None, open_node: Opener) -> Matrix:
    node, where = root, ""
    try:
        for step in _steps(variable):
            if isinstance(step, tuple):
                if not (isinstance(node, dict) and set(step) == {1}):  # s(1) of a lone struct
                    node = open_node(_cell(node, step))
                where += f"{{{','.join(map(str, step))}}}"
            elif isinstance(node, dict):
                name = choose_variable(step, list(node))
                node, where = open_node(node[name]), f"{where}.{name}"
            else:
                raise FileFormatError(f"it is not a struct, so it has no field {excerpt(step)}.")
        if isinstance(node, dict):
            raise FileFormatError(f"it is a struct. Add one of its fields: {', '.join(node)}.")
        if node.dtype == object:
            raise FileFormatError(f"it has {node.size} cells. Add one of them, such as {{1}}.")
        return as_matrix(node)
    except FileFormatError as error:
        raise FileFormatError(f"in {where[1:]}: {error}" if where else str(error)) from None


def _cell(node: Any, index: tuple[int, ...]) -> Any:
    if isinstance(node, dict) or node.dtype != object:
        raise FileFormatError("it has no cells. Take parts of a matrix with 'rows' and 'columns'.")
    cells = node.ravel(order="F") if len(index) == 1 else node
    if cells.ndim != len(index) or not all(
        1 <= i <= size for i, size in zip(index, cells.shape, strict=True)
    ):
        raise FileFormatError(
            f"it has {describe_shape(node.shape)} cells, counted from 1, so none is at "
            f"{','.join(map(str, index))}."
        )
    return cells[tuple(i - 1 for i in index)]


def _structs(fields: dict[str, Any], shape: tuple[int, ...]) -> Any:
    """A struct array, given field by field, as cells of structs; or its only struct."""
    structs = np.empty(shape, dtype=object)
    for index in np.ndindex(shape):
        structs[index] = {name: values[index] for name, values in fields.items()}
    return structs.item() if structs.size == 1 else structs


def _not_numeric(kind: str) -> FileFormatError:
    return FileFormatError(f"it leads to a MATLAB {kind}, and not to a matrix of numbers.")


def _open_loaded(node: Any) -> Any:
    if isinstance(node, dict) or sp.issparse(node):
        return node
    if type(node).__name__ in ("MatlabFunction", "MatlabOpaque"):
        raise _not_numeric("function or object")
    if node.dtype.kind == "U":
        raise _not_numeric("string")
    if node.dtype.names:
        return _structs({name: np.asarray(node)[name] for name in node.dtype.names}, node.shape)
    return node


def _read_hdf5(path: Path, variables: Sequence[str | None], limit: int) -> list[Matrix]:
    try:
        import h5py
    except ImportError:
        raise MissingDependencyError(
            "it is a MATLAB v7.3 file, which needs h5py: pip install h5py. Or save it with -v7."
        ) from None

    def members(group: Any) -> dict[str, Any]:
        # Other links, like the storage refused below, would lead into other files.
        own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
        return {name: group[name] for name in own if not name.startswith("#")}

    def read(dataset: Any) -> Any:
        if dataset.external or dataset.is_virtual:
            raise FileFormatError("its data lie in another file. Save them in this one.")
        check_expansion(dataset.nbytes, limit)
        array = np.asarray(dataset[()]).T  # MATLAB's order is Fortran's
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def open_node(node: Any) -> Any:
        if isinstance(node, dict):
            return node
        if isinstance(node, h5py.Reference):
            node = file[node]
        kind = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
        if kind not in ("struct", "cell") and not _NUMERIC_CLASS.fullmatch(kind):
            raise _not_numeric(kind)
        if isinstance(node, h5py.Dataset):
            return np.empty((0, 0)) if node.attrs.get("MATLAB_empty") else read(node)
        fields = members(node)
        if "MATLAB_sparse" in node.attrs:
            parts = {name: read(dataset).ravel() for name, dataset in fields.items()}
            pointers = parts["jc"].astype(np.int64)
            rows = parts.get("ir", np.empty(0)).astype(np.int64)
            shape = int(np.ravel(node.attrs["MATLAB_sparse"])[0]), len(pointers) - 1
            return sp.csc_array((parts.get("data", np.empty(0)) * 1.0, rows, pointers), shape)
        if fields and not any("MATLAB_class" in field.attrs for field in fields.values()):
            arrays = {name: read(field) for name, field in fields.items()}
            return _structs(arrays, next(iter(arrays.values())).shape)
        return fields

    with h5py.File(path, "r", locking=False) as file:
        return [_follow(members(file), variable, open_node) for variable in variables]
