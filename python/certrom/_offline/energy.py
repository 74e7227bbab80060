"""The tensors of the two-sided energy bound."""

from __future__ import annotations

import numpy as np

from certrom._model.data import Json
from certrom._offline.basis import BLOCK, PerColumn
from certrom._offline.directions import MANY_OUTPUTS, Directions, squarings
from certrom._offline.fluxes import EnergyUnavailable, Fluxes, PaddedGrams
from certrom._offline.projection import Projection
from certrom._problem.accurate import dots
from certrom._problem.system import System
from certrom._typing import Array, Reals

#: With more coefficients in B than this, most of a whole corner would be zeros.
_FEW_COEFFICIENTS = 2
#: A build holds a dozen copies of those tensors, and each point works through them.
_MOST_GIGABYTES = 2


def column_coefficients(system: System) -> list[str]:
    """The distinct coefficients of B = [b, Lᵀ]."""
    sums = system.rhs, system.output
    return list(dict.fromkeys(text for terms in sums for text in terms.coefficients.expressions))


def excessive_cost(system: System) -> str | None:
    """Why the residual bound would be far cheaper, as a clause, if that is so."""
    if system.output_count > MANY_OUTPUTS:
        return "its cost would grow with the square of the many outputs"
    columns = len(system.rhs) + len(system.output) * system.output_count
    if len(column_coefficients(system)) * (1 + system.output_count) > max(4 * columns, 256):
        return "its cost would grow with the many load terms times the outputs"
    return None


def require_room(system: System) -> None:
    """Raise EnergyUnavailable if the bound's fixed tensors alone would be huge."""
    columns = len(system.rhs) + len(system.output) * system.output_count
    gigabytes = 8e-9 * len(system.operator) * columns**2
    if gigabytes > _MOST_GIGABYTES:
        raise EnergyUnavailable(f"its tensors would take {gigabytes:.3g} GB for so many outputs")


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
        self._low, self._up = (PaddedGrams(fluxes, system) for _ in range(2))

        # Every column of every term of B, and the term and the column of B that it belongs to.
        columns = np.hstack([terms.loads, *directions.functionals()])
        names, count = column_coefficients(system), system.output_count
        homes = [(names.index(text), 0) for text in system.rhs.coefficients.expressions]
        for text in system.output.coefficients.expressions:
            homes += [(names.index(text), 1 + i) for i in range(count)]
        self._mix = np.zeros((len(names), len(homes), 1 + count))
        for column, (term, place) in enumerate(homes):
            self._mix[term, column, place] = 1
        self._state_columns = PerColumn(self._states, lambda block: dots(columns, block))
        for start in range(0, len(homes), BLOCK):
            self._up.append(fluxes.carrying(columns[:, start : start + BLOCK]))
        self._carried = len(homes)
        self._fixed = self._corner()
        if len(system.offset):
            self._fixed["rounding/offset"] = terms.offset_rounding()

    def _corner(self) -> dict[str, Array]:
        """The energies of the families that carry B, with a term for each pair of coefficients."""
        energies, index = self._up.total.copy(), np.arange(self._carried)
        energies[:, index, index] += self._fluxes.uncertain_energies(energies[:, index, index])
        energies *= self._fluxes.signs[:, None, None]
        loads, outputs, count = (
            len(self._system.rhs),
            len(self._system.output),
            self._system.output_count,
        )
        if len(self._mix) <= _FEW_COEFFICIENTS:
            corner = self._mix.swapaxes(1, 2)[:, None] @ energies[:, None, None] @ self._mix
            return {"energy/corner": corner.reshape(-1, 1 + count, 1 + count)}
        pairs = energies[:, loads:, loads:].reshape(-1, count, outputs, count).swapaxes(1, 2)
        return {
            "energy/corner_loads": energies[:, :loads, :loads].reshape(-1, 1, loads),
            "energy/corner_cross": energies[:, loads:, :loads].reshape(-1, count, loads),
            "energy/corner_outputs": pairs.reshape(-1, count, count),
        }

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
        tensors = (
            self._directions.tensors
            | self._fixed
            | {
                "primal/matrix" if self._shares_factor else "energy/states": self._signed(
                    self._low
                ),
                "energy/state_columns": self._state_columns().T @ self._mix,
                "energy/state_noise": np.sqrt(self._low.noise)[None],
                "energy/families": up[:, carried:, carried:],
                "energy/family_columns": cross.reshape(len(up) * len(self._mix), *cross.shape[2:]),
                "energy/reference": fluxes.signs * fluxes.reference,
                "energy/padding": fluxes.signs * fluxes.padding,
            }
        )
        return {"kind": "energy", "squarings": squarings(self._directions.count, 1.2)}, tensors
