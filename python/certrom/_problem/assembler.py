"""Finds the affine terms of a problem that is given as a function of the parameters."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from certrom._errors import InputError, InputTypeError
from certrom._model.coefficients import Coefficients, expression
from certrom._model.parameters import ParameterSpace
from certrom._problem.definition import as_load, as_operator, as_output
from certrom._problem.matrices import canonical
from certrom._problem.misfit import Assembled, with_misfit
from certrom._problem.recovery import Samples, independent_columns, largest_entries, telling_rows
from certrom._problem.system import System
from certrom._problem.uncertainty import ROUNDING_LEVEL
from certrom._typing import Array, Reals, Sparse

_PARTS = {"operator": "A", "rhs": "b", "output": "L"}
_CANDIDATES = 512
_CHECKS = 4
#: An inexact assembler is measured at this many more corners, and at twice as many other points.
_MORE_CORNERS = 16
_LINE_POINTS = 65


def assembled_at(
    assemble: Callable[[Reals], Any],
    space: ParameterSpace,
    point: Reals,
    shapes: Sequence[tuple[int, ...]] = (),
) -> tuple[Sparse, Array, Sparse]:
    """Checked copies of A, b and L, which must have any shapes that they had before."""
    if not callable(assemble):
        raise InputTypeError("assemble must be a function that returns (A, b, L) at a point.")
    where = f"assemble at {space.describe(point)}"
    try:
        returned = assemble(point.copy())
    except Exception as error:
        error.add_note(
            f"Raised by {where}; its argument is an array of shape {point.shape}. It must work "
            "on all the ranges, their corners included."
        )
        raise
    if not isinstance(returned, tuple | list) or len(returned) != 3:
        raise InputTypeError(
            f"{where} returned a {type(returned).__name__}, but must return three arrays: "
            "(A, b, L)."
        )
    A = as_operator(returned[0], f"A from {where}")
    b = as_load(returned[1], f"b from {where}", A.shape[0])
    L = as_output(returned[2], f"L from {where}", A.shape[0])
    for name, array, before in zip("AbL", (A, b, L), shapes, strict=False):
        if array.shape != before:
            raise InputError(
                f"{name} from {where} has shape {array.shape}, but had shape {before} before. The "
                "mesh, loads and outputs must stay the same."
            )
    return A, b, L


class _Assembler:
    """Calls the user's function once a point, and checks and copies what it returns."""

    def __init__(self, assemble: Callable[[Reals], Any], space: ParameterSpace) -> None:
        self._assemble, self.space = assemble, space
        self._known: dict[bytes, dict[str, Sparse]] = {}
        self._shapes: Sequence[tuple[int, ...]] = ()

    def knows(self, points: Reals) -> Array:
        return np.array([point.tobytes() in self._known for point in points], bool)

    def __call__(self, point: Reals) -> dict[str, Sparse]:
        """A, L, and b as one column with its loads end to end, as each has its own noise."""
        if point.tobytes() not in self._known:
            self._known[point.tobytes()] = self._checked(point)
        return self._known[point.tobytes()]

    def levels(self, part: str, point: Reals) -> tuple[Reals, Reals]:
        """The sizes against which the rows and the columns of a part are rounded."""
        arrays = self(point)
        rows = largest_entries(arrays[part])
        if part == "operator":
            return rows, largest_entries(arrays[part].T)
        if part == "output":
            return rows, np.full(arrays[part].shape[1], np.inf)
        # A penalised load is huge, but not in the units of its own row.
        stiffness = largest_entries(arrays["operator"])
        loads, is_held = rows.reshape(-1, len(stiffness)), stiffness > 0
        states = np.max(loads[:, is_held] / stiffness[is_held], axis=1, initial=0.0)
        levels = np.minimum(np.outer(states, stiffness), loads.max(axis=1, keepdims=True))
        return levels.ravel(), np.full(1, np.inf)

    def loads(self, column: Sparse) -> Array:
        """b, or a term of it, as (n, m)."""
        size = next(iter(self._known.values()))["operator"].shape[0]
        return np.asarray(column.toarray().reshape(-1, size).T)

    def samples(self, part: str, points: Reals) -> Samples:
        return Samples([self(p)[part] for p in points], [self.levels(part, p) for p in points])

    def assembled(self, more: Reals) -> Iterator[Assembled]:
        """What it has returned so far, then what it returns at more points, which is not kept."""

        def named(point: Reals, arrays: dict[str, Sparse]) -> Assembled:
            return Assembled(point, arrays["operator"], self.loads(arrays["rhs"]), arrays["output"])

        for key, arrays in self._known.items():
            yield named(np.frombuffer(key), arrays)
        for point in more[~self.knows(more)]:
            # Where it returns nothing, as at a degenerate corner, there is nothing to bound.
            with suppress(Exception):
                yield named(point, self._checked(point))

    def _checked(self, point: Reals) -> dict[str, Sparse]:
        A, b, L = assembled_at(self._assemble, self.space, point, self._shapes)
        self._shapes = A.shape, b.shape, L.shape
        return dict(zip(_PARTS, (A, canonical(b.T.reshape(-1, 1)), L), strict=True))


