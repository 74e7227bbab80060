"""The report's frame and shared sections. Whatever a user has named goes through ``escaped``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib.resources import files

import numpy as np

import certrom as cr
from certrom._cli.page.charts import Axis, Chart, escaped
from certrom._cli.summary import model_rows
from certrom._model.stored import StoredModel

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
