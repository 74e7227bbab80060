"""Tests a model on points that had no part in building it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import betaincinv

from certrom._model.parameters import ParameterSpace
from certrom._offline.greedy.judge import Judge
from certrom._typing import Reals

FRESH_POINTS = 10_000
#: Where points are dear, a trial may shrink to this share.
_LEAST_SHARE = 0.1
CORNERS = 1024
#: Points on faces and edges, which random points of the ranges never reach.
_BOUNDARY_POINTS = 3000
_RISK = 0.01
_SURVEY_POINTS = 1000
#: Multiply-adds: about a second, as a build that has run out of time should end soon.
_SURVEY_WORK = 3e10


class Trials:
    """Repeated tests. The t-th takes 1 / (t (t + 1)) of the risk, so that all hold together."""

    def __init__(self, space: ParameterSpace, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        self.corners = space.corners(CORNERS, rng)
        self._count, self._fresh = 0, FRESH_POINTS

    def batches(self, affordable: float = np.inf) -> Iterator[Reals]:
        """The points of a new trial, in growing batches, so that a poor model fails early.

        The corners come first, and then the `FRESH_POINTS` from which the coverage follows, or
        about as many as are `affordable`.
        """
        scale = float(np.clip(affordable / FRESH_POINTS, _LEAST_SHARE, 1))
        self._count, self._fresh = self._count + 1, 20 * round(scale * FRESH_POINTS / 20)
        yield self.corners
        for share in (1, 1, 2, 4, 12):
            yield self._space.sample(self._fresh * share // 20, self._rng)
        if len(self._space) > 1:
            yield self._space.faces(min(self._fresh, _BOUNDARY_POINTS), self._rng)

    def coverage(self, failures: int = 0, points: int | None = None) -> float:
        """The Clopper-Pearson lower limit on the share that passes, after the latest trial."""
        points = self._fresh if points is None else points
        if failures >= points:
            return 0.0
        risk = _RISK / (self._count * (self._count + 1))
        return float(betaincinv(points - failures, failures + 1, risk))

    def passed(self, evaluator: Judge) -> float:
        """The coverage of a model that has passed the latest trial, where draws may be let off."""
        is_lenient = self._space.has_laws or evaluator.may_let_off
        return self.survey(evaluator, self._fresh) if is_lenient else self.coverage()

    def survey(self, evaluator: Judge, count: int | None = None) -> float:
        """The coverage of a model that may miss the tolerance; by default from a quick sample."""
        self._count += 1
        quick = int(np.clip(_SURVEY_WORK / max(evaluator.cost, 1), 100, _SURVEY_POINTS))
        sweep = evaluator(self._space.sample(count or quick, self._rng))
        return self.coverage(int(np.sum((sweep.ratios > 1) | sweep.excused)), count or quick)
