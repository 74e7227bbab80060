"""Curves over the steps of a build."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from certrom._errors import InputError, InputTypeError
from certrom._model.model import Model
from certrom._offline.inputs import as_choice, as_flag
from certrom._typing import Reals
from certrom.analysis._complexity import Convergence, convergence
from certrom.analysis._statistics import as_magnitudes, finite_sample, shortest_interval
from certrom.analysis._validation import Validation
from certrom.plot._axes import axes_or_new, finish, read_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MEASURES = {
    "complexity": ("online_complexity", "online complexity (flops of the dense solves)"),
    "cost": ("cost", "online cost (multiply-adds a point)"),
}
_BOUND_LABELS = {False: "error bound", True: "relative error bound"}


def offline_convergence(
    data: Mapping[str, Any], *, relative: bool = False, ax: Axes | None = None
) -> Figure:
    """Draw the bound at the worst training point against the number of factorisations.

    Args:
        data: For each label, a model made by `reduce`, a `Convergence`, or a pair of arrays
            (factorisations, bounds).
        relative: Whether to draw the bounds of models over the norms of their values.
        ax: The axes to draw on; by default those of a new figure.
    """
    ax = _draw_curves(data, "factorizations", "linear", relative, ax)
    ax.locator_params(axis="x", integer=True)
    return finish(ax, "factorisations", _BOUND_LABELS[relative])


def online_convergence(
    data: Mapping[str, Any],
    *,
    measure: str = "complexity",
    relative: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """Draw the bound at the worst training point against the work at one point.

    Args:
        data: For each label, a model made by `reduce`, a `Convergence`, or a pair of arrays
            (work, bounds).
        measure: "complexity", the published count of the dense solves alone, or "cost", which
            includes the assembly and the estimator.
        relative: Whether to draw the bounds of models over the norms of their values.
        ax: The axes to draw on; by default those of a new figure.
    """
    attribute, xlabel = _MEASURES[as_choice(measure, _MEASURES, "measure")]
    return finish(
        _draw_curves(data, attribute, "log", relative, ax), xlabel, _BOUND_LABELS[relative]
    )


def effectivity_intervals(
    data: Mapping[str, Any], *, share: float = 0.9, ax: Axes | None = None
) -> Figure:
    """Draw the mean effectivity at some steps, in the shortest band that holds a share of them.

    Args:
        data: For each label, a mapping from step numbers to the result of `validate` or to an
            array of effectivities.
        share: How much of each sample the band holds, in (0, 1].
        ax: The axes to draw on; by default those of a new figure.
    """
    bands = read_series(data, partial(_band, share))
    ax = axes_or_new(ax)
    ax.set(xscale="linear", yscale="log")
    for label, (steps, means, lows, highs) in bands.items():
        (line,) = ax.plot(steps, means, marker=".", label=label)
        ax.fill_between(steps, lows, highs, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.axhline(1, color="0.3", linestyle=":")
    ax.locator_params(axis="x", integer=True)
    return finish(ax, "step", f"effectivity: mean, and {100 * share:g} % interval")


def _draw_curves(
    data: Mapping[str, Any], attribute: str, xscale: str, relative: bool, ax: Axes | None
) -> Axes:
    curves = read_series(data, partial(_curve, attribute, xscale, as_flag(relative, "relative")))
    ax = axes_or_new(ax)
    ax.set(xscale=xscale, yscale="log")
    for label, (work, bounds) in curves.items():
        ax.plot(work, bounds, marker=".", label=label)
    return ax


def _curve(
    attribute: str, xscale: str, relative: bool, series: object, argument: str
) -> tuple[Reals, Reals]:
    if isinstance(series, Model):
        series = convergence(series)
    if isinstance(series, Convergence):
        series = getattr(series, attribute), series.relative_bounds if relative else series.bounds
    pair = as_magnitudes(series, argument)
    if pair.ndim != 2 or len(pair) != 2:
        raise InputError(
            f"{argument} has shape {pair.shape}, but must be a model or a pair of arrays (x, y)."
        )
    work, bounds = pair
    shown = np.isfinite(pair).all(axis=0) & (bounds > 0) & ((work > 0) | (xscale == "linear"))
    if not shown.any():
        raise InputError(f"{argument} has no positive, finite point for the logarithmic axes.")
    return work[shown], bounds[shown]


def _band(share: float, series: object, argument: str) -> Reals:
    if not isinstance(series, Mapping) or not series:
        raise InputTypeError(f"{argument} must map one or more step numbers to effectivities.")
    rows = []
    steps = as_magnitudes(list(series), f"the keys of {argument}")
    for step, (key, sample) in zip(steps, series.items(), strict=True):
        values = sample.effectivities if isinstance(sample, Validation) else sample
        values = finite_sample(values, f"{argument}[{key!r}]")
        rows.append((step, values.mean(), *shortest_interval(values, share)))
    return np.array(sorted(rows)).T
