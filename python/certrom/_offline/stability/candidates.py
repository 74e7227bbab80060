"""The candidates that the core maximises over, and the sample on which they are chosen."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from certrom import _core
from certrom._offline.numerics.tails import NEGLIGIBLE, TOLERATED, are_usual

if TYPE_CHECKING:
    from collections.abc import Sequence

    from certrom._problem.system import System
    from certrom._typing import Array, Reals

_RANDOM_POINTS = 20_000
_CORNERS = 1024
_ONLINE_BUDGET = 4000  # multiply-adds a point


def coordinates(theta: Array) -> Reals:
    """The real coordinates (Re, Im), shape (..., 2 Q), of coefficients of shape (..., Q)."""
    return np.concatenate([theta.real, theta.imag], axis=-1)


@dataclass(frozen=True, eq=False)
class Candidate:
    """One choice of multipliers; cpp/methods/stability.hpp defines the fields."""

    phase: complex
    boxes: Reals  # (P, 2)
    anchors: Reals  # (J, P)
    constants: Reals  # (J,)
    forms: Reals  # (J, P)
    ratios: Reals  # (P,)
    centre: int | None = None  # which natural norm it is measured in, if any

    def compile(self) -> _core.StabilityBound:
        return _core.StabilityBound(as_tensors([self]), len(self.ratios) // 2)


def as_tensors(candidates: Sequence[Candidate]) -> dict[str, Reals]:
    # The core turns the coefficients once for each run of equal phases.
    ordered = sorted(candidates, key=lambda candidate: np.angle(candidate.phase))
    rows = max(1, *(len(candidate.constants) for candidate in ordered))
    count, size = len(ordered), len(ordered[0].ratios)
    tensors = {
        "phases": np.array([[c.phase.real, c.phase.imag] for c in ordered], float),
        "boxes": np.array([c.boxes for c in ordered]),
        "ratios": np.array([c.ratios for c in ordered]),
        "anchors": np.zeros((count, rows, size)),
        "forms": np.zeros((count, rows, size)),
        "constants": np.zeros((count, rows)),
    }
    for k, candidate in enumerate(ordered):
        for name in ("anchors", "forms", "constants"):
            tensors[name][k, : len(candidate.constants)] = getattr(candidate, name)
    return tensors


class Pool:
    """The candidates found so far, with their values on a sample of the ranges.

    The sample holds the corners early and the reference point last. Points with a coefficient
    that is not finite are left out: no bound can serve them. With normal parameters, a few other
    points may stay without a bound too.
    """

    def __init__(self, system: System, rng: np.random.Generator) -> None:
        self._system, self._rng = system, rng
        space = system.space
        points = np.vstack(
            [space.corners(_CORNERS, rng), space.sample(_RANDOM_POINTS, rng), system.reference]
        )
        self.points, self.theta = self._with_coefficients(points)
        self.lower = np.zeros(len(self.points))
        self.singular = np.zeros(len(self.points), bool)  # to rounding: beyond every bound
        self.candidates: list[Candidate] = []
        self._values: list[Reals] = []

    def _with_coefficients(self, points: Reals) -> tuple[Reals, Array]:
        theta = self._system.operator.weights(points)
        usual = are_usual(self._system.space, theta) | (points == self._system.reference).all(
            axis=1
        )
        kept = usual & np.isfinite(theta).all(axis=1)
        return points[kept], theta[kept]

    def _are_rare(self, marked: Array, share: float) -> bool:
        return self._system.space.has_laws and bool(marked.mean() <= share)

    @property
    def is_covered(self) -> bool:
        """Whether the bound leaves out no more than a certificate may."""
        return not self.uncovered.any() or self._are_rare(self.lower <= 0, TOLERATED)

    def give_up(self, marked: Array) -> bool:
        """Leave some points without a bound, if they are rare draws; tell whether they are."""
        if is_rare := self._are_rare(self.singular | marked, TOLERATED):
            self.singular |= marked
        return is_rare

    def absorb_misses(self) -> int:
        """Test the bound on fresh points, and put those where it fails in front of the sample."""
        points, theta = self._with_coefficients(
            self._system.space.sample(_RANDOM_POINTS, self._rng)
        )
        bound = _core.StabilityBound(as_tensors(self.select()), theta.shape[1])
        missed = bound.evaluate(theta) <= 0
        if self._are_rare(missed, NEGLIGIBLE + 1.5 * float(np.mean(self.lower <= 0))):
            return 0
        points, theta = points[missed], theta[missed]
        self.points, self.theta = np.vstack([points, self.points]), np.vstack([theta, self.theta])
        self.singular = np.concatenate([np.zeros(len(points), bool), self.singular])
        self._values = [
            np.concatenate([candidate.compile().evaluate(theta), values])
            for candidate, values in zip(self.candidates, self._values, strict=True)
        ]
        self.lower = np.max(self._values, axis=0)
        return len(points)

    @property
    def uncovered(self) -> Array:
        missed = (self.lower <= 0) & ~self.singular
        return np.asarray(missed & (not self._are_rare(missed, NEGLIGIBLE)))

    def value(self, candidate: Candidate, index: int) -> float:
        return float(candidate.compile().evaluate(self.theta[index : index + 1])[0])

    def add(self, candidate: Candidate) -> None:
        values = candidate.compile().evaluate(self.theta)
        if (values > self.lower).any():
            self.candidates.append(candidate)
            self._values.append(values)
            self.lower = np.maximum(self.lower, values)

    def select(self) -> list[Candidate]:
        """Few candidates that keep most of the bound at every point, within the online budget."""
        values = np.array(self._values)
        costs = np.array([candidate.compile().cost for candidate in self.candidates])
        for share in (0.9, 0.7, 0.5, 0.25, 0.1, 0.01):
            serves = values > share * self.lower
            chosen: list[int] = []
            while serves.any():
                chosen.append(int(np.argmax(serves.sum(axis=1) / costs)))
                serves = serves[:, ~serves[chosen[-1]]]
            if costs[chosen].sum() <= _ONLINE_BUDGET:
                break
        return [self.candidates[k] for k in chosen]
