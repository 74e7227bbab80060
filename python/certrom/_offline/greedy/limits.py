"""What a greedy loop may spend, and what it has spent."""

from __future__ import annotations

import time
from dataclasses import dataclass, field

from certrom._model.choices import Stop

DEFAULT_MAX_SIZE = 500


@dataclass
class Tally:
    """The points factorised so far, the `time.monotonic` of the start, and all the snapshots."""

    factorizations: int = 0
    started: float = field(default_factory=lambda: time.monotonic())
    snapshots: int = 0


@dataclass(frozen=True)
class Limits:
    """The user's limits. The deadline is a value of `time.monotonic`.

    Attributes:
        max_snapshots: Lets a caller pause a loop, which stops as at `max_factorizations`.
    """

    max_size: int
    max_factorizations: int | None = None
    deadline: float | None = None
    max_snapshots: int | None = None

    @property
    def is_late(self) -> bool:
        return self.deadline is not None and time.monotonic() >= self.deadline

    def points_left(self, tally: Tally, most: int) -> int:
        """How many more points may be solved at, up to `most`. Any may take a factorisation."""
        if self.max_snapshots is not None:
            most = min(most, self.max_snapshots - tally.snapshots)
        if self.max_factorizations is None:
            return most
        return min(most, self.max_factorizations - tally.factorizations)

    def reached(self, tally: Tally) -> Stop | None:
        if self.points_left(tally, 1) <= 0:
            return "max_factorizations"
        return "max_seconds" if self.is_late else None
