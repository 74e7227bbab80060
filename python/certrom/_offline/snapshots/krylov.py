"""Improves reduced solutions by a few iterations, preconditioned by the factors of another matrix.

Only what a snapshot adds to the reduced solution enters a basis, and a few digits of that do.
No bound relies on the outcome: it measures whatever spaces it is given.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from certrom._offline.numerics.basis import Basis, enlarged, inner
from certrom._problem.matrices import EPS
from certrom._typing import Array, Reals, Sparse

#: An iterate that leaves this share of the correction is kept, even if it has missed its aim.
GOOD_ENOUGH = 0.03
#: Conjugate gradients take the gain of so many steps for the error that is left.
_DELAY = 3

#: An iterate, and for each of its columns the share of the correction that seems to be left.
Stages: TypeAlias = Iterator[tuple[Callable[[], Array], Reals]]


class Space(NamedTuple):
    """A reduced space V, and VᴴAV at a point."""

    basis: Array
    matrix: Array


class Deflated:
    """A preconditioner followed by the reduced solve, which has taken care of the slowest modes."""

    def __init__(self, A: Sparse, precondition: Callable[[Array], Array], space: Space) -> None:
        self.A, self._precondition, self._basis = A, precondition, space.basis
        self._inverse = np.linalg.pinv(space.matrix, EPS)

    def reduced(self, loads: Array) -> Array:
        return np.asarray(((self._inverse @ inner(self._basis, loads)).T @ self._basis.T).T)

    def __call__(self, residuals: Array) -> Array:
        rough = self._precondition(residuals)
        return np.asarray(rough + self.reduced(residuals - self.A @ rough))


def improved(
    system: Deflated, loads: Array, product: Sparse | None, accuracy: float, budget: int
) -> tuple[Array | None, int]:
    """The solutions, or None unless they are reached within a budget; and the iterations taken.

    Args:
        product: GMRES measures in it. None if A is definite, which takes conjugate gradients.
        accuracy: The share of the correction that may be left, if the budget allows it.
    """
    scales = np.maximum(abs(loads).max(axis=0), np.finfo(float).tiny)
    start = system.reduced(loads / scales)
    residuals = loads / scales - system.A @ start
    if product is None:
        stages = _conjugate_gradients(system, residuals)
    else:
        stages = _gmres(system, residuals, product)
    count = 0
    for count, (correction, left) in enumerate(stages, 1):
        aim = accuracy if count < budget else GOOD_ENOUGH
        if left.max() <= aim:
            return scales * (start + correction()), count
        is_hopeless = 2 * count >= budget and left.max() > GOOD_ENOUGH**0.5
        if count >= budget or is_hopeless or np.isnan(left).any():
            break
    return None, count


def _conjugate_gradients(system: Deflated, residuals: Array) -> Stages:
    """The block form, whose columns share their search directions."""
    correction = np.zeros_like(residuals)
    directions = images = residuals[:, :0]
    gains: list[Reals] = []
    while True:
        new = system(residuals)
        new -= directions @ inner(images, new)
        images = system.A @ new
        if (mix := _orthonormalizer(inner(new, images))) is None:
            return
        directions, images = new @ mix, images @ mix
        steps = inner(directions, residuals)
        correction += directions @ steps
        residuals = residuals - images @ steps
        gains.append(np.sum(abs(steps) ** 2, axis=0))
        yield correction.copy, _share(np.sum(gains[-_DELAY:], axis=0), np.sum(gains, axis=0))


def _orthonormalizer(gram: Array) -> Array | None:
    """M with Mᴴ gram M = I, less the dependent columns; None unless that is semidefinite."""
    squares = gram.diagonal().real
    if not (np.isfinite(gram).all() and (squares >= 0).all()):
        return None
    units = np.divide(1, np.sqrt(squares), out=np.zeros_like(squares), where=squares > 0)
    values, vectors = np.linalg.eigh(units[:, None] * gram * units)
    kept = values > np.sqrt(EPS)
    return np.asarray(units[:, None] * vectors[:, kept] / np.sqrt(values[kept]))


def _gmres(system: Deflated, residuals: Array, product: Sparse) -> Stages:
    """The block form. A preconditioned residual is near the error, so it is what is minimised."""
    basis, first = Basis(product, residuals.dtype), system(residuals)
    if not np.isfinite(first).all():
        return
    target = basis.decompose(first)
    hessenberg, whole = target[:, :0], np.sum(abs(target) ** 2, axis=0)
    yield lambda: first, _share(whole, whole)
    while True:
        image = system(system.A @ basis.array[:, hessenberg.shape[1] :])
        if not np.isfinite(image).all():
            return
        columns = basis.decompose(image)
        hessenberg = np.hstack([enlarged(hessenberg, len(basis), hessenberg.shape[1]), columns])
        target = enlarged(target, len(basis), target.shape[1])
        mix = np.linalg.lstsq(hessenberg, target, rcond=None)[0]
        left = np.sum(abs(target - hessenberg @ mix) ** 2, axis=0)
        gained = np.sum(abs(mix) ** 2, axis=0)
        correction = partial(np.matmul, basis.array[:, : len(mix)], mix)
        yield correction, _share(left, np.minimum(whole, gained))


def _share(part: Reals, whole: Reals) -> Reals:
    return np.asarray(np.sqrt(np.divide(part, whole, out=np.zeros_like(part), where=whole != 0)))
