"""The earliest stage of a greedy build that meets a tolerance."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain

import numpy as np

from certrom._model.data import ModelData
from certrom._model.history import Step
from certrom._offline.greedy.evaluator import Evaluator, at_sizes
from certrom._offline.greedy.outcome import Outcome
from certrom._offline.greedy.tolerance import Tolerance
from certrom._offline.greedy.trials import Trials
from certrom._offline.numerics.ascent import peaks

_SEARCH_POINTS = 256


def shortest(
    data: ModelData, steps: Sequence[Step], tolerance: Tolerance, rng: np.random.Generator
) -> Outcome:
    """The model after the fewest steps that pass a trial, or the whole one if none does."""
    (cell,) = data.cells
    # Steps from before a change of estimator describe other spaces.
    ends = [i + 1 for i, step in enumerate(steps) if step.sizes.keys() == cell.sizes.keys()]
    ends = [end for end in ends if end < len(steps)] + [len(steps)]

    whole = Evaluator(data, tolerance)
    tolerance = whole.settled()

    @lru_cache(maxsize=2)
    def evaluator(stage: int) -> Evaluator:
        if stage == len(ends) - 1:
            return whole
        return at_sizes(data, steps[ends[stage] - 1].sizes, tolerance)

    space = data.space
    trials = Trials(space, rng)
    hard = np.vstack([trials.corners, space.sample(_SEARCH_POINTS, rng)])
    snapshots = np.reshape([step.point for step in steps], (-1, len(space)))
    snapshots = np.clip(snapshots, space.low, space.high)
    stage = 0
    while stage < len(ends):
        stage = bisect_left(
            range(len(ends)),
            True,
            stage,
            key=lambda at: bool(evaluator(at).ratios(hard).max() <= 1),
        )
        if stage == len(ends):
            break
        narrow = peaks(space, evaluator(stage).ratios, snapshots, rng)
        # No model meets a tolerance at an undamped resonance itself.
        narrow = narrow[whole.ratios(narrow) <= 1]
        for points in chain([narrow], trials.batches()):
            failed = points[evaluator(stage).ratios(points) > 1]
            if len(failed):
                break
        else:
            found = evaluator(stage)
            return Outcome(found.data, "converged", trials.passed(found), steps[: ends[stage]])
        hard, stage = np.vstack([hard, failed[:_SEARCH_POINTS]]), stage + 1
    return Outcome(data, "too_coarse", trials.survey(whole), steps)
