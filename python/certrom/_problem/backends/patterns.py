"""What is worked out once for each pattern of non-zeros: its shape, and its ordering."""

from __future__ import annotations

import hashlib
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spilu

from certrom import _core
from certrom._problem.backends.factors import own_csc
from certrom._typing import Array, Sparse

#: Below this many non-zeros, a factorisation takes milliseconds in any order.
_SMALL = 50_000
#: From this many unknowns on, nested dissection pays on a plane mesh too.
_LARGE = 200_000
#: The square of a mesh's cross-section, over its unknowns: below 1 in the plane, and above in 3-D.
_SOLID = 1.5
_KEPT_ORDERINGS = 16


@dataclass(eq=False)
class Analysis:
    """Holds a result for a pattern, which is remembered for as long as someone holds this."""

    result: Any


_analyses: WeakValueDictionary[tuple[str, bytes], Analysis] = WeakValueDictionary()
_latest_shapes: deque[Analysis] = deque(maxlen=_KEPT_ORDERINGS)


def analysis_of(A: Sparse, purpose: str, analyse: Callable[[], Any]) -> Analysis:
    digest = hashlib.sha256(A.indptr.data)
    digest.update(A.indices.data)
    key = purpose, digest.digest()
    return _analyses.get(key) or _analyses.setdefault(key, Analysis(analyse()))


class Ordering(NamedTuple):
    """An order of elimination, and the entries of one triangle of the factors in that order."""

    order: Array
    entries: int


@dataclass
class _Shape:
    is_bulky: bool
    ordering: Ordering | None = None


def _shape_of(A: Sparse) -> _Shape:
    if is_small(A):
        return _Shape(False)
    found = analysis_of(A, "shape", lambda: _Shape(A.shape[0] >= _LARGE or _is_solid(A)))
    with suppress(ValueError, RuntimeError):  # another thread may be at it too
        _latest_shapes.remove(found)
    _latest_shapes.append(found)
    shape: _Shape = found.result
    return shape


def is_bulky(A: Sparse) -> bool:
    """Whether the factors fill in so much that nested dissection and dense kernels pay."""
    return _shape_of(A).is_bulky


def is_small(A: Sparse) -> bool:
    return bool(A.nnz < _SMALL)


def ordering(A: Sparse) -> Ordering:
    """METIS's nested dissection for a bulky pattern, if pymetis is installed; or minimum degree."""
    shape = _shape_of(A)
    if shape.ordering is None:
        graph = _graph(A)
        # A node that is tied to very many, as that of a mean is, would only slow the search.
        is_hub = np.diff(graph.indptr) > 10 * np.sqrt(graph.shape[0])
        rest = np.flatnonzero(~is_hub)
        if (inner := graph[rest][:, rest] if is_hub.any() else graph).nnz:
            rest = rest[_dissection(inner) if shape.is_bulky else _minimum_degree(inner)]
        order = np.concatenate([rest, np.flatnonzero(is_hub)])
        shape.ordering = Ordering(order, factor_entries(graph, order))
    return shape.ordering


def factor_entries(A: Sparse, order: Array) -> int:
    """Those of one triangle, if a symmetric pattern is eliminated in some order."""
    ordered = _pattern(A)[order][:, order]
    return _core.factor_entries(ordered.indptr, ordered.indices)


def _pattern(A: Sparse) -> Sparse:
    return sp.csr_array((np.ones(A.nnz, bool), A.indices, A.indptr), shape=A.shape)


def _graph(A: Sparse) -> Sparse:
    upper = sp.triu(_pattern(A) + _pattern(A).T, 1, format="csr")
    return sp.csr_array(upper + upper.T)


def _is_solid(A: Sparse) -> bool:
    """The levels of a breadth-first search from a far end are cross-sections of the mesh."""
    graph = sp.csr_array((np.ones(A.nnz), A.indices, A.indptr), shape=A.shape)
    last = np.argmax(np.diff(A.indptr))
    for _ in range(2):
        reached, parents = breadth_first_order(graph, last)
        last = reached[-1]
    levels = 1
    while (last := parents[last]) >= 0:
        levels += 1
    return len(reached) >= _SOLID * levels**2


def _dissection(graph: Sparse) -> Array:
    try:
        from pymetis import CSRAdjacency, nested_dissection
    except ImportError:
        return _minimum_degree(graph)
    return np.array(nested_dissection(CSRAdjacency(graph.indptr, graph.indices))[0])


def _minimum_degree(graph: Sparse) -> Array:
    """SciPy gives this ordering only with factors, so it is asked for some that drop everything."""
    dominant = own_csc(graph + sp.diags_array(np.diff(graph.indptr) + 1.0))
    options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    return np.argsort(
        spilu(dominant, drop_tol=1e30, fill_factor=1, diag_pivot_thresh=0, **options).perm_c
    )
