"""Judges a model's bounds against a tolerance."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from certrom._errors import InputError, InputTypeError
from certrom._model.data import ModelData
from certrom._typing import Array, Reals

_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True)
class Tolerance:
    """A point meets it if ``norm_bound <= atol + rtol * norm(values)``."""

    rtol: float
    atol: float

    @classmethod
    def read(cls, rtol: Any, atol: Any) -> Tolerance:
        tolerance = cls(as_amount(rtol, "rtol"), as_amount(atol, "atol"))
        if not (tolerance.rtol or tolerance.atol):
            raise InputError("rtol and atol are both 0, which no bound meets. Make one positive.")
        return tolerance

    def scaled(self, factor: float) -> Tolerance:
        return Tolerance(factor * self.rtol, factor * self.atol)


def as_amount(value: Any, argument: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputTypeError(f"{argument} must be a number, not {value!r:.80}.")
    if not 0 <= float(value) < math.inf:
        raise InputError(f"{argument} is {value}, but must be finite and not negative.")
    return float(value)


class Sweep(NamedTuple):
    """A model at N points. A point meets the tolerance if its ratio is at most 1."""

    ratios: Reals
    bounds: Reals
    norms: Reals  # of the values; NaN where the point failed
    primal: Reals
    dual: Reals
    floors: Reals


class Judge:
    """A model in the core, with a tolerance. The greedy sweep is the online code."""

    def __init__(self, data: ModelData, tolerance: Tolerance) -> None:
        self.data, self.tolerance = data, tolerance
        self.core = data.compile()
        self._outputs = len(data.description["output_names"])
        self._product = None
        if "output_product" in data.tensors:
            rows, cols, real, imag = data.tensors["output_product"]
            entries = real + 1j * imag if imag.any() else real
            places = rows.astype(int), cols.astype(int)
            self._product = sp.csr_array((entries, places), shape=(self._outputs,) * 2)

    def __call__(self, points: Reals) -> Sweep:
        step = max(1, _VALUES_AT_ONCE // self._outputs)
        parts = [self._sweep(points[i : i + step]) for i in range(0, max(len(points), 1), step)]
        return (
            parts[0] if len(parts) == 1 else Sweep(*map(np.concatenate, zip(*parts, strict=True)))
        )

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


def product_triplets(product: Array | None) -> dict[str, Reals]:
    """R_Z as a model stores it: rows, columns, real parts and imaginary parts."""
    if product is None:
        return {}
    entries = sp.coo_array(sp.diags_array(product) if product.ndim == 1 else product)
    parts = [entries.row, entries.col, entries.data.real, entries.data.imag]
    return {"output_product": np.array(parts, float)}
