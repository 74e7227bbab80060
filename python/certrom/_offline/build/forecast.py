"""Extrapolates the convergence of a model from an earlier stage of it."""

from __future__ import annotations

import numpy as np

from certrom._offline.greedy.evaluator import Evaluator
from certrom._typing import Reals

#: On how many of the worst training points a forecast is made.
FORECAST_POINTS = 1024


def missing_size(old: Evaluator, new: Evaluator, points: Reals) -> float:
    """How much larger a model must get, if its worst ratio goes on falling geometrically."""
    before, now = (each.ratios(points).max() for each in (old, new))
    if now <= 1:
        return 0.0
    growth = new.core.size - old.core.size
    if not (growth > 0 and now < before < np.inf):
        return np.inf
    return float(growth * np.log(now) / np.log(before / now))
