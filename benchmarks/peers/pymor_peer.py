"""pyMOR, set up as an expert would.

Logging and caching are off, SuperLU runs as certrom runs it, in its ordering, one factorisation
serves a snapshot and all its duals, and the residual's range is orthogonalised a block at a time.
The inner product is the symmetric part of the operator at the reference point, with min-theta.
"""

import pickle
import re
import time
from dataclasses import dataclass
from itertools import islice
from unittest import mock

import numpy as np
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.basic import (
    CoerciveRBReductor,
    ExpressionParameterFunctional,
    InstationaryModel,
    LincombOperator,
    NumpyMatrixOperator,
    ProjectionParameterFunctional,
    StationaryModel,
    VectorOperator,
    set_log_levels,
)
from pymor.bindings.scipy import ScipyLinearSolver
from pymor.core.cache import disable_caching
from pymor.core.exceptions import ExtensionError
from pymor.parameters.functionals import MinThetaParameterFunctional
from pymor.reductors.dwr import DWRCoerciveRBReductor
from pymor.reductors.parabolic import ParabolicRBReductor
from timing import cache_path

from certrom._problem.solvers import Direct

set_log_levels({"pymor": "ERROR"})
disable_caching()


@dataclass
class Peer:
    """A reduced model of pyMOR's, and how its build went.

    Attributes:
        seconds: The CPU time of the build.
        training_seconds: The part of it until the training points passed, if it was confirmed.
        relative_bound: The largest norm of the bounds over that of the values, in training.
        size: Of the primal basis; "dwr" has a dual basis as large for each output.
    """

    rom: object
    seconds: float = 0.0
    converged: bool = True
    relative_bound: float = np.nan
    training_seconds: float | None = None

    @property
    def size(self):
        return self.rom.order

    def parse(self, point):
        return self.rom.parameters.parse(np.asarray(point))

    def output(self, mu):
        """pyMOR's own call, on a parsed point."""
        return self.rom.output(mu, return_error_estimate=True)

    def ratio(self, mu):
        values, bounds = self.output(mu)
        return np.linalg.norm(bounds) / np.linalg.norm(values)

    def evaluate(self, point):
        """The values and their bounds, each (l,)."""
        values, bounds = self.output(self.parse(point))
        return values.ravel(), bounds.ravel()


def build(problem, *, kind="primal", rtol, max_seconds, training=200, confirm=False):
    """Grow a basis until norm(bounds) <= rtol * norm(values) at `training` random points.

    `kind` is "primal" for `CoerciveRBReductor`, or "dwr" for its primal-dual reductor. The step
    that passes `max_seconds` is the last. With `confirm`, it must then pass certrom's own test, the
    corners and 10,000 fresh points; the first few that fail join the training points.
    """
    start, rng = time.process_time(), np.random.default_rng(1)
    with _block_gram_schmidt():
        fom, options = _full_model(problem)
        reductor = {"primal": CoerciveRBReductor, "dwr": _dwr_reductor}[kind](fom, **options)
        mus = [fom.parameters.parse(point) for point in problem.sample(training, rng=0)]
        worst, peer, trained = mus[0], None, None
        while peer is None or not (peer.converged or peer.seconds > max_seconds):
            try:
                _extend(reductor, fom, worst, with_duals=kind == "dwr")
            except ExtensionError:
                break
            peer = Peer(reductor.reduce())
            ratios = list(map(peer.ratio, mus))
            if confirm and max(ratios) <= rtol:
                trained = trained or time.process_time() - start
                corners = problem._system.space.corners(1024, rng)
                fresh = map(peer.parse, np.vstack([corners, problem.sample(10_000, rng=rng)]))
                mus += islice((mu for mu in fresh if peer.ratio(mu) > rtol), 16)
                ratios += map(peer.ratio, mus[len(ratios) :])
            worst, peer.relative_bound = mus[np.argmax(ratios)], float(np.max(ratios))
            peer.converged, peer.seconds = peer.relative_bound <= rtol, time.process_time() - start
            peer.training_seconds = trained
    return peer


def cached(name, make_problem, *, kind, rtol, max_seconds):
    """`build`, kept on disk. A model that ran out of time is built again if there is now more."""
    path = cache_path(f"pymor-{name}-{kind}-{rtol:g}.pickle")
    if path.exists():
        peer, allowed = pickle.loads(path.read_bytes())
        if peer.seconds <= allowed or max_seconds <= allowed or peer.converged:
            return peer
    peer = build(make_problem(), kind=kind, rtol=rtol, max_seconds=max_seconds)
    path.write_bytes(pickle.dumps((peer, max_seconds)))
    return peer


def project(problem, vectors):
    """The primal model on the span of the columns of `vectors`."""
    with _block_gram_schmidt():
        fom, options = _full_model(problem)
        reductor = CoerciveRBReductor(fom, **options)
        reductor.extend_basis(fom.solution_space.from_numpy(vectors[problem._system.free]))
        return Peer(reductor.reduce())


def _factor(matrix):
    return Direct("splu").unchecked(matrix)


