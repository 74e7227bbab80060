"""Finds the smallest subspaces of a global model that meet a tolerance in one box."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from certrom._model.data import Cell
from certrom._offline.cells.boxes import Box, byte_count
from certrom._offline.cells.modes import Modes
from certrom._offline.cells.parent import Parent, Targets
from certrom._offline.cells.parts import whole
from certrom._offline.cells.restriction import restricted
from certrom._offline.greedy.evaluator import Evaluator
from certrom._offline.numerics.ascent import ascend
from certrom._offline.projection.subspaces import leading
from certrom._typing import Reals

#: The size of each space of each part.
Sizes = dict[str, dict[str, int]]

#: The share of the tolerance that is used at known points, which leaves room between them.
MARGIN = 0.9
_CORNERS = 64
_CHECKED_CORNERS = 512
_CHECKED_POINTS = 384
_PASSES = 2
_MOST_CHECKS = 12
_NEW_POINTS = 24
_WATCHED = 32
_COST_EXPONENT = 2.5


@dataclass(frozen=True)
class FitRequest:
    """The task of finding the smallest subspaces that meet the tolerance in one box.

    Attributes:
        guess: Sizes that are likely to be enough.
        hard: Points at which earlier fits have failed.
    """

    box: Box
    seed: int
    attempt: int
    guess: Sizes
    hard: Reals


@dataclass(frozen=True)
class Estimate:
    """What a box would cost, where to cut it, and the share of the cost that this would save."""

    sizes: Sizes
    cost: float
    bytes: int
    axis: int
    saving: float


def estimate(parent: Parent, request: FitRequest) -> Estimate:
    fit = _Fit(parent, request)
    fit.improve(request.hard[:0])
    cell, cost = fit.evaluator.data.cells[0], fit.evaluator.core.costs[0]
    return Estimate(fit.sizes, cost, byte_count(cell), *fit.best_cut())


def fitted(parent: Parent, request: FitRequest) -> Cell:
    """A cell that has met its targets at the box's corners, at fresh points and at their peaks."""
    fit = _Fit(parent, request)
    for _ in range(_PASSES):
        fit.improve(fit.failures())
    fit.prune()
    for _ in range(_MOST_CHECKS):
        if not len(failed := fit.failures()):
            break
        fit.enlarge(failed)
    return fit.evaluator.data.cells[0]


def failures(parent: Parent, cell: Evaluator, box: Box, rng: np.random.Generator) -> Reals:
    """The worst of some fresh points, and of the peaks near them, that miss their targets."""
    points = np.vstack([box.sample(_CHECKED_POINTS, rng), box.space.corners(_CHECKED_CORNERS, rng)])
    points = points[np.argsort(-cell.ratios(points), kind="stable")[:_NEW_POINTS]]
    peaks = ascend(box.space, cell.ratios, points[:6], np.geomspace(0.2, 0.003, 5), rng)
    points = np.unique(np.vstack([peaks, points]), axis=0)
    points = points[cell.ratios(points) > 1]
    return np.asarray(points[Targets(parent, points).excess(cell) > 1])


