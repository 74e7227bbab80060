"""Named parameters, and the space that they span."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from certrom._errors import InputError, InputTypeError
from certrom._model.points import to_array
from certrom._model.ranges import LogUniform, Normal, Range, Uniform, range_from_json
from certrom._typing import Array, Reals

_FLOAT64 = np.dtype(np.float64)


class ParameterSpace:
    """A box of named parameters, in column order. Immutable.

    Attributes:
        tails: (2, d), whether the low and the high end of each is the tail of a normal law.
    """

    __slots__ = ("_laws", "_logarithmic", "high", "low", "middle", "names", "ranges", "tails")

    names: tuple[str, ...]
    ranges: Mapping[str, Range]
    low: Reals
    high: Reals
    middle: Reals
    tails: np.typing.NDArray[np.bool_]
    _logarithmic: np.typing.NDArray[np.bool_]
    _laws: Mapping[int, Normal]

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        if not isinstance(parameters, Mapping):
            raise InputTypeError(
                "parameters must map names to ranges, such as {'k': (0.1, 10)}, "
                f"but it is of type {type(parameters).__name__}."
            )
        if not parameters:
            raise InputError(
                "parameters is empty, but at least one is needed. "
                "A system without parameters needs one solve, and no reduced model."
            )
        _check_names(parameters)
        ranges = {str(name): _as_range(value, name) for name, value in parameters.items()}
        object.__setattr__(self, "names", tuple(ranges))
        object.__setattr__(self, "ranges", MappingProxyType(ranges))
        laws = {j: each for j, each in enumerate(ranges.values()) if isinstance(each, Normal)}
        object.__setattr__(self, "_laws", laws)
        columns = {
            "tails": [
                [j in laws and laws[j]._shares[end] == end for j in range(len(ranges))]
                for end in (0, 1)
            ],
            "low": [each.low for each in ranges.values()],
            "high": [each.high for each in ranges.values()],
            "middle": [each.middle for each in ranges.values()],
            "_logarithmic": [isinstance(each, LogUniform) for each in ranges.values()],
        }
        for field, values in columns.items():
            array = np.array(values)
            array.flags.writeable = False
            object.__setattr__(self, field, array)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a ParameterSpace is immutable")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self.ranges),)

    def __len__(self) -> int:
        return len(self.names)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ParameterSpace) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash(tuple(self.ranges.items()))

    def __repr__(self) -> str:
        return f"ParameterSpace({dict(self.ranges)})"

    @property
    def has_laws(self) -> bool:
        """Whether a parameter is normal."""
        return bool(self._laws)

    @property
    def is_fixed(self) -> np.typing.NDArray[np.bool_]:
        """(d,), whether each range has zero width."""
        return np.asarray(self.low == self.high)

    def at_means(self, points: Reals) -> Reals:
        """The points, with each normal parameter at its mean."""
        points = np.array(points)
        points[..., list(self._laws)] = [law.mean for law in self._laws.values()]
        return points

    def from_unit(self, t: np.typing.ArrayLike) -> Reals:
        """Map ``(..., d)`` from the unit cube to the ranges, in each one's scale; ends exactly."""
        t = np.asarray(t, dtype=np.float64)
        points = self._spread_evenly(t)
        for j, law in self._laws.items():
            points[..., j] = np.clip(law._from_unit(t[..., j]), self.low[j], self.high[j])
        return points

    def likely(self, t: Array, rng: np.random.Generator) -> Reals:
        """`from_unit` for ``(N, d)``, but with a draw in place of the far end of a tail."""
        points = self.from_unit(t)
        if self.tails.any():
            is_far = (self.tails[0] & (t <= 0)) | (self.tails[1] & (t >= 1))
            np.copyto(points, self.sample(len(t), rng), where=is_far)
        return points

    def _spread_evenly(self, t: Reals) -> Reals:
        offset = t * self._offset(self.high)
        # Two half steps, since the ratio of the ends may overflow where its root does not.
        growth = np.exp(np.where(self._logarithmic, offset / 2, 0))
        points: Reals = np.where(self._logarithmic, self.low * growth * growth, self.low + offset)
        # Rounding must not carry a point of the cube out of the ranges.
        np.clip(points, self.low, self.high, out=points, where=(t > 0) & (t < 1))
        np.copyto(points, self.low, where=t == 0)
        np.copyto(points, self.high, where=t == 1)
        return points

    def to_unit(self, points: np.typing.ArrayLike) -> Reals:
        """Invert `from_unit`. On a logarithmic scale, 0 gives -inf and a negative value NaN."""
        points = np.asarray(points, dtype=np.float64)
        widths = np.where(self.is_fixed, np.inf, self._offset(self.high))
        units: Reals = self._offset(points) / widths
        for j, law in self._laws.items():
            units[..., j] = law._to_unit(points[..., j])
        return units

    def _offset(self, points: np.typing.ArrayLike) -> Reals:
        """The distance from the low ends in each scale: a difference, or the log of a ratio."""
        points = np.asarray(points, dtype=np.float64)
        with np.errstate(all="ignore"):
            ratio = points / self.low
            far = np.log(points) - np.log(self.low)
            logarithm = np.where(np.isinf(ratio), far, np.log(ratio))
        offset: Reals = np.where(self._logarithmic, logarithm, points - self.low)
        return offset

    def sample(self, count: int, rng: np.random.Generator) -> Reals:
        """Draw ``(count, d)`` independent points, each parameter by its own law."""
        if isinstance(count, bool) or not isinstance(count, int | np.integer):
            raise InputTypeError(f"count must be an integer, but it is {count!r}.")
        if count < 0:
            raise InputError(f"count must not be negative, but it is {count}.")
        points = self._spread_evenly(rng.random((count, len(self))))
        for j, law in self._laws.items():
            points[:, j] = law._sample(count, rng)
        return points

    def faces(self, count: int, rng: np.random.Generator) -> Reals:
        """Draw ``(count, d)`` points of the boundary, from its faces down to its edges."""
        d = int(np.count_nonzero(~self.is_fixed))
        ranks = rng.permuted(np.tile(np.arange(d), (count, 1)), axis=1)
        at_end = ranks < rng.integers(1, max(d, 2), size=(count, 1))
        free = np.where(at_end, rng.integers(2, size=(count, d)), rng.random((count, d)))
        return self._with_fixed(free, rng)

    def corners(self, limit: int, rng: np.random.Generator) -> Reals:
        """All the corners, or ``limit`` distinct ones that begin with all-low and all-high."""
        d = int(np.count_nonzero(~self.is_fixed))
        if 2**d <= limit:
            at_high = (np.arange(2**d)[:, None] >> np.arange(d)[::-1]) & 1
        else:
            chosen = dict.fromkeys([(0,) * d, (1,) * d])
            while len(chosen) < limit:
                chosen.update(dict.fromkeys(map(tuple, rng.integers(2, size=(limit, d)).tolist())))
            at_high = np.array(list(chosen))[:limit]
        return self._with_fixed(at_high, rng)

    def _with_fixed(self, free: Array, rng: np.random.Generator) -> Reals:
        """Points from the unit coordinates of the parameters that vary."""
        units = np.zeros((len(free), len(self)))
        units[:, ~self.is_fixed] = free
        return self.likely(units, rng)

    def as_points(self, points: object, argument: str = "points") -> tuple[Reals, tuple[int, ...]]:
        """Read an array ``(..., d)``, a mapping of names to values, or a data frame.

        Returns:
            The C-contiguous float64 points ``(N, d)``, which may share memory with the input and
            be read-only, and the shape of the batch: ``()`` for a single point.
        """
        d = len(self.names)
        if not (
            type(points) is np.ndarray
            and points.dtype is _FLOAT64
            and (shape := points.shape)
            and shape[-1] == d
            and points.flags.carray
        ):
            points = to_array(points, self.names, argument)
            shape = points.shape
        batch_shape = shape[:-1]
        if len(shape) != 2:
            points = points.reshape(-1, d)
        self._require_finite(points, batch_shape, argument)
        return points, batch_shape

    def _require_finite(self, points: Reals, batch_shape: tuple[int, ...], argument: str) -> None:
        """Name the first row and parameter, of what `as_points` gave, that is NaN or infinite."""
        finite = np.isfinite(points)
        if finite.all():
            return
        row, column = divmod(int(finite.argmin()), len(self))
        place = argument
        if len(batch_shape) == 1:
            place = f"row {row} of {argument}"
        elif batch_shape:
            place = f"row {tuple(map(int, np.unravel_index(row, batch_shape)))} of {argument}"
        raise InputError(
            f"{place} has {self.names[column]} = {points[row, column]}, but every parameter must "
            "be finite. Fill in the value, or leave the point out."
        )

    def as_point(self, point: object, argument: str = "point") -> Reals:
        """Read exactly one point, into a new array ``(d,)``."""
        points, _ = self.as_points(point, argument)
        if len(points) != 1:
            raise InputError(f"{argument} must be one point, but it holds {len(points)}.")
        return np.array(points[0])

    def describe(self, point: np.typing.ArrayLike) -> str:
        """Write a point ``(d,)`` for a message, such as ``k=1, h=2.5``."""
        pairs = zip(self.names, np.ravel(point), strict=True)
        return ", ".join(f"{name}={value:.8g}" for name, value in pairs)

    def to_json(self) -> list[dict[str, Any]]:
        return [{"name": name} | each.to_json() for name, each in self.ranges.items()]

    @classmethod
    def from_json(cls, entries: list[dict[str, Any]]) -> ParameterSpace:
        """Invert `to_json`; raises `InputError` on anything that it could not have written."""
        try:
            space = cls({entry["name"]: range_from_json(entry) for entry in entries})
        except (KeyError, TypeError) as error:
            raise InputError(
                "each parameter needs a name, two ends, and the scale 'linear', 'log' or 'normal'."
            ) from error
        if len(space) != len(entries):
            raise InputError("two parameters have the same name.")
        return space


def spelling(name: str) -> str:
    """The form in which Python's parser reports a name: the micro sign becomes a mu, say."""
    return unicodedata.normalize("NFKC", name)


def _check_names(names: Iterable[object]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if not isinstance(name, str):
            raise InputTypeError(f"parameters has the key {name!r}, but names must be strings.")
        if not all(part.isidentifier() for part in name.split(".")):
            raise InputError(
                f"parameters has the name {name!r}, which no coefficient could use. Write it with "
                "letters, digits, underscores and dots, and do not begin a word with a digit."
            )
        other = seen.setdefault(spelling(name), name)
        if other != name:
            raise InputError(
                f"parameters has the names {other!a} and {name!a}, which a coefficient cannot "
                "tell apart. Rename one."
            )


def _as_range(value: object, name: str) -> Range:
    if isinstance(value, Range):
        return value
    ends = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputTypeError(
            f"parameters[{name!r}] must be (low, high), Uniform(low, high), "
            f"LogUniform(low, high) or Normal(mean, std), but it is {value!r}."
        )
    try:
        return Uniform(*ends)
    except (InputError, InputTypeError) as error:
        raise type(error)(f"parameters[{name!r}]: {error}") from None
