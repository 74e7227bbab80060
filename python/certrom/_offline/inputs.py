"""Checks the arguments that the functions on a problem have in common."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection
from typing import Any, TypeGuard, TypeVar, cast

import numpy as np
import scipy.sparse as sp

from certrom._errors import InputError, InputTypeError, SolveError
from certrom._model.data import ModelData
from certrom._model.model import Model
from certrom._model.parameters import ParameterSpace
from certrom._model.points import suggestion
from certrom._problem.affine import AffineSum
from certrom._problem.problem import Problem
from certrom._problem.solving import finite_weights
from certrom._problem.system import System
from certrom._typing import Array, MatrixLike, Points, Reals, Seed

Choice = TypeVar("Choice", bound=str)


def system_of(problem: object, *, is_plain: bool = False, needs_terms: bool = True) -> System:
    """The system behind the argument `problem`; a plain one keeps its multipliers and signs."""
    if not isinstance(problem, Problem):
        raise InputTypeError(f"problem must be a certrom.Problem, not a {type(problem).__name__}.")
    if needs_terms:
        problem._require_terms()
    return problem._plain if is_plain else problem._system


def data_of(model: object) -> ModelData:
    """The data behind the argument `model`, of which subspaces are to be taken."""
    if not isinstance(model, Model):
        raise InputTypeError(f"model must be a certrom.Model, not a {type(model).__name__}.")
    if "sampled" in (cell.description["certificate"]["kind"] for cell in model._data.cells):
        raise InputError(
            "model has a sampled bound, whose calibration holds for no other space, and to "
            "calibrate again takes the problem. Call reduce with the tolerance that you want: "
            "its checkpoint keeps the assembler's calls."
        )
    return model._data


def is_count(value: object) -> TypeGuard[int]:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def as_count(value: object, argument: str, least: int = 0) -> int:
    if not is_count(value):
        raise InputTypeError(f"{argument} must be an integer, not {value!r:.80}.")
    if value < least:
        raise InputError(f"{argument} is {value}, but must be at least {least}.")
    return int(value)


def as_amount(value: object, argument: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputTypeError(f"{argument} must be a number, not {value!r:.80}.")
    if not 0 <= float(value) < math.inf:
        raise InputError(f"{argument} is {value}, but must be finite and not negative.")
    return float(value)


def as_flag(value: object, argument: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputTypeError(f"{argument} must be True or False, not {value!r:.80}.")
    return bool(value)


def as_choice(value: object, choices: Collection[Choice], argument: str) -> Choice:
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{argument} is {value!r:.80}, but must be one of {', '.join(map(repr, choices))}."
            f"{suggestion(str(value), choices)}"
        )
    return cast(Choice, value)


def as_generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a non-negative integer, a NumPy Generator or None, not {rng!r:.80}."
        ) from None


def points_or_sample(space: ParameterSpace, points: Points | int, rng: Seed) -> Reals:
    """The given points as an (N, d) array, or a sample if they are a count."""
    if is_count(points):
        return space.sample(as_count(points, "points"), as_generator(rng))
    return space.as_points(points)[0]


def require_finite(system: System, point: Reals, *sums: AffineSum) -> None:
    """Raise SolveError, naming the point, unless the coefficients of some sums are finite there."""
    try:
        for terms in sums:
            finite_weights(terms, point)
    except SolveError as error:
        raise SolveError(f"At {system.space.describe(point)}, {error}.") from None


def as_numbers(values: Any, argument: str, *, finite: bool = True) -> Array:
    """A float64 or complex128 copy of an array."""
    try:
        array = np.asarray(values.toarray() if sp.issparse(values) else values)
    except ValueError:
        raise InputError(f"the rows of {argument} differ in length.") from None
    if array.dtype.kind not in "biufc":
        raise InputTypeError(f"{argument} must be an array of numbers, not {values!r:.80}.")
    if finite and not np.isfinite(array).all():
        entry = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise InputError(f"{argument} must be finite, but its entry {entry} is {array[entry]}.")
    return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64)


def free_rows(system: System, vectors: MatrixLike, argument: str, *, dual: bool = False) -> Array:
    """The system's part, (n, k), of one vector or of columns in the user's numbering."""
    if vectors is None:
        return np.zeros((system.size, 0))
    array = as_numbers(vectors, argument)
    if array.ndim not in (1, 2) or len(array) != system.full_size:
        hint = " Transpose it." if array.ndim == 2 and array.shape[1] == system.full_size else ""
        raise InputError(
            f"{argument} has shape {array.shape}, but must have one row for each of the "
            f"{system.full_size} unknowns and one column for each vector.{hint}"
        )
    return system.restrict(
        array.reshape(len(array), -1) if array.ndim == 1 else array,
        dual=dual,
    )
