"""Measures how far a system is from the assembler that its terms were fitted to."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from certrom._problem.affine import AffineSum, Term
from certrom._problem.matrices import (
    canonical,
    off_diagonal,
    row_norms,
    row_sums,
    two_sided_envelope,
)
from certrom._problem.system import System
from certrom._problem.uncertainty import MARGIN, largest_ratio
from certrom._typing import Array, Reals, Sparse

#: A misfit that is this much larger, relatively, where an array is small is counted as absolute.
_UNEVEN = 1e3
_DENSE = 1024


class Assembled(NamedTuple):
    """What the assembler returned at a point."""

    point: Reals
    operator: Sparse
    rhs: Array
    output: Sparse


def with_misfit(system: System, samples: Iterable[Assembled], *, holds_outside: bool) -> System:
    """The system, with its distance from the samples added to its uncertainty.

    They are compared on the free unknowns, so that a penalty's lost digits count only as far as
    they move a prescribed value.
    """
    scales = system.scales

    def length(loads: Array) -> Reals:
        return np.array([scipy.linalg.norm(load / scales) for load in loads.T])

    operator = _OperatorMisfit(system, scales)
    points, loads, outputs, offsets = [], [], [], []
    for sample in samples:
        point = sample.point
        if not np.isfinite(system.rhs.weights(point[None])).all():
            continue  # every model fails here
        A, b, L, held = _condensed(sample, system.free)
        operator.add(point, A)
        points.append(point)
        loads.append(length(b - system.rhs.at(point)))
        outputs.append(row_norms(L - system.output.at(point), 1 / scales))
        offsets.append(abs(held - system.offset.at(point)))

    known, at = system.uncertainty, np.reshape(points, (-1, len(system.space)))
    rng = np.random.default_rng(0)
    ranges = np.vstack([system.space.sample(_DENSE, rng), system.space.corners(_DENSE, rng)])
    sizes = list(map(length, system.rhs.terms))
    rhs = _cover(system.rhs, sizes, known.rhs, at, loads, ranges)
    sizes = [row_norms(term, 1 / scales) for term in system.output.terms]
    output = _cover(system.output, sizes, known.output, at, outputs, ranges)
    sizes = list(map(abs, system.offset.terms))
    flat = known.offset.reshape(len(sizes), np.prod(system.offset.shape))
    offset = _cover(system.offset, sizes, flat, at, offsets, ranges)
    uncertainty = replace(
        known,
        operator=known.operator + MARGIN * operator.weights(),
        operator_share=known.operator_share + MARGIN * operator.share,
        rhs=rhs.errors,
        output=output.errors,
        offset=offset.errors.reshape(-1, *system.offset.shape),
        misfit=max(operator.share, rhs.share, output.share),
        samples=len(points),
        holds_outside=holds_outside,
    )
    return system.variant(
        uncertainty=uncertainty, rhs=rhs.terms, output=output.terms, offset=offset.terms
    )


def _condensed(sample: Assembled, free: Array) -> tuple[Sparse, Array, Sparse, Array]:
    """A, b, L and the offset on the free unknowns, to first order in the rest of the other rows."""
    _, A, b, L = sample
    held = np.setdiff1d(np.arange(len(b)), free)
    if not len(held):
        return A, b, L, np.zeros((L.shape[0], b.shape[1]))
    pivots = A.diagonal()[held]
    rest = sp.diags_array(1 / pivots) @ off_diagonal(A)[held]
    values = b[held] / pivots[:, None]
    values = values - rest[:, held] @ values
    coupling = A[free][:, held]
    return (
        A[free][:, free] - coupling @ rest[:, free],
        b[free] - coupling @ values,
        L[:, free] - L[:, held] @ rest[:, free],
        L[:, held] @ values,
    )


class _OperatorMisfit:
    """The largest misfit of the operator, in the two forms that `Uncertainty` asks for."""

    def __init__(self, system: System, scales: Reals) -> None:
        self._operator, self._scales = system.operator, scales
        terms = system.operator.terms
        self._row_sums = np.array([row_sums(term) for term in terms])
        self._envelopes = np.array([two_sided_envelope(term, scales) for term in terms])
        self._thetas: list[Reals] = []
        self._within = self._across = self.share = 0.0

    def add(self, point: Reals, A: Sparse) -> None:
        theta = abs(self._operator.weights(point[None])[0])
        self._thetas.append(theta)
        change = canonical(abs(A - self._operator.at(point)))
        sums = np.maximum(row_sums(change), row_sums(change.T))
        self.share = max(self.share, largest_ratio(sums, theta @ self._row_sums))

        # An entry is shared out among the terms that reach both its row and its column.
        entries, reach = change.tocoo(), self._envelopes / self._scales**2
        rows, columns = entries.coords
        scaled = entries.data / self._scales[rows] / self._scales[columns]
        room = sum(t * np.minimum(r[rows], r[columns]) for t, r in zip(theta, reach, strict=True))
        is_shared = np.asarray(room) > 0

        def per_unknown(values: Reals) -> Reals:
            return np.maximum(*(np.bincount(at, values, A.shape[0]) for at in (rows, columns)))

        shares = np.divide(scaled, room, out=np.zeros_like(scaled), where=is_shared)
        self._within = max(self._within, per_unknown(shares).max())
        across = per_unknown(scaled * ~is_shared) * (theta @ reach > 0)  # else A is singular
        self._across = max(self._across, largest_ratio(across, theta @ reach))

    def weights(self) -> Reals:
        """An entry that no term reaches is charged to all of them, over the whole domain."""
        thetas = np.reshape(self._thetas, (-1, len(self._envelopes)))
        largest = np.where(thetas.any(axis=0), thetas.max(axis=0, initial=0), 1)
        everywhere = np.outer(1 / largest, largest @ self._envelopes)
        return np.asarray(
            self._within * _as_seen(self._envelopes, thetas) + self._across * everywhere
        )


def _as_seen(sizes: Array, weights: Array) -> Reals:
    """For each term, the size of the whole sum where that term stands out most, over its weight.

    A term is known only to within the noise of that sum, however small it is itself.
    """
    least = np.full(sizes.shape, np.inf)
    with np.errstate(all="ignore"):
        for row in weights:
            least = np.fmin(least, (row @ sizes) / row[:, None])
    return np.where(np.isfinite(least) & (sizes > 0), least, sizes)


class _Covered(NamedTuple):
    terms: AffineSum
    errors: Reals
    share: float


def _cover(
    terms: AffineSum,
    sizes: list[Array],
    known: Reals,
    points: Reals,
    misfits: list[Array],
    ranges: Reals,
) -> _Covered:
    """Errors of the terms that cover the misfits at the points.

    The largest misfit is added as a constant if it is seen not to shrink with the sum, or if the
    sum may get far smaller on `ranges`, a dense sample, than at any of the points: noise can have
    hidden a term that shows only there.
    """
    own, weights = np.reshape(sizes, known.shape), abs(terms.weights(points))
    seen, totals = np.reshape(misfits, (len(points), known.shape[1])), weights @ own
    worst, least = seen.max(axis=0, initial=0), totals.min(axis=0, initial=np.inf)
    with np.errstate(all="ignore"):
        shares = np.where(seen > 0, seen / totals, 0).max(axis=0, initial=0)
        overall = np.where(worst > 0, worst / totals.max(axis=0, initial=0), 0)
    is_relative = np.isfinite(shares) & (shares <= _UNEVEN * overall)
    values = terms.weights(ranges)
    crosses_zero = (values.real > 0).any(axis=0) & (values.real < 0).any(axis=0)
    shrinks = 2 * np.where(crosses_zero, 0, np.fmin.reduce(abs(values))) @ own < least
    constant = np.where(is_relative & ~shrinks, 0, worst)
    errors = known + MARGIN * np.where(is_relative, shares, 0) * _as_seen(own, weights)
    if constant.any():
        if "1" not in terms.coefficients.expressions:
            zeros = (sp.csr_array if any(map(sp.issparse, terms.terms)) else np.zeros)(terms.shape)
            longer = [*terms.items(), Term("1", zeros, "misfit")]
            terms = AffineSum.of(longer, terms.coefficients.names)
            errors = np.vstack([errors, np.zeros(len(constant))])
        errors[terms.coefficients.expressions.index("1")] += MARGIN * constant
    return _Covered(terms, errors, float(np.max(overall, where=np.isfinite(overall), initial=0)))
