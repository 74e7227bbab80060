"""The reduced solutions of a global model, from which local spaces are made."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import get_lapack_funcs

from certrom._model.choices import Role
from certrom._model.coefficients import Coefficients
from certrom._model.data import Cell
from certrom._model.layout import Tensor
from certrom._offline.certificates import certificate_of
from certrom._offline.certificates.base import Sums, Weights
from certrom._offline.greedy.evaluator import Evaluator
from certrom._offline.numerics.basis import adjoint
from certrom._offline.projection.subspaces import space_names
from certrom._problem.matrices import EPS
from certrom._typing import Array, Reals

#: More outputs than this are represented, at each point, by as many random combinations.
_DUAL_COLUMNS = 8
_METRIC_POINTS = 4
_ENTRIES_AT_ONCE = 2**17


class Solutions:
    """Solves the reduced systems of one part of a global model.

    Attributes:
        sizes: The dimension of each space that the part has tensors on.
        width: The columns of a point's solutions: the primal one, then the dual ones.
    """

    def __init__(self, part: Cell, model: Evaluator) -> None:
        self._sum, self._certificate = Sums(part), certificate_of(part)
        self._tensors = self._sum.tensors
        self._names, self._core = space_names(part), model.core
        self._projection = part.description["projection"]
        description = model.data.description
        names = [parameter["name"] for parameter in description["parameters"]]
        self._coefficients = Coefficients(description["coefficients"]["expressions"], names)
        self._groups = [description["coefficients"]["groups"][name] for name in Weights._fields]
        roles: list[Role] = ["primal", "dual", *self._certificate.roles]
        self.sizes = {self._names[role]: part.sizes[self._names[role]] for role in roles}
        self._outputs = self._tensors[Tensor.PRIMAL_OUTPUT].shape[1]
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
            theta = self._weights(points[:_METRIC_POINTS]).operator
            for role, grams in self._certificate.metrics(self._sum, theta):
                totals[self._names[role]] += grams[np.isfinite(grams).all(axis=(1, 2))].sum(axis=0)
        return {name: _root(gram) for name, gram in totals.items()}

    def _weights(self, points: Reals) -> Weights:
        values = self._coefficients(points)
        return Weights(*(values[:, group] for group in self._groups))

    def _combinations(self, count: int, rng: np.random.Generator) -> Array:
        shape = self._outputs, self.width - 1
        z = np.eye(*shape) if shape[0] <= _DUAL_COLUMNS else rng.standard_normal((count, *shape))
        return self._tensors[Tensor.NORM_FACTOR] @ z if Tensor.NORM_FACTOR in self._tensors else z

    def _solve(self, at: Weights, z: Array) -> Iterator[tuple[Role, slice, Array]]:
        """The role of a space, the columns that some solutions belong in, and those solutions."""
        kind, first, others = self._projection["kind"], slice(1), slice(1, None)
        theta = at.operator
        if self._projection["test"] == "fixed":
            factors = _Factors(self._sum(Tensor.PRIMAL_MATRIX, theta))
            yield "primal", first, factors.solve(self._sum(Tensor.PRIMAL_LOAD, at.load))
            if kind == "single":
                targets = adjoint(self._sum(Tensor.PRIMAL_OUTPUT, at.output)) @ z
                yield "primal", others, factors.solve(targets, is_adjoint=True)
        if self._projection["test"] == "operator":
            factors = _Factors(self._sum(Tensor.PRIMAL_MATRIX, theta.conj(), theta))
            yield (
                "primal",
                first,
                factors.solve(self._sum(Tensor.PRIMAL_LOAD, theta.conj(), at.load)),
            )
        if kind == "galerkin":
            factors = _Factors(self._sum(Tensor.DUAL_MATRIX, theta))
            targets = adjoint(self._sum(Tensor.DUAL_OUTPUT, at.output)) @ z
            yield "dual", others, factors.solve(targets, is_adjoint=True)
        if kind == "least-squares":
            image = self._sum(Tensor.DUAL_RANGE, theta.conj())
            targets = adjoint(self._sum(Tensor.DUAL_OUTPUT, at.output, theta.conj())) @ z
            yield "dual", others, _Factors(adjoint(image) @ image).solve(targets)
        for role, matrices, loads in self._certificate.systems(self._sum, at, z):
            yield role, slice(None), _Factors(matrices).solve(loads)


class _Factors:
    """LU factorisations that answer a singular matrix with infinities, not with an error."""

    def __init__(self, matrices: Array) -> None:
        factorize, self._solve = get_lapack_funcs(("getrf", "getrs"), (matrices,))
        # LAPACK works in place on the adjoints, which are in its own order.
        self._factors = [factorize(A, overwrite_a=True)[:2] for A in adjoint(matrices) if A.size]

    def solve(self, loads: Array, *, is_adjoint: bool = False) -> Array:
        if not loads.size:
            return loads
        pairs = zip(self._factors, loads, strict=True)
        return np.array([self._solve(*lu, B, trans=0 if is_adjoint else 2)[0] for lu, B in pairs])


def _root(gram: Array) -> Array:
    """The Cholesky factor of a Gram matrix; the identity, whose norm is R's, if it has none."""
    identity = np.eye(len(gram))
    try:
        return adjoint(np.linalg.cholesky(gram + 4 * EPS * gram.trace().real * identity))
    except np.linalg.LinAlgError:
        return identity
