"""The sections of the report on a transient model."""

from __future__ import annotations

import time
from collections.abc import Sequence

import numpy as np

import certrom as cr
from certrom._cli.console import duration
from certrom._cli.page.charts import Axis, Chart, escaped
from certrom._cli.page.sections import convergence, grid, table
from certrom._typing import Reals

_BOUND_POINTS, _MAX_ROWS = 20, 128
_TIMES, _TIMED_STEPS = 121, 20_000


def steady_check(model: cr.TransientModel, problem: cr.Problem, points: Reals) -> dict[str, float]:
    """The steady states at the ratings, against full solves."""
    ratings, shape = np.array(model.ratings), (len(points), len(model.output_names), -1)
    offsets = problem._definition.output_offset
    added = np.array([offsets.at(point) for point in points])
    exact = (problem.solve_outputs(points).reshape(shape) - added[..., None]) @ ratings + added
    result = model.simulate(points, [0], [ratings], steady=ratings)
    errors, bounds = abs(exact - result.values[:, 0]), result.bounds[:, 0]
    rounding = 4e-16 * len(ratings) * ratings.max() * abs(added)
    return {
        "points": len(points),
        "violations": int((errors > bounds + rounding).any(axis=1).sum()),
        "max_error": float(errors.max()),
        "max_bound": float(bounds.max()),
    }


def seconds_taken(model: cr.TransientModel) -> tuple[float, float]:
    """To set up a point, and for a step."""
    steps = np.arange(1, _TIMED_STEPS + 1)
    inputs, seconds = np.outer(steps % 2, model.ratings), []
    for count in (1, _TIMED_STEPS):
        start = time.perf_counter()
        model.simulate(model._space.middle, model.min_step * steps[:count], inputs[:count])
        seconds.append(time.perf_counter() - start)
    return seconds[0], max(seconds[1] - seconds[0], 0) / _TIMED_STEPS


def transient_sections(
    model: cr.TransientModel,
    outputs: Sequence[int],
    check: dict[str, float] | None,
    seconds: tuple[float, float],
) -> str:
    checked = "<p>Not measured. Give <code>certrom report</code> the problem file too.</p>"
    if check is not None:
        checked = table({name.replace("max_", "largest "): f"{x:.3g}" for name, x in check.items()})
        checked += "<p>Steady states at the ratings, at random points, against full solves.</p>"
    speed = {"a new point": duration(seconds[0]), "a step, with bounds": duration(seconds[1])}
    return f"""<div class="pair"><section><h2>Convergence</h2>{convergence(model)}</section>
<section><h2>Errors against bounds</h2>{checked}</section></div>
<h2>By output</h2>{_by_output(model)}
<h2>Speed</h2>{table(speed)}<p>Measured on the machine that wrote this page.</p>
<h2>Step responses</h2>{_step_responses(model, outputs)}"""


def _by_output(model: cr.TransientModel) -> str:
    errors = model.worst_errors(model._space.sample(_BOUND_POINTS, np.random.default_rng(0))).T
    rows = [
        [name, f"{np.median(own):.3g}", f"{own.max():.3g}"]
        for name, own in zip(model.output_names[:_MAX_ROWS], errors, strict=False)
    ]
    caption = f"For any inputs between zero and their ratings, at {_BOUND_POINTS} random points"
    return grid([["output", "median bound", "largest bound"], *rows], caption)


def _step_responses(model: cr.TransientModel, outputs: Sequence[int]) -> str:
    point, end = model._space.middle, 100 * model.min_step
    if not model.start(point).status & cr.Status.FAILED:
        rates = -model.state_space(point)[0].diagonal()
        end = max(end, 8 / rates.min(initial=np.inf))
    times = np.geomspace(model.min_step, end, _TIMES)
    result, figures = model.simulate(point, times, np.tile(model.ratings, (_TIMES, 1))), []
    for output in outputs:
        values, bounds = result.values[:, output], result.bounds[:, output]
        low, high = values - bounds, values + bounds
        y = Axis(model.output_names[output], np.r_[values, low, high])
        chart = Chart(Axis("time", times, log=True), y)
        chart.band(times, low, high)
        chart.line(times, values)
        figures.append(chart.figure(f"Bound up to {bounds.max():.2g}."))
    where = model._space.describe(point)
    return (
        f"<p>All the inputs step from zero to their ratings, at {escaped(where)}. "
        "The shaded band is the error bound; it is often thinner than the line.</p>"
        f'<div class="charts">{"".join(figures)}</div>'
    )
