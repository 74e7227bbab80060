"""The preconditioned saddle-point method with its published error surrogate, at full order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from certrom._errors import InputTypeError, SolveError
from certrom._offline.inputs import free_rows, system_of
from certrom._offline.inverse.preconditioner import InterpolatedInverse, interpolant_of
from certrom._problem.problem import Problem
from certrom._typing import Array, MatrixLike, Points
from certrom.analysis._geometry import RANK_TOLERANCE, Geometry


@dataclass(frozen=True, eq=False)
class SaddleSurrogate:
    """The saddle-point outputs at one point, and an estimate of their error. It is not a bound.

    Attributes:
        values: The outputs, (l,) or (l, m).
        estimate: `state_estimate` times `delta_L`, for the error in the output norm.
        state_estimate: ‖P(ξ)(b − At)‖_R, for the error of the corrected state t.
        delta: δ(V, T).
        delta_L: δᴸ(T).
    """

    values: Array
    estimate: float
    state_estimate: float
    delta: float
    delta_L: float


def saddle_surrogate(
    problem: Problem,
    point: Points,
    *,
    primal: MatrixLike,
    dual: MatrixLike,
    inverse: InterpolatedInverse,
) -> SaddleSurrogate:
    """Run the general saddle-point method on T = P(ξ)ᴴRV + W_Q, and estimate its error.

    The estimate preconditions the residual of the corrected state t, as published. Its reduced
    form has too many terms to store, so it is computed with sparse solves; nothing is factorised.

    Args:
        problem: The full-order problem, with n unknowns.
        point: The parameter point ξ.
        primal: Columns that span V, (n, r).
        dual: Columns that span W_Q, (n, k).
        inverse: P, from `interpolate_inverse`. With no points it is R⁻¹, and T = V + W_Q.

    Raises:
        SolveError: If δ(V, T) = 1, which makes the reduced problem singular.
    """
    system = system_of(problem, is_plain=True)
    point = system.space.as_point(point)
    if not isinstance(inverse, InterpolatedInverse):
        raise InputTypeError(
            f"inverse must be the result of interpolate_inverse, not a {type(inverse).__name__}."
        )
    interpolant = interpolant_of(inverse, system, "inverse")
    geometry = Geometry.at(system, point)
    weights = interpolant.weights(point[None])[0]
    basis = geometry.basis(free_rows(system, primal, "primal"))
    preconditioned = interpolant.apply(weights, geometry.product @ basis, adjoint=True)
    test = geometry.basis(np.hstack([preconditioned, free_rows(system, dual, "dual")]))
    representers = geometry.representers(test)
    reach = geometry.basis(representers)
    sine, cosine = geometry.angle(basis, reach)
    if cosine <= RANK_TOLERANCE:
        raise SolveError(
            f"The saddle-point problem is singular at {system.space.describe(point)}: the test "
            "space misses a direction of the primal space. Add interpolation points."
        )

    # Tᴴb = (R⁻¹AᴴT)ᴴRu gives the coordinates of the unknown solution on `reach`.
    seen = np.linalg.lstsq(
        geometry.inner(representers, reach), test.conj().T @ geometry.rhs, rcond=None
    )[0]
    overlap = geometry.inner(reach, basis)
    coordinates = np.linalg.lstsq(overlap, seen, rcond=None)[0]
    state = basis @ coordinates + reach @ (seen - overlap @ coordinates)

    residual = geometry.rhs - geometry.operator @ state
    state_estimate = geometry.norm(interpolant.apply(weights, residual))
    output_distance = geometry.output_distance(reach)
    values = (geometry.output @ state + geometry.offset).reshape(-1, *system.given.load_axis)
    estimate = state_estimate * output_distance
    return SaddleSurrogate(values, estimate, state_estimate, sine, output_distance)
