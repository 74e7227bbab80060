"""The outputs of a problem as it was given, by Gaussian elimination with 160 digits."""

import decimal
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from hunt import problems

DIGITS = decimal.Context(prec=160, Emin=-999_999, Emax=999_999)
_ZERO_PIVOT = Decimal("1e-120")
decimals = np.frompyfunc(lambda value: Decimal(float(value)), 1, 1)


class Outputs(NamedTuple):
    real: np.ndarray
    imag: np.ndarray
    scale: Decimal  # of the largest sum, against which the elimination has rounded


def parts(array):
    array = np.asarray(array)
    return decimals(array.real), decimals(array.imag)


def weighted_sum(terms, names, point):
    """The exact sum, with the coefficients as double precision gives them; None if one is NaN."""
    weights = problems.weights(terms, names, point)
    weights = np.where([term.any() for _, term in terms], weights, 0)
    if not np.isfinite(weights).all():
        return None
    real = imag = 0
    with decimal.localcontext(DIGITS):
        for a, b, (_, term) in zip(*parts(weights), terms, strict=True):
            c, d = parts(term)
            real, imag = real + a * c - b * d, imag + a * d + b * c
    return real, imag


def outputs(A, b, L, offset=(0, 0)):
    """L A⁻¹ b + offset for arrays given by their `parts`; None if A is singular."""
    with decimal.localcontext(DIGITS):
        if A[1].any() or b[1].any():
            u = solve(np.block([[A[0], -A[1]], [A[1], A[0]]]), np.concatenate(b))
            u = None if u is None else np.split(u, 2)
        else:
            u = solve(A[0], b[0])
            u = None if u is None else (u, b[1])
        if u is None:
            return None
        scale = max((abs(L[0]) + abs(L[1])) @ (abs(u[0]) + abs(u[1])))
        real, imag = L[0] @ u[0] - L[1] @ u[1], L[0] @ u[1] + L[1] @ u[0]
        return Outputs(real + offset[0], imag + offset[1], scale)


def solve(A, b):
    """For a vector or for columns."""
    is_loaded = b.astype(bool).reshape(len(b), -1).any(axis=1)
    is_unused = ~(A.astype(bool).any(axis=0) | A.astype(bool).any(axis=1) | is_loaded)
    A = A + decimals(np.diag(is_unused))  # such an unknown is taken as zero
    n, sizes = len(b), abs(A).max(axis=1)
    if not sizes.all():
        return None
    rows = np.column_stack([A, b]) / sizes[:, None]
    for k in range(n):
        pivot = k + np.argmax(abs(rows[k:, k]))
        if abs(rows[pivot, k]) < _ZERO_PIVOT:
            return None
        rows[[k, pivot]] = rows[[pivot, k]]
        for i in k + 1 + np.flatnonzero(rows[k + 1 :, k]):
            rows[i, k:] -= rows[k, k:] * (rows[i, k] / rows[k, k])
    u = np.zeros((n, rows.shape[1] - n), object)
    for k in reversed(range(n)):
        u[k] = (rows[k, n:] - sum(rows[k, k + 1 : n, None] * u[k + 1 :])) / rows[k, k]
    return u.reshape(b.shape)
