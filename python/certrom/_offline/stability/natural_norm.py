"""The natural-norm successive constraint method, for operators that are not coercive.

About a centre with the operator C, |A v|_* |C v|_* >= Re (C v)^H R^-1 A v. So the inf-sup
constant of A is at least that of C times the lowest eigenvalue of the pencil
(Hermitian part of C^H R^-1 A, C^H R^-1 C), which is linear in A (Huynh, Knezevic, Chen, Hesthaven
and Patera, 2010).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from certrom._errors import SolveError
from certrom._offline.numerics.spectrum import (
    ROUNDING,
    Pencil,
    lowest_eigenvalue,
    lowest_ritz_pair,
    random_start,
)
from certrom._offline.stability.candidates import coordinates
from certrom._offline.stability.chart import Chart
from certrom._offline.stability.effort import MAX_ROUNDS, ProbeSchedule
from certrom._offline.stability.inertia import BlockInertia
from certrom._offline.stability.inf_sup import dual_norm, least_stable_vector
from certrom._offline.stability.state import SearchFailed
from certrom._problem.solving import PointSolver

if TYPE_CHECKING:
    from certrom._offline.numerics.spectrum import Operator
    from certrom._offline.stability.candidates import Pool
    from certrom._offline.stability.effort import Effort
    from certrom._offline.stability.state import SearchState
    from certrom._problem.backends.factors import Factor
    from certrom._problem.solvers import Solver
    from certrom._typing import Array, Reals, Sparse

_LIVE_CENTRES = 4  # whose factors are kept, so that they can take more anchors
_MAX_SINGULAR_POINTS = 8
_TRIAL_CENTRES, _TRIAL_CUTS, _TRIAL_STEPS = 3, 8, 5
#: Centres overlap, and prove less than a trial leaves open: this many are needed in place of one.
_OVERLAP = 10


class NaturalChart(Chart):
    """f(y) is the lowest eigenvalue above, times a confirmed `alpha` <= the centre's constant.

    The iterations run on z = R^-1 C v, for which the natural norm is that of R.
    """

    def __init__(
        self,
        state: SearchState,
        inertia: BlockInertia,
        centre: int,
        theta: Array,
        solver: PointSolver,
        alpha: float,
    ) -> None:
        super().__init__(state, state.norms, centre)
        self._inertia, self._alpha = inertia, alpha
        self._C = solver.matrix
        self.factor: Factor | None = solver.factor
        self._centre_rounding = _rounding(state, theta) / alpha
        self.anchors.append(coordinates(theta))
        self.constants.append(alpha * (1 - self._centre_rounding))

    def lowest(self, y: Reals, useful_above: float) -> float:
        state, R, C, factor = self.state, self.state.R, self._C, self.factor
        assert factor is not None
        n, riesz = state.system.size, state.system.riesz
        theta = y[: state.count] + 1j * y[state.count :]
        A = state.system.operator.combine(theta if theta.imag.any() else theta.real)
        unit = C / self._alpha

        apply = _natural_operator(state, factor, self._alpha * A)

        def shifted_inverse(shift: float) -> Operator | None:
            # With U = C / alpha and B = A - shift U, the last Schur complement of these blocks
            # is 4 t times the Hermitian part of U^H R^-1 B. The t balances U against B.
            B = A - shift * unit
            if not (size := abs(B).max()):
                return None
            t = abs(unit).max() / size
            plus, minus = unit + t * B, unit - t * B
            blocks = [[-R, None, plus], [None, R, minus], [plus.conj().T, minus.conj().T, None]]
            solve = self._inertia.solver(blocks, negative=n)
            if solve is None:
                return None

            def inverse(z: Array) -> Array:
                v = solve(np.concatenate([np.zeros(2 * n), unit.conj().T @ z]))[2 * n :]
                return np.asarray(4 * t * riesz.solve(unit @ v))

            return inverse

        pencil = Pencil(R, apply, shifted_inverse, margin=1e-3)
        bound, z = lowest_eigenvalue(pencil, state.rng, useful_above=useful_above)
        self.quotients.append(self._alpha * state.quotients(z, factor.solve(R @ z)))
        return bound - _rounding(state, theta) - abs(bound) * self._centre_rounding

    def ceiling(self, theta: Array) -> float:
        """An upper bound on f."""
        return float((np.array(self.quotients) @ theta).real.min())

    def centre_quotients(self, v: Array) -> None:
        """Record the upper bound on f that the state v gives."""
        image = self._C @ v
        z = self.state.system.riesz.solve(image)
        self.quotients.append(self._alpha * self.state.quotients(z, v) / np.vdot(z, image).real)


def _natural_operator(state: SearchState, centre: Factor, A: Sparse) -> Operator:
    """The self-adjoint part of R⁻¹ A C⁻¹ R."""
    A_adjoint = A.conj().T

    def apply(z: Array) -> Array:
        forward = state.system.riesz.solve(A @ centre.solve(state.R @ z))
        return np.asarray((forward + centre.solve(A_adjoint @ z, adjoint=True)) / 2)

    return apply


def _require_prospect(pool: Pool, state: SearchState, solver: Solver, centres: float) -> None:
    """Raise SearchFailed if so many centres are unlikely to cover the ranges.

    A few Lanczos steps show where a centre cannot serve, for a small part of the work of proving
    where it can.
    """
    shares = []
    for index in (-1, *state.rng.integers(len(pool.points), size=_TRIAL_CENTRES - 1)):
        state.count_factorization()
        try:
            centre = PointSolver(state.system, pool.points[index], solver).factor
        except SolveError:
            continue
        is_open = np.ones(len(pool.points), bool)
        for _ in range(_TRIAL_CUTS):
            theta = pool.theta[
                state.rng.choice(np.flatnonzero(is_open)) if is_open.any() else index
            ]
            apply = _natural_operator(state, centre, state.system.operator.combine(theta))
            z = lowest_ritz_pair(
                apply, state.R, apply(random_start(state.R, state.rng)), _TRIAL_STEPS
            ).vector
            is_open &= (pool.theta @ state.quotients(z, centre.solve(state.R @ z))).real > 0
        shares.append(float(is_open.mean()))
    if not shares:
        raise SearchFailed("the operator is singular at each point that was tried")
    served = np.array(shares)
    with np.errstate(divide="ignore"):
        needed = np.mean(1 + _OVERLAP * (1 - served) / served)
    if needed > max(centres, 2):
        raise SearchFailed(
            f"a centre of the natural-norm method may serve only {100 * served.min():.2g} % of the "
            "ranges"
        )


def _rounding(state: SearchState, theta: Array) -> float:
    """How far assembling A(theta) can move a singular value."""
    return float(ROUNDING * abs(theta) @ state.norms)


class NaturalNormSearch:
    """Adds anchors, and centres where no old one can serve, where the bound is weakest."""

    def __init__(self, pool: Pool, state: SearchState, solver: Solver, effort: Effort) -> None:
        self._pool, self._state, self._solver, self._effort = pool, state, solver, effort
        self._charts: list[NaturalChart] = []
        self._upper = np.full(len(pool.lower), np.inf)
        y = coordinates(pool.theta)
        self._varying = np.flatnonzero((y != y[0]).any(axis=0))
        if effort.needs_prospect:
            centres = state.factorizations_left / (2 + 4 * len(self._varying))
            _require_prospect(pool, state, solver, centres)
        self._inertia = BlockInertia(state)

    def run(self) -> None:
        """Raises SearchFailed if the bound cannot be made positive on the whole sample."""
        pool = self._pool
        progress = ProbeSchedule(pool, self._effort)
        added = len(pool.lower) - len(self._upper)
        self._upper = np.pad(self._upper, (added, 0), constant_values=np.inf)
        for _ in range(MAX_ROUNDS):
            self._state.check_budget()
            index = progress.worst_point(self._upper)
            if index is None:
                return
            if pool.lower[index] <= 0:
                # A centre serves best from the inside, and the sample ends with the reference.
                index = int(np.flatnonzero(pool.uncovered)[-1])
            if self._improve_by_program(index):
                continue
            progress.begin_probe("the natural-norm method")
            before = float(pool.lower[index])
            progress.end_probe(before, self._probe(index))
            progress.settled[index] = True
            pool.singular[index] = pool.lower[index] <= 0
            if pool.singular.sum() > _MAX_SINGULAR_POINTS:
                point = self._state.system.space.describe(pool.points[index])
                raise SearchFailed(
                    f"the operator is too near to singular at {point}, among other points"
                )
        if pool.uncovered.any():
            raise SearchFailed("the natural-norm method needs too many linear programs")

    def _promising(self, index: int, above: float) -> list[NaturalChart]:
        """The charts that may exceed `above` at a point, the best first."""
        ceilings = np.array([chart.ceiling(self._pool.theta[index]) for chart in self._charts])
        return [self._charts[k] for k in np.argsort(-ceilings) if ceilings[k] > above]

    def _improve_by_program(self, index: int, charts: list[NaturalChart] | None = None) -> bool:
        pool = self._pool
        theta, needed = pool.theta[index], 1.1 * pool.lower[index]
        for chart in charts or self._promising(index, needed)[:3]:
            candidate = chart.best_candidate(coordinates(theta), 1, chart.constants[0])
            if candidate is not None and pool.value(candidate, index) > needed:
                pool.add(candidate)
                return True
        return False

    def _probe(self, index: int) -> float:
        """Make the bound sharp at a point. Returns an upper estimate of the constant there."""
        pool, state, system = self._pool, self._state, self._state.system
        state.count_factorization()
        try:
            solver = PointSolver(system, pool.points[index], self._solver)
        except SolveError:
            return 0.0
        v = least_stable_vector(system, solver, state.rng, steps=12)
        truth = dual_norm(system, solver.matrix @ v)
        self._record(v)
        enough = self._effort.target * truth
        if pool.lower[index] >= enough:
            return truth

        # An anchor takes one eigenproblem, and a centre two for each varying coordinate.
        y = coordinates(pool.theta[index])
        live = [chart for chart in self._promising(index, 2 * enough) if chart.factor is not None]
        if live and live[0].add_anchor(y, useful_above=2 * enough):
            self._improve_by_program(index, live[:1])
        if pool.lower[index] < enough and (alpha := self._confirm(solver, index, truth)) > 0:
            self._add_centre(solver, index, alpha, v)
        return truth

    def _record(self, v: Array) -> None:
        """Lower the upper bounds by |A v|_*, everywhere."""
        theta = self._pool.theta
        images = np.column_stack([A @ v for A in self._state.matrices])
        gram = images.conj().T @ self._state.system.riesz.solve(images)
        squares = abs(((theta.conj() @ gram) * theta).sum(axis=1))
        self._upper = np.minimum(self._upper, np.sqrt(squares))
        for chart in self._charts:
            chart.centre_quotients(v)

    def _confirm(self, solver: PointSolver, index: int, estimate: float) -> float:
        """A confirmed lower bound on the inf-sup constant of the solver's matrix, or 0."""
        R, rounding = self._state.R, _rounding(self._state, self._pool.theta[index])
        for alpha in estimate * np.array([0.98, 0.8, 0.4, 0.1]):
            if alpha <= 8 * rounding:
                break
            # Relative to R the eigenvalues of these blocks are -1 +- (singular values) / alpha.
            unit = solver.matrix / alpha
            if self._inertia.solver([[-R, unit], [unit.conj().T, -R]], negative=R.shape[0]):
                return float(alpha - rounding)
        return 0.0

    def _add_centre(self, solver: PointSolver, index: int, alpha: float, v: Array) -> None:
        pool, number = self._pool, len(self._charts)
        chart = NaturalChart(self._state, self._inertia, number, pool.theta[index], solver, alpha)
        chart.centre_quotients(v)
        for p in self._varying:
            chart.tighten(int(p), 1)
            chart.tighten(int(p), -1)
        self._charts.append(chart)
        if number >= _LIVE_CENTRES:
            self._charts[number - _LIVE_CENTRES].factor = None
        self._improve_by_program(index, [chart])