class Recovery:
    """The terms of an assembler, verified at fresh points.

    Attributes:
        sums: The operator, rhs and output arguments of Problem.
    """

    _rng: np.random.Generator
    _assembler: _Assembler
    _is_exact: bool

    def __init__(
        self,
        assemble: Callable[[Reals], Any],
        space: ParameterSpace,
        coefficients: object,
        rtol: float,
    ) -> None:
        if not isinstance(rtol, numbers.Real) or not 0 < float(rtol) < 1:
            raise InputError(f"rtol is {rtol!r}, but must be a number between 0 and 1.")
        rng, assembler = np.random.default_rng(0), _Assembler(assemble, space)
        self._rng, self._assembler = rng, assembler
        candidates = np.vstack([_extremes(space, rng), space.sample(_CANDIDATES, rng)])
        # A Latin square, so that each parameter is checked in every part of its range.
        strata = rng.permuted(np.tile(np.arange(_CHECKS)[:, None], len(space)), axis=0)
        checks = space.from_unit((strata + rng.random(strata.shape)) / _CHECKS)

        bases = {
            part: _basis(texts, argument, space, np.vstack([candidates, checks]))
            for part, (texts, argument) in _by_part(coefficients).items()
        }
        self.sums: dict[str, list[tuple[str, Sparse]]] = {}
        self._is_exact = True
        for part, basis in bases.items():
            points = candidates[telling_rows(basis(candidates), assembler.knows(candidates))]
            is_square = part == "operator"
            terms = assembler.samples(part, points).terms(basis(points), square=is_square)
            misfit = max(_verify(assembler, part, basis, terms, point, rtol) for point in checks)
            if misfit > ROUNDING_LEVEL:
                self._is_exact, points = False, np.vstack([points, checks])
                terms = assembler.samples(part, points).terms(basis(points), square=is_square)
            pairs = list(zip(basis.expressions, terms, strict=True))
            self.sums[part] = [pair for pair in pairs if pair[1].nnz] or pairs[:1]
        self.sums["rhs"] = [(text, assembler.loads(term)) for text, term in self.sums["rhs"]]

    def measured(self, system: System) -> System:
        """The system that was prepared from `sums`, with its misfit added to its uncertainty."""
        space, count = system.space, 0 if self._is_exact else _MORE_CORNERS
        more = [space.corners(count, self._rng), space.faces(count, self._rng)]
        samples = self._assembler.assembled(np.vstack([*more, space.sample(count, self._rng)]))
        # No sample shows what a fixed parameter does.
        holds_outside = self._is_exact and not space.is_fixed.any()
        return with_misfit(system, samples, holds_outside=holds_outside)


