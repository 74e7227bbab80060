"""The output directions that get a dual residual, and the norm of the outputs."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh, solve_triangular

from certrom._offline.basis import BLOCK, adjoint
from certrom._offline.terms import GAMMA, Terms
from certrom._typing import Array, Reals, Sparse

#: With more outputs than this, a point's cost would grow with their square.
MANY_OUTPUTS = 128
_KEPT = 64
_NEGLIGIBLE = 1e-14
_SAMPLES = 256


class Directions:
    """All the outputs: their dual residuals are measured through F, where R_Z = F Fᴴ.

    Attributes:
        terms: The terms (m, n) of the outputs that get a dual residual.
        tensors: What the core needs to get from those to bounds on the outputs.
    """

    def __init__(self, terms: Terms) -> None:
        system = terms.system
        self._system = system
        self.terms: tuple[Sparse, ...] = system.output.terms
        product = system.output_product
        if product is None:
            product = np.ones(system.output_count)
        sums = product if product.ndim == 1 else abs(product).sum(axis=1)
        self.tensors: dict[str, Array] = {"norm/row_sums": np.asarray(sums.real, float)}
        self._prepare(terms)

    def _prepare(self, terms: Terms) -> None:
        if self._system.output_factor is not None:
            self.tensors["norm/factor"] = self._factor()[None].astype(self._system.dtype)

    def _factor(self) -> Array:
        factor = self._system.output_factor
        if factor is None:
            return np.eye(self._system.output_count)
        return np.diag(factor) if factor.ndim == 1 else factor

    @property
    def count(self) -> int:
        return int(self.terms[0].shape[0])

    def functionals(self) -> list[Array]:
        """The adjoint of each term, dense."""
        dense = [t if isinstance(t, np.ndarray) else t.toarray() for t in self.terms]
        return [adjoint(term).astype(self._system.dtype) for term in dense]

    def combinations(self, eigenvectors: Array) -> Array:
        """The z whose dual solutions A⁻ᴴLᴴz answer to eigenvectors of the core's Gram matrix."""
        return eigenvectors if self._system.output_factor is None else self._factor() @ eigenvectors

    def unreachable(self, point: Reals) -> float:
        """The part of the dual factor that no dual vector lowers."""
        return 0.0


class LeadingDirections(Directions):
    """The leading singular directions of very many outputs, L = P L' + dropped.

    The columns of P are orthonormal in R_Z. The dual norm of what is dropped enters the bound.
    """

    def _prepare(self, terms: Terms) -> None:
        system = self._system
        factor = self._factor()
        grams = [_dual_gram(terms, term) for term in system.output.terms]
        plain = system.output_factor is None
        whitened = grams if plain else [adjoint(factor) @ gram @ factor for gram in grams]
        sample = system.space.sample(_SAMPLES, np.random.default_rng(0))
        weights = np.nanmean(abs(system.output.weights(sample)) ** 2, axis=0)
        total = sum(weight * gram for weight, gram in zip(weights, whitened, strict=True))
        size = system.output_count
        values, axes = eigh(total, subset_by_index=(size - _KEPT - 1, size - 1))
        kept = max(1, int(np.sum(values[1:] > _NEGLIGIBLE * values[-1])))
        axes = axes[:, -kept:]
        spread = solve_triangular(adjoint(factor), axes, check_finite=False)
        self._combinations = factor @ axes
        self.terms = tuple(adjoint(self._combinations) @ term for term in system.output.terms)

        # A Gram matrix errs in proportion to its own size, not to that of what is left of it.
        error = GAMMA * (size + terms.amplifications[-1] ** 2)
        dropped = np.empty((len(grams), size + 1))
        for q, (gram, white) in enumerate(zip(grams, whitened, strict=True)):
            rest = _deflated(gram, spread, self._combinations)
            leading = np.linalg.norm(adjoint(axes) @ white @ axes, 2)
            scale = gram.diagonal().real + leading * np.linalg.norm(spread, axis=1) ** 2
            dropped[q, :-1] = np.maximum(rest.diagonal().real, 0) + error * scale
            if len(grams) == 1 and weights[0] > 0:
                largest = values[-kept - 1] / weights[0]
            else:
                largest = eigh(_deflated(white, axes, axes), eigvals_only=True)[-1]
            dropped[q, -1] = max(largest, 0) * (1 + error) + error * leading
        self._dropped = np.sqrt(dropped)
        self.tensors |= {
            "directions/spread": spread[None].astype(system.dtype),
            "directions/lengths": np.linalg.norm(spread, axis=1)[None, :, None],
            "directions/dropped": self._dropped[:, :, None],
        }

    def combinations(self, eigenvectors: Array) -> Array:
        return np.asarray(self._combinations @ eigenvectors)

    def unreachable(self, point: Reals) -> float:
        return float(abs(self._system.output.weights(point[None])[0]) @ self._dropped[:, -1])


def squarings(count: int, inflation: float) -> int:
    """The fewest squarings after which the core overstates a dual factor by at most `inflation`."""
    worst = (1 + np.sqrt(count)) / 2 if count > 2 else 1.0
    return next(j for j in range(9) if worst ** (0.5 ** (j + 1)) <= inflation)


def _dual_gram(terms: Terms, output: Sparse) -> Array:
    """L R⁻¹ Lᴴ."""
    starts = range(0, output.shape[0], BLOCK)
    solve = terms.system.riesz.solve
    gram = np.hstack([output @ solve(adjoint(output[i : i + BLOCK].toarray())) for i in starts])
    return np.asarray((gram + adjoint(gram)) / 2)


def _deflated(gram: Array, left: Array, right: Array) -> Array:
    """Π H Πᴴ, for Π = I - left rightᴴ."""
    half = gram - left @ (adjoint(right) @ gram)
    return np.asarray(half - (half @ right) @ adjoint(left))
