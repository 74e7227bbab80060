"""What an assembler returns, as coordinates in a few orthonormal arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from certrom._offline.numerics.basis import Columns, inner
from certrom._offline.sampled.calls import Record
from certrom._offline.sampled.pilots import Pilots, or_one
from certrom._problem.system import System
from certrom._typing import Array, Reals

_SKETCH = 6


class Span:
    """An orthonormal basis for one of the arrays, which grows by what each sample adds.

    A sample is a real vector. It starts with what the array does to some solutions, since entries
    alone say little of the outputs. The scaled entries follow, wherever any sample has had one.

    Args:
        scales: Those of the rows and of the columns.
        probe: Gives the start of the vector, as a linear function of the array.

    Attributes:
        shape: That of the array.
        keys: The sorted places of the entries, among the real and the imaginary parts.
    """

    def __init__(
        self,
        scales: tuple[Reals, Reals],
        probe: Callable[[Any], Array],
        is_sparse: bool,
        rng: np.random.Generator,
    ) -> None:
        self._scales, self._probe, self._is_sparse = scales, probe, is_sparse
        self.shape = len(scales[0]), len(scales[1])
        self._mixes = [
            each[:, None] * rng.standard_normal((len(each), _SKETCH)) / np.sqrt(_SKETCH)
            for each in scales
        ]
        self._start = len(self._head((sp.csr_array if is_sparse else np.zeros)(self.shape)))
        self.restore((np.zeros(0), np.zeros((0, self._start))))

    def __len__(self) -> int:
        return len(self._basis)

    def record(self) -> Record:
        return self.keys.astype(float), self._basis.array.T

    def restore(self, record: Record) -> None:
        self.keys, self._basis = record[0].astype(np.int64), Columns(record[1].shape[1], float)
        self._basis.append(record[1].T)

    def sketch(self, array: Any) -> Reals:
        """A few random sums of the scaled entries, which have about their length."""
        return _parts(self._mixes[0].T @ (array @ self._mixes[1]))

    def size(self, array: Any) -> float:
        """The length of its vector."""
        return float(np.linalg.norm(np.r_[self._head(array), self._entries(array)[1]]))

    def coordinates(self, array: Any, drop: float) -> Reals:
        """Those of a sample, once the basis has taken what is new in it beyond `drop`."""
        keys, entries = self._entries(array)
        if not np.array_equal(keys, self.keys):
            self._widen(np.union1d(keys, self.keys))
        vector, basis = np.zeros(self._start + len(self.keys)), self._basis.array
        vector[: self._start] = self._head(array)
        vector[self._start + np.searchsorted(self.keys, keys)] = entries
        known = vector @ basis
        rest = vector - basis @ known
        if np.linalg.norm(rest) > drop:
            rest -= basis @ (rest @ basis)
        if (length := np.linalg.norm(rest)) <= drop:
            return known
        self._basis.append(rest[:, None] / length)
        return np.append(known, length)

    def arrays(self, coordinates: Reals) -> list[Any]:
        """The array that each row stands for."""
        (places, is_imaginary), width = np.divmod(self.keys, 2), self.shape[1]
        rows, columns = np.divmod(places, width)
        units = 1 / (self._scales[0][rows] * self._scales[1][columns])
        if is_imaginary.any():
            units = np.where(is_imaginary, 1j * units, units)
        starts = np.searchsorted(rows, np.arange(self.shape[0] + 1))
        vectors = coordinates @ self._basis.array[self._start :, : coordinates.shape[1]].T
        found = (sp.csr_array((units * each, columns, starts), self.shape) for each in vectors)
        return [each if self._is_sparse else each.toarray() for each in found]

    def _head(self, array: Any) -> Reals:
        return _parts(self._probe(array))

    def _entries(self, array: Any) -> tuple[Array, Reals]:
        entries = sp.coo_array(array)
        rows, columns = entries.coords
        values = _parts(entries.data * self._scales[0][rows] * self._scales[1][columns])
        keys = np.add.outer(2 * (rows.astype(np.int64) * self.shape[1] + columns), [0, 1]).ravel()
        return keys[values != 0], values[values != 0]

    def _widen(self, keys: Array) -> None:
        if len(keys) > len(self.keys):
            places = self._start + np.searchsorted(keys, self.keys)
            wider = np.zeros((len(self), self._start + len(keys)))
            wider[:, np.r_[: self._start, places]] = self._basis.array.T
            self.restore((keys, wider))


def _parts(values: Array) -> Reals:
    return np.ascontiguousarray(values, complex).reshape(-1).view(float)


def spans_for(system: System, pilots: Pilots, rng: np.random.Generator) -> list[Span]:
    """One for each of the `Arrays`, in which its usual samples have about the length 1."""
    (Y, U), units = pilots.probes(rng), 1 / system.scales
    A, values = system.operator.terms[0], abs(pilots.values)
    states, loads, outputs, lifts, _ = (or_one(each.max(axis=0)) for each in pilots.sizes)
    whole = np.linalg.norm((sp.diags_array(units) @ A @ sp.diags_array(units)).data)
    lengths = or_one(pilots.sizes.states)
    readings = or_one(np.max(values / lengths[:, None], axis=(0, 2)))[:, None]
    mix = rng.standard_normal((min(len(readings), 64), len(readings))) / 8
    mix = np.eye(len(readings)) if mix.shape[0] == len(readings) else mix
    sizes = or_one(values.max(axis=0))
    by_load = or_one(sizes.max(axis=0))

    def nothing(_: object) -> Reals:
        return np.zeros(0)

    return [
        Span((units / (whole or 1), units), lambda A: inner(Y, A @ U), True, rng),
        Span((units, 1 / loads), lambda b: inner(Y, b) / states, False, rng),
        Span((1 / outputs, units), lambda L: mix @ (L @ U / readings), True, rng),
        Span((1 / (sizes / by_load).max(axis=1), 1 / by_load), nothing, False, rng),
        Span((np.ones(system.size), 1 / lifts), nothing, False, rng),
    ]
