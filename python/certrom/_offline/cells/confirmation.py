"""Tries a model of many cells on fresh points, and has the cells that fail mended."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from certrom._model.choices import Stop
from certrom._model.data import Cell, ModelData
from certrom._offline.cells.boxes import Box, joined
from certrom._offline.greedy.evaluator import Evaluator
from certrom._offline.greedy.outcome import Outcome
from certrom._offline.greedy.tolerance import Tolerance
from certrom._offline.greedy.trials import FRESH_POINTS, Trials
from certrom._typing import Reals

_MOST_TRIALS = 12
_KEPT_FAILURES = 32

#: Takes the worst points of the cells that failed and the number of the trial; gives new cells.
Repair = Callable[[dict[Box, Reals], int], dict[Box, Cell]]


def confirm(
    shared: ModelData,
    cells: dict[Box, Cell],
    tolerance: Tolerance,
    repair: Repair,
    rng: np.random.Generator,
) -> Outcome:
    """Update `cells` until they pass a trial. The reason is "too_coarse" if they cannot."""
    trials = Trials(shared.space, rng)
    boxes = list(cells)
    for trial in range(1, _MOST_TRIALS + 1):
        evaluator = Evaluator(joined(shared, cells), tolerance)
        points = np.vstack(list(trials.batches()))
        ratios, *_, excused = evaluator(points)
        failures = np.count_nonzero(ratios > 1)
        if not failures:
            break
        failed = points[np.argsort(-ratios, kind="stable")[:failures]]
        homes = evaluator.data.locate(failed)
        worst = {boxes[i]: failed[homes == i][:_KEPT_FAILURES] for i in np.unique(homes)}
        mended = repair(worst, trial) if trial < _MOST_TRIALS else {}
        if not mended:
            break
        cells |= mended
    missed = ((ratios > 1) | excused)[len(trials.corners) :][:FRESH_POINTS]
    reason: Stop = "too_coarse" if failures else "converged"
    return Outcome(evaluator.data, reason, trials.coverage(int(missed.sum())))
