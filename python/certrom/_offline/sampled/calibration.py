"""Sets the weights of the sampled bound by true outputs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from certrom._model.data import Cell, ModelData
from certrom._model.layout import Tensor
from certrom._offline.greedy.evaluator import Evaluator
from certrom._offline.greedy.tolerance import Tolerance
from certrom._offline.numerics.basis import adjoint
from certrom._offline.reductor import Reductor
from certrom._typing import Array, Reals

#: The bound is this many times the largest error that was seen.
SAFETY = 2
#: The constants that a floor may add to the sizes, as shares of the largest size.
_SHIFTS = (0, 1e-12, 1e-6, 1e-3, 1e-2, 0.1, 0.3, 1, 10)
#: A larger shift is safer where a size passes through zero. It may raise the bound by this factor.
_SAFER = 1.2
#: At a snapshot the residuals vanish, and say nothing of their weight. They count as this share of
#: the typical ones.
_NEGLIGIBLE = 0.01
#: The weight of the residuals where they have caused no error to speak of.
_LEAST_WEIGHT = 1e-3
#: A fitted coefficient is rounded as if it were this many times its largest value.
_CANCELLED = 4
#: The weights that pick the first part of the bound.
RESIDUAL_PART = np.eye(3)[0, :, None, None]
#: How many random points test the model, attempt after attempt. A bound that was fixed beforehand,
#: and fails on over 1 % of the ranges, passes N points with a chance below 0.99^N. Over all the
#: attempts together, that is below 1 %.
CHECKS = (505, 580, 735, 900)


def weighted(data: ModelData, weights: Reals) -> ModelData:
    """The model with weights that broadcast to (3, l, m)."""
    (cell,) = data.cells
    full = weights * np.ones(cell.tensors[Tensor.SAMPLED_WEIGHTS].shape)
    cell = Cell(cell.description, {**cell.tensors, Tensor.SAMPLED_WEIGHTS: full})
    return replace(data, cells=(cell,))


def measured(data: ModelData, weights: Reals, points: Reals) -> tuple[Array, Reals]:
    """The values without the user's offset, and their bounds, each (N, l, m)."""
    # The core would add the rounding of that offset to the bounds, whatever the weights.
    stated = data.description["coefficients"]
    stated = stated | {"groups": stated["groups"] | {"output_offset": []}}
    data = replace(data, description=data.description | {"coefficients": stated})
    results = weighted(data, weights).compile().sweep(np.ascontiguousarray(points), 0)
    assert results is not None
    return results[0], results[1]


def worst_ratios(data: ModelData, weights: Reals, points: Reals, true: Array) -> Reals:
    """(N,): the largest error over its bound at each point."""
    values, bounds = measured(data, weights, points)
    errors = np.asarray(abs(true - values), float)
    return np.asarray(_largest_ratios(errors.T, bounds.T).max(axis=0))


