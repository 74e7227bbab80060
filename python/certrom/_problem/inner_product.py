"""The products that measure states and outputs: the user's, checked, or the default."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from certrom._errors import InputError
from certrom._problem.affine import AffineSum
from certrom._problem.backends.factors import Factor
from certrom._problem.inertia import negative_directions
from certrom._problem.matrices import (
    DOMINANCE_TOLERANCE,
    EPS,
    SYMMETRY_TOLERANCE,
    asymmetry,
    canonical,
    dominance_deficit,
    hermitian_part,
    is_hermitian,
    row_sums,
)
from certrom._problem.solvers import Direct
from certrom._typing import Array, Sparse

_MAX_PHASE_TRIALS = 24
_ARC_BISECTIONS = 4
_SEMIDEFINITE_SLACK = 512 * EPS
#: From this size on, a product is not factorised merely to check it.
_LARGE_SYSTEM = 50_000
_STRICT_DOMINANCE = 1e-8


def given_inner_product(matrix: Sparse, free: Array) -> tuple[Sparse, Factor | None]:
    """Check the user's product, already on the free unknowns; with the factor, if that took one."""
    matrix = _checked_hermitian(matrix, "inner_product", free)
    if _is_large_and_dominant(matrix):
        return matrix, None
    factor = Direct().regular(matrix)
    if factor is None:
        raise InputError(
            "inner_product is not positive definite: it is indefinite, or singular to working "
            "precision. Add a mass term to a seminorm, or leave the argument out."
        )
    return matrix, factor


def default_inner_product(operator: AffineSum, weights: Array) -> tuple[Sparse, Factor | None]:
    """The first definite one of the candidates, for the coefficients at the reference point."""
    for matrix in _candidates(operator, weights):
        if _is_large_and_dominant(matrix):
            return matrix, None
        if (factor := Direct().regular(matrix)) is not None:
            return matrix, factor
    raise InputError("operator overflows at the reference point. Scale its terms down.")


def output_product_and_factor(value: object) -> tuple[Array | None, Array | None]:
    """R_Z and F with R_Z = F Fᴴ, as None, as vectors if R_Z is diagonal, or as dense matrices."""
    if value is None:
        return None, None
    matrix = canonical(value if sp.issparse(value) else sp.diags_array(value))
    count = matrix.shape[0]
    matrix = _checked_hermitian(matrix, "output_product", np.arange(count))
    if matrix.nnz == count:
        weights = matrix.diagonal().real
        return (None, None) if (weights == 1).all() else (weights, np.sqrt(weights))
    dense = matrix.toarray()
    try:
        factor = scipy.linalg.cholesky(dense, lower=True, check_finite=False)
        if (abs(factor.diagonal()) ** 2 > 16 * EPS * dense.diagonal().real).all():
            return dense, factor
    except np.linalg.LinAlgError:
        pass
    raise InputError(
        "output_product is not positive definite: it is indefinite, or singular to working "
        "precision. Leave out the outputs that it does not measure."
    )


def _checked_hermitian(matrix: Sparse, argument: str, numbers: Array) -> Sparse:
    diagonal = matrix.diagonal()
    if not (diagonal.real > 0).all():
        i = int(np.argmin(diagonal.real > 0))
        raise InputError(
            f"{argument} is not positive definite: diagonal entry {numbers[i]} is {diagonal[i]}."
        )
    if asymmetry(matrix) > SYMMETRY_TOLERANCE:
        difference = abs(matrix - matrix.conj().T).tocoo()
        i, j = (int(axis[np.argmax(difference.data)]) for axis in difference.coords)
        raise InputError(
            f"{argument} is not Hermitian: entry [{numbers[i]}, {numbers[j]}] is {matrix[i, j]}, "
            f"but entry [{numbers[j]}, {numbers[i]}] is {matrix[j, i]}. Pass (R + R.conj().T) / 2."
        )
    return hermitian_part(matrix)


def _is_large_and_dominant(matrix: Sparse) -> bool:
    """Diagonal dominance, strict somewhere in each connected part, makes a matrix definite."""
    if matrix.shape[0] < _LARGE_SYSTEM:
        return False
    sums = row_sums(matrix)
    if (dominance_deficit(matrix) > DOMINANCE_TOLERANCE * sums).any():
        return False
    margins = 2 * matrix.diagonal().real - sums
    count, parts = connected_components(abs(matrix), directed=False)
    return bool(len(np.unique(parts[margins > _STRICT_DOMINANCE * sums])) == count)


