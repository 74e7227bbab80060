"""What a model's bounds must meet."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from certrom._errors import InputError, InputTypeError
from certrom._model.history import History, as_amounts
from certrom._model.model import Model
from certrom._model.points import suggestion
from certrom._model.summary import entry_names
from certrom._offline.inputs import as_amount, as_flag, as_numbers
from certrom._typing import Reals

DEFAULT_RTOL = 1e-4
#: Since outputs cross zero, each counts as at least this share of its median size.
LEAST_SHARE = 0.1

#: A number, an array (l,) or (l, m), or a mapping of the names of outputs to numbers.
AmountsLike: TypeAlias = float | ArrayLike | Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Tolerance:
    """A load meets it if ``norm_bound <= atol + rtol * norm(values)``, or if each output does.

    Attributes:
        rtol: A number; for each output, also (l, 1) or (l, m).
        least: (l, m), the least size that an output counts as. None leaves it to each model.
    """

    rtol: float | Reals
    atol: float | Reals
    per_output: bool = False
    least: Reals | None = None

    @classmethod
    def read(
        cls,
        rtol: object,
        atol: object,
        per_output: object,
        names: tuple[Sequence[str], Sequence[str]],
        defaults: Tolerance,
    ) -> Tolerance:
        """Check the user's arguments, given the names of the outputs and of the loads.

        Args:
            defaults: For the names that a mapping leaves out.
        """
        relative = _amounts(rtol, "rtol", *names, defaults.rtol)
        absolute = _amounts(atol, "atol", *names, defaults.atol)
        is_by_output = bool(np.ndim(relative) or np.ndim(absolute))
        if not np.all(total := np.maximum(relative, absolute)):
            which = f" for {names[0][np.argwhere(total == 0)[0, 0]]!r}" if is_by_output else ""
            raise InputError(
                f"rtol and atol are both 0{which}, which no bound meets. Make one positive."
            )
        return cls(relative, absolute, as_flag(per_output, "per_output") or is_by_output)

    @classmethod
    def for_model(cls, model: Model, rtol: object, atol: object, per_output: object) -> Tolerance:
        """`read`, with a model's own tolerance for what is left out."""
        history, names = model.history, (model.output_names, model.input_names)
        relative, absolute = (
            np.reshape(each, (len(each), -1)) if isinstance(each, tuple) else each
            for each in (history.rtol, history.atol)
        )
        per_output = history.per_output if per_output is None else per_output
        return cls.read(rtol, atol, per_output, names, cls(relative, absolute))

    def recorded(self, history: History) -> History:
        rtol, atol = (
            as_amounts((each[:, 0] if each.shape[1:] == (1,) else each).tolist())
            for each in map(np.asarray, (self.rtol, self.atol))
        )
        return replace(history, rtol=rtol, atol=atol, per_output=self.per_output)

    def scaled(self, factor: float) -> Tolerance:
        return replace(self, rtol=factor * self.rtol, atol=factor * self.atol)

    def allowed(self, sizes: Reals) -> Reals:
        """The largest bounds for values of these sizes, (..., l or 1, m)."""
        return np.asarray(self.atol + self.rtol * sizes)


def _amounts(
    value: object,
    argument: str,
    outputs: Sequence[str],
    inputs: Sequence[str],
    default: float | Reals,
) -> float | Reals:
    if isinstance(value, numbers.Number | str) or value is None:
        return as_amount(value, argument)
    if hasattr(value, "keys"):  # a labelled series is matched by name too
        table = _by_name(dict(value), argument, outputs, inputs, default)  # type: ignore[call-overload]
        return table[:, :1] if (table == table[:, :1]).all() else table
    array = as_numbers(value, argument)
    if not array.ndim:
        return as_amount(np.asarray(value).item(), argument)
    if np.iscomplexobj(array) or np.asarray(value).dtype == bool:
        raise InputTypeError(f"{argument} must hold real numbers, not {value!r:.80}.")
    shapes = [(len(outputs),), *([(len(outputs), len(inputs))] if inputs else [])]
    if array.shape not in shapes:
        raise InputError(
            f"{argument} has shape {array.shape}, but must be a number or have one for each "
            f"output, in the shape {' or '.join(map(str, shapes))}."
        )
    array = array.reshape(len(outputs), -1)
    for i, k in np.argwhere(array < 0)[:1]:
        as_amount(array[i, k], f"{argument} of {outputs[i]!r}")
    return array


def _by_name(
    given: Mapping[object, object],
    argument: str,
    outputs: Sequence[str],
    inputs: Sequence[str],
    default: float | Reals,
) -> Reals:
    """(l, m). The name of an output stands for all its loads, and OUTPUT.INPUT for one."""
    table = np.full((len(outputs), len(inputs) or 1), default)
    rows = {name: i for i, name in enumerate(outputs)}
    is_plain = all(name in rows for name in given)
    entries = {} if is_plain else {name: i for i, name in enumerate(entry_names(outputs, inputs))}
    for name in sorted(given, key=lambda name: name not in rows):
        if not isinstance(name, str) or (name not in rows and name not in entries):
            raise InputError(
                f"{argument} has the key {name!r:.80}, but there is no output of that name."
                f"{suggestion(str(name), rows | entries) or f' They are {outputs!r:.200}.'}"
            )
        amount = as_amount(given[name], f"{argument}[{name!r}]")
        if name in rows:
            table[rows[name]] = amount
        else:
            table.flat[entries[name]] = amount
    return table
