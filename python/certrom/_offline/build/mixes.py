"""Which combinations of the loads, and of the outputs, get a solve at a point.

They are leading eigenvectors of the Gram matrices of the errors, which the certificate gives.
"""

from __future__ import annotations

import numpy as np

from certrom._model.choices import Enrichment
from certrom._typing import Array, Reals

_TIE = 0.999
_NEARLY_WORST = 0.7
#: With several loads, eigenvalues down to this share of the largest get solves. One alone would
#: take three times the factorisations, and all of them make a model twice as dear.
_WITHIN = 0.25
#: The square of a ratio to the tolerance, below which a further mix of the loads is not needed.
_NEARLY_MET = 3


def load_mixes(gram: Array, urgency: Reals, enrichment: Enrichment) -> Array | None:
    """Columns (m, j), or None for every load, given the ratios (l or 1, m) of the bounds."""
    if (scaled := _scaled(gram, urgency.max(axis=0))) is None:
        return None
    values, vectors = np.linalg.eigh(scaled[0])
    least = max(_WITHIN * values[-1], _NEARLY_MET * urgency.max(initial=1) ** -2.0)
    count = 1 if enrichment == "partial" else max(1, np.sum(values >= least))
    return np.asarray(scaled[1][:, None] * vectors[:, : -count - 1 : -1])


def output_mixes(
    gram: Array, urgency: Reals | None, enrichment: Enrichment, loads: int, is_large: bool
) -> Array:
    """Columns in the coordinates of `gram`. With the ratios (l, m), each output counts alike."""
    if not np.isfinite(gram).all():
        gram = np.ones_like(gram)
    scales = np.ones(len(gram))
    if urgency is not None and (scaled := _scaled(gram, urgency.max(axis=1))) is not None:
        gram, scales = scaled
    values, vectors = np.linalg.eigh(gram)
    count = 1
    if enrichment == "auto" and loads > 1:
        count = int(np.clip(np.sum(values >= _WITHIN * values[-1]), 1, loads))
    worst = int(np.argmax(gram.diagonal().real))
    # A mix of the duals of distant outputs would have to cancel in part wherever the coefficients
    # there differ by decades, and that raises the rounding floor. So one output is preferred.
    share = _TIE if enrichment == "partial" else _NEARLY_WORST
    if len(gram) == 1 or (count == 1 and gram[worst, worst].real >= share * values[-1]):
        return np.eye(len(gram))[:, [worst]]
    # A second direction saves a quarter of the factorisations, for a somewhat dearer model.
    if is_large and enrichment == "auto" and values[-2] >= values[-1] / 2:
        count = max(count, 2)
    return np.asarray(scales[:, None] * vectors[:, -count:])


def _scaled(gram: Array, urgency: Reals) -> tuple[Array, Reals] | None:
    """The matrix with the squares of the urgencies on its diagonal, and the scales that do that."""
    lengths = np.sqrt(abs(gram.diagonal()))
    if np.isinf(urgency).any():  # there are no values yet to measure by
        urgency = 1.0 * np.isinf(urgency)
    with np.errstate(all="ignore"):
        scales = np.where(lengths > 0, urgency / urgency.max() / lengths, 0)
        gram = scales[:, None] * gram * scales
    return (gram, scales / scales.max()) if np.isfinite(gram).all() and gram.any() else None
