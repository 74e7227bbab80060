"""A problem as its user gave it: copied, converted to double precision and checked."""

from __future__ import annotations

import copy
import hashlib
import json
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np
import scipy.sparse as sp

from certrom import _core
from certrom._errors import InputError, InputTypeError
from certrom._model.coefficients import expression
from certrom._model.parameters import ParameterSpace
from certrom._problem.affine import AffineSum, Term
from certrom._problem.matrices import canonical
from certrom._problem.triangles import with_triangles_settled
from certrom._typing import Array, MatrixLike, Points, Reals, Sparse, TermsLike

_MOST_LOADS = 1024


@dataclass(frozen=True, eq=False, repr=False)
class Definition:
    """The arguments of Problem, in the user's numbering. An option that was not given is None.

    Attributes:
        operator: CSR terms (n, n).
        rhs: Dense terms (n, m).
        output: CSR terms (l, n).
        output_offset: Dense terms (l,), possibly none.
        mass: CSR terms (n, n), possibly none. Nothing steady reads them.
        input_names: Empty if there is one load, and the user's arrays have no axis for it.
        inner_product: CSR (n, n).
        output_product: Weights (l,), or CSR (l, l).
    """

    space: ParameterSpace
    operator: AffineSum
    rhs: AffineSum
    output: AffineSum
    inner_product: Sparse | None
    output_product: Any
    reference: Reals | None
    output_names: tuple[str, ...] | None
    input_names: tuple[str, ...]
    output_offset: AffineSum
    mass: AffineSum

    @property
    def sums(self) -> tuple[AffineSum, ...]:
        """Those of the steady problem."""
        return self.operator, self.rhs, self.output, self.output_offset

    @property
    def load_axis(self) -> tuple[int, ...]:
        """What the loads add to the shape of the user's arrays."""
        return self.rhs.shape[1:] if self.input_names else ()

    def fingerprint(self) -> str:
        """A SHA-256 that does not depend on how a release prepares the problem."""
        sums = [self.operator, self.rhs, self.output, *filter(len, [self.output_offset])]
        arrays = [self.inner_product, self.reference, self.output_product]
        return digest(
            self.space, self.output_names, sums, [each is None for each in arrays], arrays
        )


def digest(
    space: ParameterSpace,
    names: Sequence[str] | None,
    sums: Sequence[AffineSum],
    facts: Sequence[float],
    arrays: Sequence[Any],
) -> str:
    """The SHA-256 of the parts of a problem."""
    texts = [terms.coefficients.expressions for terms in sums]
    total = hashlib.sha256(json.dumps([space.to_json(), names, texts, facts]).encode())
    terms = (term for each in sums for term in each.terms)
    # Stored fingerprints take a single load for a vector.
    flat: list[Any] = [t[:, 0] if not sp.issparse(t) and t.shape[1:] == (1,) else t for t in terms]
    for array in [*flat, *arrays]:
        if array is None:
            continue
        is_dense = isinstance(array, np.ndarray)
        for part in [array] if is_dense else [array.indptr, array.indices, array.data]:
            part = np.ascontiguousarray(part, np.result_type(part, np.int64))
            total.update(f"{part.dtype.str}{part.shape}".encode())
            total.update(part.data)
    return total.hexdigest()


def define(
    parameters: object,
    operator: TermsLike,
    rhs: TermsLike,
    output: TermsLike,
    *,
    inner_product: MatrixLike | None = None,
    output_product: MatrixLike | None = None,
    reference: Points | None = None,
    output_names: Sequence[str] | None = None,
    input_names: Sequence[str] | None = None,
    output_offset: TermsLike | None = None,
    mass: TermsLike | None = None,
    mirror: str | None = None,
) -> Definition:
    """Check and copy the arguments of Problem."""
    space = as_space(parameters)
    A = with_triangles_settled(_affine_sum(operator, "operator", space, as_operator), mirror)
    n = A.shape[0]
    b = _affine_sum(rhs, "rhs", space, lambda array, label: as_load(array, label, n))
    L = _affine_sum(output, "output", space, lambda array, label: as_output(array, label, n))
    count, loads = L.shape[0], b.shape[1]
    if loads > 1 and count * loads > _core.MOST_ENTRIES:
        raise InputError(
            f"output has {count:,} rows and rhs has {loads:,} loads, but a point may have at most "
            f"{_core.MOST_ENTRIES:,} values. Split the outputs or the loads among several problems."
        )
    if input_names is None and loads > 1:
        input_names = [f"f{k}" for k in range(loads)]
    if inner_product is not None:
        inner_product = _as_array(inner_product, "inner_product")
        _require_shape(inner_product, "inner_product", (n, n), "like the operator")
        inner_product = canonical(inner_product)
    return Definition(
        space,
        A,
        b,
        L,
        inner_product,
        None if output_product is None else _as_output_product(output_product, count),
        None if reference is None else space.as_point(reference, "reference"),
        None if output_names is None else _as_names(output_names, count, "output"),
        () if input_names is None else _as_names(input_names, loads, "input"),
        _as_offset(output_offset, count, space),
        with_triangles_settled(_as_mass(mass, n, space), mirror),
    )


