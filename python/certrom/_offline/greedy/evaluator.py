"""Measures a model's bounds against a tolerance."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from certrom._errors import InputError
from certrom._model.data import ModelData
from certrom._model.layout import Shared
from certrom._offline.inputs import as_amount
from certrom._typing import Array, Reals

_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True)
class Tolerance:
    """A point meets it if ``norm_bound <= atol + rtol * norm(values)``."""

    rtol: float
    atol: float

    @classmethod
    def read(cls, rtol: object, atol: object) -> Tolerance:
        tolerance = cls(as_amount(rtol, "rtol"), as_amount(atol, "atol"))
        if not (tolerance.rtol or tolerance.atol):
            raise InputError("rtol and atol are both 0, which no bound meets. Make one positive.")
        return tolerance

    def scaled(self, factor: float) -> Tolerance:
        return Tolerance(factor * self.rtol, factor * self.atol)


class Sweep(NamedTuple):
    """A model at N points. A point meets the tolerance if its ratio is at most 1."""

    ratios: Reals
    bounds: Reals
    norms: Reals  # of the values; NaN where the point failed
    primal: Reals
    dual: Reals
    floors: Reals


class Evaluator:
    """A model in the core, with a tolerance. The greedy sweep is the online code."""

    def __init__(self, data: ModelData, tolerance: Tolerance) -> None:
        self.data, self.tolerance = data, tolerance
        self.core = data.compile()
        self._outputs = len(data.description["output_names"])
        self._product = None
        if Shared.OUTPUT_PRODUCT in data.tensors:
            rows, cols, real, imag = data.tensors[Shared.OUTPUT_PRODUCT]
            entries = real + 1j * imag if imag.any() else real
            places = rows.astype(int), cols.astype(int)
            self._product = sp.csr_array((entries, places), shape=(self._outputs,) * 2)

    def __call__(self, points: Reals) -> Sweep:
        step = max(1, _VALUES_AT_ONCE // self._outputs)
        parts = [self._sweep(points[i : i + step]) for i in range(0, max(len(points), 1), step)]
        return (
            parts[0] if len(parts) == 1 else Sweep(*map(np.concatenate, zip(*parts, strict=True)))
        )

    def against(self, tolerance: Tolerance) -> Evaluator:
        """The same model with another tolerance."""
        other = copy(self)
        other.tolerance = tolerance
        return other

    def ratios(self, points: Reals) -> Reals:
        return self(points).ratios

    def _sweep(self, points: Reals) -> Sweep:
        results = self.core.sweep(np.ascontiguousarray(points), 0)
        assert results is not None
        values, bounds, factors = results
        weighted = values if self._product is None else (self._product @ values.T).T
        with np.errstate(all="ignore"):
            norms = np.sqrt(abs(np.einsum("ij,ij->i", values.conj(), weighted)))
            ratios = bounds / (self.tolerance.atol + self.tolerance.rtol * norms)
        ratios = np.where(bounds == 0, 0, np.where(np.isnan(ratios), np.inf, ratios))
        return Sweep(ratios, bounds, norms, *factors.T)

    def gram(self, point: Reals) -> Array:
        """The matrix whose leading eigenvectors are the worst output directions at a point."""
        gram = self.core.gram(np.ascontiguousarray(point), 0)
        assert gram is not None
        return gram
