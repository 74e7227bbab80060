"""A model and its validation, as facts for programs and as rows for people."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any

import numpy as np

import certrom as cr
from certrom._cli.console import duration
from certrom._model.summary import describe_ranges
from certrom._model.words import counted

if TYPE_CHECKING:
    from certrom._typing import Reals
    from certrom.analysis._validation import Validation


def model_facts(model: cr.Model | cr.TransientModel) -> dict[str, Any]:
    history, steady = model.history, ("method", "form", "estimator", "size", "sizes", "cost")
    own = steady if isinstance(model, cr.Model) else ("min_step", "ratings", "size")
    return {
        "parameters": model._space.to_json(),
        "output_names": model.output_names,
        "input_names": model.input_names,
        "guarantee": model.guarantee,
        "explanation": model.explanation,
        **{name: getattr(model, name) for name in own},
        "converged": history.converged,
        "reason": history.reason,
        "rtol": history.rtol,
        "atol": history.atol,
        "per_output": history.per_output,
        "coverage": history.coverage,
        "factorizations": history.factorizations,
        "steps": len(history.steps),
    }


def model_rows(model: cr.Model | cr.TransientModel) -> dict[str, str]:
    """The summary at the prompt, but with every parameter, since a table must name them all."""
    ranges = (describe_ranges({name: each}) for name, each in model.parameters.items())
    return dict(model._summary()) | {"parameters": ", ".join(ranges)}


def timed_validation(
    model: cr.Model, problem: cr.Problem, points: Reals
) -> tuple[Validation, float]:
    """The validation, and the seconds of one plain factorisation and solve.

    The refined solves of the validation are slower, and would flatter the model.
    """
    from certrom._problem.solvers import make_solver

    validation = cr.validate(model, problem, points)
    system, solver, seconds = problem._plain, make_solver("auto"), []
    for point in points[:5]:
        start = time.perf_counter()
        state = solver.factorize(system.operator.at(point)).solve(system.rhs.at(point))
        system.output.at(point) @ state
        seconds.append(time.perf_counter() - start)
    return validation, float(np.median(seconds))


def validation_facts(validation: Validation) -> dict[str, Any]:
    nonzero = validation.exact_norms > 0
    norms = validation.exact_norms[nonzero]
    effectivities = validation.effectivities[np.isfinite(validation.effectivities)]
    return {
        "points": len(validation.points),
        "certified": int(validation.certified.sum()),
        "violations": validation.violations,
        "estimates_exceeded": int((validation.exceeded & ~validation.certified).sum()),
        "max_error": validation.max_error,
        "max_bound": validation.norm_bounds.max(),
        "max_relative_error": (validation.norm_errors[nonzero] / norms).max(initial=0),
        "max_relative_bound": (validation.norm_bounds[nonzero] / norms).max(initial=0),
        "median_effectivity": np.median(effectivities) if effectivities.size else None,
        "by_output": validation.by_output,
    }


def validation_rows(validation: Validation) -> dict[str, str]:
    facts = validation_facts(validation)
    rows = {
        "checked": f"{counted(facts['points'], 'point')} against full solves, "
        f"{facts['certified']:,} of them certified",
        "violations": f"{facts['violations']} (certified points whose error exceeds its bound)",
    }
    if facts["certified"] < facts["points"]:
        rows["estimates"] = f"exceeded at {facts['estimates_exceeded']} of the other points"
    for kind in ("error", "bound"):
        relative = facts[f"max_relative_{kind}"]
        rows[f"largest {kind}"] = f"{facts[f'max_{kind}']:.3g} (relative: {relative:.3g})"
    if facts["median_effectivity"] is not None:
        rows["bound / error"] = f"{facts['median_effectivity']:.3g} (median)"
    return rows


def speed_rows(model_seconds: float, full_seconds: float | None) -> dict[str, str]:
    kernels = cr.build_info()["isa"]
    rows = {"model": f"{duration(model_seconds)} a point with bounds (one thread, {kernels})"}
    if full_seconds is not None:
        ratio = full_seconds / model_seconds
        rows["full solve"] = f"{duration(full_seconds)} a point, {ratio:,.0f} times as long"
    return rows


def seconds_a_point(model: cr.Model, points: Reals) -> float:
    """On one thread, with a batch that grows until the clock can measure it well."""
    count = 64
    while True:
        batch = points[:count]
        start = time.perf_counter()
        model.evaluate(batch, threads=1)
        seconds = time.perf_counter() - start
        if seconds > 0.1 or len(batch) == len(points):
            return seconds / len(batch)
        count *= 4
