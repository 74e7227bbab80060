"""Interpolation of the inverse operator, after Zahm and Nouy (2016)."""

from __future__ import annotations

from certrom._errors import InputError
from certrom._offline.inputs import as_generator, system_of
from certrom._offline.inverse.interpolant import Interpolant
from certrom._offline.inverse.options import InverseInterpolation
from certrom._offline.inverse.preconditioner import InterpolatedInverse
from certrom._problem.problem import Problem
from certrom._problem.solvers import SolverLike, make_solver
from certrom._typing import Points, Seed

__all__ = ["Interpolant", "InterpolatedInverse", "InverseInterpolation", "interpolate_inverse"]


def interpolate_inverse(
    problem: Problem,
    *,
    points: Points | int = 30,
    sketch: int | None = 400,
    nonnegative: bool = True,
    sketch_kind: str = "signs",
    solver: SolverLike = "auto",
    rng: Seed = 0,
) -> InterpolatedInverse:
    """Interpolate A(ξ)⁻¹ between factorisations at a few points, to precondition other solves.

    Each point costs one factorisation, which is kept, and `sketch` solves for each operator term.

    Args:
        problem: The full-order problem.
        points: How many points to choose greedily, or the points themselves, (m, d).
        sketch: The columns of the random sketch, or None for the exact Frobenius norm.
        nonnegative: Whether the weights must be non-negative.
        sketch_kind: "signs" or "hadamard".
        solver: The sparse solver: "auto", a name, or an object with `factorize`.
        rng: A seed or a generator, for the sketch and the candidate points.

    Raises:
        SolveError: If the operator is singular at an interpolation point.
    """
    system = system_of(problem, is_plain=True)
    options = InverseInterpolation(
        points=points, sketch=sketch, nonnegative=nonnegative, sketch_kind=sketch_kind
    )
    if isinstance(options.points, str):
        raise InputError(
            "points='snapshots' takes the factorisations of a reduction, so it serves only in "
            "reduce(test_space=InverseInterpolation(...)). Give a count, or the points."
        )
    backend = make_solver(solver)
    interpolant = Interpolant(system.solved_by(backend), options, backend, as_generator(rng))
    return InterpolatedInverse(problem, interpolant)
