"""The reduced solutions of a global model, from which local spaces are made."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from certrom._model.choices import Role
from certrom._model.data import Cell
from certrom._model.layout import Tensor
from certrom._offline.certificates import certificate_of
from certrom._offline.certificates.base import Sums, Weighing, Weights
from certrom._offline.greedy.evaluator import Evaluator
from certrom._offline.numerics.basis import adjoint
from certrom._offline.numerics.factors import Factors
from certrom._offline.projection.subspaces import space_names
from certrom._problem.matrices import EPS
from certrom._typing import Array, Reals

#: More outputs than this are represented, at each point, by as many random combinations.
_DUAL_COLUMNS = 8
#: With fewer, a direction that only a corner of wide ranges needs can look negligible.
_METRIC_POINTS = 16
_ENTRIES_AT_ONCE = 2**17


class Solutions:
    """Solves the reduced systems of one part of a global model.

    Attributes:
        sizes: The dimension of each space that the part has tensors on.
        width: The columns of a point's solutions: the primal one, then the dual ones.
    """

    def __init__(self, part: Cell, model: Evaluator, weighing: Weighing) -> None:
        self._sum, self._certificate = Sums(part), certificate_of(part)
        self._tensors = self._sum.tensors
        self._names, self._core = space_names(part), model.core
        self._projection = part.description["projection"]
        self._weights, self._directions = weighing, self._certificate.directions(part)
        roles: list[Role] = ["primal", "dual", *self._certificate.roles]
        self.sizes = {self._names[role]: part.sizes[self._names[role]] for role in roles}
        columns = (
            self._tensors[Tensor.PRIMAL_OUTPUT] if self._directions is None else self._directions
        )
        self._outputs = columns.shape[1]
        has_duals = self._projection["kind"] != "single" or "combined" in self.sizes
        self.width = 1 + has_duals * min(self._outputs, _DUAL_COLUMNS)
        self._dtype = self._tensors[Tensor.PRIMAL_OUTPUT].dtype

    def __call__(self, points: Reals, rng: np.random.Generator) -> dict[str, Array]:
        """For each space, (its size, N, width); zero where a system has no solution."""
        found = {
            name: np.zeros((len(points), size, self.width), self._dtype)
            for name, size in self.sizes.items()
        }
        step = 4 + _ENTRIES_AT_ONCE // (1 + max(self.sizes.values()) ** 2)
        with np.errstate(all="ignore"):
            for start in range(0, len(points), step):
                some = slice(start, start + step)
                at, z = self._weights(points[some]), self._combinations(len(points[some]), rng)
                for role, columns, solutions in self._solve(at, z):
                    found[self._names[role]][some, :, columns] = solutions
        if self._projection["test"] == "inverse":  # only the core knows the weights of such a space
            primal, states = found[self._names["primal"]], self._core.state(points, 1)
            assert states is not None
            primal[:, :, 0] = states[:, : primal.shape[1]]
        for solutions in found.values():
            solutions[~np.isfinite(solutions).all(axis=(1, 2))] = 0
        return {name: solutions.swapaxes(0, 1) for name, solutions in found.items()}

    def metrics(self, points: Reals) -> dict[str, Array]:
        """For each space a triangle F, so that |F v| is like the bound's norm of an error v."""
        totals = {name: np.zeros((size, size), self._dtype) for name, size in self.sizes.items()}
        with np.errstate(all="ignore"):
            at = self._weights(points[:_METRIC_POINTS])
            for role, grams in self._certificate.metrics(self._sum, at):
                totals[self._names[role]] += grams[np.isfinite(grams).all(axis=(1, 2))].sum(axis=0)
        return {name: root_of(gram) for name, gram in totals.items()}

    def _combinations(self, count: int, rng: np.random.Generator) -> Array:
        shape = self._outputs, self.width - 1
        z = np.eye(*shape) if shape[0] <= _DUAL_COLUMNS else rng.standard_normal((count, *shape))
        is_weighted = self._directions is None and Tensor.NORM_FACTOR in self._tensors
        return self._tensors[Tensor.NORM_FACTOR] @ z if is_weighted else z

    def _solve(self, at: Weights, z: Array) -> Iterator[tuple[Role, slice, Array]]:
        """The role of a space, the columns that some solutions belong in, and those solutions."""
        kind, first, others = self._projection["kind"], slice(1), slice(1, None)
        theta, solved = at.operator, set()
        for role, solutions in self._certificate.solutions(self._sum, at, z):
            solved.add(self._names[role])
            yield role, slice(None), solutions
        z = z if self._directions is None else self._directions @ z
        if self._projection["test"] == "fixed" and self._names["primal"] not in solved:
            factors = Factors(self._sum(Tensor.PRIMAL_MATRIX, theta))
            yield "primal", first, factors.solve(self._sum(Tensor.PRIMAL_LOAD, at.load))
            if kind == "single":
                targets = adjoint(self._sum(Tensor.PRIMAL_OUTPUT, at.output)) @ z
                yield "primal", others, factors.solve(targets, is_adjoint=True)
        if self._projection["test"] == "operator":
            factors = Factors(self._sum(Tensor.PRIMAL_MATRIX, theta.conj(), theta))
            yield (
                "primal",
                first,
                factors.solve(self._sum(Tensor.PRIMAL_LOAD, theta.conj(), at.load)),
            )
        if kind == "galerkin":
            factors = Factors(self._sum(Tensor.DUAL_MATRIX, theta))
            targets = adjoint(self._sum(Tensor.DUAL_OUTPUT, at.output)) @ z
            yield "dual", others, factors.solve(targets, is_adjoint=True)
        if kind == "least-squares":
            image = self._sum(Tensor.DUAL_RANGE, theta.conj())
            targets = adjoint(self._sum(Tensor.DUAL_OUTPUT, at.output, theta.conj())) @ z
            yield "dual", others, Factors(adjoint(image) @ image).solve(targets)


def root_of(gram: Array) -> Array:
    """The Cholesky factor of a Gram matrix; the identity, whose norm is R's, if it has none."""
    identity = np.eye(len(gram))
    try:
        return adjoint(np.linalg.cholesky(gram + 4 * EPS * gram.trace().real * identity))
    except np.linalg.LinAlgError:
        return identity
