"""PETSc's binary files, which hold matrices and vectors one after another."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from certrom._errors import FileFormatError
from certrom._problem.files.limits import Matrix, as_matrix, check_shape

_ANY_OBJECT = re.compile(rb"(\0{4})?\0\x12\x7b")
_MATRIX, _VECTOR, _DENSE = 1211216, 1211214, -1
# The file does not say which it holds, but only one of them leads exactly to the next object.
_SCALARS = (">f8", ">c16", ">f4")


class _Misfit(Exception):
    """The file is not what these types of numbers would make."""


def is_petsc(head: bytes) -> bool:
    return bool(re.match(rb"(\0{4})?\0\x12\x7b[\x4e\x50]", head))


def read_petsc(data: bytes) -> dict[str, Matrix]:
    """Its objects: matrix, matrix2, ... and vector, vector2, ...

    They end before one that does not fit, as real files go on with numbers of another type.
    """
    integer = ">i4" if any(data[:4]) else ">i8"
    for scalar in _SCALARS:
        found: dict[str, Matrix] = {}
        counts = {"matrix": 0, "vector": 0}
        with suppress(_Misfit):
            for kind, array in _objects(data, integer, scalar):
                counts[kind] += 1
                found[kind + str(counts[kind]) * (counts[kind] > 1)] = as_matrix(array)
        if found:
            return found
    raise FileFormatError(
        "it is cut short, or its numbers are of neither single nor double precision. "
        "Write it again, or with -mat_view :A.mtx:ascii_matrixmarket."
    )


def _objects(data: bytes, integer: str, scalar: str) -> Iterator[tuple[str, Any]]:
    offset = 0

    def take(kind: str, count: int) -> NDArray[Any]:
        nonlocal offset
        start, offset = offset, offset + count * np.dtype(kind).itemsize
        if not start <= offset <= len(data):
            raise _Misfit
        return np.frombuffer(data, kind, count, start).astype(kind[1:])

    def values(count: int) -> NDArray[Any]:
        numbers = take(scalar, count)
        if offset < len(data) and not _ANY_OBJECT.match(data, offset):
            raise _Misfit
        return numbers

    while offset < len(data):
        kind, rows = take(integer, 2).tolist()
        if kind == _VECTOR:
            yield "vector", values(rows)
            continue
        if kind != _MATRIX:
            raise _Misfit
        columns, count = take(integer, 2).tolist()
        check_shape((rows, columns))
        if count == _DENSE:
            yield "matrix", values(rows * columns).reshape(rows, columns)
            continue
        lengths, indices = take(integer, rows), take(integer, count)
        is_inside = ((indices >= 0) & (indices < columns)).all()
        if not (is_inside and (lengths >= 0).all() and lengths.sum(dtype=float) == count):
            raise _Misfit
        places = np.repeat(np.arange(rows), lengths), indices
        yield "matrix", sp.coo_array((values(count), places), shape=(rows, columns))
