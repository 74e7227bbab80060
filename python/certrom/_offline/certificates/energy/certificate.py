"""The two-sided energy bound, for real terms whose symmetric parts are semidefinite."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from certrom._core import OBLIQUE_SHARE
from certrom._model.choices import Role
from certrom._model.data import Cell
from certrom._model.layout import CertificateInfo, Tensor
from certrom._offline.certificates.base import Certificate, Loss, Mixes, Scales
from certrom._offline.certificates.directions import (
    Directions,
    LeadingDirections,
    direction_limit,
    squarings,
)
from certrom._offline.certificates.energy.fluxes import Fluxes, PaddedGrams
from certrom._offline.certificates.energy.lean import (
    INFLATION,
    can_lean,
    direction_count,
    leaned,
    paired_energies,
    size_for,
    with_all_outputs,
)
from certrom._offline.certificates.energy.loss import EnergyLoss
from certrom._offline.certificates.energy.pieces import EnergyUnavailable
from certrom._offline.certificates.energy.restriction import cover_restriction
from certrom._offline.certificates.energy.systems import solved, summed, term_weights
from certrom._offline.certificates.stored import Sums, Weighing, Weights
from certrom._offline.numerics.basis import PerColumn, images, stacked, weighted_norms
from certrom._offline.numerics.ranges import paired
from certrom._offline.projection.subspaces import without_whole
from certrom._offline.projection.tensors import Projection
from certrom._problem.accurate import dots
from certrom._problem.matrices import is_hermitian
from certrom._problem.system import System
from certrom._typing import Array, Reals

#: With more coefficients in B than this, most of a whole corner would be zeros.
_FEW_COEFFICIENTS = 2
#: A build holds a dozen copies of those tensors, and each point works through them.
_MOST_GIGABYTES = 2
#: Each pair of skew parts has tensors for every term. A residual has them for each pair of terms.
_PAIRS_PER_TERM = 8


def column_coefficients(system: System) -> list[str]:
    """The distinct coefficients of B = [b, Lᵀ]."""
    sums = system.rhs, system.output
    return list(dict.fromkeys(text for terms in sums for text in terms.coefficients.expressions))


def _carried_columns(system: System) -> int:
    """The most columns that the terms of B have in all."""
    loads = len(system.rhs) * system.load_count
    return loads + (0 if system.is_collocated else len(system.output) * direction_limit(system))


def excessive_cost(system: System) -> str | None:
    """Why the residual bound would be far cheaper, as a clause, if that is so."""
    count, terms = system.load_count + direction_limit(system), system.operator.terms
    if len(column_coefficients(system)) * count > max(4 * _carried_columns(system), 256):
        return "its cost would grow with the many load terms times the outputs"
    skews = 0 if system.hermitian else sum(not is_hermitian(term) for term in terms)
    if skews * (skews + 1) > _PAIRS_PER_TERM * len(terms):
        return "its cost would grow with the square of the many terms that are not symmetric"
    return None


def require_room(system: System) -> None:
    """Raise EnergyUnavailable if the bound's fixed tensors alone would be huge."""
    gigabytes = 8e-9 * len(system.operator) * _carried_columns(system) ** 2
    if gigabytes > _MOST_GIGABYTES:
        raise EnergyUnavailable(f"its tensors would take {gigabytes:.3g} GB for so many terms")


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
        shares_factor = self._shares_states and not (scheme.follows_paper or fluxes.skew_parts)
        self._states_name = Tensor.PRIMAL_MATRIX if shares_factor else Tensor.ENERGY_STATES
        self._state_matrix = terms.matrix(self._states, self._states)
        self._low, self._up = (PaddedGrams(fluxes, system) for _ in range(2))
        # The columns of `_up` that are free, and those that carry N t for each skew part N.
        self._families: list[int] = []
        self._carriers: list[list[int]] = [[] for _ in fluxes.skew_parts]

        # Every column of every term of B, and the term and the column of B that it belongs to.
        self.columns = names = column_coefficients(system)
        m, count = system.load_count, 0 if system.is_collocated else directions.count
        columns = np.hstack([terms.loads, *(directions.functionals() if count else ())])
        homes = [
            (names.index(text), place)
            for part, places in ((system.rhs, range(m)), (system.output, range(m, m + count)))
            for text in part.coefficients.expressions
            for place in places
        ]
        self._mix = np.zeros((len(names), len(homes), m + count))
        for column, (term, place) in enumerate(homes):
            self._mix[term, column, place] = 1
        self._state_columns = PerColumn(self._states, lambda block: dots(columns, block))
        self._carry(columns)
        self._fixed, output_errors = dict(directions.tensors), system.uncertainty.output
        self._dropped: PerColumn | None = None
        if isinstance(directions, LeadingDirections):
            self._leave_out(directions)
            output_errors = np.zeros((len(system.output), count))
        self._fixed |= self._corner(output_errors)
        if len(system.offset):
            self._fixed[Tensor.ROUNDING_OFFSET] = terms.offset_rounding()

    def _carry(self, loads: Reals) -> range:
        """Add families that carry some columns, and return their places."""
        first = len(self._up.columns)
        self._up.carry(loads)
        return range(first, len(self._up.columns))

    def _leave_out(self, directions: LeadingDirections) -> None:
        """Bound what very many outputs read past their leading directions, without any flux.

        A functional f errs by at most its dual norm times √D_bb, which is twice the radius. An
        uncertain L also reads the state itself, whose padding is part of the radius.
        """
        fluxes, sums = self._fluxes, self._fixed[Tensor.NORM_ROW_SUMS]
        del self._fixed[Tensor.DIRECTIONS_LENGTHS]
        norms = self._fixed.pop(Tensor.DIRECTIONS_DROPPED)[..., 0].copy()
        unknown = fluxes.price_root * self._system.uncertainty.output
        norms[:, :-1] += unknown
        oblique = directions.errors[:, 0] + weighted_norms(sums, unknown.T)
        norms[:, -1] = np.hypot(norms[:, -1], oblique / np.sqrt(OBLIQUE_SHARE))
        reference = (fluxes.signs * fluxes.reference)[fluxes.has_flux]
        self._fixed[Tensor.REST_ENERGIES] = paired_energies(reference, 2 * norms[None])
        self._dropped = PerColumn(self._states, directions.dropped_from)

    def _corner(self, output_errors: Reals) -> dict[str, Array]:
        """The energies of the families that carry B, with a term for each pair of coefficients."""
        energies = self._up.total.copy()
        diagonal = np.einsum("qii->qi", energies)
        diagonal += self._fluxes.uncertain_energies(diagonal, output_errors)
        energies = self._of_fluxes(energies)
        system, width = self._system, self._mix.shape[2]
        if len(self._mix) <= _FEW_COEFFICIENTS or system.is_collocated:
            corner = self._mix.swapaxes(1, 2)[:, None] @ energies[:, None, None] @ self._mix
            return {Tensor.ENERGY_CORNER: corner.reshape(-1, width, width)}
        m, (outputs, count) = system.load_count, output_errors.shape
        loads = len(system.rhs) * m
        by_load = energies[:, :, np.arange(loads).reshape(-1, m).T.ravel()]
        pairs = energies[:, loads:, loads:].reshape(-1, count, outputs, count).swapaxes(1, 2)
        return {
            Tensor.ENERGY_CORNER_LOADS: by_load[:, :loads].reshape(-1, m, loads),
            Tensor.ENERGY_CORNER_CROSS: by_load[:, loads:].reshape(-1, count, loads),
            Tensor.ENERGY_CORNER_OUTPUTS: pairs.reshape(-1, count, count),
        }

    @property
    def sizes(self) -> dict[str, int]:
        own = {} if self._shares_states else {"states": len(self._states)}
        return own | {"families": len(self._families)}

    def add(self, vectors: Reals, point: Reals | None, limit: int | None) -> int:
        """Take snapshots at a point, or vectors of unknown origin, within a size limit.

        A vector of unknown origin gets a family for each term, which is then right for any point.
        """
        before, operator = sum(self.sizes.values()), self._system.operator
        if not self._shares_states:
            self._states.extend(vectors, None if limit is None else limit - len(self._states))
        # The families of all the terms are dependent, so the last is left out.
        each_term = np.eye(len(operator))[self._fluxes.has_flux][:-1]
        for theta in each_term if point is None else operator.weights(point[None]):
            for w in self._fluxes.of_states(vectors, theta).T:
                if limit is not None and len(self._families) >= limit:
                    break
                family = self._fluxes.new_family(w[:, None], self._known_families())
                if family is not None:
                    self._families.append(len(self._up.columns))
                    self._up.append(family)
        return sum(self.sizes.values()) - before

    def _known_families(self) -> Reals:
        columns = self._up.columns.array
        # A slice saves a copy.
        return columns[:, self._families if self._carriers else slice(self._mix.shape[1], None)]

    def _of_fluxes(self, grams: Reals) -> Reals:
        fluxes = self._fluxes
        return np.asarray((fluxes.signs[:, None, None] * grams)[fluxes.has_flux])

    def part(self) -> tuple[CertificateInfo, dict[str, Array]]:
        fluxes, families = self._fluxes, self._families
        new = self._states.array[:, len(self._low.columns) :]
        self._low.append(new[fluxes.index])
        carried = self._carry(images(list(fluxes.skew_parts.values()), new))
        for index, places in enumerate(self._carriers):
            places += carried[index :: len(self._carriers)]
        up = self._of_fluxes(self._up.total)
        with_columns = up[:, None, :, : self._mix.shape[1]] @ self._mix
        tensors = self._fixed | {
            self._states_name: fluxes.signs[:, None, None] * self._low.total,
            Tensor.ENERGY_STATE_COLUMNS: self._state_columns().T @ self._mix,
            Tensor.ENERGY_STATE_NOISE: np.sqrt(self._low.noise)[None],
            Tensor.ENERGY_FAMILIES: up[:, families][:, :, families],
            Tensor.ENERGY_FAMILY_COLUMNS: stacked(with_columns[:, :, families]),
            Tensor.ENERGY_REFERENCE: fluxes.signs * fluxes.reference,
            Tensor.ENERGY_PADDING: fluxes.signs * fluxes.padding,
        }
        if self._dropped is not None:
            tensors[Tensor.REST_STATES] = self._dropped()
        count = self._directions.count
        description: CertificateInfo = {"kind": "energy", "squarings": squarings(count, INFLATION)}
        if self._system.is_collocated:
            description["collocated"] = True
        if fluxes.skew_parts:
            description["skew"] = list(fluxes.skew_parts)
            tensors |= self._skew_tensors(up, with_columns)
        return description, tensors

    def _skew_tensors(self, up: Reals, with_columns: Reals) -> dict[str, Array]:
        carriers = np.array(self._carriers, int).reshape(len(self._carriers), len(self._states))
        rows = up[:, carriers]
        pairs = np.array([paired(each[..., carriers].swapaxes(1, 2)) for each in rows])
        tensors: dict[str, Array] = {
            # Its terms meet the magnitudes of the coefficients, as a skew term's has no sign.
            Tensor.ENERGY_STATES: self._low.total,
            # Rounding acts on the product of two states, which adds as much again.
            Tensor.ENERGY_STATE_NOISE: 2 * np.sqrt(self._low.noise)[None],
            Tensor.ENERGY_CARRIERS: stacked(pairs),
            Tensor.ENERGY_CARRIER_COLUMNS: stacked(with_columns[:, :, carriers].swapaxes(1, 2)),
            Tensor.ENERGY_CARRIER_FAMILIES: stacked(rows[..., self._families].swapaxes(2, 3)),
        }
        if not self._shares_states:
            tensors[Tensor.ENERGY_STATE_MATRIX] = self._state_matrix()
        return tensors

    @staticmethod
    def metrics(sums: Sums, at: Weights) -> Iterator[tuple[Role, Array]]:
        weights = term_weights(sums.cell, at)
        yield "families", summed(weights, sums.tensors, Tensor.ENERGY_FAMILIES)
        if Tensor.ENERGY_STATES in sums.tensors:
            yield "states", summed(weights, sums.tensors, Tensor.ENERGY_STATES)
        if not sums.projection["hermitian"]:
            return
        if Tensor.DUAL_MATRIX in sums.tensors:
            yield "dual", sums(Tensor.DUAL_MATRIX, at.operator)
        if sums.projection["test"] == "fixed":
            yield "primal", sums(Tensor.PRIMAL_MATRIX, at.operator)

    @staticmethod
    def solutions(sums: Sums, at: Weights, mixes: Mixes) -> Iterator[tuple[Role, Array]]:
        found = solved(sums.cell, term_weights(sums.cell, at), mixes)
        yield from (("states", found.states), ("families", found.families))

    @staticmethod
    def directions(cell: Cell) -> Array | None:
        if Tensor.DIRECTIONS_SPREAD not in cell.tensors:
            return None
        spread = cell.tensors[Tensor.DIRECTIONS_SPREAD][0]
        if Tensor.NORM_FACTOR not in cell.tensors:
            return np.asarray(cell.tensors[Tensor.NORM_ROW_SUMS][:, None] * spread)
        factor = cell.tensors[Tensor.NORM_FACTOR][0]
        return np.asarray(factor @ (factor.T @ spread))

    @staticmethod
    def unreachable(cell: Cell, at: Weights) -> float:
        if Tensor.REST_ENERGIES not in cell.tensors:
            return 0.0
        energies = summed(term_weights(cell, at), cell.tensors, Tensor.REST_ENERGIES)
        return float(np.sqrt(abs(energies[0, -1, 0])))

    @staticmethod
    def with_few_directions(cell: Cell, weighing: Weighing, points: Reals) -> Cell:
        if Tensor.DIRECTIONS_SPREAD in cell.tensors or not can_lean(cell):
            return cell
        count = direction_count(cell, cell.tensors[Tensor.ENERGY_STATE_COLUMNS].shape[1])
        return cell if count is None else leaned(cell, weighing, points, count)

    @staticmethod
    def variants(cell: Cell, weighing: Weighing, points: Reals, size: int) -> Iterator[Cell]:
        if (whole := with_all_outputs(cell)) is None or not can_lean(whole):
            return
        while (count := direction_count(whole, size)) is not None:
            yield without_whole(leaned(whole, weighing, points, count))
            size = size_for(2 * count)
        yield leaned(whole, weighing, points, None)

    @staticmethod
    def loss(cell: Cell, weighing: Weighing) -> Callable[[Reals, Scales], Loss] | None:
        is_tunable = "states" not in cell.sizes and cell.sizes["families"] > 0
        return partial(EnergyLoss, cell, weighing) if is_tunable else None

    cover_restriction = staticmethod(cover_restriction)
