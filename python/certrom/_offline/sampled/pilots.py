"""Exact solutions at a few points, by which a change of the arrays is judged in the outputs."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from certrom._offline.certificates.directions import product_row_sums
from certrom._offline.greedy.tolerance import LEAST_SHARE, Tolerance
from certrom._offline.numerics.basis import adjoint, inner, weighted_norms
from certrom._offline.sampled.calls import Calls, Record
from certrom._problem.black_box import Arrays, BlackBox, frozen
from certrom._problem.matrices import asymmetry, row_norms
from certrom._problem.solvers import Solver
from certrom._problem.solving import PointSolver
from certrom._problem.system import System
from certrom._typing import Array, Reals, Sparse

PILOTS = 16
#: Of more outputs or loads than this, each pilot keeps the solutions of a random few.
_MOST_COLUMNS = 16
_PROBES = 12
#: The calibration sees what taking the Hermitian part changes.
_NEARLY_HERMITIAN = 1e-11


class Sizes(NamedTuple):
    """Those of the arrays at a point.

    Attributes:
        states: (m,), in the inner product.
        loads: (m,), and `outputs` (l,), once the unknowns are scaled.
        lifts: (m,), of the prescribed values.
    """

    states: Reals
    loads: Reals
    outputs: Reals
    lifts: Reals
    asymmetry: Reals


class Pilot(NamedTuple):
    """The solutions at one point.

    Attributes:
        values: (l, m).
        states: Those of the loads that `loads` numbers; `duals` likewise for `outputs`.
    """

    values: Array
    states: Array
    duals: Array
    loads: Reals
    outputs: Reals

    @classmethod
    def of(
        cls, point: Reals, arrays: Arrays, states: Array, solve_dual: Callable[[Array], Array]
    ) -> Pilot:
        rng, values = np.random.default_rng(point.view(np.uint64)), arrays.output @ states
        outputs, loads = (np.sort(rng.permutation(n)[:_MOST_COLUMNS]) for n in values.shape)
        duals = solve_dual(adjoint(arrays.output[outputs].toarray()))
        return cls(values + arrays.offset, states[:, loads], duals, 1.0 * loads, 1.0 * outputs)

    @property
    def entries(self) -> tuple[Array, ...]:
        """Picks from (l, m) those that it can judge."""
        return np.ix_(self.outputs.astype(int), self.loads.astype(int))

    def first_order(self, arrays: Arrays) -> Array:
        """Those entries for other arrays, but for the square of their change."""
        rows, columns = (each.ravel() for each in self.entries)
        residuals = arrays.load[:, columns] - arrays.operator @ self.states
        read = (arrays.output @ self.states)[rows] + arrays.offset[self.entries]
        return np.asarray(read + inner(self.duals, residuals))


def _solve(shared: tuple[BlackBox, Solver], point: Reals) -> Record:
    box, solver = shared
    arrays, template = box(point), box.template
    A, b, L, _, lift = arrays
    factored = PointSolver(frozen(template.given, A, b, L), point, solver)
    states = factored.solve(b)
    sizes = Sizes(
        states=_lengths(template.inner_product, states),
        loads=weighted_norms(template.scales**-2, b),
        outputs=row_norms(L, 1 / template.scales),
        lifts=np.linalg.norm(lift, axis=0),
        asymmetry=np.array([asymmetry(A)]),
    )
    return *Pilot.of(point, arrays, states, partial(factored.solve, adjoint=True)), *sizes


def _lengths(product: Sparse, vectors: Array) -> Reals:
    scales = or_one(abs(vectors).max(axis=0))
    units = vectors / scales
    return np.asarray(scales * np.sqrt(abs(np.sum(units.conj() * (product @ units), axis=0))))


def or_one(sizes: Reals) -> Reals:
    """For dividing by."""
    return np.where(sizes > 0, sizes, 1.0)


class Pilots:
    """Random points, and then about as many corners. More may be added.

    Attributes:
        sizes: Stacked, for those first points.
        values: (N, l, m).
        allowed: (N, l, m), the errors that would together use up the tolerance.
    """

    def __init__(
        self,
        box: BlackBox,
        system: System,
        solver: Solver,
        calls: Calls,
        tolerance: Tolerance,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._system = system
        corners = box.space.corners(PILOTS // 2, rng)
        inside = box.space.sample(PILOTS - len(corners), rng)
        corners = corners[: count // 2]
        points = np.vstack([inside[: count - len(corners)], corners])
        with calls.workers((box, solver)) as workers:
            records, split = calls.map("pilot", workers, _solve, points), len(Pilot._fields)
        self.sizes = Sizes._make(
            map(np.array, zip(*(each[split:] for each in records), strict=True))
        )
        self.is_hermitian = bool(self.sizes.asymmetry.max() <= _NEARLY_HERMITIAN)
        self.points, self._tolerance = points[:0], tolerance
        self.each: list[Pilot] = []
        self.add(points, [Pilot._make(each[:split]) for each in records])

    def add(self, points: Reals, pilots: list[Pilot]) -> None:
        system, tolerance = self._system, self._tolerance
        self.points, self.each = np.vstack([self.points, points]), self.each + pilots
        self.values = np.array([pilot.values for pilot in self.each])
        sizes = abs(self.values)
        if tolerance.per_output:
            self.allowed = tolerance.allowed(np.maximum(sizes, LEAST_SHARE * np.median(sizes, 0)))
        else:
            norms = system.output_norm(self.values.swapaxes(1, 2))[:, None]
            sums = product_row_sums(system.output_product, system.output_count)
            self.allowed = tolerance.allowed(norms) / np.sqrt(len(sums) * sums)[:, None]

    @property
    def relative_tolerance(self) -> float:
        """That of the most demanding output, at a typical point."""
        sizes, allowed = (np.median(each, axis=0) for each in (abs(self.values), self.allowed))
        return float(np.min(allowed[sizes > 0] / sizes[sizes > 0], initial=0.1))

    def probes(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Some of the dual solutions, and some of the states. Each set has the length 1."""

        def chosen(blocks: list[Array], count: int) -> Array:
            every = np.hstack(blocks)
            vectors = every[:, rng.permutation(every.shape[1])[:count]]
            lengths = or_one(_lengths(self._system.inner_product, vectors))
            return np.asarray(vectors / (lengths * np.sqrt(_PROBES)))

        duals, states = ([getattr(p, name) for p in self.each] for name in ("duals", "states"))
        return chosen(duals, 2 * _PROBES), chosen(states, _PROBES)

    def share(self, index: int, errors: Array) -> float:
        """How much of the tolerance some errors of the entries of one pilot use up."""
        allowed = self.allowed[index][self.each[index].entries]
        # Where a load vanishes, a relative tolerance allows nothing. No fit can meet that.
        return float(np.max(abs(errors[allowed > 0]) / allowed[allowed > 0], initial=0.0))

    def misfit(self, fitted: Iterable[Arrays]) -> float:
        """The largest such share, given other arrays at the first of the points."""
        pairs = enumerate(zip(self.each, fitted, strict=False))
        return max(
            self.share(index, pilot.first_order(arrays) - pilot.values[pilot.entries])
            for index, (pilot, arrays) in pairs
        )
