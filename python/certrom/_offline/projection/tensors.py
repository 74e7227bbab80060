"""The tensors of a projection, kept up to date as its spaces grow."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from certrom._model.layout import ProjectionInfo, Tensor
from certrom._offline.numerics.basis import Columns, enlarged
from certrom._offline.numerics.ranges import Image, Range
from certrom._offline.numerics.terms import Terms
from certrom._offline.projection.scheme import Scheme
from certrom._offline.projection.spaces import Spaces
from certrom._typing import Array


class Projection:
    """Projects a system's terms on the spaces of a scheme."""

    def __init__(self, terms: Terms, scheme: Scheme, spaces: Spaces, drop: float) -> None:
        self.terms, self.scheme, self.spaces = terms, scheme, spaces
        self._drop = drop
        # Each of these follows one set of columns as it grows, and is made on first use.
        self._matrix = cache(terms.matrix)
        self._load = cache(terms.load)
        self._output = cache(terms.output)
        self._image = cache(lambda test: Image(terms, terms.adjoints, test, self.dual_range))

    @cached_property
    def dual_range(self) -> Range:
        """Holds AᴴY. Put the outputs in it first, so that they fill only its leading rows."""
        return Range(self.terms, self._drop)

    @property
    def description(self) -> ProjectionInfo:
        test = self.scheme.test
        description: ProjectionInfo = {
            "kind": self.scheme.kind,
            "hermitian": self.terms.system.hermitian and test != "given",
            "test": "operator"
            if test == "minimal-residual"
            else test
            if test == "inverse"
            else "fixed",
        }
        if self.scheme.is_positive and test == "galerkin" and not description["hermitian"]:
            description["coercive"] = True
        if self.scheme.is_indefinite:
            description["hermitian"] = False  # the core would try Cholesky's factorisation
        if self.terms.system.has_real_spaces:
            description["symmetric"] = True
        return description

    def over_dual(self, per_member: Callable[[Columns], Array]) -> Array:
        """Join tensors (Q, rows, columns of a member of Y) into one with a term for each pair."""
        members = self.spaces.dual_members()
        parts = [per_member(member) for member, _ in members]
        if len(parts) == 1:
            return parts[0]
        rows, width = max(part.shape[1] for part in parts), self.spaces.sizes["combined"]
        joined = np.zeros((len(parts), len(parts[0]), rows, width), parts[0].dtype)
        for target, part, (_, places) in zip(joined, parts, members, strict=True):
            target[:, : part.shape[1], places] = part
        return joined.reshape(len(parts) * len(parts[0]), rows, width)

    def galerkin_terms(self, basis: Columns) -> Array:
        """Vᴴ A_q V."""
        return self._matrix(basis, basis)()

    def dual_image(self, member: Columns) -> Image:
        image: Image = self._image(member)
        image.update()
        return image

    def range_tensors(self, *, with_gram: bool) -> dict[str, Array]:
        """The coordinates of AᴴY, and for a fixed Y the terms of their Gram matrix."""
        coordinates = self.over_dual(lambda member: self.dual_image(member).tensor)
        if coordinates.shape[1] < len(self.dual_range.basis):
            coordinates = enlarged(coordinates, len(self.dual_range.basis), coordinates.shape[2])
        tensors: dict[str, Array] = {Tensor.DUAL_RANGE: coordinates}
        if with_gram and len(self.spaces.dual_members()) == 1:
            tensors[Tensor.DUAL_GRAM] = self.dual_image(self.spaces.dual).gram()
        return tensors

    def tensors(self, matrix: Array | None = None) -> dict[str, Array]:
        """All that the core needs for the values. `matrix` stands in for WᴴAV if it is given."""
        kind, trial, dual = self.scheme.kind, self.spaces.trial, self.spaces.dual
        tensors: dict[str, Array] = {
            Tensor.OFFSET: self.terms.offset(),
            Tensor.PRIMAL_OUTPUT: self._output(trial)(),
        }
        if kind != "saddle":
            members = self.spaces.test_members()
            if matrix is None:
                matrix = np.concatenate([self._matrix(member, trial)() for member in members])
            tensors[Tensor.PRIMAL_MATRIX] = matrix
            tensors[Tensor.PRIMAL_LOAD] = turned(np.concatenate([self._load(m)() for m in members]))
        if kind == "single":
            return {name: np.asarray(t, self.terms.system.dtype) for name, t in tensors.items()}
        tensors[Tensor.DUAL_LOAD] = turned(self.over_dual(lambda member: self._load(member)()))
        tensors[Tensor.DUAL_COUPLING] = turned(
            self.over_dual(lambda m: turned(self._matrix(m, trial)()))
        )
        if kind == "galerkin":
            tensors[Tensor.DUAL_MATRIX] = self._matrix(dual, dual)()
            tensors[Tensor.DUAL_OUTPUT] = self._output(dual)()
            return tensors
        tensors |= self.range_tensors(with_gram=True)
        outputs = self._output(self.dual_range.basis)()[:, None] @ tensors[Tensor.DUAL_RANGE]
        tensors[Tensor.DUAL_OUTPUT] = outputs.reshape(
            np.prod(outputs.shape[:2]), *outputs.shape[2:]
        )
        return tensors

    def state_bases(self) -> tuple[Array, Array]:
        """The vectors that the core's x, and its correction, are coordinates in."""
        trial = self.spaces.trial.array
        if self.scheme.kind == "single":
            return trial, trial[:, :0]
        return trial, (self.dual_range.basis if self.scheme.is_general else self.spaces.dual).array


def turned(tensor: Array) -> Array:
    """The plain transpose of each term."""
    return tensor.swapaxes(-1, -2)
