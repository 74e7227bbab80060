"""A local search for the peaks of a function of the parameters."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from certrom._model.parameters import ParameterSpace
from certrom._typing import Reals


def ascend(
    space: ParameterSpace,
    function: Callable[[Reals], Reals],
    starts: Reals,
    radii: Reals,
    rng: np.random.Generator,
    tries: int = 8,
) -> Reals:
    """Move each of the starts (N, d) to the best of a few random neighbours, once for each radius.

    Radii are shares of the ranges. Steps that leave the ranges end on their faces.
    """
    points, heights = starts, function(starts)
    rows = np.arange(len(starts))
    for radius in radii:
        steps = radius * rng.standard_normal((tries, *starts.shape))
        neighbours = space.from_unit(np.clip(space.to_unit(points) + steps, 0, 1))
        values = function(neighbours.reshape(-1, len(space))).reshape(tries, -1)
        values = np.nan_to_num(np.vstack([heights, values]), nan=-np.inf, posinf=np.inf)
        best = values.argmax(axis=0)
        points, heights = np.concatenate([points[None], neighbours])[best, rows], values[best, rows]
    return points
