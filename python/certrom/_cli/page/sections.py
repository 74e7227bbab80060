"""The sections of the report. Whatever a user has named goes through ``escaped``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import TYPE_CHECKING

import numpy as np

import certrom as cr
from certrom._cli.page.charts import Axis, Chart, escaped
from certrom._cli.summary import model_rows, validation_rows
from certrom._model.parameters import ParameterSpace
from certrom._model.stored import StoredModel
from certrom._model.summary import entry_names
from certrom._typing import Reals

if TYPE_CHECKING:
    from certrom.analysis._validation import Validation

_SWEEP_POINTS, _FINE_SWEEP_POINTS, _FEW_CHARTS = 161, 801, 12
_MAX_DOTS = 2000
_MAX_ROWS, _BOUND_POINTS = 128, 100
#: A chart leaves out this share of a normal law on each side.
_TAIL = 1e-3
_GUARANTEES = {
    "certified": "The bounds are certified. At every point flagged as certified, each output of "
    "the full system lies within the bound of the value that the model gives.",
    "conditional": "The bounds hold on one condition: that the stability bound supplied with the "
    "problem is right. It was spot-checked, but not proved.",
    "probabilistic": "The bounds hold with high probability over the random numbers drawn in the "
    "build. They are not certified.",
    "sampled": "The bounds were calibrated against true outputs at random points. They are not "
    "certified, and nothing is known between those points.",
    "estimate": "The bounds are only estimates. The true error can exceed them.",
}


def render(title: str, model: cr.Model | cr.TransientModel, violations: int, sections: str) -> str:
    """The page, around the sections for the kind of model. Its policy forbids all loading."""
    rows = model_rows(model)
    del rows["guarantee"]
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escaped(title)}: reduced model</title>
<style>{style}</style></head><body>
<h1>{escaped(title)}</h1>
<h2>Guarantee</h2>{_guarantee(model, violations)}
<h2>Model</h2>{table(rows)}
{sections}
<footer>Written by certrom {cr.__version__}.</footer></body></html>
"""


def steady_sections(
    model: cr.Model, outputs: Sequence[int], validation: Validation | None, speed: Mapping[str, str]
) -> str:
    """With charts of ``outputs``."""
    return f"""<div class="pair"><section><h2>Convergence</h2>{convergence(model)}</section>
<section><h2>Errors against bounds</h2>{_errors(validation)}</section></div>
<h2>By output</h2>{_by_output(model, validation)}
<h2>Speed</h2>{table(speed)}<p>Measured on the machine that wrote this page.</p>
<h2>Outputs against parameters</h2>{_sweeps(model, outputs)}"""


def grid(cells: Sequence[Sequence[str]], caption: str) -> str:
    """A table whose first row is its head."""
    rows = (
        "".join(f"<{tag}>{escaped(text)}</{tag}>" for text in row)
        for tag, row in zip(["th", *["td"] * (len(cells) - 1)], cells, strict=True)
    )
    return f"<table><tr>{'</tr><tr>'.join(rows)}</tr></table><p>{caption}.</p>"


def table(rows: Mapping[str, str]) -> str:
    cells = (f"<tr><th>{escaped(k)}</th><td>{escaped(v)}</td></tr>" for k, v in rows.items())
    return f"<table>{''.join(cells)}</table>"


def _guarantee(model: StoredModel, violations: int) -> str:
    style = "good" if model.guarantee == "certified" else "caution"
    parts = [f'<p class="note {style}">{_GUARANTEES[model.guarantee]}</p>']
    if violations:
        parts.append(
            f'<p class="note alarm">The error exceeds its bound at {violations} of the '
            "points checked. Was the model built from this very problem?</p>"
        )
    if model.history.steps and not model.history.converged:
        parts.append(
            '<p class="note caution">The build stopped before its tolerance was confirmed '
            f"({escaped(model.history.reason)}), so the bounds may be larger than asked for.</p>"
        )
    return (
        f"{''.join(parts)}<p>{escaped(model.explanation)}</p><p>Errors are measured against the "
        "exact solution of the given matrices. Those of the mesh and of the physical model are "
        "not included.</p>"
    )


def convergence(model: StoredModel) -> str:
    bounds = np.array([step.relative_bound for step in model.history.steps])
    if not bounds.size:
        return "<p>The model has no greedy steps.</p>"
    steps = np.arange(1, len(bounds) + 1)
    rtol = float(np.max(model.history.rtol))
    x = Axis("step", steps, whole=True)
    chart = Chart(x, Axis("relative bound", np.r_[bounds, rtol], log=True), width=480, height=300)
    chart.line(steps[[0, -1]], [rtol, rtol], "guide")
    chart.line(steps, bounds)
    chart.dots(steps, bounds)
    caption = "The relative bound at the point that each step chose, before the step."
    return chart.figure(caption + " The dashed line is the tolerance." * (rtol > 0))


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
        points = ParameterSpace(model.parameters).sample(_BOUND_POINTS, np.random.default_rng(0))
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
    space = ParameterSpace(model.parameters)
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