class _FactorOnce(ScipyLinearSolver):
    """For the inner product. The stock solver cannot pass these options to SuperLU."""

    def __init__(self, matrix):
        super().__init__()
        self.matrix, self._lu = matrix, _factor(matrix)

    def _solve_impl(self, matrix, V, initial_guess, promoted_type):
        return self._lu.solve(V)


def _functional(expression, names):
    if expression in names:
        return ProjectionParameterFunctional("xi", len(names), names.index(expression))
    pattern = rf"\b({'|'.join(names)})\b"
    text = re.sub(pattern, lambda name: f"xi[{names.index(name[0])}]", expression)
    if text == expression:
        return float(expression)
    return ExpressionParameterFunctional(text, {"xi": len(names)})


def _full_model(problem):
    """The model on the free unknowns, and the options of its reductors."""
    system, reference = problem._system, problem._system.reference
    for part in system.rhs, system.output:
        if len(system.offset) or any(map(part.coefficients.depends_on, range(len(part)))):
            raise ValueError("This peer needs a constant load, and constant linear outputs.")
    thetas = [_functional(c, system.space.names) for c in system.operator.coefficients.expressions]
    A = LincombOperator([NumpyMatrixOperator(a.tocsc()) for a in system.operator.terms], thetas)
    load = VectorOperator(A.range.from_numpy(system.rhs.at(reference)[:, 0]))
    fom = StationaryModel(A, load, NumpyMatrixOperator(system.output.at(reference)))
    middle = system.operator.at(reference)
    R = ((middle + middle.T) / 2).tocsc()
    return fom, {
        "product": NumpyMatrixOperator(R, solver=_FactorOnce(R)),
        "coercivity_estimator": MinThetaParameterFunctional(thetas, reference),
        "check_orthonormality": False,
    }


def _dwr_reductor(fom, **options):
    rows = fom.output_functional.H.as_range_array()
    duals = [
        fom.with_(operator=fom.operator.H, rhs=VectorOperator(-rows[i]), output_functional=None)
        for i in range(len(rows))
    ]
    return DWRCoerciveRBReductor(fom, duals, **options)


def _extend(reductor, fom, mu, *, with_duals):
    lu, space = _factor(fom.operator.assemble(mu).matrix), fom.solution_space
    state = space.from_numpy(lu.solve(fom.rhs.as_range_array(mu).to_numpy()))
    if not with_duals:
        return reductor.extend_basis(state)
    duals = space.from_numpy(lu.solve(fom.output_functional.matrix.T.toarray(), adjoint=True))
    return reductor.extend_basis(state, [duals[i] for i in range(len(duals))])


def _block_gram_schmidt():
    """The stock routine makes a sparse product for each pair of vectors."""

    def gram_schmidt(A, product=None, offset=0, copy=False):
        i = offset
        while i < len(A):
            first = norm = A[i].norm(product)[0]
            while i and norm > 1e-13 * first:
                A[i].axpy(-1, A[:i].lincomb(A[:i].inner(product.apply(A[i]))))
                previous, norm = norm, A[i].norm(product)[0]
                if norm > 0.5 * previous:
                    break
            if norm <= 1e-13 * first:
                del A[i]
            else:
                A[i].scal(1 / norm)
                i += 1

    return mock.patch("pymor.algorithms.image.gram_schmidt", gram_schmidt)


def build_parabolic(problem, *, dt, steps, rtol, max_size, training=40, modes=4):
    """`ParabolicRBReductor` by POD-greedy, for a unit step over some implicit Euler steps.

    It is to reach max(bounds) <= rtol * max(values) at the corners and some random points.
    """
    start, system = time.process_time(), problem._system
    steady, options = _full_model(problem)
    E = problem._definition.mass.at(system.reference)[system.free][:, system.free].tocsc()
    fom = InstationaryModel(
        steps * dt,
        steady.solution_space.zeros(),
        steady.operator,
        steady.rhs,
        mass=NumpyMatrixOperator(E),
        time_stepper=ImplicitEulerTimeStepper(steps),
        output_functional=steady.output_functional,
        products={"l2": NumpyMatrixOperator(E)},
    )
    points = np.vstack([system.space.corners(64, None), problem.sample(training, rng=0)])
    mus = [fom.parameters.parse(point) for point in points]
    with _block_gram_schmidt():
        reductor, worst = ParabolicRBReductor(fom, **options), mus[-1]
        while True:
            lu, states = _factor(E + dt * fom.operator.assemble(worst).matrix), [0 * E.diagonal()]
            load = dt * fom.rhs.as_range_array(worst).to_numpy()[:, 0]
            for _ in range(steps):
                states.append(lu.solve(E @ states[-1] + load))
            snapshots = fom.solution_space.from_numpy(np.transpose(states))
            reductor.extend_basis(snapshots, method="pod", pod_modes=modes)
            peer = Peer(reductor.reduce())
            ratios = [bounds.max() / abs(values).max() for values, bounds in map(peer.output, mus)]
            worst, peer.relative_bound = mus[np.argmax(ratios)], float(np.max(ratios))
            peer.converged, peer.seconds = peer.relative_bound <= rtol, time.process_time() - start
            if peer.converged or peer.size >= max_size:
                return peer
