"""The part of a build's limits that its planning may use."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: One eigenvalue bound takes several factorisations, and a search several of those.
_PROOFS_PER_POINT = 25


class Allowance:
    """A third of the time and half of the factorisations, so that the snapshots get the rest.

    Attributes:
        factorized: How many points the planning has factorised.
        proofs: The most factorisations with which a search may try to prove a stability bound.
        report: Shows the user what the planning is at.
    """

    def __init__(
        self,
        seconds: float | None = None,
        factorizations: int | None = None,
        report: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.report = report
        seconds = math.inf if seconds is None else seconds
        self._most = math.inf if factorizations is None else factorizations
        self._seconds_left, self._end = seconds / 3, time.monotonic() + seconds
        self._deadline = math.inf
        self.factorized, self.proofs = 0, _PROOFS_PER_POINT * self._most

    @contextmanager
    def searching(self, share: float = 1.0) -> Iterator[None]:
        """Time a search, which may take a share of what is left."""
        start = time.monotonic()
        self._deadline = min(self._end, start + share * self._seconds_left)
        try:
            yield
        finally:
            self._seconds_left -= time.monotonic() - start

    @property
    def is_late(self) -> bool:
        """Whether the search under way has used up its time."""
        return time.monotonic() >= self._deadline

    def take_point(self, *, is_essential: bool = False) -> bool:
        """Count a point that a search wants to factorise, unless that is one too many."""
        within_share = self.factorized < self._most / 2 - 0.5 and not self.is_late
        is_allowed = self.factorized < self._most and (is_essential or within_share)
        self.factorized += is_allowed
        return is_allowed

    def for_named_points(self, count: int) -> Callable[[], bool]:
        """`take_point` for points that the user asked for: all of them, if the limits have room."""
        fits = self.factorized + count < self._most
        self._deadline = self._end
        return lambda: self.take_point(is_essential=fits and not self.is_late)