class Shaping:
    """Finds the least weights with which each part of a bound covers its share of the errors.

    Args:
        own: The exact outputs of the reductor's terms, which may miss the `true` ones.
        margin: Multiplies the weights.
    """

    def __init__(
        self,
        reductor: Reductor,
        tolerance: Tolerance,
        points: Reals,
        true: Array,
        own: Array,
        margin: float,
    ) -> None:
        self._tolerance, self._margin = tolerance, margin
        self._points, self._true, self._own = points, true, own
        terms, basis = reductor.plan.terms, reductor.spaces.trial
        sums = terms.system.operator, terms.system.rhs, terms.system.output, terms.system.offset
        self._coefficients = [each.weights(points) for each in sums]
        self._magnitudes = list(map(abs, self._coefficients))
        self._is_fitted = terms.system.fit is not None
        if self._is_fitted:  # those are sums, which keep their errors where they cancel
            for each in self._magnitudes[1:]:
                each += _CANCELLED * each.max(axis=0)
        self._errors = terms.sizes(basis), terms.load_rounding(basis), terms.output_rounding(basis)
        self._offset_errors = terms.offset_rounding()

    def __call__(self, data: ModelData, *, of_fit: bool = False) -> Reals:
        """(3, l, m); or with `of_fit`, those that would cover the error of the terms alone."""
        values, residuals = measured(data, RESIDUAL_PART, self._points)
        sizes = measured(data, np.roll(RESIDUAL_PART, 1), self._points)[1]
        with np.errstate(all="ignore"):
            rounding = self._rounding(data.cells[0])
        is_solved = np.isfinite(residuals + sizes + rounding).all(axis=(1, 2))
        if not is_solved.any():
            return RESIDUAL_PART
        true, own, values, residuals, sizes, rounding = (
            each[is_solved] for each in (self._true, self._own, values, residuals, sizes, rounding)
        )
        errors, scales = abs(own - values), np.fmax(sizes, abs(true))
        typical = scales * np.median(residuals / np.where(scales > 0, scales, 1), axis=0)
        first = _largest_ratios(errors - rounding, residuals + _NEGLIGIBLE * typical)
        first = np.where(np.isfinite(first), np.maximum(first, _LEAST_WEIGHT), 1)
        # The true outputs are rounded too.
        misses = abs(true - own) + np.maximum(errors - first * residuals, 0) + 2 * rounding
        if of_fit:
            first, misses = 0 * first, abs(true - own)
        allowed = Evaluator(data, self._tolerance).allowed(true)
        weight, constant = _floor(misses, sizes, scales, allowed)
        if self._is_fitted:  # where its load or its output passes through zero, no size is left
            constant += np.median(rounding, axis=0)
        return self._margin * np.array([first, weight, constant])

    def _rounding(self, cell: Cell) -> Reals:
        """(N, l, m): what rounding and the preparation of the system may do to the values."""
        (theta, beta, lam, _), tensors = self._coefficients, cell.tensors
        matrices = np.tensordot(theta, tensors[Tensor.PRIMAL_MATRIX], 1)
        matrices[~np.isfinite(matrices)] = 0
        try:
            inverse = np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            inverse = np.linalg.pinv(matrices)
        x = abs(inverse @ np.tensordot(beta, tensors[Tensor.PRIMAL_LOAD], 1))
        y = abs(np.tensordot(lam, tensors[Tensor.PRIMAL_OUTPUT], 1) @ inverse)
        sizes, of_loads, of_outputs = (each() for each in self._errors)
        theta, beta, lam, omega = self._magnitudes
        # A fit has many terms and no uncertainty, so only rounding errors, which add in squares.
        k = 2 if self._is_fitted else 1
        total = ((y**k @ sizes.T**k * theta[:, None] ** k) @ (sizes**k @ x**k)) ** (1 / k)
        total += y @ adjoint(np.tensordot(beta, of_loads, 1))
        total += np.tensordot(lam, of_outputs, 1) @ x
        return np.asarray(total + np.tensordot(omega, self._offset_errors, 1))


def _floor(misses: Reals, sizes: Reals, scales: Reals, allowed: Reals) -> Reals:
    """(2, l, m): a weight of the sizes and a constant that cover the misses most cheaply."""
    tightest = allowed.min(axis=0, initial=np.inf, where=allowed > 0)  # so that no ratio overflows
    urgency = np.divide(tightest, allowed, out=0 * allowed, where=allowed > 0)
    floor, least = np.zeros((2, *misses.shape[1:])), np.full(misses.shape[1:], np.inf)
    for share in _SHIFTS:
        shift = share * np.fmax(scales, misses).max(axis=0)
        with np.errstate(all="ignore"):
            weight = _largest_ratios(misses, sizes + shift)
            cost = weight * np.mean(urgency * (sizes + shift), axis=0)
            floor = np.where(cost < _SAFER * least, [weight, weight * shift], floor)
        least = np.fmin(least, cost)
    return floor


def _largest_ratios(errors: Reals, bounds: Reals) -> Reals:
    """Over the first axis. A point with no bound has none that could fail."""
    with np.errstate(all="ignore"):
        ratios = np.where((errors > 0) & np.isfinite(bounds), errors / bounds, 0)
    return np.asarray(ratios.max(axis=0, initial=0))
