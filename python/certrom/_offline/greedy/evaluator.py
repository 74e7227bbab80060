"""Measures a model's bounds against a tolerance."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from certrom._model.data import ModelData
from certrom._model.layout import Shared
from certrom._model.parameters import ParameterSpace
from certrom._offline.certificates import certificate_of
from certrom._offline.certificates.stored import Weighing
from certrom._offline.greedy.judge import UNDERFLOW, Sweep
from certrom._offline.greedy.tolerance import LEAST_SHARE, Tolerance
from certrom._offline.numerics.balance import balance
from certrom._offline.numerics.tails import relative_stability
from certrom._offline.projection.subspaces import leading
from certrom._typing import Array, Reals

T = TypeVar("T")

_VALUES_AT_ONCE = 2**22
#: An output's median size is taken on so many points, less three standard errors.
_TYPICAL_POINTS, _SAFE_MEDIAN = 256, 0.4


class _Measures(NamedTuple):
    """Those of a `Sweep` for each output, or for their norm, and each load: (N, l or 1, m)."""

    ratios: Reals
    bounds: Reals
    sizes: Reals
    primal: Reals
    dual: Reals
    floors: Reals

    @property
    def urgency(self) -> Reals:
        """The ratios, but 0 for bounds at their floor while a snapshot can mend another one."""
        at_floor = 2 * self.floors >= self.bounds
        at_floor &= ((self.ratios > 1) & ~at_floor).any(axis=(1, 2), keepdims=True)
        return np.where(at_floor, 0, self.ratios)


class Evaluator:
    """A model in the core, with a tolerance. The greedy sweep is the online code."""

    def __init__(self, data: ModelData, tolerance: Tolerance) -> None:
        self.data, self.tolerance = data, tolerance
        self.core = data.compile()
        self.size, self.cost = self.core.size, max(self.core.costs)
        self.affordable_points = np.inf
        outputs = len(data.description["output_names"])
        self._step = max(1, _VALUES_AT_ONCE // (outputs * data.cells[0].loads))
        self._product = None
        if Shared.OUTPUT_PRODUCT in data.tensors:
            rows, cols, real, imag = data.tensors[Shared.OUTPUT_PRODUCT]
            entries = real + 1j * imag if imag.any() else real
            places = rows.astype(int), cols.astype(int)
            self._product = sp.csr_array((entries, places), shape=(outputs,) * 2)

    def __call__(self, points: Reals) -> Sweep:
        step = self._step
        parts = [self._sweep(points[i : i + step]) for i in range(0, max(len(points), 1), step)]
        return (
            parts[0] if len(parts) == 1 else Sweep(*map(np.concatenate, zip(*parts, strict=True)))
        )

    @property
    def has_several(self) -> bool:
        """Whether a point has several bounds to meet."""
        return self.tolerance.per_output or self.data.cells[0].loads > 1

    def against(self, tolerance: Tolerance) -> Evaluator:
        """The same model with another tolerance."""
        other = copy(self)
        other.tolerance = tolerance
        return other

    def settled(self) -> Tolerance:
        """Its tolerance, with this model's sizes of the outputs, for judging parts of it."""
        if not self.tolerance.per_output or self.tolerance.least is not None:
            return self.tolerance
        return replace(self.tolerance, least=self._least)

    def ratios(self, points: Reals) -> Reals:
        return self(points).ratios

    def urgency(self, point: Reals) -> Reals:
        """(l or 1, m): how much each output, or their norm, needs a snapshot for each load."""
        return np.asarray(self._measures(point[None]).urgency[0])

    def values(self, points: Reals) -> Array:
        """(N, l, m), without the user's offset."""
        return _ran(self.core.bare_values, points)

    def allowed(self, values: Array) -> Reals:
        """(N, l or 1, m): the largest bounds that meet the tolerance."""
        return self.tolerance.allowed(self._counted(self.sizes(values)))

    def sizes(self, values: Array) -> Reals:
        """(N, l or 1, m): the magnitudes of the values, or their norms."""
        if self.tolerance.per_output:
            return np.asarray(abs(values))
        weighted = values
        if self._product is not None:
            columns = values.swapaxes(0, 1)
            flat = self._product @ columns.reshape(len(columns), -1)
            weighted = flat.reshape(columns.shape).swapaxes(0, 1)
        return np.asarray(np.sqrt(abs(np.einsum("nik,nik->nk", values.conj(), weighted)))[:, None])

    def scales(self, points: Reals) -> tuple[Reals | None, Reals]:
        """Weights (N, l) of the outputs, if each has a tolerance, and (N, m) of the loads.

        Their products make the tolerances at a point alike.
        """
        if not self.has_several:
            return None, np.ones((len(points), 1))
        with np.errstate(all="ignore"):
            outputs, loads = balance(self.allowed(self.values(points)))
        return outputs if self.tolerance.per_output else None, loads

    def gram(self, point: Reals) -> Array:
        """The matrix whose leading eigenvectors are the worst output directions at a point."""
        return _ran(self.core.gram, point)

    def load_gram(self, point: Reals) -> Array:
        """The same for the loads."""
        lower = np.tril(_ran(self.core.load_gram, point))
        return np.asarray(lower + np.tril(lower, -1).conj().T)

    @property
    def may_let_off(self) -> bool:
        """Whether its certificate holds some rare points to no tolerance."""
        return certificate_of(self.data.cells[0]).has_blind_spots

    @cached_property
    def _weighing(self) -> Weighing:
        return Weighing(self.data.description)

    @cached_property
    def _space(self) -> ParameterSpace:
        return self.data.space

    @cached_property
    def _least(self) -> Reals:
        count = min(_TYPICAL_POINTS, 16 + 8 * self._step)  # fewer, for the memory, if l m is huge
        points = self._space.sample(count, np.random.default_rng(0))
        sizes = np.nan_to_num(abs(self.values(points)))
        rank = int(_SAFE_MEDIAN * len(points))
        return np.asarray(LEAST_SHARE * np.partition(sizes, rank, axis=0)[rank])

    def _counted(self, sizes: Reals) -> Reals:
        least = self.settled().least
        return sizes if least is None else np.asarray(np.maximum(sizes, least))

    def _measures(self, points: Reals) -> _Measures:
        values, entries, norms, factors = _ran(self.core.sweep, points)
        m, bounds = norms.shape[1], norms[:, None]
        floors = factors[:, None, m:-1]
        with np.errstate(all="ignore"):
            if self.tolerance.per_output:
                bounds, floors = entries, floors / bounds * entries
            sizes = self._counted(self.sizes(values))
            ratios = bounds / self.tolerance.allowed(sizes)
        is_exact = bounds == 0
        if bounds.shape[1:] != (1, 1):
            is_exact |= (bounds < UNDERFLOW) & (sizes == 0)
        ratios[np.isnan(ratios)] = np.inf
        ratios[is_exact] = 0
        return _Measures(ratios, bounds, sizes, factors[:, None, :m], factors[:, None, -1:], floors)

    def _sweep(self, points: Reals) -> Sweep:
        measures = self._measures(points)
        count, rows, loads = shape = measures.ratios.shape
        if rows * loads == 1:
            ratios, *others = (each[:, 0, 0] for each in measures)
        else:
            flat = measures.urgency.reshape(count, rows * loads)
            worst = np.arange(count), *np.divmod(flat.argmax(axis=1), loads)
            ratios, *others = (np.broadcast_to(each, shape)[worst] for each in measures)
        excused = self._excused(points, ratios, others[0])
        return Sweep._make([np.where(excused, 0, ratios), *others, excused])

    def _excused(self, points: Reals, ratios: Reals, bounds: Reals) -> Array:
        """The misses in the tails of normal parameters, where a hypothesis fails or nearly does.

        And those that a certificate lets off.
        """
        excused, missed = np.zeros(len(points), bool), ratios > 1
        if self.may_let_off and missed.any():
            homes = np.where(missed, self.data.locate(points), -1)
            for index in np.unique(homes[missed]):
                cell, at = self.data.cells[index], self._weighing(points[homes == index])
                with np.errstate(all="ignore"):
                    marked = certificate_of(cell).lets_off(cell, at, self._space.has_laws)
                excused[homes == index] = marked
        least = self.data.description.get("least_stability")
        if least is not None and missed.any():
            shares = relative_stability(
                self._space, lambda at: _ran(self.core.stability, at), points[missed]
            )
            excused[missed] = np.isinf(bounds[missed]) | (shares < least)
        return excused


def _ran(method: Callable[[object, int], T | None], points: Reals) -> T:
    results = method(np.ascontiguousarray(points), 0)
    assert results is not None
    return results


def at_sizes(data: ModelData, sizes: Mapping[str, int], tolerance: Tolerance) -> Evaluator:
    """The model as it was when its spaces had these sizes."""
    (cell,) = data.cells
    return Evaluator(replace(data, cells=(leading(cell, sizes),)), tolerance)
