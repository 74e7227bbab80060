"""What all the figures share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from certrom._errors import InputError, InputTypeError, MissingDependencyError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Series = TypeVar("Series")


def read_series(data: object, read: Callable[[Any, str], Series]) -> dict[str, Series]:
    """Check every entry before anything is drawn, so that an error leaves the axes untouched."""
    if not isinstance(data, Mapping):
        raise InputTypeError(
            f"data must map labels to series, but it is a {type(data).__name__}. "
            "For one series, pass {'label': series}."
        )
    if not data:
        raise InputError("data is empty, so there is nothing to draw.")
    return {str(label): read(series, f"data[{label!r}]") for label, series in data.items()}


def axes_or_new(ax: Axes | None) -> Axes:
    try:
        from matplotlib.axes import Axes
        from matplotlib.figure import Figure
    except ImportError as error:
        raise MissingDependencyError(
            "certrom.plot needs Matplotlib. Install it with: pip install matplotlib"
        ) from error
    if ax is None:
        return Figure(figsize=(6, 4), layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise InputTypeError(f"ax must be one Matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def finish(ax: Axes, xlabel: str, ylabel: str) -> Figure:
    """Label the axes, and return the figure at the root of any subfigures."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(alpha=0.25)
    ax.legend()
    figure: Any = ax.figure
    root: Figure = figure.figure
    return root
