"""A local search for the peaks of a function of the parameters."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from certrom._model.parameters import ParameterSpace
from certrom._typing import Reals

_TRIES = 8

_SAMPLES = 1000
_NEIGHBOURS = 6
_STARTS = 24
_RADII = np.geomspace(0.1, 1e-12, 22)
_COARSE_RADII = 6


def peaks(
    space: ParameterSpace,
    function: Callable[[Reals], Reals],
    known: Reals,
    rng: np.random.Generator,
) -> Reals:
    """The highest local maxima, from the points of a sample that top their neighbours.

    A resonance is far narrower than any sample is dense, but its flanks lead to it.
    """
    points = np.vstack([known, space.sample(_SAMPLES, rng)])
    heights, units = function(points), np.clip(np.nan_to_num(space.to_unit(points)), 0, 1)
    neighbours = KDTree(units).query(units, _NEIGHBOURS)[1]
    leaders = np.flatnonzero(heights >= heights[neighbours].max(axis=1))
    points = points[leaders[np.argsort(-heights[leaders], kind="stable")[:_STARTS]]]
    climbing = np.arange(len(points))
    for radii in np.split(_RADII, range(_COARSE_RADII, len(_RADII), 4)):
        before = function(points[climbing])
        points[climbing] = ascend(space, function, points[climbing], radii, rng)
        climbing = climbing[function(points[climbing]) > 1.5 * before]
        if not len(climbing):
            break
    return points


def ascend(
    space: ParameterSpace,
    function: Callable[[Reals], Reals],
    starts: Reals,
    radii: Reals,
    rng: np.random.Generator,
) -> Reals:
    """Move each of the starts (N, d) to the best of a few random neighbours, once for each radius.

    Radii are shares of the ranges. Steps that leave the ranges end on their faces. A parameter
    with a tail stays as it is, or every search would end where no draw ever falls.
    """
    points, heights = starts, function(starts)
    rows = np.arange(len(starts))
    for radius in radii:
        steps = radius * rng.standard_normal((_TRIES, *starts.shape))
        neighbours = space.from_unit(np.clip(space.to_unit(points) + steps, 0, 1))
        np.copyto(neighbours, points, where=space.tails.any(axis=0))
        values = function(neighbours.reshape(-1, len(space))).reshape(_TRIES, -1)
        values = np.nan_to_num(np.vstack([heights, values]), nan=-np.inf, posinf=np.inf)
        best = values.argmax(axis=0)
        points, heights = np.concatenate([points[None], neighbours])[best, rows], values[best, rows]
    return points
