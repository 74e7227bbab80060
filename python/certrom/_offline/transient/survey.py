"""Measures a transient model's worst errors against a tolerance."""

from __future__ import annotations

from copy import copy

import numpy as np

from certrom._model.data import ModelData
from certrom._model.transient import compiled
from certrom._offline.greedy.judge import UNDERFLOW, Sweep
from certrom._offline.greedy.tolerance import Tolerance
from certrom._typing import Reals

#: The multiply-adds that a trial's random points may take: some seconds.
_TRIAL_WORK = 5e10


class Survey:
    """What `Evaluator` is to a steady model. A point's bound holds for all inputs, for ever."""

    has_several = may_let_off = False

    def __init__(self, data: ModelData, tolerance: Tolerance) -> None:
        self.data, self.tolerance = data, tolerance
        self._core = compiled(data)
        self.size, self.cost = self._core.size, self._core.cost
        self.affordable_points = _TRIAL_WORK / self.cost
        self._has_laws = data.space.has_laws

    def against(self, tolerance: Tolerance) -> Survey:
        other = copy(self)
        other.tolerance = tolerance
        return other

    def rows(self, points: Reals) -> tuple[Reals, Reals, Reals]:
        """The worst errors (N, l), the largest rises, and the shifts that need a snapshot most."""
        rows = self._core.survey(np.ascontiguousarray(points), 0)
        return rows[:, :-2], rows[:, -2], rows[:, -1]

    def __call__(self, points: Reals) -> Sweep:
        errors, rises, _ = self.rows(points)
        bounds, zeros = errors.max(axis=1), np.zeros(len(points))
        with np.errstate(all="ignore"):  # the true rise may fall short of ours by the bound
            ratios = bounds * (1 + self.tolerance.rtol) / self.tolerance.allowed(rises)
        ratios[np.isnan(ratios)] = np.inf
        excused = np.isinf(bounds) & self._has_laws
        ratios[excused | ((bounds < UNDERFLOW) & (rises == 0))] = 0
        return Sweep(ratios, bounds, rises, zeros, zeros, zeros, excused)
