"""A cheaper model for a looser tolerance, from the nested spaces of a greedy build."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain

import numpy as np

from certrom._arithmetic import in_default_arithmetic
from certrom._errors import InputError
from certrom._model.data import ModelData
from certrom._model.history import Step
from certrom._model.model import Model
from certrom._model.parameters import ParameterSpace
from certrom._offline.ascent import peaks
from certrom._offline.inputs import as_generator, data_of
from certrom._offline.outcome import Outcome, finish
from certrom._offline.subspaces import leading
from certrom._offline.tolerance import Judge, Tolerance
from certrom._offline.trials import Trials
from certrom._typing import Seed

_SEARCH_POINTS = 256


@in_default_arithmetic
def truncate(model: Model, *, rtol: float = 0.0, atol: float = 0.0, rng: Seed = 0) -> Model:
    """Make the cheapest earlier stage of a greedy build that meets a looser tolerance.

    It needs no problem and no full solve, and keeps the model's guarantee.

    Args:
        model: A model from `reduce`, with one cell.
        rtol: The tolerance relative to the norm of the values.
        atol: The absolute tolerance.
        rng: A seed or a generator, for the points that confirm the tolerance.

    Warns:
        ConvergenceWarning: If the whole model misses the tolerance. It is then returned whole.
    """
    data, tolerance = data_of(model), Tolerance.read(rtol, atol)
    if "share" in data.cells[0].description or model.history.reason == "projected":
        raise InputError(
            "truncate needs the nested spaces of a model that reduce built with one cell. "
            "Truncate before you localize, or project on fewer vectors."
        )
    outcome = shortest(data, model.history.steps, tolerance, as_generator(rng))
    return finish(outcome, tolerance, model.history.factorizations)


def shortest(
    data: ModelData, steps: Sequence[Step], tolerance: Tolerance, rng: np.random.Generator
) -> Outcome:
    """The model after the fewest steps that pass a trial, or the whole one if none does."""
    (cell,) = data.cells
    # Steps from before a change of estimator describe other spaces.
    ends = [i + 1 for i, step in enumerate(steps) if step.sizes.keys() == cell.sizes.keys()]
    ends = [end for end in ends if end < len(steps)] + [len(steps)]

    whole = Judge(data, tolerance)

    @lru_cache(maxsize=2)
    def judge(stage: int) -> Judge:
        if stage == len(ends) - 1:
            return whole
        return Judge(replace(data, cells=(leading(cell, steps[ends[stage] - 1].sizes),)), tolerance)

    space = ParameterSpace.from_json(data.description["parameters"])
    trials = Trials(space, rng)
    hard = np.vstack([trials.corners, space.sample(_SEARCH_POINTS, rng)])
    snapshots = np.reshape([step.point for step in steps], (-1, len(space)))
    snapshots = np.clip(snapshots, space.low, space.high)
    stage = 0
    while stage < len(ends):
        stage = bisect_left(
            range(len(ends)), True, stage, key=lambda at: bool(judge(at).ratios(hard).max() <= 1)
        )
        if stage == len(ends):
            break
        narrow = peaks(space, judge(stage).ratios, snapshots, rng)
        # No model meets a tolerance at an undamped resonance itself.
        narrow = narrow[whole.ratios(narrow) <= 1]
        for points in chain([narrow], trials.batches()):
            failed = points[judge(stage).ratios(points) > 1]
            if len(failed):
                break
        else:
            return Outcome(judge(stage).data, "converged", trials.coverage(), steps[: ends[stage]])
        hard, stage = np.vstack([hard, failed[:_SEARCH_POINTS]]), stage + 1
    return Outcome(data, "too_coarse", trials.survey(whole), steps)
