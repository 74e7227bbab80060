"""Figures of errors, effectivities and convergence.

Each function takes a mapping from labels to data, draws on `ax` or on a new figure, and returns
the figure. None uses pyplot, so none opens a window or keeps a figure alive.
"""

from certrom.plot._convergence import effectivity_intervals, offline_convergence, online_convergence
from certrom.plot._densities import effectivities, error_densities

__all__ = [
    "effectivities",
    "effectivity_intervals",
    "error_densities",
    "offline_convergence",
    "online_convergence",
]
