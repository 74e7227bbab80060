"""The functions of each single parameter, whose products interpolate an assembler."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander

from certrom._model.coefficients import Coefficients
from certrom._model.parameters import ParameterSpace
from certrom._model.ranges import LogUniform, Normal, Uniform
from certrom._typing import Reals

#: Up to this many functions are looked for as such, and resolved to rounding.
_FEW_FUNCTIONS = 6
_DEGREES = (8, 16, 32, 64, 128)
_POLYNOMIALS = 97
_GRID = np.cos(np.linspace(0, np.pi, 1025))


class Cube:
    """The ranges as [-1, 1] in each parameter's own scale.

    Attributes:
        coordinates: The map to it.
        deviations: How many of those the ends of a normal parameter are out; 0 for another.
    """

    def __init__(self, space: ParameterSpace) -> None:
        texts, ranges, deviations = [], dict(space.ranges), []
        for name, each in space.ranges.items():
            half, is_normal = each.high / 2 - each.low / 2, isinstance(each, Normal)
            if not half:
                texts.append("0")
            elif isinstance(each, LogUniform):
                texts.append(
                    f"log({name}/{each.middle!r})/{float(np.log(each.high / each.middle))}"
                )
            else:
                ranges[name] = Uniform(each.low, each.high)
                texts.append(f"({name} - {ranges[name].middle!r})/{half!r}")
            deviations.append(half / each.std if is_normal else 0.0)  # type: ignore[union-attr]
        self.coordinates, self._box = Coefficients(texts, space.names), ParameterSpace(ranges)
        self.deviations = np.array(deviations)

    def points(self, coordinates: Reals) -> Reals:
        return self._box.from_unit((1 + coordinates) / 2)

    def weight(self, axis: int, coordinates: Reals) -> Reals:
        """How much an error matters there: the root of a normal density."""
        return np.asarray(np.exp(-((self.deviations[axis] * coordinates) ** 2) / 4))

    def spread(self, count: int, rng: np.random.Generator) -> Reals:
        """Coordinates that crowd towards the ends, where the errors of polynomials are largest."""
        shape, is_normal = (count, len(self.deviations)), self.deviations > 0
        draws = 1.5 * rng.standard_normal(shape) / np.where(is_normal, self.deviations, 1)
        return np.where(is_normal, draws.clip(-1, 1), np.cos(rng.uniform(0, np.pi, shape)))


class Axis(NamedTuple):
    """A Newton basis: function j is 1 at node j, and 0 at the earlier ones. The first is constant.

    Attributes:
        series: Their Chebyshev coefficients, as columns.
        is_exact: They span all that the assembler does along this parameter.
    """

    series: Reals
    nodes: Reals
    is_exact: bool

    def __call__(self, coordinates: Reals) -> Reals:
        return np.asarray(chebvander(coordinates, len(self.series) - 1) @ self.series)


def find_axis(
    cube: Cube,
    axis: int,
    anchor: Reals,
    sketches: Callable[[Reals], Reals],
    noise: float,
    rng: np.random.Generator,
) -> Axis:
    """The assembler's own functions if it has few, such as 1/t; or else polynomials.

    Args:
        sketches: Gives a row of sums of the assembler's entries for each row of coordinates.
        noise: The share of those that is rounding.
    """

    def functions(lines: list[Reals], degree: int) -> tuple[Reals, float]:
        """Those on some lines along the axis, and how large their last coefficients are."""
        ticks = _GRID[:: (len(_GRID) - 1) // degree]
        coordinates = np.tile(lines, (len(ticks), 1, 1))
        coordinates[:, :, axis] = ticks[:, None]
        values = sketches(coordinates.reshape(-1, len(anchor))).reshape(len(ticks), -1)
        series = np.linalg.solve(chebvander(ticks, degree), values)
        series /= np.linalg.norm(series) or 1
        series[0] = 0
        found, weights, _ = np.linalg.svd(series, full_matrices=False)
        constant = np.eye(len(ticks), 1)
        return np.hstack([constant, found[:, weights > noise]]), float(np.linalg.norm(series[-2:]))

    lines, exact = [anchor], None
    while (rank := functions(lines, _DEGREES[0])[0].shape[1]) <= _FEW_FUNCTIONS:
        lines.append(cube.spread(1, rng)[0])
        if len(anchor) == 1 or functions(lines, _DEGREES[0])[0].shape[1] == rank:
            exact = _resolved(lambda degree: functions(lines[:-1], degree), noise)
            break
    return newton_axis(cube, axis, anchor[axis], exact)


def newton_axis(cube: Cube, axis: int, first: float, exact: Reals | None = None) -> Axis:
    """Eliminate with pivoting among some functions; among polynomials, that gives Leja's points."""
    series, nodes = np.eye(_POLYNOMIALS) if exact is None else exact.copy(), [first]
    weights = cube.weight(axis, _GRID)
    for j in range(series.shape[1]):
        if j:
            nodes.append(_GRID[np.argmax(weights * abs(chebval(_GRID, series[:, j])))])
        series[:, j] /= chebval(nodes[j], series[:, j])
        series[:, j + 1 :] -= np.outer(series[:, j], chebval(nodes[j], series[:, j + 1 :]))
    return Axis(series, np.array(nodes), exact is not None)


def _resolved(functions: Callable[[int], tuple[Reals, float]], noise: float) -> Reals | None:
    """None unless a degree resolves them. It gives up if they converge as slowly as at a kink."""
    previous = np.inf
    for degree in _DEGREES:
        series, tail = functions(degree)
        if tail < noise:
            return series
        if degree > _DEGREES[1] and tail > previous / 30:
            break
        previous = tail
    return None
