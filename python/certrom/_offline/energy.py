"""The tensors of the two-sided energy bound."""

from __future__ import annotations

import numpy as np

from certrom._model.data import Json
from certrom._offline.basis import BLOCK, PerColumn
from certrom._offline.directions import Directions, squarings
from certrom._offline.fluxes import Fluxes, PaddedGrams
from certrom._offline.projection import Projection
from certrom._problem.system import System
from certrom._typing import Array, Reals


def column_coefficients(system: System) -> list[str]:
    """The distinct coefficients of B = [b, Lᵀ]."""
    sums = system.rhs, system.output
    return list(dict.fromkeys(text for terms in sums for text in terms.coefficients.expressions))


class EnergyBound:
    """Encloses BᵀA⁻¹B between a Galerkin problem on states and another on families of fluxes."""

    def __init__(self, projection: Projection, directions: Directions, fluxes: Fluxes) -> None:
        terms, recipe, system = projection.terms, projection.recipe, projection.terms.system
        self._directions, self._fluxes, self._system = directions, fluxes, system
        self._shares_states = recipe.kind == "single" and recipe.test == "galerkin"
        self._states = projection.spaces.trial if self._shares_states else terms.basis()
        # Sharing the factor too saves a third of the work, but the padding then shifts the values
        # at the level of the floor, which a named method's must not be.
        self._shares_factor = self._shares_states and not recipe.published
        self._low, self._up = (PaddedGrams(fluxes, system.size) for _ in range(2))

        # Every column of every term of B, and the term and the column of B that it belongs to.
        columns = np.hstack([terms.loads, *directions.functionals()])
        names, count = column_coefficients(system), system.output_count
        homes = [(names.index(text), 0) for text in system.rhs.coefficients.expressions]
        for text in system.output.coefficients.expressions:
            homes += [(names.index(text), 1 + i) for i in range(count)]
        self._mix = np.zeros((len(names), len(homes), 1 + count))
        for column, (term, place) in enumerate(homes):
            self._mix[term, column, place] = 1
        self._state_columns = PerColumn(self._states, lambda block: columns.T @ block)
        for start in range(0, len(homes), BLOCK):
            self._up.append(fluxes.carrying(columns[:, start : start + BLOCK]))
        self._carried = len(homes)
        corner = (
            self._mix.swapaxes(1, 2)[:, None] @ self._signed(self._up)[:, None, None] @ self._mix
        )
        self._corner = corner.reshape(-1, 1 + count, 1 + count)

    @property
    def sizes(self) -> dict[str, int]:
        own = {} if self._shares_states else {"states": len(self._states)}
        return own | {"families": len(self._up.columns) - self._carried}

    def add(self, vectors: Reals, point: Reals | None, limit: int | None) -> int:
        """Take snapshots at a point, or vectors of unknown origin, within a size limit.

        A vector of unknown origin gets a family for each term, which is then right for any point.
        """
        before = sum(self.sizes.values())
        if not self._shares_states:
            self._states.extend(vectors, None if limit is None else limit - len(self._states))
        operator = self._system.operator
        # The families of all the terms are dependent, so the last is left out.
        thetas = np.eye(len(operator))[:-1] if point is None else operator.weights(point[None])
        for theta in thetas:
            for w in self._fluxes.of_states(vectors, theta).T:
                if limit is not None and self.sizes["families"] >= limit:
                    break
                known = self._up.columns.array[:, self._carried :]
                family = self._fluxes.new_family(w[:, None], known)
                if family is not None:
                    self._up.append(family)
        return sum(self.sizes.values()) - before

    def _signed(self, grams: PaddedGrams) -> Array:
        return np.asarray(self._fluxes.signs[:, None, None] * grams.total)

    def part(self) -> tuple[Json, dict[str, Array]]:
        """The certificate's description and tensors, for the spaces as they now are."""
        fluxes, carried = self._fluxes, self._carried
        self._low.append(self._states.array[fluxes.index, len(self._low.columns) :])
        up = self._signed(self._up)
        cross = up[:, None, carried:, :carried] @ self._mix
        tensors = self._directions.tensors | {
            "primal/matrix" if self._shares_factor else "energy/states": self._signed(self._low),
            "energy/state_columns": self._state_columns().T @ self._mix,
            "energy/state_noise": np.sqrt(self._low.noise)[None],
            "energy/families": up[:, carried:, carried:],
            "energy/family_columns": cross.reshape(len(up) * len(self._mix), *cross.shape[2:]),
            "energy/corner": self._corner,
            "energy/reference": fluxes.signs * fluxes.reference,
            "energy/padding": fluxes.signs * fluxes.padding,
        }
        return {"kind": "energy", "squarings": squarings(self._directions.count, 1.2)}, tensors
