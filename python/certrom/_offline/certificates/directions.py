"""The output directions that get a dual residual, and the norm of the outputs."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from certrom._model.data import Cell
from certrom._model.layout import Tensor
from certrom._offline.numerics.basis import adjoint
from certrom._offline.numerics.terms import GAMMA, Terms
from certrom._problem.accurate import times
from certrom._problem.matrices import EPS, row_norms
from certrom._problem.system import System
from certrom._typing import Array, Reals, Sparse

#: With more outputs than this, a point's cost would grow with their square.
MANY_OUTPUTS = 128
_KEPT = 64
_NEGLIGIBLE = 1e-14
_SAMPLES = 256
_SPARE_AXES = 32
_ITERATIONS = 4
_ROWS_AT_ONCE = 64
_LARGEST_GRAM = 2048


def direction_limit(system: System) -> int:
    """The most output directions that get solves."""
    is_few = system.output_count <= MANY_OUTPUTS or system.is_collocated
    return system.output_count if is_few else _KEPT


def product_row_sums(product: Array | None, count: int) -> Reals:
    """The absolute row sums of R_Z."""
    if product is None:
        return np.ones(count)
    return np.asarray(abs(product).reshape(count, -1).sum(axis=1), float)


class Directions:
    """All the outputs: their dual residuals are measured through F, where R_Z = F Fᴴ.

    Attributes:
        terms: The terms (k, n) of the outputs that get a dual residual.
        errors: (O, k), how far each of those may be from the user's, in the dual norm.
        tensors: What the core needs to get from those to bounds on the outputs.
    """

    def __init__(self, terms: Terms) -> None:
        system = terms.system
        self._system, self._terms = system, terms
        self.terms: tuple[Sparse, ...] = system.output.terms
        sums = product_row_sums(system.output_product, system.output_count)
        self.tensors: dict[str, Array] = {Tensor.NORM_ROW_SUMS: sums}
        errors = system.uncertainty.output
        self.errors = terms.dual_norm_factor * errors if errors.any() else errors
        self._prepare(terms)

    def _prepare(self, terms: Terms) -> None:
        if self._system.output_factor is not None:
            factor = self._weighted(np.eye(self._system.output_count))
            self.tensors[Tensor.NORM_FACTOR] = factor[None].astype(self._system.dtype)

    def _weighted(self, block: Array, *, is_adjoint: bool = False) -> Array:
        """F, or Fᴴ, times some columns."""
        factor = self._system.output_factor
        if factor is None or factor.ndim == 1:
            return block if factor is None else factor[:, None] * block
        return np.asarray((adjoint(factor) if is_adjoint else factor) @ block)

    @property
    def count(self) -> int:
        return int(self.terms[0].shape[0])

    def functionals(self) -> list[Array]:
        """The adjoint of each term, dense."""
        dense = [t if isinstance(t, np.ndarray) else t.toarray() for t in self.terms]
        return [adjoint(term).astype(self._terms.dtype) for term in dense]

    def combinations(self, cell: Cell, eigenvectors: Array) -> Array:
        """The z whose dual solutions A⁻ᴴLᴴz answer to eigenvectors of the core's Gram matrix."""
        if Tensor.DIRECTIONS_SPREAD in cell.tensors:
            spread = cell.tensors[Tensor.DIRECTIONS_SPREAD][0]
            eigenvectors = self._weighted(spread @ eigenvectors, is_adjoint=True)
        return self._weighted(eigenvectors)

    def unreachable(self, point: Reals) -> float:
        """The part of the dual factor that no dual vector lowers."""
        return 0.0