def as_space(parameters: Any) -> ParameterSpace:
    return parameters if isinstance(parameters, ParameterSpace) else ParameterSpace(parameters)


def as_operator(value: object, label: str) -> Sparse:
    array = _as_array(value, label)
    if array.ndim != 2 or array.shape[0] != array.shape[1] or array.shape[0] == 0:
        raise InputError(
            f"{label} has shape {array.shape}, but must be a square matrix (n, n) with n > 0. "
            "Give one matrix, or a list of (coefficient, matrix) pairs."
        )
    return canonical(array)


def as_load(value: object, label: str, n: int) -> Array:
    array = _as_array(value, label)
    if array.ndim not in (1, 2) or array.shape[0] != n or 0 in array.shape:
        hint = " Transpose it." if array.ndim == 2 and array.shape[1] == n else ""
        raise InputError(
            f"{label} has shape {array.shape}, but must have shape {(n,)}, or ({n}, m) for m > 0 "
            f"loads, as the operator has shape {(n, n)}.{hint}"
        )
    if array.shape[1:] > (_MOST_LOADS,):
        raise InputError(
            f"{label} has {array.shape[1]:,} columns, but there may be at most {_MOST_LOADS:,} "
            "loads. Is it the right array? If so, split the loads among several problems."
        )
    load: Array = (array.toarray() if sp.issparse(array) else array).reshape(n, -1)
    return load.copy() if load.imag.any() else load.real.copy()


def as_output(value: object, label: str, n: int) -> Sparse:
    array = _as_array(value, label)
    if array.shape == (n,):
        array = array.reshape((1, n))
    if array.ndim != 2 or array.shape[1] != n or array.shape[0] == 0:
        hint = " Transpose it." if array.ndim == 2 and array.shape[0] == n else ""
        raise InputError(
            f"{label} has shape {array.shape}, but must have shape (l, {n}), one row for each of "
            f"l > 0 outputs, as the operator has shape {(n, n)}.{hint}"
        )
    return canonical(array)


def _affine_sum(
    value: object, argument: str, space: ParameterSpace, convert: Callable[[Any, str], Any]
) -> AffineSum:
    if _is_pair(value):
        raise InputTypeError(
            f"{argument} is a single (coefficient, array) pair. Put it in a list: [(..., ...)]."
        )
    if not isinstance(value, list | tuple) or not any(map(_is_pair, value)):
        return AffineSum.of([Term("1", convert(value, argument), argument)], space.names)
    terms: list[Term] = []
    for index, pair in enumerate(value):
        place = f"{argument}[{index}]"
        if not _is_pair(pair):
            raise InputTypeError(
                f"{place} must be a (coefficient, array) pair, in that order, like the other terms."
            )
        coefficient = expression(pair[0], space.names, place)
        label = f"{place} (coefficient {coefficient!r})"
        terms.append(Term(coefficient, convert(pair[1], label), label))
        _require_shape(terms[-1].array, label, terms[0].array.shape, f"like {argument}[0]")
    return AffineSum.of(terms, space.names)


def _is_pair(item: object) -> bool:
    """Tell (coefficient, array) from two rows, or two entries, of a nested list."""
    if not isinstance(item, list | tuple) or len(item) != 2:
        return False
    return isinstance(item[0], str) or (not _has_axes(item[0]) and _has_axes(item[1]))


def _is_two_numbers(item: object) -> TypeGuard[Sequence[object]]:
    return isinstance(item, list | tuple) and len(item) == 2 and not any(map(_has_axes, item))


def _has_axes(item: object) -> bool:
    return isinstance(item, list | tuple) or bool(getattr(item, "shape", ()))