class _Fit:
    """The modes of a box, and the least sizes at which they meet the targets known so far."""

    def __init__(self, parent: Parent, request: FitRequest) -> None:
        self._box, self.sizes = request.box, request.guess
        self._rng = rng = request.box.generator(request.seed, request.attempt)
        largest = max(size for sizes in request.guess.values() for size in sizes.values())
        count = 16 + 4 * len(request.box.space) + 4 * largest // parent.solutions[""].width
        points = [
            request.box.sample(count, rng),
            request.box.space.corners(_CORNERS, rng),
            request.hard,
        ]
        self._targets = Targets(parent, np.vstack(points), MARGIN)
        self._parent = parent = parent.suited_to(self._targets, largest)
        self._watched = np.arange(len(self._targets.points))[-_WATCHED:]
        self._modes = {
            key: Modes(solutions, self._targets.points, rng)
            for key, solutions in parent.solutions.items()
        }
        self._restrict()
        self._search()

    def improve(self, more: Reals) -> None:
        """Make new modes, which favour the points that needed the most."""
        self._targets.add(more)
        sizes, excess = self.sizes, self._excess
        if sizes == self._parent.sizes:  # with nothing left out, no point shows what it needs
            sizes = _mapped(sizes, lambda k, n, size: 3 * size // 4)
            excess = self._targets.excess(self._cut(sizes))
        elif len(more):
            added = np.arange(len(excess), len(self._targets.points))
            excess = np.concatenate([excess, self._targets.excess(self.evaluator, added)])
        for key, modes in self._modes.items():
            modes.reweigh(sizes[key], excess, more)
        self._restrict()
        self._search()

    def enlarge(self, more: Reals) -> None:
        self._targets.add(more)
        self._search()

    def prune(self) -> None:
        """Shrink each space by itself, as the singular values balance them only roughly."""
        spaces = [(key, name) for key, sizes in self.sizes.items() for name in sizes]
        for key, name in reversed(spaces if len(spaces) > 1 else []):
            ladder = [
                self.sizes | {key: self.sizes[key] | {name: size}}
                for size in range(self.sizes[key][name] + 1)
            ]
            self._climb(ladder, len(ladder) - 2)

    def failures(self) -> Reals:
        return failures(self._parent, self.evaluator, self._box, self._rng)

    def best_cut(self) -> tuple[int, float]:
        """The axis whose halves need the least, and the share of the cost that they would save."""
        above = (self._targets.points >= self._box.space.middle).T
        selections = [np.ones(above.shape[1], bool), *above, *~above]
        costs = np.zeros(len(selections))
        for key, modes in self._modes.items():
            for needs in modes.sizes_within(self.sizes[key], selections).values():
                costs += (1 + needs) ** _COST_EXPONENT
        savings = 1 - costs[1:].reshape(2, -1).mean(axis=0) / costs[0]
        savings *= [self._box.can_cut(axis) for axis in range(len(savings))]
        return int(np.argmax(savings)), float(savings.max())

    def _restrict(self, caps: Sizes | None = None) -> None:
        """Turn the parent to the modes once, so that every size is a leading block."""
        full = self._parent.sizes
        self._caps = caps or _mapped(full, lambda k, n, p: min(p, self.sizes[k][n] * 5 // 4 + 4))
        self._parts = {
            key: restricted(part, self._modes[key].bases(self._caps[key]))
            for key, part in self._parent.parts.items()
        }

    def _cut(self, sizes: Sizes) -> Evaluator:
        parts = {key: leading(part, sizes[key]) for key, part in self._parts.items()}
        return self._parent.evaluator(whole(parts))

    def _search(self) -> None:
        """Cut all the spaces at the largest singular value that meets the targets."""
        full = self._parent.sizes
        while not self._climb(*self._ladder()):
            if self._caps == full:  # the rounding of the turn itself was too much
                parts = {key: leading(part, full[key]) for key, part in self._parent.parts.items()}
                self.sizes, self.evaluator = full, self._parent.evaluator(whole(parts))
                self._excess = self._targets.excess(self.evaluator)
                return
            self._restrict(_mapped(full, lambda k, n, p: min(p, 2 * self._caps[k][n])))

    def _ladder(self) -> tuple[list[Sizes], int]:
        """The ladder: sizes that grow by one mode a rung. And the rung of the latest sizes."""
        modes = [
            (-value, key, name)
            for key, caps in self._caps.items()
            for name, cap in caps.items()
            for value in self._modes[key].values[name][:cap]
        ]
        ladder = [_mapped(self._caps, lambda *_: 0)]
        for _, key, name in sorted(modes):
            last = ladder[-1]
            ladder.append(last | {key: last[key] | {name: last[key][name] + 1}})
        return ladder, min(len(modes), sum(sum(each.values()) for each in self.sizes.values()))

    def _climb(self, ladder: list[Sizes], rung: int) -> bool:
        """Take the lowest rung that meets the targets, looking near `rung` first.

        The search watches the hardest points only, and its result is then tried at all.
        """
        lowest = 0
        while (found := self._lowest(ladder, lowest, rung)) is not None:
            rung, evaluator = found
            excess = self._targets.excess(evaluator)
            self._watched = np.argsort(-excess, kind="stable")[:_WATCHED]
            if excess.max() <= 1:
                self.sizes, self.evaluator, self._excess = ladder[rung], evaluator, excess
                return True
            lowest = rung = rung + 1
        return False

    def _lowest(self, ladder: list[Sizes], lowest: int, rung: int) -> tuple[int, Evaluator] | None:
        failed, passed, stride, found = lowest - 1, len(ladder), 1 + rung // 32, None
        while passed - failed > 1:
            rung = rung if failed < rung < passed else (failed + passed) // 2
            evaluator = self._cut(ladder[rung])
            if self._targets.excess(evaluator, self._watched).max() <= 1:
                found, passed, rung = (rung, evaluator), rung, rung - stride
            else:
                failed, rung = rung, min(rung + stride, len(ladder) - 1)
            stride *= 2
        return found


def _mapped(sizes: Sizes, function: Callable[[str, str, int], int]) -> Sizes:
    return {k: {n: function(k, n, size) for n, size in each.items()} for k, each in sizes.items()}
