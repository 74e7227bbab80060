"""The full-order solves of the greedy loop: by a factorisation, or from factors at hand."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from certrom._offline.numerics.basis import adjoint
from certrom._offline.snapshots.krylov import Deflated, Space, improved
from certrom._offline.stability import Stability, check_stability
from certrom._problem.backends.factors import Factor
from certrom._problem.reference import Reference, reference_at
from certrom._problem.solvers import Solver
from certrom._problem.solving import PointSolver
from certrom._problem.system import System
from certrom._typing import Array, Reals, Sparse

#: Names a matrix whose factors serve as a preconditioner: A at a point, R, or another product.
Anchor: TypeAlias = tuple[float, ...] | Literal["own", "other"]


class Attempt(NamedTuple):
    """How to iterate towards a snapshot, before a factorisation is resorted to.

    Attributes:
        product: The anchor's matrix, if that is "other".
        accuracy: The share of the correction to the reduced solution that may be left.
        budget: The most iterations.
        dual: None if the primal space serves.
        is_definite: A is Hermitian and positive definite there, and so is the anchor.
    """

    anchor: Anchor
    product: Sparse | None
    accuracy: float
    budget: int
    primal: Space
    dual: Space | None
    is_definite: bool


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
    attempt: Attempt | None = None
    kept: tuple[Anchor, ...] = ()  # those whose factors are worth their memory


class Snapshot(NamedTuple):
    """Some primal solutions and some dual ones, as columns, at a point.

    Attributes:
        iterations: Those that gave it, or that were given up for a factorisation.
    """

    point: Reals
    primal: Array
    dual: Array
    reference: Reference | None = None
    iterations: int = 0
    is_factorized: bool = True


def right_hand_sides(system: System, request: Request) -> tuple[Array, Array]:
    """Those of the primal solutions, and of the dual ones."""
    outputs = adjoint_outputs(system, request.point, request.combinations)
    if request.functionals is not None:
        outputs = np.hstack([outputs, request.functionals])
    load = system.rhs.at(request.point)
    return load if request.loads is None else load @ request.loads, outputs


def take_snapshot(system: System, factored: PointSolver, request: Request) -> Snapshot:
    point = request.point
    if request.own_bound is not None:
        check_stability(request.own_bound, system, point, factored, np.random.default_rng(0))
    load, outputs = right_hand_sides(system, request)
    if system.hermitian:
        primal, dual = np.hsplit(factored.solve(np.hstack([load, outputs])), [load.shape[1]])
    else:
        primal, dual = factored.solve(load), factored.solve(outputs, adjoint=True)
    reference = reference_at(system, point, factored.factor) if request.wants_reference else None
    return Snapshot(point, primal, dual, reference)


def iterated_snapshot(
    system: System, factor: Factor, request: Request, attempt: Attempt
) -> tuple[Snapshot | None, int]:
    """None if the attempt fails; and the iterations that it took, for the slower side."""
    A, (load, outputs) = system.operator.at(request.point), right_hand_sides(system, request)
    if not all(np.isfinite(each).all() for each in (A.data, load, outputs, attempt.primal.matrix)):
        return None, 0  # the factorisation will say what is wrong
    product = None if attempt.is_definite else system.inner_product
    sides = [(A, False, attempt.primal, np.hstack([load, outputs]))]
    if attempt.dual or not system.hermitian:
        space = attempt.dual or attempt.primal
        space = space._replace(matrix=adjoint(space.matrix))
        sides = [(A, False, attempt.primal, load), (A.conj().T, True, space, outputs)]
    solutions, most = [], 0
    for matrix, is_adjoint, space, loads in sides:
        if loads.size:
            deflated = Deflated(matrix, partial(factor.solve, adjoint=is_adjoint), space)
            found, count = improved(
                deflated, loads.astype(system.dtype), product, attempt.accuracy, attempt.budget
            )
            most = max(most, count)
            if found is None:
                return None, most
            solutions.append(found)
    primal, dual = np.hsplit(np.hstack(solutions), [load.shape[1]])
    return Snapshot(request.point, primal, dual, None, most, is_factorized=False), most


def adjoint_outputs(system: System, point: Reals, combinations: Array | None) -> Array:
    output = system.output.at(point)
    if combinations is None:
        return adjoint(output.toarray())
    return np.asarray(output.conj().T @ combinations)


class Source(Protocol):
    def __call__(self, requests: Sequence[Request]) -> list[Snapshot]:
        """A snapshot for each request, in order. Raises SolveError for a singular point."""


class LocalSource:
    """Solves in this process. A snapshot depends on its request alone, so workers can share them.

    Attributes:
        factors: Those of the anchors. One that is lacking, as on a worker, is made again.
    """

    def __init__(self, system: System, solver: Solver) -> None:
        self.system, self.solver = system, solver
        self.factors: dict[Anchor, Factor] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.system, self.solver)

    def __call__(self, requests: Sequence[Request]) -> list[Snapshot]:
        return list(map(self.snapshot, requests))

    def snapshot(self, request: Request) -> Snapshot:
        system, attempt, count = self.system, request.attempt, 0
        if attempt is not None and not request.wants_reference:
            with np.errstate(all="ignore"):
                found, count = iterated_snapshot(
                    system, self.factor(attempt.anchor, attempt.product), request, attempt
                )
            if found is not None:
                return found
        for anchor in list(self.factors):
            if isinstance(anchor, tuple) and anchor not in request.kept:
                self.factors.pop(anchor, None)
        factored = PointSolver(system, request.point, self.solver)
        if (own := tuple(request.point)) in request.kept:
            self.factors[own] = factored.factor
        return take_snapshot(system, factored, request)._replace(iterations=count)

    def factor(self, anchor: Anchor, product: Sparse | None = None) -> Factor:
        system = self.system
        with self._lock:
            if (factor := self.factors.get(anchor)) is None:
                if isinstance(anchor, tuple):
                    factor = PointSolver(system, np.array(anchor), self.solver).factor
                elif product is not None:
                    factor = system.riesz_for(product)
                factor = self.factors[anchor] = factor or system.riesz
            return factor
