"""When a greedy search stops: sharp enough, out of steps, or hopeless."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from certrom._offline.stability.state import SearchFailed

if TYPE_CHECKING:
    from certrom._offline.stability.candidates import Pool
    from certrom._typing import Array, Reals

MAX_ROUNDS = 500  # of a search, most of which solve only a linear program
_CALM_PROBES = 3


@dataclass(frozen=True)
class Effort:
    """A probe is a point at which an eigenproblem is solved."""

    target: float  # the share of the true constant that is good enough
    covering_probes: int  # the most probes at which the bound is not yet positive
    sharpening_probes: int  # the most probes after those
    patience: int  # the probes over which progress is judged
    needs_prospect: bool = False  # it is not begun unless a trial promises success


class ProbeSchedule:
    """Picks the next point of the pool's sample, until there is reason to stop."""

    def __init__(self, pool: Pool, effort: Effort) -> None:
        self._pool, self._effort = pool, effort
        self._uncovered: list[int] = []  # before each covering probe
        self._sharpening = self._calm = 0
        self.settled: Array = np.zeros(len(pool.lower), bool)

    def worst_point(self, upper: Reals) -> int | None:
        """The first point without a bound, or else the one that may be farthest from the truth."""
        pool, effort = self._pool, self._effort
        if (uncovered := pool.uncovered).any():
            return int(np.argmax(uncovered))
        if self._calm >= _CALM_PROBES or self._sharpening >= effort.sharpening_probes:
            return None
        is_open = ~self.settled & (pool.lower > 0) & (pool.lower < effort.target * upper)
        is_open &= ~pool.singular
        if not is_open.any():
            return None
        indices = np.flatnonzero(is_open)
        return int(indices[np.argmin(pool.lower[indices] / upper[indices])])

    def begin_probe(self, what: str) -> None:
        """Count a probe. Raises SearchFailed if, at the present rate, the cap would not do."""
        uncovered, effort = int(self._pool.uncovered.sum()), self._effort
        if not uncovered:
            self._sharpening += 1
            return
        done = len(self._uncovered)
        left = effort.covering_probes - done
        is_slow = False
        if done >= effort.patience and uncovered > left:
            rate = (self._uncovered[-effort.patience // 2] - uncovered) / (effort.patience // 2)
            is_slow = uncovered > 2 * rate * left
        if left <= 0 or is_slow:
            share = 100 * uncovered / len(self._pool.lower)
            raise SearchFailed(
                f"after {done} eigenproblems {what} still left {share:.2g} % of the ranges "
                "without a bound"
            )
        self._uncovered.append(uncovered)

    def end_probe(self, lower_before: float, truth: float) -> None:
        was_sharp = lower_before > 0 and lower_before >= self._effort.target * truth
        self._calm = self._calm + 1 if was_sharp else 0
