"""The reduced solutions of a global model, from which local spaces are made."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from certrom._model.choices import Role
from certrom._model.data import Cell
from certrom._model.layout import Tensor
from certrom._offline.certificates import certificate_of
from certrom._offline.certificates.base import Mixes
from certrom._offline.certificates.stored import Sums, Weighing
from certrom._offline.greedy.evaluator import Evaluator
from certrom._offline.numerics.basis import adjoint
from certrom._offline.numerics.factors import Factors
from certrom._offline.projection.subspaces import space_names
from certrom._problem.matrices import EPS
from certrom._typing import Array, Reals

#: More outputs, or loads, than this are represented at each point by as many random combinations.
_MOST_COLUMNS = 8
#: With fewer, a direction that only a corner of wide ranges needs can look negligible.
_METRIC_POINTS = 16
#: The inverse of the error that the own duals of a certificate may have.
_OWN_WEIGHT = 10
_ENTRIES_AT_ONCE = 2**17


class Solutions:
    """Solves the reduced systems of one part of a global model.

    Args:
        is_probed: The part's outputs are probes, and not the model's own.

    Attributes:
        sizes: The dimension of each space that the part has tensors on.
        width: The columns of a point's solutions: the primal ones, then the dual ones, of which
            the certificate's own come last.
        is_real: The subspaces must be real, though the solutions are not.
        primal_width: Those of them that are primal.
    """

    def __init__(
        self, part: Cell, model: Evaluator, weighing: Weighing, *, is_probed: bool = False
    ) -> None:
        self._sum, self._certificate = Sums(part), certificate_of(part)
        self._tensors = self._sum.tensors
        self._names, self._model, self._is_probed = space_names(part), model, is_probed
        self._projection = part.description["projection"]
        self._weights, self._directions = weighing, self._certificate.directions(part)
        roles: list[Role] = ["primal", "dual", *self._certificate.roles]
        self.sizes = {self._names[role]: part.sizes[self._names[role]] for role in roles}
        columns = (
            self._tensors[Tensor.PRIMAL_OUTPUT] if self._directions is None else self._directions
        )
        self._outputs = columns.shape[1]
        has_duals = self._projection["kind"] != "single" or "combined" in self.sizes
        self.primal_width = min(part.loads, _MOST_COLUMNS)
        self._own = self.primal_width + has_duals * min(self._outputs, _MOST_COLUMNS)
        self.width = self._own + self._certificate.own_width
        self.is_real = self._projection.get("symmetric", False)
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
                for role, columns, solutions in self._solve(
                    points[some], self._mixes(points[some], rng)
                ):
                    found[self._names[role]][some, :, columns] = solutions
                if self.width > self._own:
                    found[self._names["dual"]][some, :, self._own :] = self._own_duals(
                        points[some], rng
                    )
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
        return {name: root_of(g.real if self.is_real else g) for name, g in totals.items()}

    def _own_duals(self, points: Reals, rng: np.random.Generator) -> Array:
        """Scaled so that one digit of them counts like the error that an output's dual may have."""
        sweep = self._model(points)
        scales = _OWN_WEIGHT * sweep.dual / np.sqrt(sweep.ratios)
        scales = np.where(np.isfinite(scales), scales, 0)[:, None, None]
        return np.asarray(
            scales * self._certificate.own_duals(self._sum, self._weights(points), rng)
        )

    def _mixes(self, points: Reals, rng: np.random.Generator) -> Mixes:
        def mixes(rows: int, columns: int) -> Reals:
            if rows <= _MOST_COLUMNS:
                return np.eye(rows, columns)
            return rng.standard_normal((len(points), rows, columns))

        outputs, loads = self._model.scales(points)
        z = mixes(self._outputs, self._own - self.primal_width)
        if self._directions is None and outputs is not None and not self._is_probed:
            z = outputs[:, :, None] * z
        elif self._directions is None and Tensor.NORM_FACTOR in self._tensors:
            z = self._tensors[Tensor.NORM_FACTOR] @ z
        return loads[:, :, None] * mixes(loads.shape[1], self.primal_width), z

    def _solve(self, points: Reals, mixes: Mixes) -> Iterator[tuple[Role, slice, Array]]:
        """The role of a space, the columns that some solutions belong in, and those solutions."""
        first, others = slice(self.primal_width), slice(self.primal_width, self._own)
        kind, at, (y, z) = self._projection["kind"], self._weights(points), mixes
        theta, solved = at.operator, set()
        for role, solutions in self._certificate.solutions(self._sum, at, mixes):
            solved.add(self._names[role])
            yield role, slice(None), solutions
        z = z if self._directions is None else self._directions @ z
        if self._projection["test"] == "fixed" and self._names["primal"] not in solved:
            factors = Factors(self._sum(Tensor.PRIMAL_MATRIX, theta))
            yield "primal", first, factors.solve(self._sum(Tensor.PRIMAL_LOAD, at.load) @ y)
            if kind == "single":
                targets = adjoint(self._sum(Tensor.PRIMAL_OUTPUT, at.output)) @ z
                yield "primal", others, factors.solve(targets, is_adjoint=True)
        if self._projection["test"] == "operator":
            factors = Factors(self._sum(Tensor.PRIMAL_MATRIX, theta.conj(), theta))
            loads = self._sum(Tensor.PRIMAL_LOAD, theta.conj(), at.load) @ y
            yield "primal", first, factors.solve(loads)
        if self._projection["test"] == "inverse":  # only the core knows the weights of such a space
            states = self._model.core.state(points, 1)
            assert states is not None
            yield "primal", first, states[:, : self.sizes[self._names["primal"]]] @ y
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
