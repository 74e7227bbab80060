"""What a greedy loop may spend, and what it has spent."""

from __future__ import annotations

import time
from dataclasses import dataclass, field

from certrom._model.choices import Stop
from certrom._offline.inputs import as_amount, as_count

DEFAULT_MAX_SIZE = 500


@dataclass
class Tally:
    """The points factorised so far, and the `time.monotonic` at which the build began.

    Attributes:
        iterated: What the iterations have cost, in factorisations.
    """

    factorizations: int = 0
    started: float = field(default_factory=lambda: time.monotonic())
    iterated: float = 0.0

    @property
    def spent(self) -> int:
        """What counts against the limit, which must end a build that only iterates too."""
        return self.factorizations + int(self.iterated)


@dataclass(frozen=True)
class Limits:
    """The user's limits. The deadline is a value of `time.monotonic`."""

    max_size: int
    max_factorizations: int | None = None
    deadline: float | None = None

    @property
    def is_late(self) -> bool:
        return is_past(self.deadline)

    def points_left(self, tally: Tally, most: int) -> int:
        """How many more points may be solved at, up to `most`."""
        if self.max_factorizations is None:
            return most
        return min(most, self.max_factorizations - tally.spent)

    def reached(self, tally: Tally) -> Stop | None:
        if self.points_left(tally, 1) <= 0:
            return "max_factorizations"
        return "max_seconds" if self.is_late else None


def read_limits(size: int, factorizations: int | None, seconds: float | None) -> Limits:
    """Check the user's arguments, and start the clock."""
    size = as_count(size, "max_size")
    if factorizations is not None:
        factorizations = as_count(factorizations, "max_factorizations")
    deadline = None if seconds is None else time.monotonic() + as_amount(seconds, "max_seconds")
    return Limits(size, factorizations, deadline)


def is_past(deadline: float | None) -> bool:
    return deadline is not None and time.monotonic() >= deadline
