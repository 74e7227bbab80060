"""The trial and test spaces of one scheme."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from certrom._model.choices import Role
from certrom._offline.inverse import Interpolant
from certrom._offline.numerics.basis import Basis, Columns, Mapped
from certrom._offline.numerics.terms import Terms
from certrom._offline.projection.scheme import Scheme
from certrom._typing import Array


class Spaces:
    """V, W_Q and, for the saddle point, the space T that holds both W and W_Q.

    Attributes:
        trial: V; for the Galerkin saddle point, T.
        dual: The fixed space Y that tests the final state, or its fixed part.
        roles: The name in `sizes` of each of those two.
    """

    def __init__(self, terms: Terms, scheme: Scheme, interpolant: Interpolant | None) -> None:
        self._terms, self._scheme, self._interpolant = terms, scheme, interpolant
        self.varies = scheme.test in ("minimal-residual", "inverse")
        self.trial = terms.basis()
        self.dual = self.trial if scheme.kind == "single" else terms.basis()
        self.given_test: Basis | None = None
        self._members: list[Mapped] = []
        self._is_primal: list[bool] = []  # of each vector, in the order of their arrival
        self._places: list[int] = []  # and its column in its basis
        is_saddle = scheme.method == "saddle-point"
        trial = "combined" if is_saddle and scheme.kind == "single" else "primal"
        dual = "combined" if is_saddle else "primal" if scheme.kind == "single" else "dual"
        self.roles: dict[Role, str] = {"primal": trial, "dual": dual}

    @property
    def sizes(self) -> dict[str, int]:
        primal = sum(self._is_primal)
        sizes = {"primal": primal, "dual": len(self._is_primal) - primal}
        if self._scheme.method == "saddle-point":
            sizes["combined"] = len(self.dual) + (primal if self.varies else 0)
        return sizes

    def room(self, limit: int, *, primal: bool) -> int:
        """How many more vectors of one kind keep every matrix within `limit`."""
        sizes = self.sizes
        return limit - max(sizes.get("combined", 0), sizes["primal" if primal else "dual"])

    def add(self, vectors: Array, *, primal: bool, limit: int | None = None) -> int:
        """Extend the primal or the dual space by up to `limit` directions."""
        basis = self.trial if primal else self.dual
        if self._terms.system.has_real_spaces:
            count = basis.extend_by_real_parts(vectors, limit)
        else:
            count = basis.extend(vectors, limit)
        self._places += range(len(basis) - count, len(basis))
        if primal and count and (self._scheme.kind, self._scheme.test) == ("saddle", "galerkin"):
            self.dual.extend(self.trial.array[:, -count:])
        self._is_primal += [primal] * count
        return count

    def replay(self, other: Spaces) -> None:
        """Give these vectors to other spaces of the same scheme, in the order of their arrival."""
        for primal, index in zip(self._is_primal, self._places, strict=True):
            other.add((self.trial if primal else self.dual).array[:, [index]], primal=primal)

    def set_test(self, vectors: Array) -> int:
        """Take the user's own W, and return its dimension."""
        self.given_test = self._terms.basis()
        self.given_test.extend(vectors)
        if self._scheme.kind == "saddle":
            self.dual.extend(self.given_test.array)
        return len(self.given_test)

    def test_members(self) -> list[Columns]:
        """The W_i of the test space W = Σ conj(w_i) W_i, up to date."""
        if not self.varies:
            return [self.trial if self.given_test is None else self.given_test]
        maps = self._member_maps()
        self._members += [Mapped(self.trial, apply) for apply in maps[len(self._members) :]]
        for member in self._members:
            member.update()
        return list(self._members)

    def dual_members(self) -> list[tuple[Columns, Array]]:
        """The members of Y, each with the places of its columns among those of Y."""
        if not (self.varies and self._scheme.kind == "saddle"):
            return [(self.dual, np.arange(len(self.dual)))]
        is_primal = np.array(self._is_primal, bool)
        members = [(member, np.flatnonzero(is_primal)) for member in self.test_members()]
        return [*members, (self.dual, np.flatnonzero(~is_primal))]

    def _member_maps(self) -> list[Callable[[Array], Array]]:
        system = self._terms.system
        if self._interpolant is None or self._scheme.test != "inverse":
            pairs = [(system.riesz.solve, term) for term in self._terms.operator]
        else:
            solves = [partial(factor.solve, adjoint=True) for factor in self._interpolant.members]
            pairs = [(solve, system.inner_product) for solve in solves]
        return [partial(lambda solve, M, block: solve(M @ block), *pair) for pair in pairs]
