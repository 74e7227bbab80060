"""Searches a fine model for the smallest subspaces that meet the tolerance in one box.

Each size starts from the most used directions of the last. A few steps of L-BFGS then turn the
subspaces to lower a power mean of the bounds, at points that are exchanged for the worst of fresh
ones. All of this only proposes: each candidate is a restriction, with its certificate intact.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from certrom._model.data import Cell
from certrom._offline.cells.fitting import MARGIN, FitRequest, failures, fitted
from certrom._offline.cells.parent import Parent, Targets
from certrom._offline.cells.restriction import restricted
from certrom._offline.cells.solutions import root_of
from certrom._offline.certificates import certificate_of
from certrom._offline.certificates.base import Loss, Slopes
from certrom._offline.greedy.evaluator import Evaluator
from certrom._offline.greedy.limits import is_past
from certrom._typing import Reals

#: The mean comes ever closer to the largest bound, which is what counts but is hard to lower.
_POWERS = (2, 4, 6, 6, 8, 8, 12)
_EVALUATIONS = 10
_FIRST_SHRINKING = 0.85
_SHRINKING = 0.93
_MOST_SIZES = 12
_CORNERS = 256
#: The length of L-BFGS's first step, as a change of the errors relative to themselves.
_FIRST_STEP = 0.1
#: A size is given up once its worst bound falls by less than this in a pass, and is still far off.
_SLOW, _FAR = 0.9, 1.6


class TuningRequest(NamedTuple):
    """A box whose `guess` has the sizes to beat, and the time.monotonic() at which to stop."""

    fit: FitRequest
    deadline: float | None


def tuned(
    parent: Parent, request: TuningRequest, report: Callable[[float], None] = lambda _: None
) -> list[Cell]:
    """Ever smaller cells that have met their targets at fresh points and at their peaks."""
    (part, *others) = parent.parts.values()
    if others or certificate_of(part).loss(part, parent.weighing) is None:
        return [fitted(parent, request.fit)]
    search, cells = _Search(parent, request), []
    size = int(_FIRST_SHRINKING * search.size_to_beat)
    passed, failed = search.size_to_beat, 1
    for attempt in range(_MOST_SIZES):
        if not failed < size < passed or search.is_late:
            break
        report(1 - 0.7**attempt)
        if (found := search.attempt(size)) is None:
            failed, size = size, (size + passed + 1) // 2
            if passed - failed < 0.04 * passed:
                break
        else:
            cells.append(found[0])
            passed, size = size, int(size * min(_SHRINKING, found[1] ** (1 / 8)))
            size = max(size, (failed + passed) // 2 if failed > 1 else 2)
    return cells


class _Search:
    """The fine model, the latest subspaces that passed, and the points that were hardest."""

    def __init__(self, parent: Parent, request: TuningRequest) -> None:
        self._box, self._deadline = request.fit.box, request.deadline
        self._rng = self._box.generator(request.fit.seed, request.fit.attempt)
        sizes = request.fit.guess[""]
        self.size_to_beat = sum(sizes.values())
        self._kept = min(400, 60 + 3 * self.size_to_beat)
        corners = self._box.space.corners(_CORNERS, self._rng)
        self._hard = np.vstack([self._fresh()[::3], corners])
        targets = Targets(parent, self._hard, MARGIN)
        self._parent = parent.suited_to(targets, int(_FIRST_SHRINKING * max(sizes.values())))
        (self._fine,) = self._parent.parts.values()
        loss = certificate_of(self._fine).loss(self._fine, parent.weighing)
        assert loss is not None
        self._loss: Callable[[Reals], Loss] = lambda points: loss(
            points, parent.model.scales(points)
        )
        self._names = self._loss(self._hard[:1]).names
        self._bases = [np.eye(self._fine.sizes[name]) for name in self._names]

    @property
    def is_late(self) -> bool:
        return is_past(self._deadline)

    def _fresh(self) -> Reals:
        count, space = 2 * self._kept, self._box.space
        return np.vstack([self._box.sample(count, self._rng), space.faces(count, self._rng)])

    def _evaluator(self, bases: Sequence[Reals]) -> Evaluator:
        named = {name: np.linalg.qr(each)[0] for name, each in zip(self._names, bases, strict=True)}
        return self._parent.evaluator(restricted(self._fine, named))

    def attempt(self, size: int) -> tuple[Cell, float] | None:
        """A cell whose two spaces have `size` vectors together, and its largest excess."""
        points = self._hard
        excess = Targets(self._parent, points, MARGIN).excess(self._evaluator(self._bases))
        bases, before = _Sample(self._loss, points, excess, self._bases).cut(size), np.inf
        for power in (*_POWERS, None):
            evaluator, points = self._evaluator(bases), np.vstack([points, self._fresh()])
            targets = Targets(self._parent, points, MARGIN)
            if (excess := targets.excess(evaluator)).max() <= 1:
                targets.add(failures(self._parent, evaluator, self._box, self._rng))
                points, excess = targets.points, targets.excess(evaluator)
            # Some points that pass stay too, or the bound would rise there unseen.
            order, worst = np.argsort(-excess, kind="stable"), float(excess.max())
            others = self._rng.permutation(order[self._kept :])[: self._kept // 3]
            kept = np.concatenate([order[: self._kept], others])
            points, excess = points[kept], excess[kept]
            if worst <= 1:
                self._bases, self._hard = bases, points
                return evaluator.data.cells[0], worst
            if power is None or self.is_late or (power > 4 and worst > max(_FAR, _SLOW * before)):
                break
            bases, before = _Sample(self._loss, points, excess, bases).turned(power), worst
        return None


class _Modes(NamedTuple):
    """A space with orthonormal vectors in a metric FᵀF, by falling use."""

    vectors: Reals
    uses: Reals
    root: Reals

    @classmethod
    def of(cls, basis: Reals, use: Reals, metric: Reals) -> _Modes:
        root = root_of(np.nan_to_num(metric))
        orthonormal, triangle = np.linalg.qr(root @ basis)
        turn, uses, _ = np.linalg.svd(np.nan_to_num(triangle @ use @ triangle.T))
        return cls(solve_triangular(root, orthonormal @ turn), uses, root)


class _Sample:
    """The loss at some points, scaled so that it starts from the true excess of some subspaces."""

    def __init__(
        self, loss: Callable[[Reals], Loss], points: Reals, excess: Reals, bases: Sequence[Reals]
    ) -> None:
        self._bases, is_bounded = bases, np.isfinite(excess)
        self._loss = loss(points[is_bounded])
        with np.errstate(all="ignore"):
            self._scales = np.nan_to_num(excess[is_bounded] / self._loss.bounds(bases), posinf=0)

    def _slopes(self, bases: Sequence[Reals], power: float) -> Slopes:
        with np.errstate(all="ignore"):
            return self._loss(bases, self._scales, power)

    def _modes(self, power: float) -> list[_Modes]:
        slopes = self._slopes(self._bases, power)
        return list(map(_Modes.of, self._bases, slopes.uses, slopes.metrics))

    def cut(self, size: int) -> list[Reals]:
        """The `size` vectors of the two spaces that are used most for their price."""
        first, second = modes = self._modes(1)
        worth = [each.uses / price for each, price in zip(modes, self._loss.prices, strict=True)]
        count = np.sum(np.argsort(-np.concatenate(worth), kind="stable")[:size] < len(first.uses))
        count = np.clip(count, 1, size - 1)
        return [first.vectors[:, :count], second.vectors[:, : size - count]]

    def turned(self, power: float) -> list[Reals]:
        """The subspaces after a few steps of L-BFGS, in which a much used vector moves little."""
        modes = self._modes(power)
        steps = [_FIRST_STEP / np.sqrt(m.uses + 1e-14 * m.uses[0] + 1e-300) for m in modes]

        def moved(changes: Reals) -> list[Reals]:
            parts = np.split(changes, [modes[0].vectors.size])
            return [
                m.vectors + solve_triangular(m.root, part.reshape(m.vectors.shape)) * step
                for m, part, step in zip(modes, parts, steps, strict=True)
            ]

        def objective(changes: Reals) -> tuple[float, Reals]:
            value, gradients, *_ = self._slopes(moved(changes), power)
            parts = [
                solve_triangular(m.root, np.nan_to_num(gradient), trans="T") * step
                for m, gradient, step in zip(modes, gradients, steps, strict=True)
            ]
            return float(np.nan_to_num(value, nan=1e3)), np.concatenate(parts, axis=None)

        start = np.zeros(sum(m.vectors.size for m in modes))
        options = {"maxfun": _EVALUATIONS}
        return moved(minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x)
