"""What a model returns."""

from __future__ import annotations

import enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from certrom._typing import Array, Reals


class Status(enum.IntFlag):
    """The flags of one point. No flag, 0, means that all is well."""

    OUTSIDE = 1
    """The point lies outside the ranges. It stays certified if the hypotheses hold there."""
    UNCERTIFIED = 2
    """The bounds are infinite, or the model gives no certificate."""
    FAILED = 4
    """The reduced system has no finite solution, and the values are NaN."""


_FLAWS = int(Status.UNCERTIFIED | Status.FAILED)


def is_certified(status: Any) -> Any:
    """For an integer, or an array of them."""
    return status & _FLAWS == 0


class _Arrays:
    """Values, their bounds, and last their flags. Its attributes are read-only."""

    # Not a frozen dataclass, whose constructor alone would outlast a small model's evaluation.
    __slots__ = ("_arrays",)
    _NAMES: tuple[str, ...] = ("values", "bounds", "status")

    def __init__(self, arrays: tuple[Array, ...]) -> None:
        self._arrays = arrays

    @property
    def values(self) -> Array:
        """The outputs, (..., l), as float64 or complex128."""
        return self._arrays[0]

    @property
    def bounds(self) -> Reals:
        """(..., l), with ``abs(exact - values) <= bounds`` wherever they are certified."""
        return self._arrays[1]

    @property
    def status(self) -> NDArray[np.uint8]:
        """(...), the flags of `Status`."""
        return self._arrays[-1]

    @property
    def certified(self) -> NDArray[np.bool_]:
        """(...), true where neither ``UNCERTIFIED`` nor ``FAILED`` is set."""
        return np.asarray(is_certified(self.status))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._arrays,)

    def __repr__(self) -> str:
        pairs, title = zip(self._NAMES, self._arrays, strict=True), f"{type(self).__name__}("
        with np.printoptions(threshold=12, edgeitems=2):
            fields = [f"{name}={array!r}" for name, array in pairs]
        return title + ",\n".join(fields).replace("\n", "\n" + " " * len(title)) + ")"


class Result(_Arrays):
    """The outputs at a batch of points, with their error bounds. Its attributes are read-only.

    With several loads, `values`, `bounds` and `norm_bound` end in one more axis, of length m.
    """

    __slots__ = ()
    _NAMES = ("values", "bounds", "norm_bound", "status")

    @property
    def norm_bound(self) -> Reals:
        """(...), a bound on the error of all the outputs together, in the output product."""
        return self._arrays[2]


class TransientResult(_Arrays):
    """The outputs over time, with their error bounds. The axis of the times follows the points'."""

    __slots__ = ()
