"""Spanning sets for `project`: snapshots, and their proper orthogonal decomposition."""

from __future__ import annotations

import numbers

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky, qr, solve_triangular, svd

from certrom._errors import InputError, InputWarning, warn
from certrom._offline.inputs import as_count, as_flag, free_rows, points_or_sample, system_of
from certrom._offline.snapshots.source import adjoint_outputs
from certrom._problem.problem import Problem
from certrom._problem.solvers import SolverLike, make_solver
from certrom._problem.solving import PointSolver
from certrom._typing import Array, Points, Reals, Seed, Sparse

_ROUNDING = 2.0**-45  # singular values below this share of the largest say nothing of the data


def snapshots(
    problem: Problem,
    points: Points | int,
    *,
    dual: bool = False,
    solver: SolverLike = "auto",
    rng: Seed = 0,
) -> Array:
    """Solve the full problem, or its dual, at some points.

    Args:
        problem: The full-order problem, with n unknowns and l outputs.
        points: N points, or a count N of random ones.
        dual: Whether to solve A(ξ)ᴴQ = L(ξ)ᴴ rather than A(ξ)u = b(ξ).
        solver: The sparse solver: "auto", a name, or an object with `factorize`.
        rng: A seed or a generator, used if `points` is a count.

    Returns:
        The solutions as columns, (n, N·m): the m loads of each point in turn, with the values of
        the constrained unknowns. If `dual`, (n, N·l), with zeros at those that are held.

    Raises:
        SolveError: If the operator is singular at a point.
    """
    system = system_of(problem)
    rows = points_or_sample(system.space, points, rng)
    width = system.output_count if as_flag(dual, "dual") else system.load_count
    backend = make_solver(solver)
    system = system.solved_by(backend)
    columns = np.empty((system.full_size, len(rows), width), system.dtype)
    for index, point in enumerate(rows):
        factors = PointSolver(system, point, backend)
        if dual:
            loads = adjoint_outputs(system, point, None)
            columns[:, index] = system.numbering.left @ factors.solve(loads, adjoint=True)
        else:
            columns[:, index] = system.expand(factors.state().rounded(), point)
    return columns.reshape(system.full_size, len(rows) * width)


def pod(
    problem: Problem, vectors: ArrayLike, *, size: int | None = None, rtol: float | None = None
) -> Array:
    """Find the orthonormal modes that approximate some vectors best, in the problem's product R.

    Modes are resolved down to 1e-13 of the first; those at rounding level are never returned.

    Args:
        problem: The full-order problem, with n unknowns.
        vectors: Columns, (n, N). Their rows at constrained unknowns are ignored.
        size: The modes to return; an `InputWarning` says if there are fewer. With `rtol`, the most.
        rtol: Stop at the fewest modes for which the root of the sum of squares of the vectors'
            projection errors is at most `rtol` times that of their norms.

    Returns:
        The modes, (n, r), the most important first, with zeros at the unknowns that are held.
    """
    system = system_of(problem)
    if size is not None:
        size = as_count(size, "size")
    if rtol is not None and not (isinstance(rtol, numbers.Real) and 0 <= rtol < 1):
        raise InputError(f"rtol is {rtol!r:.80}, but must be a number in [0, 1), or None.")
    modes, singular_values = principal_axes(
        system.inner_product, free_rows(system, vectors, "vectors")
    )
    shares = singular_values / (singular_values.max(initial=0) or 1)
    keep = shares > _ROUNDING
    if rtol is not None:
        tails = np.sqrt(np.cumsum(shares[::-1] ** 2)[::-1])
        keep &= tails > rtol * tails.max(initial=0)
    elif size is not None and keep.sum() < size:
        warn(
            f"size is {size}, but the vectors span only {keep.sum()} modes above rounding, so pod "
            "returns those. Give more vectors, or ask for fewer modes.",
            InputWarning,
        )
    return system.expand(modes[:, keep][:, :size])


def principal_axes(product: Sparse, vectors: Array) -> tuple[Array, Reals]:
    """The left singular vectors, orthonormal in `product`, and the singular values of columns.

    The Gram matrix of the columns would lose whatever lies below 1e-8. That of a Euclidean
    orthonormal basis of them is no worse conditioned than the equilibrated product.
    """
    if vectors.size == 0:
        return vectors, np.empty(0)
    scales = np.sqrt(product.diagonal().real)[:, None]
    basis, coordinates = qr(scales * vectors, mode="economic")
    basis = basis / scales
    for _ in range(2):
        triangle = cholesky(basis.conj().T @ (product @ basis))
        basis = solve_triangular(triangle, basis.T, trans="T").T
        coordinates = triangle @ coordinates
    # Reflections leave their rounding errors in a few rows, which an energy norm magnifies.
    coordinates += basis.conj().T @ (product @ (vectors - basis @ coordinates))
    axes, singular_values, _ = svd(coordinates, full_matrices=False, lapack_driver="gesvd")
    return basis @ axes, singular_values