def _as_array(value: object, label: str) -> Any:
    """A finite array in double precision, dense or COO, which may share the user's memory."""
    if np.ma.is_masked(value):
        raise InputError(f"{label} has masked entries. Fill them first.")
    try:
        array: Any = value if sp.issparse(value) else np.asarray(value)
    except (TypeError, ValueError):
        array = np.empty(0, object)
    if array.dtype.kind not in "biufc":
        raise InputTypeError(
            f"{label} is a {type(value).__name__} that does not hold one array of numbers. Give "
            "a NumPy array or a SciPy sparse matrix; a sum is a list of (coefficient, array) pairs."
        )
    dtype = complex if array.dtype.kind == "c" else float
    with np.errstate(over="ignore"):
        if sp.issparse(array):
            # The array's own astype would add up duplicates in the narrow type.
            entries = _with_plain_indices(array).tocoo()
            array = sp.coo_array((entries.data.astype(dtype), entries.coords), shape=array.shape)
        else:
            array = array.astype(dtype, copy=False)
    values = array.data if sp.issparse(array) else array.ravel()
    if not np.isfinite(values).all():
        first = int(np.argmin(np.isfinite(values)))
        if sp.issparse(array):
            index = [int(axis[first]) for axis in array.coords]
        else:
            index = [int(i) for i in np.unravel_index(first, array.shape)]
        raise InputError(f"{label} has {values[first]} at entry {index}; all must be finite.")
    return array


def _with_plain_indices(matrix: Sparse) -> Sparse:
    """SciPy lets a reader of files set indices of any integer type, but computes with only two."""
    indices = {
        n: getattr(matrix, n) for n in ("indices", "indptr", "offsets") if hasattr(matrix, n)
    }
    if any(array.dtype != np.int32 for array in indices.values()):
        matrix = copy.copy(matrix)
        for name, array in indices.items():
            setattr(matrix, name, array.astype(np.int64, copy=False))
    return matrix


def _require_shape(array: Any, label: str, shape: tuple[int, ...], reason: str) -> None:
    if array.shape != shape:
        raise InputError(f"{label} has shape {array.shape}, but must have shape {shape} {reason}.")


def _as_output_product(value: object, count: int) -> Any:
    array = _as_array(value, "output_product")
    if array.shape == (count,):
        return array.toarray() if sp.issparse(array) else array.copy()
    reason = f"or {(count,)}, as there are {count} outputs"
    _require_shape(array, "output_product", (count, count), reason)
    return canonical(array)


def _as_mass(value: object, n: int, space: ParameterSpace) -> AffineSum:
    def convert(array: object, label: str) -> Sparse:
        matrix = _as_array(array, label)
        if matrix.shape == (n,):
            matrix = sp.diags_array(matrix.toarray() if sp.issparse(matrix) else matrix)
        _require_shape(matrix, label, (n, n), f"like the operator, or {(n,)} if it is diagonal")
        return canonical(matrix)

    if value is None:
        return AffineSum.of([], space.names, (n, n))
    return _affine_sum(value, "mass", space, convert)


def _as_offset(value: object, count: int, space: ParameterSpace) -> AffineSum:
    def convert(array: object, label: str) -> Array:
        array = _as_array(array, label)
        offset: Array = array.toarray() if sp.issparse(array) else array
        if offset.ndim:
            _require_shape(offset, label, (count,), "or be a number: it has one for each output")
        return np.full(count, offset if offset.imag.any() else offset.real)

    if value is None:
        return AffineSum.of([], space.names, (count,))
    terms = [(value, 1.0)] if isinstance(value, str) else value
    if isinstance(terms, list):  # nothing else nests here, so two numbers are a pair too
        terms = [(t[0], [t[1]] * count) if _is_two_numbers(t) else t for t in terms]
    return _affine_sum(terms, "output_offset", space, convert)


def _as_names(value: Any, count: int, kind: str) -> tuple[str, ...]:
    argument, things = f"{kind}_names", "outputs" if kind == "output" else "loads in rhs"
    ordered = isinstance(value, Iterable) and not isinstance(value, str | set | frozenset)
    names = tuple(value) if ordered else ()
    if not ordered or not all(isinstance(name, str) and name for name in names):
        raise InputTypeError(f"{argument} must be a list of non-empty strings, one an {kind}.")
    if len(names) != count:
        raise InputError(f"{argument} has {len(names)} names, but there are {count} {things}.")
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{argument} holds {name!r} {uses} times; the names must differ.")
    return tuple(map(str, names))
