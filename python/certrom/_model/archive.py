"""The model file: a description and named tensors, checksummed, in the safetensors layout.

The core has the only reader, and cpp/model/archive.hpp states the layout.
"""

from __future__ import annotations

import json
import math
import os
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from certrom import _core
from certrom._errors import FileFormatError, InputError, InputTypeError
from certrom._model.atomic import as_path, atomic_write
from certrom._typing import Reals

Contents = tuple[dict[str, Any], dict[str, Reals]]

_METADATA = "__metadata__"
_BLANK_CHECKSUM = "########"
_NON_FINITE = "$float"


def write_archive(
    path: str | os.PathLike[str], description: Mapping[str, Any], tensors: Mapping[str, Reals]
) -> None:
    """Write the file completely, or leave what was at ``path``.

    Args:
        path: Where to write.
        description: JSON-like data. Floats come back exactly, infinities and NaN included;
            tuples and NumPy values come back as lists and Python values.
        tensors: Arrays of float64, of any shape and memory layout.
    """
    pieces = _pieces(description, tensors)
    with atomic_write(path) as file:
        file.writelines(pieces)


def to_bytes(description: Mapping[str, Any], tensors: Mapping[str, Reals]) -> bytes:
    """The bytes that `write_archive` would write."""
    return b"".join(_pieces(description, tensors))


def read_archive(path: str | os.PathLike[str]) -> Contents:
    """Read the description and the tensors, which are read-only.

    Raises:
        OSError: The file cannot be read.
        FileFormatError: It is damaged, or of another kind.
    """
    path = as_path(path)
    try:
        return _contents(_core.Archive.from_file(os.fsencode(path)))
    except _core.FormatError as error:
        raise FileFormatError(f"cannot load {path!r}: {error}.") from None


def from_bytes(data: bytes | bytearray | memoryview) -> Contents:
    """Invert `to_bytes`, with the checks of `read_archive`."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise InputTypeError(f"data must be bytes, not {type(data).__name__}.")
    try:
        return _contents(_core.Archive.from_bytes(bytes(data)))
    except _core.FormatError as error:
        raise FileFormatError(f"cannot load these bytes: {error}.") from None


def _contents(archive: _core.Archive) -> Contents:
    description = json.loads(archive.description, object_hook=_decode)
    if not isinstance(description, dict):
        raise _core.FormatError("its description is not a JSON object")
    return description, archive.tensors()


def _pieces(
    description: Mapping[str, Any], tensors: Mapping[str, Reals]
) -> list[bytes | memoryview]:
    """The file in consecutive parts, so that large tensors are not copied."""
    metadata = {"crc32": _BLANK_CHECKSUM, "description": _compact(_encode(dict(description), 1))}
    header: dict[str, Any] = {_METADATA: metadata}
    data: list[bytes | memoryview] = []
    end = 0
    for name, tensor in tensors.items():
        array = _checked(name, tensor)
        offsets = [end, end := end + array.nbytes]
        header[name] = {"dtype": "F64", "shape": array.shape, "data_offsets": offsets}
        data.append(array.reshape(-1).view(np.uint8).data)
    try:
        text = _compact(header).encode()
    except UnicodeEncodeError as error:
        raise InputError(
            f"a name or text to be saved is not valid Unicode: {error.object[error.start]!a}."
        ) from None
    text += b" " * (-len(text) % 8)
    if len(text) > _core.Archive.max_header_bytes:
        raise InputError(
            f"the description and the names to be saved take {len(text):,} bytes, but a model "
            f"file holds at most {_core.Archive.max_header_bytes:,}."
        )
    opening, rest = text.split(_BLANK_CHECKSUM.encode(), 1)
    opening = len(text).to_bytes(8, "little") + opening
    data.insert(0, rest)
    checksum = zlib.crc32(opening)
    for piece in data:
        checksum = zlib.crc32(piece, checksum)
    return [opening, b"%08x" % checksum, *data]


def _checked(name: object, tensor: Reals) -> Reals:
    if not isinstance(name, str) or name == _METADATA:
        raise InputError(f"a tensor cannot be called {name!r}.")
    array = np.asarray(tensor)
    if array.dtype.type is not np.float64:
        raise InputTypeError(
            f"the tensor {name!r} has type {array.dtype}, but must be float64. "
            "Store complex numbers with a last axis of length 2."
        )
    if array.ndim > _core.Archive.max_axes:
        raise InputError(f"the tensor {name!r} has more than {_core.Archive.max_axes} axes.")
    return np.asarray(array, dtype="<f8", order="C")


def _compact(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))


def _encode(value: object, depth: int) -> Any:
    """Strict JSON data for ``value``, which would open nesting level ``depth``."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, int):
        if value.bit_length() > 1023:
            raise InputError("the description has an integer too large for double precision.")
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if depth > _core.Archive.max_nesting:
        raise InputError(f"the description is nested more than {depth - 1} deep.")
    if isinstance(value, float):
        return {_NON_FINITE: repr(value)}
    if isinstance(value, list | tuple):
        return [_encode(item, depth + 1) for item in value]
    if not isinstance(value, Mapping):
        raise InputTypeError(f"the description cannot hold a {type(value).__name__}.")
    for key in value:
        if not isinstance(key, str) or key == _NON_FINITE:
            raise InputError(f"the description cannot have the key {key!r}.")
    return {key: _encode(item, depth + 1) for key, item in value.items()}


def _decode(fields: dict[str, Any]) -> Any:
    if fields.get(_NON_FINITE) in ("inf", "-inf", "nan"):
        return float(fields[_NON_FINITE])
    return fields
