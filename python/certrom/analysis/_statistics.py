"""Statistics of effectivities: the ratios of error bounds to true errors."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from certrom._errors import InputError, InputTypeError
from certrom._offline.inputs import as_numbers
from certrom._typing import Reals


@dataclass(frozen=True)
class EffectivityStatistics:
    """A summary of effectivities. A sharp, reliable bound has them all just above 1.

    Attributes:
        count: How many were summarised.
        mean: Their mean.
        minimum: The smallest.
        maximum: The largest.
        max_over_min: The largest over the smallest.
        normalized_deviation: Their standard deviation over their mean.
    """

    count: int
    mean: float
    minimum: float
    maximum: float
    max_over_min: float
    normalized_deviation: float


def effectivity_statistics(effectivities: ArrayLike) -> EffectivityStatistics:
    """Summarise effectivities.

    Args:
        effectivities: Non-negative ratios, of any shape. NaN and infinite ones, which stand for
            errors at rounding level and for points without a bound, are left out.
    """
    values = finite_sample(effectivities, "effectivities")
    mean, low, high = float(values.mean()), float(values[0]), float(values[-1])
    ratio = high / low if low > 0 else math.inf
    deviation = float(np.std(values / mean)) if mean > 0 else 0.0
    return EffectivityStatistics(len(values), mean, low, high, ratio, deviation)


def shortest_interval(effectivities: ArrayLike, share: float) -> tuple[float, float]:
    """Find the shortest interval that holds at least a given share of the effectivities.

    Args:
        effectivities: As for `effectivity_statistics`.
        share: A number in (0, 1].
    """
    if not (isinstance(share, numbers.Real) and 0 < share <= 1):
        raise InputError(f"share is {share!r:.80}, but must be in (0, 1]; for 90 %, pass 0.9.")
    values = finite_sample(effectivities, "effectivities")
    # Without the allowance, 0.07 of 100 values would round up to 8.
    window = math.ceil(share * len(values) * (1 - 2.0**-50))
    start = int(np.argmin(values[window - 1 :] - values[: len(values) - window + 1]))
    return float(values[start]), float(values[start + window - 1])


def as_magnitudes(values: object, argument: str) -> Reals:
    """Real values that are not negative, though they may be NaN or infinite."""
    array = as_numbers(values, argument, finite=False)
    if np.iscomplexobj(array):
        raise InputTypeError(f"{argument} must be real. Take its absolute values.")
    if (array < 0).any():
        raise InputError(f"{argument} must not be negative, but has {array[array < 0][0]}.")
    return array


def finite_sample(values: object, argument: str) -> Reals:
    """The finite ones of some magnitudes, sorted."""
    array = as_magnitudes(values, argument)
    if not np.isfinite(array).any():
        raise InputError(
            f"{argument} has no finite value. An effectivity needs a finite bound, and an error "
            "above rounding level."
        )
    return np.sort(array[np.isfinite(array)])
