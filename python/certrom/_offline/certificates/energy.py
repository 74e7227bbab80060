"""The two-sided energy bound, for real semidefinite terms with positive coefficients."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from certrom._model.choices import Role
from certrom._model.data import Cell
from certrom._model.layout import CertificateInfo, Tensor
from certrom._offline.certificates.base import Certificate, Sums, Weights
from certrom._offline.certificates.directions import MANY_OUTPUTS, Directions, squarings
from certrom._offline.certificates.fluxes import EnergyUnavailable, Fluxes, PaddedGrams
from certrom._offline.numerics.basis import BLOCK, PerColumn
from certrom._offline.numerics.products import leftover
from certrom._offline.numerics.terms import GAMMA
from certrom._offline.projection.tensors import Projection
from certrom._problem.accurate import dots
from certrom._problem.matrices import EPS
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


class EnergyCertificate(Certificate):
    """Encloses BᵀA⁻¹B between a Galerkin problem on states and another on families of fluxes."""

    roles = ("states", "families")

    def __init__(self, projection: Projection, directions: Directions, *, fluxes: Fluxes) -> None:
        terms, scheme, system = projection.terms, projection.scheme, projection.terms.system
        self._directions, self._fluxes, self._system = directions, fluxes, system
        self._shares_states = scheme.kind == "single" and scheme.test == "galerkin"
        self._states = projection.spaces.trial if self._shares_states else terms.basis()
        # Sharing the factor too saves a third of the work, but the padding then shifts the values
        # at the level of the floor, which a named method's must not be.
        self._shares_factor = self._shares_states and not scheme.follows_paper
        self._low, self._up = (PaddedGrams(fluxes, system) for _ in range(2))

        # Every column of every term of B, and the term and the column of B that it belongs to.
        columns = np.hstack([terms.loads, *directions.functionals()])
        self.columns = names = column_coefficients(system)
        count = system.output_count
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
            self._fixed[Tensor.ROUNDING_OFFSET] = terms.offset_rounding()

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
            return {Tensor.ENERGY_CORNER: corner.reshape(-1, 1 + count, 1 + count)}
        pairs = energies[:, loads:, loads:].reshape(-1, count, outputs, count).swapaxes(1, 2)
        return {
            Tensor.ENERGY_CORNER_LOADS: energies[:, :loads, :loads].reshape(-1, 1, loads),
            Tensor.ENERGY_CORNER_CROSS: energies[:, loads:, :loads].reshape(-1, count, loads),
            Tensor.ENERGY_CORNER_OUTPUTS: pairs.reshape(-1, count, count),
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

    def part(self) -> tuple[CertificateInfo, dict[str, Array]]:
        fluxes, carried = self._fluxes, self._carried
        self._low.append(self._states.array[fluxes.index, len(self._low.columns) :])
        up = self._signed(self._up)
        cross = up[:, None, carried:, :carried] @ self._mix
        tensors = (
            self._directions.tensors
            | self._fixed
            | {
                Tensor.PRIMAL_MATRIX if self._shares_factor else Tensor.ENERGY_STATES: self._signed(
                    self._low
                ),
                Tensor.ENERGY_STATE_COLUMNS: self._state_columns().T @ self._mix,
                Tensor.ENERGY_STATE_NOISE: np.sqrt(self._low.noise)[None],
                Tensor.ENERGY_FAMILIES: up[:, carried:, carried:],
                Tensor.ENERGY_FAMILY_COLUMNS: cross.reshape(
                    len(up) * len(self._mix), *cross.shape[2:]
                ),
                Tensor.ENERGY_REFERENCE: fluxes.signs * fluxes.reference,
                Tensor.ENERGY_PADDING: fluxes.signs * fluxes.padding,
            }
        )
        return {"kind": "energy", "squarings": squarings(self._directions.count, 1.2)}, tensors

    @staticmethod
    def metrics(sums: Sums, theta: Array) -> Iterator[tuple[Role, Array]]:
        yield "families", sums(Tensor.ENERGY_FAMILIES, 1 / theta)
        energies: dict[Role, Tensor] = {"states": Tensor.ENERGY_STATES, "dual": Tensor.DUAL_MATRIX}
        if sums.projection["hermitian"] and sums.projection["test"] == "fixed":
            energies["primal"] = Tensor.PRIMAL_MATRIX
        for role, name in energies.items():
            if name in sums.tensors:
                yield role, sums(name, theta)

    @staticmethod
    def systems(sums: Sums, at: Weights, z: Array) -> Iterator[tuple[Role, Array, Array]]:
        def loads(columns: Array) -> Array:
            return np.concatenate([columns[..., :1], columns[..., 1:] @ z], axis=2)

        inverse = 1 / at.operator
        columns = sums(Tensor.ENERGY_FAMILY_COLUMNS, inverse, at.columns)
        yield "families", sums(Tensor.ENERGY_FAMILIES, inverse), loads(columns)
        if Tensor.ENERGY_STATES in sums.tensors:
            columns = sums(Tensor.ENERGY_STATE_COLUMNS, at.columns)
            yield "states", sums(Tensor.ENERGY_STATES, at.operator), loads(columns)

    @staticmethod
    def cover_restriction(old: Cell, tensors: dict[str, Array]) -> None:
        """Both sides of the energy bound stay valid when their semidefinite matrices grow.

        An error within EPS of each entry of such a matrix is below EPS times its order times its
        diagonal. The rest of the padding covers the online factorisation in the new coordinates.
        """
        signs = np.sign(tensors[Tensor.ENERGY_REFERENCE])[:, None]
        terms, _, columns = tensors[Tensor.ENERGY_STATE_COLUMNS].shape

        def padded(name: str) -> Reals:
            matrix, before = tensors[name], old.tensors[name]
            matrix = np.tril(matrix) + np.tril(matrix, -1).swapaxes(1, 2)
            order, index = matrix.shape[1], np.arange(matrix.shape[1])
            largest = abs(before).max(axis=(1, 2), initial=0)[:, None]
            padding = GAMMA * (order + terms * columns) * abs(matrix[:, index, index])
            padding += order * leftover(before.shape[1]) * largest
            matrix[:, index, index] += signs * padding
            tensors[name] = matrix
            return np.asarray(padding)

        padding = padded(
            Tensor.ENERGY_STATES if Tensor.ENERGY_STATES in tensors else Tensor.PRIMAL_MATRIX
        )
        tensors[Tensor.ENERGY_STATE_NOISE] = np.hypot(
            tensors[Tensor.ENERGY_STATE_NOISE], np.sqrt(padding)
        )
        families = padded(Tensor.ENERGY_FAMILIES).shape[1]
        for name in {
            Tensor.ENERGY_CORNER,
            Tensor.ENERGY_CORNER_OUTPUTS,
            Tensor.ENERGY_CORNER_LOADS,
        } & tensors.keys():
            count, rows, _ = (block := tensors[name].copy()).shape
            # Each is a matrix over pairs of a coefficient and a column, for each term of A.
            coefficients = (
                count // len(signs)
                if name == Tensor.ENERGY_CORNER_LOADS
                else round((count / len(signs)) ** 0.5)
            )
            pairs = block.reshape(len(signs), coefficients, coefficients, rows, rows)
            np.einsum("qaaii->qai", pairs)[...] *= 1 + EPS * (families + 1)
            tensors[name] = block
