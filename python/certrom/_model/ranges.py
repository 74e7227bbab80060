"""What one parameter may be: its range, and the law by which it is sampled."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from certrom._errors import InputError, InputTypeError
from certrom._typing import Reals

#: A normal parameter's ends are so many deviations out.
_REACH = 6
# SciPy's would be faster, but a saved model needs NumPy alone.
_SHARES = np.vectorize(NormalDist().cdf, otypes=[float])
_QUANTILES = np.vectorize(NormalDist().inv_cdf, otypes=[float])


@dataclass(frozen=True)
class _Range:
    low: float
    high: float
    scale: ClassVar[str]

    def __post_init__(self) -> None:
        for end in ("low", "high"):
            object.__setattr__(self, end, _finite(getattr(self, end), end, "the ends of a range"))
        if self.low > self.high:
            raise InputError(
                f"a range needs low <= high, but low is {self.low} and high is {self.high}. "
                "Swap them."
            )
        if not math.isfinite(self.high - self.low):
            raise InputError(f"the width of [{self.low}, {self.high}] overflows. Rescale it.")

    @property
    def middle(self) -> float:
        raise NotImplementedError

    def halves(self) -> tuple[Self, Self]:
        """The parts below and above its middle."""
        return replace(self, high=self.middle), replace(self, low=self.middle)

    def to_json(self) -> dict[str, Any]:
        """What a file says of it."""
        return {"low": self.low, "high": self.high, "scale": self.scale}


@dataclass(frozen=True)
class Uniform(_Range):
    """The range ``[low, high]`` of a parameter that is sampled evenly. Equal ends fix it."""

    scale: ClassVar[str] = "linear"

    @property
    def middle(self) -> float:
        """The arithmetic mean of the ends."""
        return self.low / 2 + self.high / 2


@dataclass(frozen=True)
class LogUniform(_Range):
    """The range ``[low, high]``, ``low > 0``, of a parameter whose logarithm is sampled evenly."""

    scale: ClassVar[str] = "log"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low <= 0:
            raise InputError(
                f"a logarithmic range needs low > 0, but low is {self.low}. "
                "Raise it, or use Uniform."
            )

    @property
    def middle(self) -> float:
        """The geometric mean of the ends."""
        product = self.low * self.high
        if sys.float_info.min <= product < math.inf:
            return math.sqrt(product)
        return math.sqrt(self.low) * math.sqrt(self.high)


@dataclass(frozen=True)
class Normal:
    """A Gaussian parameter. It has no corners: a model is built for the draws that occur."""

    mean: float
    std: float
    # The shares of the law that lie below the ends of a cell.
    _shares: tuple[float, float] = field(default=(0.0, 1.0), kw_only=True, repr=False)
    scale: ClassVar[str] = "normal"

    def __post_init__(self) -> None:
        for name in ("mean", "std"):
            object.__setattr__(self, name, _finite(getattr(self, name), name, "mean and std"))
        if not self.std > 0:
            raise InputError(
                f"a normal parameter needs std > 0, but std is {self.std}. "
                "To fix it, give it a range of zero width."
            )
        if not 0 < (self.mean + _REACH * self.std) - (self.mean - _REACH * self.std) < math.inf:
            raise InputError(
                f"std {self.std} overflows, or is lost in rounding beside the mean {self.mean}. "
                "Rescale the parameter."
            )

    @property
    def low(self) -> float:
        """Six deviations below the mean. Past it, a point is flagged as outside."""
        return float(self._from_unit(0.0))

    @property
    def high(self) -> float:
        """Six deviations above the mean."""
        return float(self._from_unit(1.0))

    @property
    def middle(self) -> float:
        """The median."""
        return float(self._from_unit(0.5))

    def halves(self) -> tuple[Self, Self]:
        """The parts below and above its middle."""
        start, end = self._shares
        cut = start + 0.5 * (end - start)
        return replace(self, _shares=(start, cut)), replace(self, _shares=(cut, end))

    def to_json(self) -> dict[str, Any]:
        """What a file says of it."""
        part = {} if self._shares == (0, 1) else {"shares": list(self._shares)}
        ends = {"low": self.low, "high": self.high, "scale": self.scale}
        return ends | {"mean": self.mean, "std": self.std} | part

    def _from_unit(self, t: Reals | float) -> Reals:
        start, end = self._shares
        shares = np.clip(start + t * (end - start), 1e-10, 1 - 1e-10)
        return self._from_deviations(_QUANTILES(shares))

    def _to_unit(self, values: Reals) -> Reals:
        start, end = self._shares
        return np.asarray((_SHARES((values - self.mean) / self.std) - start) / (end - start))

    def _sample(self, count: int, rng: np.random.Generator) -> Reals:
        if self._shares == (0, 1):
            return self._from_deviations(rng.standard_normal(count))
        return self._from_unit(rng.random(count))

    def _from_deviations(self, deviations: Reals) -> Reals:
        return np.asarray(self.mean + self.std * np.clip(deviations, -_REACH, _REACH))


Range: TypeAlias = Uniform | LogUniform | Normal


def range_from_json(entry: Mapping[str, Any]) -> Range:
    if entry["scale"] == Normal.scale:
        start, end = map(float, entry.get("shares", (0, 1)))
        return Normal(entry["mean"], entry["std"], _shares=(start, end))
    kinds: dict[str, type[Uniform | LogUniform]] = {"linear": Uniform, "log": LogUniform}
    return kinds[entry["scale"]](entry["low"], entry["high"])


def _finite(value: object, name: str, subject: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputTypeError(f"{subject} must be real numbers, but {name} is {value!r}.")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{subject} must be finite, but {name} is {number}.")
    return number
