"""Reads the inputs of a transient model, and their times."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from certrom._errors import InputError
from certrom._model.points import to_array, to_reals
from certrom._typing import Reals


def names_of_inputs(input_names: Sequence[str]) -> tuple[str, ...]:
    """A single load that has no name gets the first of the default ones."""
    return tuple(input_names) or ("f0",)


def as_inputs(
    values: object, input_names: Sequence[str], argument: str, *, broadcasts: bool = False
) -> Reals:
    """One finite value for each input, (m,). If it `broadcasts`, a number stands for all."""
    names = names_of_inputs(input_names)
    if broadcasts and not hasattr(values, "keys") and not to_reals(values, argument).ndim:
        values = np.full(len(names), to_reals(values, argument))
    row = to_array(values, names, argument, "inputs")
    if row.ndim != 1:
        raise InputError(f"{argument} has shape {row.shape}, but must have shape {(len(names),)}.")
    for k in np.flatnonzero(~np.isfinite(row))[:1]:
        raise InputError(f"in {argument}, {names[k]!r} is {row[k]}, but must be finite.")
    return row


def as_profile(times: object, inputs: object, input_names: Sequence[str]) -> tuple[Reals, Reals]:
    """Increasing times (T,), and finite inputs (T, m)."""
    names, clock = names_of_inputs(input_names), to_reals(times, "times")
    if clock.ndim != 1:
        raise InputError(f"times has shape {clock.shape}, but must have one axis.")
    if (fault := first_bad_time(clock)) is not None:
        raise InputError(f"times[{fault[0]}], in row {fault[0]}, {fault[1]}.")
    if len(names) == 1 and not hasattr(inputs, "columns") and not hasattr(inputs, "items"):
        inputs = to_reals(inputs, "inputs")
    if len(names) == 1 and np.ndim(inputs) == 1:  # type: ignore[arg-type]
        inputs = to_reals(inputs, "inputs")[:, None]
    rows = to_array(inputs, names, "inputs", "inputs")
    if rows.shape != (len(clock), len(names)):
        raise InputError(
            f"inputs has shape {rows.shape}, but must have shape {(len(clock), len(names))}: a row "
            "for each time, and a column for each input."
        )
    for row, k in np.argwhere(~np.isfinite(rows))[:1]:
        raise InputError(
            f"inputs[{row}, {k}], the input {names[k]!r} in row {row}, is {rows[row, k]}, but must "
            "be finite."
        )
    return clock, rows


def first_bad_time(times: Reals, previous: float | None = None) -> tuple[int, str] | None:
    """Its place, and what is wrong as a clause. Without a `previous` time, the first may be 0."""
    before = np.concatenate([[previous or 0.0], times])[:-1]
    is_bad = ~((times > before) & np.isfinite(times))
    if previous is None and len(times):
        is_bad[0] &= times[0] != 0
    if not is_bad.any():
        return None
    row = int(is_bad.argmax())
    if not np.isfinite(times[row]):
        return row, f"is {times[row]}, but must be finite"
    earlier = "the start, 0" if previous is None and not row else f"the one before, {before[row]}"
    return row, f"is {times[row]}, but times must increase, and this is not after {earlier}"