class LeadingDirections(Directions):
    """The leading singular directions of very many outputs, L = P L' + dropped.

    The columns of P are orthonormal in R_Z. The dual norm of what is dropped enters the bound.
    """

    def _prepare(self, terms: Terms) -> None:
        system = self._system
        axes, self._amplification = self._leading_axes(), terms.dual_norm_factor
        self._combinations, spread = self._weighted(axes), self._unweighted(axes)
        self.terms = tuple(adjoint(self._combinations) @ term for term in system.output.terms)
        pairs = zip(system.output.terms, self.terms, strict=True)
        dropped, rounding = np.stack([self._dropped_norms(*pair, spread) for pair in pairs], axis=1)
        # What is not at right angles to P adds to the dual factor in full.
        oblique = self.errors + self._amplification * rounding[:, :-1]
        self.errors = np.zeros((len(oblique), self.count))
        self.errors[:, 0] = np.sqrt(oblique**2 @ self.tensors[Tensor.NORM_ROW_SUMS])
        dropped[:, :-1] += oblique
        self._dropped = dropped
        self.tensors |= {
            Tensor.DIRECTIONS_SPREAD: spread[None].astype(system.dtype),
            Tensor.DIRECTIONS_LENGTHS: np.linalg.norm(spread, axis=1)[None, :, None],
            Tensor.DIRECTIONS_DROPPED: dropped[:, :, None],
        }

    def combinations(self, cell: Cell, eigenvectors: Array) -> Array:
        return np.asarray(self._combinations @ eigenvectors)

    def dropped_from(self, vectors: Array) -> Array:
        """(O, l, k): what the dropped part of each term reads of some vectors."""
        spread = self.tensors[Tensor.DIRECTIONS_SPREAD][0]
        pairs = zip(self._system.output.terms, self.terms, strict=True)
        return np.stack([times(L, vectors) - spread @ times(kept, vectors) for L, kept in pairs])

    def unreachable(self, point: Reals) -> float:
        return float(abs(self._system.output.weights(point[None])[0]) @ self._dropped[:, -1])

    def _unweighted(self, block: Array) -> Array:
        """F⁻ᴴ times some columns."""
        factor = self._system.output_factor
        if factor is None or factor.ndim == 1:
            return block if factor is None else block / factor[:, None]
        return np.asarray(
            solve_triangular(factor, block, trans="C", lower=True, check_finite=False)
        )

    def _leading_axes(self) -> Array:
        """The leading eigenvectors of the mean of Fᴴ L R⁻¹ Lᴴ F, by subspace iteration."""
        system, rng = self._system, np.random.default_rng(0)
        sizes = abs(system.output.weights(system.space.sample(_SAMPLES, rng)))
        sizes = np.where(np.isfinite(sizes), sizes, 0)
        weights = np.mean((sizes / (sizes.max() or 1)) ** 2, axis=0)

        def apply(axes: Array) -> Array:
            z, pairs = self._weighted(axes), zip(weights, system.output.terms, strict=True)
            total = sum(w * (L @ system.riesz.solve(L.conj().T @ z)) for w, L in pairs)
            return self._weighted(np.asarray(total), is_adjoint=True)

        image = rng.standard_normal((system.output_count, _KEPT + _SPARE_AXES))
        for _ in range(_ITERATIONS):
            axes = np.linalg.qr(image)[0]
            image = apply(axes)
        values, turn = np.linalg.eigh(adjoint(axes) @ image)
        kept = np.clip(np.sum(values > _NEGLIGIBLE * values[-1]), 1, _KEPT)
        return np.asarray(axes @ turn[:, -kept:])

    def _dropped_norms(self, term: Sparse, kept: Array, spread: Array) -> Reals:
        """The dual norm of each dropped row, then of all; and the rounding of forming those rows.

        That of all is an eigenvalue of their Gram matrix or, if that is too large, its trace.
        """
        system, count = self._system, self._system.output_count
        is_dense = system.output_factor is not None and system.output_factor.ndim == 2
        is_small = count <= _LARGEST_GRAM or is_dense
        norms, unsolved, columns = np.zeros((2, count + 1)), np.zeros(count), []
        for start in range(0, count, _ROWS_AT_ONCE):
            rows = slice(start, min(start + _ROWS_AT_ONCE, count))
            rest = adjoint(term[rows].toarray() - spread[rows] @ kept)
            representatives = system.riesz.solve(rest)
            norms[0, rows] = abs(np.einsum("ij,ij->j", rest.conj(), representatives))
            if self._terms.solves_iterate:
                unsolved[rows] = self._terms.unsolved(rest, representatives)
            if is_small:
                columns.append(term @ representatives - spread @ (kept @ representatives))
        sums = self.tensors[Tensor.NORM_ROW_SUMS]
        # A solve that leaves r of f gives ‖f‖² to within ‖f‖ ‖r‖, and so for a product of two rows.
        norms[0, :-1] += unsolved * (2 * np.sqrt(norms[0, :-1]) + unsolved)
        norms[0, -1] = trace = sums @ norms[0, :-1]
        lengths = row_norms(term, 1 / system.scales)
        lengths += abs(spread) @ np.linalg.norm(kept / system.scales, axis=1)
        norms[1, :-1] = EPS * (len(kept) + 2) * lengths
        if is_small:
            gram = self._weighted(np.hstack(columns), is_adjoint=True)
            gram = self._weighted(adjoint(gram), is_adjoint=True)
            # Its columns cancel as the rows do, which may cost that rounding times their norm.
            noise = self._amplification * np.sqrt(trace * (sums @ norms[1, :-1] ** 2))
            noise += np.sqrt(2 * trace * (sums @ unsolved**2))
            norms[0, -1] = min(trace, max(np.linalg.eigvalsh(gram)[-1], 0) + noise)
        # Direct solves with R are exact for a matrix within its rounding.
        norms[0] = np.sqrt(norms[0] * (1 + GAMMA * (system.size + self._amplification**2)))
        return norms


def squarings(count: int, inflation: float) -> int:
    """The fewest squarings after which the core overstates a dual factor by at most `inflation`."""
    worst = (1 + np.sqrt(count)) / 2 if count > 2 else 1.0
    return next((j for j in range(8) if worst ** (0.5 ** (j + 1)) <= inflation), 8)
