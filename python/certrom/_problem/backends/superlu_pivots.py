"""Reads the pivots of SciPy's SuperLU in place.

Its attribute ``U`` copies both factors, and keeps the copies. The layout below is not a public one,
so it is first tried on a small matrix, and ``U`` serves wherever that trial fails.
"""

from __future__ import annotations

import ctypes
from ctypes import POINTER, c_int, c_ssize_t, c_void_p
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from certrom._typing import Array

_SUPERNODAL, _DOUBLE, _COMPLEX = 3, 1, 3


class _Supernodes(ctypes.Structure):
    _fields_ = (
        ("entries", c_int),
        ("last", c_int),
        ("values", POINTER(ctypes.c_double)),
        *((name, POINTER(c_int)) for name in ("starts", "rows", "row_starts", "owners", "firsts")),
    )


class _Matrix(ctypes.Structure):
    _fields_ = (
        *((name, c_int) for name in ("storage", "number", "kind", "height", "width")),
        ("store", POINTER(_Supernodes)),
    )


class _Factors(ctypes.Structure):
    _fields_ = (
        ("header", ctypes.c_byte * object.__basicsize__),
        ("shape", c_ssize_t * 2),
        ("L", _Matrix),
        ("U", _Matrix),
        ("perm_r", c_void_p),
    )


def pivots_of(lu: Any) -> Array:
    """The real parts of the diagonal of U."""
    if _layout_holds():
        return _read(lu)
    pivots = lu.U.diagonal().real
    for copy in lu.L, lu.U:
        copy.data = copy.indices = None  # nothing else frees them
    return np.asarray(pivots)


def _read(lu: Any) -> Array:
    """A supernode is a dense block of columns, whose top rows hold its part of U."""
    lower, size = _Factors.from_address(id(lu)).L, lu.shape[0]
    nodes, view = lower.store[0], np.ctypeslib.as_array
    firsts = view(nodes.firsts, (nodes.last + 1,))[view(nodes.owners, (size,))]
    places = view(nodes.starts, (size,)) + np.arange(size, dtype=np.int64) - firsts
    places *= 2 if lower.number == _COMPLEX else 1
    return np.asarray(view(nodes.values, (places[-1] + 1,))[places])


@cache
def _layout_holds() -> bool:
    """No pointer is followed before the fields around it have been seen to be right."""
    block = np.eye(3) + np.arange(9.0).reshape(3, 3) ** 2
    for scale, number in (1, _DOUBLE), (1 + 2j, _COMPLEX):
        matrix = sp.csc_matrix(np.kron(np.diag([scale, -1, 1]), block))
        lu = splu(matrix, permc_spec="NATURAL", relax=1)
        if type(lu).__basicsize__ < ctypes.sizeof(_Factors):
            return False
        found = _Factors.from_address(id(lu))
        fields = found.L.storage, found.L.number, found.L.height, found.L.width, found.perm_r
        if fields != (_SUPERNODAL, number, 9, 9, lu.perm_r.ctypes.data):
            return False
        if found.L.store[0].entries != 18 or found.L.store[0].last not in range(2, 9):
            return False
        if not np.array_equal(_read(lu), lu.U.diagonal().real):
            return False
    return True
