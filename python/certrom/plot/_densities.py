"""Densities of errors and of effectivities."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from certrom._errors import InputError
from certrom._typing import Reals
from certrom.analysis._statistics import finite_sample
from certrom.analysis._validation import Validation
from certrom.plot._axes import axes_or_new, finish, read_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def error_densities(data: Mapping[str, Any], *, ax: Axes | None = None) -> Figure:
    """Draw the density of each sample of errors, on a logarithmic axis.

    Args:
        data: For each label, the result of `validate` or an array of errors. Values that are
            zero or not finite are left out.
        ax: The axes to draw on; by default those of a new figure.
    """
    return finish(_draw_densities(data, "norm_errors", ax), "error", "density per decade")


def effectivities(data: Mapping[str, Any], *, ax: Axes | None = None) -> Figure:
    """Draw the density of each sample of effectivities, and a line at 1, where a bound is exact.

    Args:
        data: For each label, the result of `validate` or an array of effectivities. Values that
            are zero or not finite are left out.
        ax: The axes to draw on; by default those of a new figure.
    """
    ax = _draw_densities(data, "effectivities", ax)
    ax.axvline(1, color="0.3", linestyle=":")
    return finish(ax, "effectivity (bound / error)", "density per decade")


def _draw_densities(data: Mapping[str, Any], attribute: str, ax: Axes | None) -> Axes:
    samples = read_series(data, partial(_decades, attribute))
    ax = axes_or_new(ax)
    ax.set_xscale("log")
    for label, decades in samples.items():
        density, edges = np.histogram(decades, bins="rice", density=True)
        outline = ax.stairs(density, 10**edges, label=label, linewidth=1.5)
        ax.stairs(density, 10**edges, fill=True, color=outline.get_edgecolor(), alpha=0.15)
    return ax


def _decades(attribute: str, series: object, argument: str) -> Reals:
    values = getattr(series, attribute) if isinstance(series, Validation) else series
    values = finite_sample(values, argument)
    if values[-1] == 0:
        raise InputError(f"{argument} is all zero, which a logarithmic axis cannot show.")
    # Values that differ only by rounding would leave no room for the bins.
    return np.log10(values[values > 0]).round(9)
