"""Builds cells from the problem itself, where no global model fits."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from certrom._errors import BuildError
from certrom._model.choices import Stop
from certrom._model.data import Cell, ModelData
from certrom._model.layout import Shared
from certrom._model.parameters import ParameterSpace
from certrom._offline.cells.boxes import Box, byte_count, joined
from certrom._offline.cells.confirmation import confirm
from certrom._offline.cells.improvement import cheapest, warn_untuned
from certrom._offline.cells.limits import OVERHEAD, CellLimits
from certrom._offline.cells.parent import objection
from certrom._offline.greedy.evaluator import Evaluator
from certrom._offline.greedy.outcome import Outcome, optional
from certrom._offline.greedy.tolerance import Tolerance
from certrom._typing import Reals

#: These end the whole build; any other reason concerns one cell.
STOPS = ("interrupted", "error", "max_factorizations", "max_seconds")
_STEP = 1e-5
_REPAIR_FACTOR = 0.6

#: Runs the greedy loop on some ranges, with a tolerance, a largest size and its own draws.
Grow = Callable[[ParameterSpace, Tolerance, int, np.random.Generator], Outcome]
GrowTuned = Callable[[ParameterSpace, np.random.Generator], Outcome]


class DirectCells:
    """Cuts each box whose model outgrows a modest size, and builds a model on each half.

    Args:
        first: The attempt on the whole ranges.
        sizes: The modest size, and the largest, which a box gets if it cannot be cut.

    Attributes:
        error: What stopped the build, if its reason is "error".
    """

    def __init__(
        self,
        first: Outcome,
        grow: Grow,
        tolerance: Tolerance,
        limits: CellLimits,
        sizes: tuple[int, int],
    ) -> None:
        self._first, self._grow, self._tolerance, self._limits = first, grow, tolerance, limits
        self._modest, self._largest = sizes
        root = Box(first.data.space)
        self._outcomes = {root: first}  # a box that waits has that of the box it was cut from
        self._waiting = deque([root])
        self.error: BuildError | None = None

    def run(self) -> Outcome:
        reason: Stop | None = None
        try:
            self._split(self._waiting.popleft())
            while self._waiting and reason is None:
                reason = self._build(self._waiting.popleft())
            cells = {box: each.data.cells[0] for box, each in self._outcomes.items()}
            rng = np.random.default_rng(self._limits.seed)
            repair = self._repair if reason is None else lambda *_: {}
            outcome = confirm(self._first.data, cells, self._tolerance, repair, rng)
        except KeyboardInterrupt:
            outcome, reason = Outcome(self._data(), "interrupted"), "interrupted"
        except BuildError as error:
            outcome, reason, self.error = Outcome(self._data(), "error"), "error", error
        if reason is None and outcome.reason != "converged":
            reasons = (each.reason for each in self._outcomes.values())
            reason = next((each for each in reasons if each != "converged"), "max_size")
        return Outcome(self._data(), reason or "converged", outcome.coverage, self._first.steps)

    def tuned(self, first: Outcome, grow: GrowTuned) -> Outcome:
        """Build each cell of a converged model again, with tuning, and keep what is cheaper."""
        if cause := objection(self._first.data):
            warn_untuned(cause)
            return first
        limits, untuned = self._limits, dict(self._outcomes)
        cells, found = {box: each.data.cells[0] for box, each in untuned.items()}, {}
        with suppress(KeyboardInterrupt), optional("Tuning"):
            for index, (box, cost) in enumerate(
                zip(cells, first.data.compile().costs, strict=True)
            ):
                limits.progress.show(index / len(cells), "tuning")
                if cost > OVERHEAD and not limits.is_late:
                    found[box] = grow(box.space, box.generator(limits.seed, 0))
                    if found[box].reason in STOPS:
                        break
            candidates = {b: [*o.data.cells] for b, o in found.items() if o.reason == "converged"}
            chosen = dict(cells)
            outcome = cheapest(first, first.data, chosen, candidates, self._tolerance, limits.seed)
            if outcome is not first:
                self._outcomes |= {b: found[b] for b in cells if chosen[b] is not cells[b]}
                return replace(outcome, data=self._data())
        return first

    def _spare_cells(self) -> int:
        built = [each for box, each in self._outcomes.items() if box not in self._waiting]
        size = np.mean([byte_count(each.data.cells[0]) for each in built] or [0])
        return self._limits.spare_cells(len(self._outcomes), size * len(self._outcomes))

    def _build(self, box: Box) -> Stop | None:
        """Returns the reason to stop altogether, if there is one."""
        may_split = self._spare_cells() > 0 and any(map(box.can_cut, range(len(box.space))))
        size = self._modest if may_split else self._largest
        outcome = self._grow(box.space, self._tolerance, size, box.generator(self._limits.seed, 0))
        if outcome.reason in STOPS:
            return outcome.reason
        self._outcomes[box] = outcome
        if outcome.reason == "max_size" and may_split:
            self._split(box)
        done = 1 - sum(each.share for each in self._waiting)
        self._limits.progress.show(done, f"{len(self._outcomes)} cells")
        return None

    def _split(self, box: Box) -> None:
        outcome = self._outcomes[box]
        halves = box.halves(_fastest_axis(box, outcome, self._tolerance))
        others = {each: old for each, old in self._outcomes.items() if each is not box}
        self._outcomes = others | dict.fromkeys(halves, outcome)
        self._waiting += halves

    def _repair(self, failures: dict[Box, Reals], trial: int) -> dict[Box, Cell]:
        mended, tolerance = {}, self._tolerance.scaled(_REPAIR_FACTOR**trial)
        for box in failures:
            if self._outcomes[box].reason != "converged":
                continue
            rng = box.generator(self._limits.seed, trial)
            outcome = self._grow(box.space, tolerance, self._largest, rng)
            if outcome.reason == "interrupted":
                raise KeyboardInterrupt
            if outcome.reason in STOPS:
                self._outcomes[box] = replace(self._outcomes[box], reason=outcome.reason)
            else:
                self._outcomes[box], mended[box] = outcome, outcome.data.cells[0]
        return mended

    def _data(self) -> ModelData:
        shared, parts = self._first.data, {box: o.data for box, o in self._outcomes.items()}
        cells = {box: part.cells[0] for box, part in parts.items()}
        methods = {part.description["method"] for part in parts.values()}
        stated = shared.description | {"method": methods.pop() if len(methods) == 1 else "mixed"}
        shared = replace(shared, description=stated)
        if Shared.STATE_BASIS not in shared.tensors:
            return joined(shared, cells)
        # The cells' bases stand side by side, before the one copy of the lift.
        lifted = len(shared.description["lift"]) * shared.cells[0].loads
        columns: list[Reals] = []
        for box, part in parts.items():
            start = sum(each.shape[1] for each in columns)
            cells[box] = Cell(cells[box].description | {"first_column": start}, cells[box].tensors)
            basis = part.tensors[Shared.STATE_BASIS]
            own, lift = np.split(basis, [basis.shape[1] - lifted], axis=1)
            columns.append(own)
        tensors = {**shared.tensors, Shared.STATE_BASIS: np.hstack([*columns, lift])}
        return joined(replace(shared, tensors=tensors), cells)


def _fastest_axis(box: Box, outcome: Outcome, tolerance: Tolerance) -> int:
    """The parameter along which the state turns most, at the points that were factorised."""
    space = box.space
    sides = [sum(turn.axis == axis for turn in box.path) for axis in range(len(space))]
    speeds = 0.5 ** np.array(sides, float)
    if outcome.steps:
        units = np.clip(space.to_unit(np.array([step.point for step in outcome.steps])), 0, 1)
        moves = np.vstack([np.zeros(len(space)), _STEP * np.eye(len(space))])[:, None]
        points = space.from_unit(units + np.where(units < 0.5, moves, -moves))
        states = Evaluator(outcome.data, tolerance).core.state(points, 1)
        assert states is not None
        with np.errstate(all="ignore"):  # each is (moves, points, size, loads)
            states = states / np.linalg.norm(states, axis=2, keepdims=True)
            along = np.sum(states[0].conj() * states[1:], axis=2, keepdims=True)
            turns = np.nan_to_num(np.linalg.norm(states[1:] - along * states[0], axis=2))
        speeds = np.median(turns.max(axis=2), axis=1) if turns.any() else speeds
    return int(np.argmax(np.where(list(map(box.can_cut, range(len(space)))), speeds, -1)))
