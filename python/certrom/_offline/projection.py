"""The tensors of a projection, kept up to date as its spaces grow."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np

from certrom._model.data import Json
from certrom._offline.basis import DROP, Columns, enlarged
from certrom._offline.ranges import Image, Range
from certrom._offline.recipe import Recipe
from certrom._offline.spaces import Spaces
from certrom._offline.terms import Terms
from certrom._typing import Array

_CORE_TESTS = {"minimal-residual": "operator", "inverse": "inverse"}
#: The many members of a preconditioned T are nearly dependent, and the rounding errors of their
#: solves fill much of the range. Dropping those halves the work, and moves a surrogate by 1e-5.
_SURROGATE_DROP = 1e-9


class Projection:
    """Projects a system's terms on the spaces of a recipe."""

    def __init__(self, terms: Terms, recipe: Recipe, spaces: Spaces, *, is_surrogate: bool) -> None:
        self.terms, self.recipe, self.spaces = terms, recipe, spaces
        is_loose = is_surrogate and (recipe.kind, recipe.test) == ("saddle", "inverse")
        self._drop = _SURROGATE_DROP if is_loose else DROP
        # One tracker for each set of columns, made when that set first appears.
        self._matrix = cache(terms.matrix)
        self._load = cache(terms.load)
        self._output = cache(terms.output)
        self._image = cache(lambda test: Image(terms, terms.adjoints, test, self.dual_range))

    @cached_property
    def dual_range(self) -> Range:
        """Holds AᴴY. Put the outputs in it first, so that they fill only its leading rows."""
        return Range(self.terms, self._drop)

    @property
    def description(self) -> Json:
        is_galerkin = self.recipe.test != "given"
        return {
            "kind": self.recipe.kind,
            "hermitian": self.terms.system.hermitian and is_galerkin,
            "test": _CORE_TESTS.get(self.recipe.test, "fixed"),
        }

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

    def dual_image(self, member: Columns) -> Image:
        image: Image = self._image(member)
        image.update()
        return image

    def range_tensors(self, *, with_gram: bool) -> dict[str, Array]:
        """The coordinates of AᴴY, and for a fixed Y the terms of their Gram matrix."""
        coordinates = self.over_dual(lambda member: self.dual_image(member).tensor)
        if coordinates.shape[1] < len(self.dual_range.basis):
            coordinates = enlarged(coordinates, len(self.dual_range.basis), coordinates.shape[2])
        tensors = {"dual/range": coordinates}
        if with_gram and len(self.spaces.dual_members()) == 1:
            tensors["dual/gram"] = self.dual_image(self.spaces.dual).gram()
        return tensors

    def tensors(self, matrix: Array | None = None) -> dict[str, Array]:
        """All that the core needs for the values. `matrix` stands in for WᴴAV if it is given."""
        kind, trial, dual = self.recipe.kind, self.spaces.trial, self.spaces.dual
        tensors = {"offset": self.terms.offset(), "primal/output": self._output(trial)()}
        if kind != "saddle":
            members = self.spaces.test_members()
            if matrix is None:
                matrix = np.concatenate([self._matrix(member, trial)() for member in members])
            tensors["primal/matrix"] = matrix
            tensors["primal/load"] = turned(np.concatenate([self._load(m)() for m in members]))
        if kind == "single":
            return tensors
        tensors["dual/load"] = turned(self.over_dual(lambda member: self._load(member)()))
        tensors["dual/coupling"] = turned(
            self.over_dual(lambda m: turned(self._matrix(m, trial)()))
        )
        if kind == "galerkin":
            tensors["dual/matrix"] = self._matrix(dual, dual)()
            tensors["dual/output"] = self._output(dual)()
            return tensors
        tensors |= self.range_tensors(with_gram=True)
        outputs = self._output(self.dual_range.basis)()[:, None] @ tensors["dual/range"]
        tensors["dual/output"] = outputs.reshape(np.prod(outputs.shape[:2]), *outputs.shape[2:])
        return tensors

    def state_bases(self) -> tuple[Array, Array]:
        """The vectors that the core's x, and its correction, are coordinates in."""
        trial = self.spaces.trial.array
        if self.recipe.kind == "single":
            return trial, trial[:, :0]
        return trial, (self.dual_range.basis if self.recipe.is_general else self.spaces.dual).array


def turned(tensor: Any) -> Array:
    """The plain transpose of each term."""
    return np.asarray(tensor).swapaxes(-1, -2)
