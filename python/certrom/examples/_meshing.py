"""What the examples share."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from certrom._errors import InputError, InputTypeError, MissingDependencyError
from certrom._typing import Reals


def scikit_fem() -> Any:
    try:
        import skfem
        import skfem.helpers
    except ImportError as error:
        raise MissingDependencyError(
            "The examples need scikit-fem: pip install scikit-fem."
        ) from error
    return skfem


def check_resolution(resolution: Any, largest: float) -> None:
    """``largest`` gives some ten million unknowns: beyond it, the argument was misunderstood."""
    if isinstance(resolution, bool) or not isinstance(resolution, numbers.Real):
        raise InputTypeError(f"resolution is {resolution!r}, but must be a number.")
    if math.isnan(resolution) or not 0 < float(resolution) <= largest:
        raise InputError(
            f"resolution is {resolution}, but must be above 0 and at most {largest}. It multiplies "
            "the number of cells along each axis, and 1 is the usual mesh."
        )


def check_choice(argument: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{argument} is {value!r}, but must be {' or '.join(map(repr, choices))}.")


def axis(breaks: Any, cells: Any, resolution: float) -> Reals:
    """Nodes that include every break, with about ``resolution * cells[i]`` cells in piece i."""
    pieces = [
        np.linspace(start, end, max(1, round(resolution * count)) + 1)[1:]
        for start, end, count in zip(breaks[:-1], breaks[1:], cells, strict=True)
    ]
    return np.concatenate([[breaks[0]], *pieces])
