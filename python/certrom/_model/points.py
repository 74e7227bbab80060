"""Reads parameter points from arrays, mappings and data frames."""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from certrom._errors import InputError, InputTypeError
from certrom._typing import Reals


def to_array(
    points: object, names: tuple[str, ...], argument: str, kind: str = "parameters"
) -> Reals:
    """Convert points in any accepted form to aligned, C-contiguous float64 ``(..., d)``."""
    labels = _labels(points)
    if labels is not None:
        return _match_by_name(points, labels, names, argument, kind)
    if isinstance(points, list | tuple) and points and isinstance(points[0], Mapping):
        rows = [to_array(row, names, f"{argument}[{i}]", kind) for i, row in enumerate(points)]
        return to_reals(rows, argument)
    array = to_reals(points, argument)
    d = len(names)
    if array.ndim == 0 and d == 1:
        return array.reshape(1)
    if array.shape[-1:] != (d,):
        hint = ""
        if d == 1 and array.ndim == 1 and kind == "parameters":
            hint = f" For several values, pass values[:, None] or {{{names[0]!r}: values}}."
        elif array.ndim == 2 and len(array) == d:
            row = "point" if kind == "parameters" else "time"
            hint = f" If each column is a {row}, transpose it."
        raise InputError(
            f"{argument} has shape {array.shape}, but its last axis must have length {d}, "
            f"for {', '.join(names)}.{hint}"
        )
    return array


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A question that offers the closest choice, after a space; empty if none is close."""
    by_case = {choice.strip().casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.strip().casefold(), by_case, n=1)
    return f" Did you mean {by_case[close[0]]!r}?" if close else ""


def _labels(points: object) -> list[Any] | None:
    """The labels of points that are to be matched by name, and None for plain numbers."""
    if isinstance(points, list | tuple):
        return None
    if isinstance(points, np.ndarray | np.void):
        return list(points.dtype.names) if points.dtype.names else None
    if isinstance(points, Mapping):
        return list(points)
    for attribute in ("column_names", "columns"):  # Arrow; pandas and Polars
        if hasattr(points, attribute):
            return list(getattr(points, attribute))
    if hasattr(points, "keys"):  # a row of a data frame, unless it is only numbered
        labels = list(points.keys())
        return labels if any(isinstance(label, str) for label in labels) else None
    return None


def _match_by_name(
    points: Any, labels: list[Any], names: tuple[str, ...], argument: str, kind: str
) -> Reals:
    others = [label for label in labels if label not in names]
    for name in names:
        if name not in labels:
            raise InputError(
                f"{argument} has no {name!r}: the {kind} are {', '.join(names)}, and are "
                f"matched by name.{_misspelling(name, others)}"
            )
        if labels.count(name) > 1:
            raise InputError(f"{argument} has several columns called {name!r}. Keep one.")
    # A table may carry other columns, but an entry of a mapping was meant to have an effect.
    if others and isinstance(points, Mapping):
        raise InputError(
            f"{argument} has the key {others[0]!r}, but the {kind} are {', '.join(names)}. "
            "Leave it out."
        )
    columns = [to_reals(points[name], f"{argument}[{name!r}]") for name in names]
    try:
        batch_shape = np.broadcast_shapes(*{column.shape for column in columns})
    except ValueError:
        shapes = ", ".join(f"{n} {c.shape}" for n, c in zip(names, columns, strict=True))
        raise InputError(f"the shapes in {argument} do not broadcast: {shapes}.") from None
    array = np.empty((*batch_shape, len(names)))
    for index, column in enumerate(columns):
        array[..., index] = column
    return array


def _misspelling(name: str, labels: list[Any]) -> str:
    close = [label for label in labels if isinstance(label, str) and suggestion(label, [name])]
    return f" Is {close[0]!r} meant for it?" if close else ""


def to_reals(values: Any, argument: str) -> Reals:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"the rows of {argument} differ in length.") from None
    if array.dtype.kind not in "biuf":
        for value in array.flat:
            if array.dtype.kind != "O" or not isinstance(value, numbers.Real):
                found = value.item() if isinstance(value, np.generic) else value
                raise InputTypeError(f"{argument} must hold real numbers, but has {found!r:.80}.")
        if array.size == 0:
            return np.empty(array.shape)
    try:
        reals = np.asarray(array, dtype=np.float64, order="C")
    except OverflowError:
        raise InputError(f"{argument} has a number too large for double precision.") from None
    if type(values) is not np.ndarray and hasattr(values, "filled"):  # masked entries are missing
        return np.asarray(np.where(np.ma.getmaskarray(values), np.nan, reals), order="C")
    return reals if reals.flags.aligned else reals.copy()
