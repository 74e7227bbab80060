"""What the greedy loop knows of a model: how its bounds compare with a tolerance."""

from __future__ import annotations

from typing import NamedTuple, Protocol, Self

from certrom._offline.greedy.tolerance import Tolerance
from certrom._typing import Array, Reals

#: A smaller bound on a value of zero only allows for underflow: that load or output is absent.
UNDERFLOW = 1e-100


class Sweep(NamedTuple):
    """A model at N points. A point meets the tolerance if its ratio is at most 1.

    Of several loads, or of outputs with tolerances of their own, it tells of the most urgent.
    """

    ratios: Reals
    bounds: Reals
    norms: Reals  # of the values; NaN where the point failed
    primal: Reals
    dual: Reals
    floors: Reals
    excused: Array  # it misses the tolerance, but is a rare point whose ratio counts as 0


class Judge(Protocol):
    """All that the greedy loop, its training points and its trials know of a model.

    Attributes:
        cost: Multiply-adds a point.
        affordable_points: About how many random points a trial has time for.
    """

    tolerance: Tolerance
    size: int
    cost: float
    affordable_points: float

    @property
    def has_several(self) -> bool: ...
    @property
    def may_let_off(self) -> bool: ...
    def against(self, tolerance: Tolerance) -> Self: ...
    def __call__(self, points: Reals) -> Sweep: ...