def _extremes(space: ParameterSpace, rng: np.random.Generator) -> Reals:
    """Corners: always those with one parameter high, or one low, however many there are."""
    single = np.eye(len(space))
    singles = space.likely(np.vstack([single, 1 - single]), rng)
    return np.vstack([singles, space.corners(_CANDIDATES, rng)])


def _by_part(coefficients: object) -> dict[str, tuple[Any, str]]:
    """Each part's coefficients, and the name that messages give them."""
    if not isinstance(coefficients, Mapping):
        return dict.fromkeys(_PARTS, (coefficients, "coefficients"))
    if unknown := [key for key in coefficients if key not in _PARTS]:
        raise InputError(
            f"coefficients has the key {unknown[0]!r}, but its keys are 'operator', 'rhs' and "
            "'output'."
        )
    return {part: (coefficients.get(part, []), f"coefficients[{part!r}]") for part in _PARTS}


def _basis(given: object, argument: str, space: ParameterSpace, points: Reals) -> Coefficients:
    """The given coefficients, after a constant unless they span it already."""
    if not isinstance(given, list | tuple):
        raise InputTypeError(f"{argument} must be a list of coefficients, such as ['k', '1/h'].")
    texts = [expression(item, space.names, f"{argument}[{q}]") for q, item in enumerate(given)]
    weights = Coefficients([*texts, "1"], space.names)(points)
    if not np.isfinite(weights).all():
        row, q = np.argwhere(~np.isfinite(weights))[0]
        raise InputError(
            f"{argument}[{q}] ({texts[q]!r}) is not finite at {space.describe(points[row])}."
        )
    kept = independent_columns(weights)
    for q, text in enumerate(texts):
        if q not in kept:
            raise InputError(
                f"{argument}[{q}] ({text!r}) is a linear combination of the coefficients before "
                "it over these ranges, so their terms cannot be told apart. Leave it out."
            )
    return Coefficients(["1", *texts] if len(texts) in kept else texts, space.names)


def _verify(
    assembler: _Assembler,
    part: str,
    basis: Coefficients,
    terms: list[Sparse],
    point: Reals,
    rtol: float,
) -> float:
    """The misfit at a point. If it exceeds `rtol`, InputError says along which parameters."""
    parts = [weight * term for weight, term in zip(basis(point[None])[0], terms, strict=True)]
    levels = assembler.levels(part, point)
    pair = [canonical(sum(parts[1:], parts[0])), assembler(point)[part]]
    misfit = Samples(pair, [levels, levels]).difference()
    if misfit <= rtol:
        return misfit
    space = assembler.space
    along = {
        name: _misfit_along(assembler, part, basis, point, j) for j, name in enumerate(space.names)
    }
    culprits = [f"{name} (by {size:.1e})" for name, size in along.items() if size > rtol]
    cause = (
        f"It departs from them along {', '.join(culprits)}: a coefficient is wrong or missing"
        if culprits
        else "It fits along each parameter alone, so a product of several is missing"
    )
    raise InputError(
        f"{_PARTS[part]} from assemble is not a sum of fixed terms with the coefficients "
        f"{list(basis.expressions)}: at {space.describe(point)} it is off by {misfit:.1e} of its "
        f"size, above rtol={rtol:g}. {cause}. Raise rtol only if assemble is itself that inexact."
    )


def _misfit_along(
    assembler: _Assembler, part: str, basis: Coefficients, point: Reals, axis: int
) -> float:
    """Fit anew on the line through a point along one parameter, so that no other is blamed."""
    steps = np.linspace(0, 1, _LINE_POINTS)[:, None].repeat(len(point), axis=1)
    line = np.tile(point, (_LINE_POINTS, 1))
    line[:, axis] = assembler.space.from_unit(steps)[:, axis]
    line = line[np.isfinite(basis(line)).all(axis=1)]
    columns = independent_columns(basis(line))
    chosen = line[telling_rows(basis(line)[:, columns], assembler.knows(line))]
    points = np.vstack([chosen, point])
    return assembler.samples(part, points).misfit(basis(points)[:, columns])
