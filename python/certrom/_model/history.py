"""The record of how a model was built."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from certrom._model.choices import Stop


@dataclass(frozen=True, kw_only=True)
class Step:
    """One factorisation of the greedy loop.

    Attributes:
        point: Where the operator was factorised, in the order of the parameters.
        bound: The ``norm_bound`` there before the step.
        relative_bound: That bound over the norm of the values.
        sizes: The sizes of the spaces after the step.
        factorizations: The count so far, this one included.
        cost: Multiply-adds a point after the step.
        seconds: The time since the build began.
    """

    point: tuple[float, ...]
    bound: float
    relative_bound: float
    sizes: Mapping[str, int]
    factorizations: int
    cost: int
    seconds: float


@dataclass(frozen=True, kw_only=True)
class History:
    """How a build went.

    Attributes:
        converged: The tolerance held at the corners, on faces and edges, and at 10,000 fresh
            random points.
        reason: Why the build stopped: "converged", "max_size", "max_factorizations",
            "max_seconds", "interrupted", "rounding", "uncertified", "training", "too_coarse",
            "error", or "projected" for a model on given spaces.
        coverage: With 99 % confidence, at least this share of the ranges meets the tolerance.
        factorizations: How many times the operator was factorised at a point. The few
            factorisations that set up a bound are not counted.
        rtol: The relative tolerance; 0 if there was none.
        atol: The absolute tolerance.
        steps: The greedy steps.
    """

    converged: bool = False
    reason: Stop = "projected"
    coverage: float = 0.0
    factorizations: int = 0
    rtol: float = 0.0
    atol: float = 0.0
    steps: tuple[Step, ...] = field(default=(), repr=False)

    def to_json(self) -> dict[str, Any]:
        return _fields(self) | {"steps": [_fields(step) for step in self.steps]}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> History:
        steps = (Step(**(step | {"point": tuple(step["point"])})) for step in data["steps"])
        return cls(**{**data, "steps": tuple(steps)})


def _fields(record: Any) -> dict[str, Any]:
    return {each.name: getattr(record, each.name) for each in fields(record)}