def _candidates(operator: AffineSum, weights: Array) -> Iterator[Sparse]:
    yield from energy_products(operator, weights)
    A = operator.combine(weights)
    if np.isfinite(A.data).all():
        sizes = row_sums(A) / 2 + row_sums(A.T) / 2
        yield canonical(sp.diags_array(np.where(sizes > 0, sizes, sizes.max() or 1.0)))


def energy_products(operator: AffineSum, weights: Array) -> Iterator[Sparse]:
    """The Hermitian part of the operator, and the sum of those of its terms that have a sign."""
    A = canonical(operator.combine(weights))
    if not np.isfinite(A.data).all():
        return
    if not np.iscomplexobj(A) or is_hermitian(A):
        yield hermitian_part(A if A.diagonal()[0].real > 0 else -A)
    elif (phase := _best_phase(A)) is not None:
        yield _turned(A, phase)

    parts = [
        abs(weight) * part
        for weight, term in zip(weights, operator.terms, strict=True)
        if (part := _semidefinite_part(term)) is not None
    ]
    if parts:
        yield canonical(sum(parts[1:], parts[0]))


def _semidefinite_part(term: Sparse) -> Sparse | None:
    """The Hermitian part of a term, made positive, if it is semidefinite and not mere rounding."""
    diagonal = term.diagonal()
    largest = diagonal[np.argmax(abs(diagonal))]
    if not abs(largest) > _SEMIDEFINITE_SLACK * abs(term.data).max(initial=0.0):
        return None
    # A damping matrix may come with its factor i inside it.
    turn = (
        np.sign(largest.real)
        if abs(largest.real) >= abs(largest.imag)
        else -1j * np.sign(largest.imag)
    )
    part = hermitian_part(turn * term)
    slack = _SEMIDEFINITE_SLACK * (row_sums(term) + row_sums(term.T))
    padded = part + sp.diags_array(np.where(slack > 0, slack, abs(largest)))
    return None if Direct().definite(padded) is None else part


def _turned(A: Sparse, phase: float) -> Sparse:
    return hermitian_part(np.exp(-1j * phase).round(15) * A)  # exact for quarter turns


def _best_phase(A: Sparse) -> float | None:
    """A phase φ well inside the arc on which the Hermitian part of exp(-iφ) A is definite.

    Near the ends of the arc that part is nearly singular, and bounds in its norm are loose. Each
    value xᴴAx confines φ to a half circle, and a failed trial yields an x that halves the arc
    (Crawford and Moon, Linear Algebra Appl. 51, 1983).
    """
    values = A.diagonal()
    if not values.all():
        return None
    origin = float(np.angle(values[0]))
    for _ in range(_MAX_PHASE_TRIALS):
        angles = origin + np.angle(values * np.exp(-1j * origin))
        low, high = angles.max() - np.pi / 2, angles.min() + np.pi / 2
        if not low < high:
            return None
        inside = float(low + high) / 2
        trial = _turned(A, inside)
        if Direct().definite(trial) is not None:
            return _central_phase(A, _arc_end(A, inside, low), _arc_end(A, inside, high))
        X = negative_directions(trial, limit=8)
        if not X.size:
            return None
        values = np.concatenate([values, np.sum(X.conj() * (A @ X), axis=0)])
    return None


def _central_phase(A: Sparse, low: float, high: float) -> float:
    """The middle of a definite arc, unless no turn, or a quarter turn, serves better."""
    middle, width = (low + high) / 2, high - low
    if abs(middle) < width / 4:
        return 0.0
    # A narrow arc means light damping. The damping alone is then the better product, since it is
    # definite at every frequency, while the middle of the arc moves with the reference point.
    quarter = round(middle / (np.pi / 2)) * np.pi / 2
    if width < np.pi / 8 and Direct().regular(_turned(A, quarter)) is not None:
        return float(quarter)
    return middle


def _arc_end(A: Sparse, inside: float, outside: float) -> float:
    for _ in range(_ARC_BISECTIONS):
        middle = float(inside + outside) / 2
        if Direct().definite(_turned(A, middle)) is None:
            outside = middle
        else:
            inside = middle
    return inside
