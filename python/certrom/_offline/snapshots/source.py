"""The full-order solves of the greedy loop: one factorisation for each point."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from certrom._offline.numerics.basis import adjoint
from certrom._offline.stability import Stability, check_stability
from certrom._problem.reference import Reference, reference_at
from certrom._problem.solvers import Solver
from certrom._problem.solving import PointSolver
from certrom._problem.system import System
from certrom._typing import Array, Reals


class Request(NamedTuple):
    """Asks for A⁻ᴴLᴴz with each column z of `combinations`, and for A⁻¹by with each of `loads`.

    None stands for all of L, or of b.
    """

    point: Reals
    combinations: Array | None
    own_bound: Stability | None = None  # a user's stability bound, to be checked there
    wants_reference: bool = False  # the exact outputs too, for the audit
    loads: Array | None = None
    functionals: Array | None = None  # more columns that get a dual solution


class Snapshot(NamedTuple):
    """Some primal solutions and some dual ones, as columns, at a point."""

    point: Reals
    primal: Array
    dual: Array
    reference: Reference | None = None


def take_snapshot(system: System, factored: PointSolver, request: Request) -> Snapshot:
    point = request.point
    if request.own_bound is not None:
        check_stability(request.own_bound, system, point, factored, np.random.default_rng(0))
    outputs = adjoint_outputs(system, point, request.combinations)
    if request.functionals is not None:
        outputs = np.hstack([outputs, request.functionals])
    load = system.rhs.at(point)
    load = load if request.loads is None else load @ request.loads
    if system.hermitian:
        primal, dual = np.hsplit(factored.solve(np.hstack([load, outputs])), [load.shape[1]])
    else:
        primal, dual = factored.solve(load), factored.solve(outputs, adjoint=True)
    reference = reference_at(system, point, factored.factor) if request.wants_reference else None
    return Snapshot(point, primal, dual, reference)


def adjoint_outputs(system: System, point: Reals, combinations: Array | None) -> Array:
    output = system.output.at(point)
    if combinations is None:
        return adjoint(output.toarray())
    return np.asarray(output.conj().T @ combinations)


class Source(Protocol):
    def __call__(self, requests: Sequence[Request]) -> list[Snapshot]:
        """A snapshot for each request, in order. Raises SolveError for a singular point."""


class LocalSource:
    """Solves in this process."""

    def __init__(self, system: System, solver: Solver) -> None:
        self._system, self._solver = system, solver
        self._latest: PointSolver | None = None

    def factored(self, point: Reals) -> PointSolver:
        """The factorisation at a point. The latest is kept, for a preconditioner to take."""
        if self._latest is None or not np.array_equal(self._latest.point, point):
            self._latest = None  # two factorisations need not be in memory at once
            self._latest = PointSolver(self._system, point, self._solver)
        return self._latest

    def __call__(self, requests: Sequence[Request]) -> list[Snapshot]:
        return [take_snapshot(self._system, self.factored(each.point), each) for each in requests]
