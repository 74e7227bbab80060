"""The constants of the a priori analysis, and the bounds made from them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import get_args

import numpy as np

from certrom._errors import InputError
from certrom._model.choices import Form
from certrom._offline.inputs import as_choice, free_rows, system_of
from certrom._problem.problem import Problem
from certrom._problem.solvers import SolverLike, make_solver
from certrom._problem.solving import PointSolver
from certrom._typing import Array, MatrixLike, Points
from certrom.analysis._geometry import RANK_TOLERANCE, Geometry

_SPACES_USED = {
    "primal": ("primal", "test"),
    "dual": ("dual",),
    "primal-dual": ("primal", "dual", "test"),
    "saddle-point": ("primal", "dual", "test"),
}
METHODS = tuple(_SPACES_USED)
FORMS = get_args(Form)


@dataclass(frozen=True)
class APrioriBounds:
    """Bounds on the errors of a projection at one point, and their factors.

    Attributes:
        distance: From the solution to the primal space; with several loads, the largest for any
            combination of them with coefficients of norm 1.
        delta: δ of the primal space and the space that tests it.
        delta_L: δᴸ of the space that tests the output.
        state: distance / √(1 − δ²), a bound on the error of the state in the primal space;
            infinite if δ = 1, when the reduced problem is singular.
        output: δᴸ times that, a bound on the error of the outputs in the output norm.
    """

    distance: float
    delta: float
    delta_L: float
    state: float
    output: float


def delta(problem: Problem, point: Points, *, primal: MatrixLike, test: MatrixLike) -> float:
    """Compute δ(V, Y), the sine of the largest angle from span V to span R⁻¹A(ξ)ᴴY.

    It is 0 for the ideal test space, and below 1 exactly if the reduced problem has one solution.

    Args:
        problem: The full-order problem, with n unknowns.
        point: The parameter point ξ.
        primal: Columns that span V, (n, r). They may be dependent.
        test: Columns that span Y, (n, p).
    """
    system = system_of(problem, is_plain=True)
    geometry = Geometry.at(system, system.space.as_point(point))
    basis = geometry.basis(free_rows(system, primal, "primal"))
    return geometry.angle(basis, geometry.reach(free_rows(system, test, "test")))[0]


def delta_L(problem: Problem, point: Points, *, test: MatrixLike | None) -> float:
    """Compute δᴸ(Y) = min ‖L(ξ)ᴴ − A(ξ)ᴴYX‖ over all X, in the dual norms of R and R_Z.

    Args:
        problem: The full-order problem, with n unknowns.
        point: The parameter point ξ.
        test: Columns that span Y, (n, p). With None, the result is the norm of L(ξ).
    """
    system = system_of(problem, is_plain=True)
    geometry = Geometry.at(system, system.space.as_point(point))
    return geometry.output_distance(geometry.reach(free_rows(system, test, "test")))


def ideal_test_space(
    problem: Problem, point: Points, *, primal: MatrixLike, solver: SolverLike = "auto"
) -> Array:
    """Compute A(ξ)⁻ᴴRV, the test space that makes the projection on V the best approximation.

    Args:
        problem: The full-order problem, with n unknowns.
        point: The parameter point ξ.
        primal: The columns V, (n, r).
        solver: The sparse solver: "auto", a name, or an object with `factorize`.

    Returns:
        One test vector for each column, (n, r), with zeros at the constrained unknowns.
    """
    system = system_of(problem, is_plain=True)
    loads = system.inner_product @ free_rows(system, primal, "primal")
    factors = PointSolver(system, system.space.as_point(point), make_solver(solver))
    return system.expand(factors.solve(loads, adjoint=True))


def a_priori_bounds(
    problem: Problem,
    point: Points,
    *,
    method: str,
    form: str = "general",
    primal: MatrixLike | None = None,
    dual: MatrixLike | None = None,
    test: MatrixLike | None = None,
    solver: SolverLike = "auto",
) -> APrioriBounds:
    """Bound the errors of a projection by the distance from the solution to the primal space.

    This solves the full problem, so it serves to study a method and not to certify its results.

    Args:
        problem: The full-order problem, with n unknowns.
        point: The parameter point ξ.
        method: "primal", "dual", "primal-dual" or "saddle-point".
        form: "general" measures states in R. "galerkin" measures them in A(ξ), which must be
            Hermitian positive definite; the test space is then the primal one, and δ is 0.
        primal: Columns that span the primal space, (n, r); empty by default.
        dual: Columns that span the dual space, (n, k); empty by default.
        test: Columns that span the test space; the primal space by default.
        solver: The sparse solver: "auto", a name, or an object with `factorize`.
    """
    system = system_of(problem, is_plain=True)
    point = system.space.as_point(point)
    as_choice(method, METHODS, "method")
    energy = as_choice(form, FORMS, "form") == "galerkin"
    for name, space in {"primal": primal, "dual": dual, "test": test}.items():
        if space is not None and name not in _SPACES_USED[method]:
            raise InputError(f"method={method!r} has no {name} space. Leave {name} out.")
    if energy and test is not None:
        raise InputError("form='galerkin' tests by the primal space. Use form='general'.")

    backend = make_solver(solver)
    geometry = Geometry.at(system.solved_by(backend), point, energy=energy)
    basis = geometry.basis(free_rows(system, primal, "primal"))
    dual = free_rows(system, dual, "dual")
    test = basis if test is None else geometry.basis(free_rows(system, test, "test"))
    if method == "saddle-point":
        test = np.hstack([test, dual])
    elif test.shape[1] > basis.shape[1]:
        raise InputError(
            f"test spans {test.shape[1]} dimensions and primal only {basis.shape[1]}. "
            "Only method='saddle-point' takes a larger test space."
        )
    reach = geometry.reach(test)
    sine, cosine = geometry.angle(basis, reach)
    output_distance = geometry.output_distance(geometry.reach(dual) if "dual" in method else reach)

    solution = PointSolver(system, point, backend).solve(geometry.rhs, refine=True)
    distance = geometry.norm(geometry.remainder(solution, basis))
    if cosine <= RANK_TOLERANCE:
        return APrioriBounds(distance, sine, output_distance, np.inf, np.inf)
    state = distance / cosine
    return APrioriBounds(distance, sine, output_distance, state, output_distance * state)
