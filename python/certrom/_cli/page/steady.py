"""The report's sections on a steady model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

import certrom as cr
from certrom._cli.page.charts import Axis, Chart, escaped
from certrom._cli.page.sections import convergence, grid, table
from certrom._cli.summary import validation_rows
from certrom._model.summary import entry_names
from certrom._typing import Reals

if TYPE_CHECKING:
    from certrom.analysis._validation import Validation

_SWEEP_POINTS, _FINE_SWEEP_POINTS, _FEW_CHARTS = 161, 801, 12
_MAX_ROWS, _BOUND_POINTS = 128, 100
_MAX_DOTS = 2000
#: A chart leaves out this share of a normal law on each side.
_TAIL = 1e-3


def steady_sections(
    model: cr.Model, outputs: Sequence[int], validation: Validation | None, speed: Mapping[str, str]
) -> str:
    """With charts of ``outputs``."""
    return f"""<div class="pair"><section><h2>Convergence</h2>{convergence(model)}</section>
<section><h2>Errors against bounds</h2>{_errors(validation)}</section></div>
<h2>By output</h2>{_by_output(model, validation)}
<h2>Speed</h2>{table(speed)}<p>Measured on the machine that wrote this page.</p>
<h2>Outputs against parameters</h2>{_sweeps(model, outputs)}"""


def _errors(validation: Validation | None) -> str:
    if validation is None:
        return "<p>Not measured. Give <code>certrom report</code> the problem file too.</p>"
    errors, bounds = validation.norm_errors.ravel(), validation.norm_bounds.ravel()
    exceeded = validation.exceeded.repeat(errors.size // len(validation.points))
    both = np.sort(np.r_[errors, bounds])
    x, y = Axis("true error", both, log=True), Axis("bound", both, log=True)
    chart = Chart(x, y, width=480, height=300)
    diagonal = both[(both > 0) & np.isfinite(both)]
    chart.line(np.r_[diagonal[:1], diagonal[-1:]], np.r_[diagonal[:1], diagonal[-1:]], "guide")
    for chosen, style in ((~exceeded, "dot"), (exceeded, "dot alarm")):
        chart.dots(errors[chosen][:_MAX_DOTS], bounds[chosen][:_MAX_DOTS], style)
    caption = "Each dot is a random point. Above the dashed line, the bound holds."
    return chart.figure(caption) + table(validation_rows(validation))


def _by_output(model: cr.Model, validation: Validation | None) -> str:
    if validation is None:
        points = model._space.sample(_BOUND_POINTS, np.random.default_rng(0))
        bounds = model.evaluate(points).bounds.reshape(len(points), -1)[:, :_MAX_ROWS]
        names = entry_names(model.output_names, model.input_names)
        columns = np.median(bounds, axis=0), bounds.max(axis=0)
        cells = [["output", "median bound", "largest bound"]]
        cells += [[n, f"{a:.3g}", f"{b:.3g}"] for n, a, b in zip(names, *columns, strict=False)]
        caption = f"At {_BOUND_POINTS} random points" + f", for the first {_MAX_ROWS} outputs" * (
            len(names) > _MAX_ROWS
        )
    else:
        from certrom.analysis._validation import output_table

        cells = output_table(validation, _MAX_ROWS)
        caption = "Relative figures count an output as at least a tenth of its median size"
    return grid(cells, caption)


def _sweeps(model: cr.Model, outputs: Sequence[int]) -> str:
    space = model._space
    names = entry_names(model.output_names, model.input_names)
    figures: dict[int, list[str]] = {output: [] for output in outputs}
    count = _FINE_SWEEP_POINTS if len(outputs) * len(space) <= _FEW_CHARTS else _SWEEP_POINTS
    for column, (name, limits) in enumerate(space.ranges.items()):
        unit = np.full((count, len(space)), 0.5)
        tail = _TAIL * space.tails[0, column]
        unit[:, column] = np.linspace(tail, 1 - tail, count)
        points = space.from_unit(unit)
        result = model.evaluate(points)
        x = Axis(name, points[:, column], log=limits.scale == "log")
        for output in outputs:
            figures[output].append(_sweep(x, points[:, column], result, output, names[output]))
    parts = ["<p>The shaded band is the error bound; it is often thinner than the line."]
    if len(space) > 1:
        middle = escaped(space.describe(space.middle))
        parts.append(f" One parameter varies, and the others stay at {middle}.")
    if len(outputs) < len(names):
        parts.append(
            f" Of {len(names):,} outputs, {len(outputs)} are shown; choose others "
            "with <code>--plot</code>."
        )
    parts.append("</p>")
    for output, row in figures.items():
        name = escaped(names[output])
        parts.append(f'<h3>{name}</h3><div class="charts">{"".join(row)}</div>')
    return "".join(parts)


def _sweep(x: Axis, positions: Reals, result: cr.Result, output: int, label: str) -> str:
    values, bounds = (
        each.reshape(len(each), -1)[:, output] for each in (result.values, result.bounds)
    )
    is_complex = np.iscomplexobj(values)
    if is_complex:  # the modulus moves no more than the value does
        values, label = np.abs(values), f"|{label}|"
    bounded = np.isfinite(bounds)
    with np.errstate(all="ignore"):
        low, high = values - bounds, values + bounds
        positive = bool((values > 0).all())
        log = positive and values.max() > 100 * values.min()
    if log or is_complex:  # the band may reach zero, which a log scale lacks
        low = np.maximum(low, values.min() / 10 if log else 0)
    chart = Chart(x, Axis(label, np.r_[values, low[bounded], high[bounded]], log=log))
    chart.band(positions, low, high)
    chart.line(positions, values)
    caption = f"Bound up to {bounds[bounded].max():.2g}." if bounded.any() else "No finite bound."
    if uncertified := np.count_nonzero(~result.certified):
        caption += f" {uncertified} of {len(values)} points are not certified."
    return chart.figure(caption)
