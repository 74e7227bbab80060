"""The exact outputs at a point, from the matrices as given and a factor that is already at hand."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from certrom._errors import SolveError
from certrom._problem.backends.factors import Factor
from certrom._problem.definition import Definition
from certrom._problem.extended import Extended, combined_product
from certrom._problem.matrices import EPS
from certrom._problem.solving import outputs_of, sum_at
from certrom._problem.system import System
from certrom._typing import Array, Reals

_MOST_CORRECTIONS = 8
_CONVERGED = 1e-10


class Reference(NamedTuple):
    """The outputs (l, m) at a point, and how far off they may be: infinitely, if not known."""

    point: Reals
    values: Array
    doubts: Reals


def reference_at(system: System, point: Reals, factor: Factor) -> Reference:
    """Refine against the given terms, with a factor of the prepared operator.

    The factor only speeds the iteration: its limit owes nothing to the preparation. A system
    that is more than a part of the given one has that factorised itself.
    """
    with np.errstate(all="ignore"), suppress(SolveError):
        found = None
        if not system.findings:
            found = _refined(system.solvable, point, WithConstrainedRows(system, point, factor))
        if found is None and getattr(factor, "is_direct", False):
            own = system.backend.factorize(system.solvable.operator.at(point))
            found = _refined(system.solvable, point, own)
        if found is not None:
            return found
    return Reference(point, np.zeros(system.offset.shape), np.full(system.offset.shape, np.inf))


class WithConstrainedRows:
    """Extends a solve on the free unknowns to all, as if the other rows held only a diagonal."""

    def __init__(self, system: System, point: Reals, factor: Factor) -> None:
        self._factor, self._free = factor, system.free
        self.held = np.setdiff1d(np.arange(system.full_size), system.free, assume_unique=True)
        if len(self.held):
            matrix = system.solvable.operator.at(point)
            self.pivots = matrix.diagonal()[self.held, None]
            self._coupling = matrix[:, self.held][self._free]

    def solve(self, B: Array, adjoint: bool = False) -> Array:
        held, free = self.held, self._free
        if not len(held):
            return self._factor.solve(B, adjoint)
        loads = B.reshape(len(B), -1)
        if adjoint:
            inner = self._factor.solve(loads[free], adjoint=True)
            outer = (loads[held] - self._coupling.conj().T @ inner) / self.pivots.conj()
        else:
            outer = loads[held] / self.pivots
            inner = self._factor.solve(loads[free] - self._coupling @ outer)
        X = np.empty(loads.shape, np.result_type(inner, outer))
        X[free], X[held] = inner, outer
        return X.reshape(B.shape)


def _refined(given: Definition, point: Reals, factor: Factor) -> Reference | None:
    weights, load = given.operator.weights(point[None])[0], sum_at(given.rhs, point)
    readers = abs(given.output.weights(point[None])[0])

    def read(sizes: Reals) -> Reals:
        pairs = zip(readers, given.output.terms, strict=True)
        return np.asarray(sum(weight * (abs(term) @ sizes) for weight, term in pairs))

    state = Extended.of(factor.solve(load.rounded()))
    for _ in range(_MOST_CORRECTIONS):
        residual = load + combined_product(given.operator.terms, -weights, state)
        correction = factor.solve(residual.rounded())
        state += Extended.of(correction)
        change, rounding = read(abs(correction)), EPS * read(abs(state.rounded()))
        has_converged = (abs(correction) <= _CONVERGED * abs(state.high).max(axis=0)).all()
        if has_converged and (change <= 64 * rounding).all():
            break
    if not has_converged:
        return None
    return Reference(point, outputs_of(given, point, state), 4 * change + rounding)
