"""Matrix products whose only error to speak of is the rounding of their result.

A local basis often cancels most of a term, as where a stiff part moves as a whole. A plain product
would leave an error of the size of what was cancelled, and raise the floor of the bound with it.
"""

from __future__ import annotations

import numpy as np

from certrom._offline.numerics.basis import adjoint
from certrom._problem.matrices import EPS
from certrom._typing import Array


def congruence(left: Array | None, terms: Array, right: Array | None) -> Array:
    """leftᴴ T right for each term T, where None stands for the identity.

    An entry errs by EPS / 2 of itself and, for orthonormal columns, by `leftover` of the
    largest entry of its term.
    """
    high, low = terms, np.zeros_like(terms)
    if right is not None:
        high, low = _product(terms, right)
    if left is not None:
        high, rest = _product(adjoint(left), high)
        low = rest + adjoint(left) @ low
    return np.asarray(high + low)


def leftover(length: int) -> float:
    """The relative error of the inexact parts of `congruence`, over sums of this length."""
    return float(8 * EPS * length * 2.0 ** -_bits(length))


def _bits(length: int) -> int:
    """Products of numbers this short add up without rounding, complex ones too."""
    return (51 - length.bit_length()) // 2


def _product(A: Array, B: Array) -> tuple[Array, Array]:
    """A B as an exact part and a small rest (Ozaki, Ogita, Oishi and Rump, 2012)."""
    bits = _bits(A.shape[-1])
    top_a, top_b = _leading_bits(A, -1, bits), _leading_bits(B, -2, bits)
    return top_a @ top_b, top_a @ (B - top_b) + (A - top_a) @ B


def _leading_bits(matrix: Array, axis: int, bits: int) -> Array:
    exponents = np.frexp(abs(matrix).max(axis=axis, keepdims=True, initial=0))[1]
    unit = np.ldexp(1.0, np.maximum(exponents - bits, -1000))
    return np.asarray(np.round(matrix * (1 / unit)) * unit)
