"""Sums and products in twice the working precision.

A number is held as an unevaluated sum of two doubles (Dekker, Numer. Math. 18, 1971). NumPy's
``longdouble`` is no substitute: it is a plain double on some platforms, and adds 11 bits on x86.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from certrom import _core
from certrom._typing import Array, Sparse

_LEADING_26_BITS = np.uint64(0xFFFF_FFFF_F800_0000)


@dataclass(frozen=True)
class Extended:
    """A real or complex array whose value is ``high + low``."""

    high: Array
    low: Array

    @classmethod
    def of(cls, values: Array) -> Extended:
        return cls(values, np.zeros_like(values))

    @classmethod
    def joined(cls, columns: Sequence[Extended]) -> Extended:
        highs, lows = zip(*((each.high, each.low) for each in columns), strict=True)
        return cls(np.column_stack(highs), np.column_stack(lows))

    def rounded(self) -> Array:
        total: Array = self.high + self.low
        return total

    def column(self, k: int) -> Extended:
        return Extended(self.high[:, k], self.low[:, k])

    def __add__(self, other: Extended) -> Extended:
        high = self.high + other.high
        arrived = high - self.high
        lost = (self.high - (high - arrived)) + (other.high - arrived)
        return Extended(high, lost + self.low + other.low)

    def __mul__(self, factor: complex) -> Extended:
        high, lost = _exact_product(np.array([factor.real]), self.high)
        result = Extended(high, lost + factor.real * self.low)
        return result + (self * factor.imag)._times_i() if factor.imag else result

    def _times_i(self) -> Extended:
        return Extended(1j * self.high, 1j * self.low)


def product(matrix: Sparse, vector: Array | Extended) -> Extended:
    """``matrix @ vector`` for a CSR matrix and a vector, or some columns."""
    if isinstance(vector, Extended):
        return product(matrix, vector.high) + Extended.of(matrix @ vector.low)

    def real_product(entries: Array, values: Array) -> Extended:
        arrays, columns = (matrix.indptr, matrix.indices, entries), np.atleast_2d(values.T)
        parts = np.stack([_core.extended_product(*arrays, each) for each in columns], axis=-1)
        return Extended(*parts.reshape(2, matrix.shape[0], *values.shape[1:]))

    def with_entries(entries: Array) -> Extended:
        result = real_product(entries, vector.real)
        if np.iscomplexobj(vector):
            result += real_product(entries, vector.imag)._times_i()
        return result

    result = with_entries(matrix.data.real)
    if np.iscomplexobj(matrix.data):
        result += with_entries(matrix.data.imag)._times_i()
    return result


def combined_product(terms: Sequence[Sparse], weights: Array, vector: Array | Extended) -> Extended:
    """``sum(weights * terms) @ vector``, without rounding that sum."""
    total = Extended.of(np.zeros(()))
    for weight, term in zip(weights, terms, strict=True):
        total += product(term, vector) * weight
    return total


def _split(values: Array) -> tuple[Array, Array]:
    """Two halves of the digits. A mask cannot overflow, as Veltkamp's product can."""
    values = np.ascontiguousarray(values)
    head = (values.view(np.uint64) & _LEADING_26_BITS).view(values.dtype)
    return head, values - head


def _exact_product(real: Array, other: Array) -> tuple[Array, Array]:
    rounded = real * other
    (a, a_tail), (b, b_tail) = _split(real), _split(other)
    return rounded, (((a * b - rounded) + a * b_tail) + a_tail * b) + a_tail * b_tail
