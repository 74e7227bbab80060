"""The record of how a model was built."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias

from certrom._model.choices import Stop

#: One number, one for each output, or for each output one for each load.
Amounts: TypeAlias = float | tuple[float, ...] | tuple[tuple[float, ...], ...]


@dataclass(frozen=True, kw_only=True)
class Step:
    """One snapshot of the greedy loop.

    Attributes:
        point: Where the full system was solved, in the order of the parameters.
        bound: The ``norm_bound`` there before the step. With several loads, or a tolerance for each
            output, the bound that missed its tolerance most.
        relative_bound: That bound over the size of its values.
        sizes: The sizes of the spaces after the step.
        factorizations: The count so far. It has not grown if iterations gave this snapshot.
        cost: Multiply-adds a point after the step.
        seconds: The time since the build began.
        iterations: Those that gave the snapshot, or that were given up for a factorisation.
    """

    point: tuple[float, ...]
    bound: float
    relative_bound: float
    sizes: Mapping[str, int]
    factorizations: int
    cost: int
    seconds: float
    iterations: int = 0


@dataclass(frozen=True, kw_only=True)
class History:
    """How a build went.

    Attributes:
        converged: The tolerance held at the corners, on faces and edges, and at 10,000 fresh
            random points. With normal parameters, rare draws are let off.
        reason: Why the build stopped: "converged", "max_size", "max_factorizations",
            "max_seconds", "interrupted", "rounding", "uncertified", "training", "too_coarse",
            "error", or "projected" for a model on given spaces.
        coverage: With 99 % confidence, at least this share of the ranges meets the tolerance.
        factorizations: How many times the operator was factorised at a point. The few
            factorisations that set up a bound are not counted.
        rtol: The relative tolerance; 0 if there was none. A tuple, if it differs by output.
        atol: The absolute tolerance, likewise.
        per_output: Whether they were asked of each output, and not of the norm of all.
        calls: Those of an assembler without coefficients, a checkpoint's included.
        steps: The greedy steps. On a large system, most need no factorisation.
    """

    converged: bool = False
    reason: Stop = "projected"
    coverage: float = 0.0
    factorizations: int = 0
    rtol: Amounts = 0.0
    atol: Amounts = 0.0
    per_output: bool = False
    calls: int = 0
    steps: tuple[Step, ...] = field(default=(), repr=False)

    def to_json(self) -> dict[str, Any]:
        data = _fields(self) | {"steps": [_fields(step) for step in self.steps]}
        for name in ("per_output", "calls"):  # so that earlier releases can read it
            if not data[name]:
                del data[name]
        for step in data["steps"]:
            if not step["iterations"]:
                del step["iterations"]
        return data

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> History:
        steps = (Step(**(step | {"point": tuple(step["point"])})) for step in data["steps"])
        amounts = {name: as_amounts(data[name]) for name in ("rtol", "atol")}
        return cls(**{**data, **amounts, "steps": tuple(steps)})


def as_amounts(value: Any) -> Any:
    """A number, or nested tuples of numbers from nested lists."""
    return tuple(map(as_amounts, value)) if isinstance(value, list | tuple) else float(value)


def _fields(record: Any) -> dict[str, Any]:
    return {each.name: getattr(record, each.name) for each in fields(record)}
