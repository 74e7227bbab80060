"""An energy bound made cheaper for some points, from its tensors alone.

The families that carry B move by the combination of the free families W that suits those points on
average. Any such move leaves them carrying B. Then only the output directions L' whose fluxes have
the most energy get solves, and L = P L' + rest.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from certrom._model.data import Cell
from certrom._model.layout import WHOLE, Tensor
from certrom._offline.certificates.directions import squarings
from certrom._offline.certificates.energy.systems import (
    column_ranges,
    is_skew,
    own_pairs,
    state_matrix_of,
    summed,
    term_weights,
)
from certrom._offline.certificates.stored import Weighing, Weights
from certrom._offline.numerics.basis import stacked
from certrom._offline.numerics.factors import Factors
from certrom._offline.numerics.terms import GAMMA
from certrom._typing import Array, Reals

#: The core may overstate the dual factor by this much, to save work.
INFLATION = 1.2
_FEWEST_DIRECTIONS = 8
#: With a direction for so many states, their solves cost a third as much as the factorisations.
_STATES_PER_DIRECTION = 8
#: The rest has costs of its own, so it must stand for a good part of the outputs.
_LEAST_SAVING = 1.5
FEWEST_OUTPUTS = _LEAST_SAVING * _FEWEST_DIRECTIONS
#: P and L' are at right angles to the rest only within the rounding of solves with F.
_WORST_CONDITION = 1e4
#: Keeps a move from leaning on nearly dependent families, whose rounding would then show.
_DAMPING = 1e-10
#: The most columns of B, each counted once a coefficient, as their Gram matrix is formed whole.
_MOST_COLUMNS = 640

_SPLIT_CORNER = Tensor.ENERGY_CORNER_LOADS, Tensor.ENERGY_CORNER_CROSS, Tensor.ENERGY_CORNER_OUTPUTS
_ON_COLUMNS = (
    Tensor.ENERGY_STATE_COLUMNS,
    Tensor.ENERGY_FAMILY_COLUMNS,
    Tensor.ENERGY_CARRIER_COLUMNS,
    Tensor.ENERGY_CORNER,
    *_SPLIT_CORNER,
)


def direction_count(cell: Cell, size: int) -> int | None:
    """How many directions should get solves beside that many states; None for all the outputs."""
    count = max(_FEWEST_DIRECTIONS, size // _STATES_PER_DIRECTION)
    is_free = cell.description["certificate"].get("collocated")  # the loads' solves serve
    if is_free or _LEAST_SAVING * count > len(cell.tensors[Tensor.NORM_ROW_SUMS]):
        return None
    factor = _norm_factor(cell)
    scaled = factor / abs(factor).max(axis=1, keepdims=True)
    return count if np.linalg.cond(scaled) <= _WORST_CONDITION else None


def size_for(count: int) -> int:
    """The number of states that is worth so many directions."""
    return _STATES_PER_DIRECTION * count


def with_all_outputs(cell: Cell) -> Cell | None:
    """The cell that solves for every output, unless its tensors are gone."""
    whole = {name[len(WHOLE) :]: t for name, t in cell.tensors.items() if name.startswith(WHOLE)}
    if not whole:
        return None if Tensor.DIRECTIONS_SPREAD in cell.tensors else cell
    gone = (WHOLE, "rest/", Tensor.DIRECTIONS_SPREAD, *_ON_COLUMNS)
    kept = {name: t for name, t in cell.tensors.items() if not name.startswith(gone)}
    return _cell(cell, kept | whole)


def whole_corner(cell: Cell, weighing: Weighing) -> Reals:
    """M_ZZ, with a term for each pair of the coefficients of B."""
    if Tensor.ENERGY_CORNER in cell.tensors:
        return cell.tensors[Tensor.ENERGY_CORNER]
    loads, outputs = weighing.places("load"), weighing.places("output")
    b, c, count = len(loads), len(outputs), cell.tensors[Tensor.ENERGY_CORNER_CROSS].shape[1]
    first, cross, last = (cell.tensors[name] for name in _SPLIT_CORNER)
    m = cell.loads
    corner = np.zeros((len(first) // b, *[loads.shape[1]] * 2, m + count, m + count))
    corner[..., :m, :m] = np.einsum("ja,qjikc->qacik", loads, first.reshape(-1, b, m, m, b) @ loads)
    cross = np.einsum("oa,qoikc->qacik", outputs, cross.reshape(-1, c, count, m, b) @ loads)
    corner[..., m:, :m], corner[..., :m, m:] = cross, cross.transpose(0, 2, 1, 4, 3)
    last = last.reshape(-1, c, c, count, count)
    corner[..., m:, m:] = np.einsum("oa,pc,qopij->qacij", outputs, outputs, last, optimize=True)
    return corner.reshape(-1, m + count, m + count)


def _split_corner(corner: Reals, weighing: Weighing, m: int) -> dict[str, Array]:
    """Invert `whole_corner`."""
    loads, outputs = (_first_places(weighing, group) for group in ("load", "output"))
    blocks = corner.reshape(-1, *[loads.shape[1]] * 2, *corner.shape[1:])
    first = np.einsum("ja,qacik->qjikc", loads, blocks[..., :m, :m]) @ loads.T
    cross = np.einsum("oa,qacik->qoikc", outputs, blocks[..., m:, :m]) @ loads.T
    first, cross = (each.reshape(*each.shape[:3], -1) for each in (first, cross))
    last = np.einsum("oa,pc,qacij->qopij", outputs, outputs, blocks[..., m:, m:], optimize=True)
    return dict(zip(_SPLIT_CORNER, map(stacked, (first, cross, last)), strict=True))


def _first_places(weighing: Weighing, group: str) -> Reals:
    """Terms with one coefficient are stored as their sum, which the first of them stands for."""
    places = weighing.places(group)
    return np.asarray(places * (places.cumsum(axis=0) == 1))


def can_lean(cell: Cell) -> bool:
    """Whether `leaned` would be quick."""
    terms, _, columns = cell.tensors[Tensor.ENERGY_STATE_COLUMNS].shape
    return bool(terms * columns <= _MOST_COLUMNS)


def leaned(cell: Cell, weighing: Weighing, points: Reals, count: int | None) -> Cell:
    """A cell of all the outputs, with its carriers moved and `count` directions, if that is given.

    With a count, it keeps what `with_all_outputs` needs.
    """
    carriers = _Carriers(cell, weighing)
    at = weighing(points)
    importance = _importance(cell, at)
    carriers.move(np.nan_to_num(importance @ abs(1 / at.operator[:, carriers.has_flux])))
    tensors = {name: t for name, t in cell.tensors.items() if name not in _ON_COLUMNS}
    if count is None:
        return _cell(cell, tensors | carriers.tensors(np.eye(carriers.outputs)))

    factor = _norm_factor(cell)
    energy = factor.T @ carriers.mean_output_energy(at, importance) @ factor
    axes = np.linalg.eigh(np.nan_to_num(energy))[1][:, : -count - 1 : -1]
    mixes, spread = factor @ axes, np.linalg.solve(factor.T, axes)
    tensors |= carriers.tensors(mixes)
    tensors |= carriers.rest(np.eye(len(mixes)) - mixes @ spread.T)
    tensors |= {WHOLE + name: cell.tensors[name] for name in _ON_COLUMNS if name in cell.tensors}
    return _cell(cell, tensors | {Tensor.DIRECTIONS_SPREAD: spread[None]})


def _cell(old: Cell, tensors: dict[str, Array]) -> Cell:
    count = tensors[Tensor.ENERGY_STATE_COLUMNS].shape[2] - column_ranges(old)[1].start
    certificate = old.description["certificate"] | {"squarings": squarings(count, INFLATION)}
    return Cell(old.description | {"certificate": certificate}, tensors)


def _norm_factor(cell: Cell) -> Reals:
    identity = np.eye(len(cell.tensors[Tensor.NORM_ROW_SUMS]))
    return np.asarray(cell.tensors.get(Tensor.NORM_FACTOR, identity[None])[0])


def _importance(cell: Cell, at: Weights) -> Reals:
    """One over the squared norm of the outputs, up to a factor, as most tolerances are relative."""
    with np.errstate(all="ignore"):
        weights = term_weights(cell, at)
        columns = summed(weights, cell.tensors, Tensor.ENERGY_STATE_COLUMNS)
        loads, outputs = (columns[..., each] for each in column_ranges(cell))
        x = Factors(summed(weights, cell.tensors, state_matrix_of(cell))).solve(loads)
        sizes = abs(x.swapaxes(1, 2) @ outputs @ _norm_factor(cell)).max(axis=2)
        # Outputs that cross zero must not leave all the weight to one point.
        importance = np.nan_to_num(np.minimum(np.median(sizes, axis=0) / sizes, 10), nan=1.0) ** 2
    return np.asarray(importance.mean(axis=1) + 1e-6)


class _Carriers:
    """The energies of the families that carry B, with one column for each term of each of B's.

    Products of these err by GAMMA times the products of the `_lengths`, which bound the columns
    without any cancellation. A matrix of such errors is below its order times its diagonal.
    """

    def __init__(self, cell: Cell, weighing: Weighing) -> None:
        self._cell, self._weighing, tensors = cell, weighing, cell.tensors
        reference = tensors[Tensor.ENERGY_REFERENCE]
        self.has_flux = reference != 0
        self._signs = np.sign(reference[self.has_flux])[:, None, None]
        fluxes, (terms, _, m) = len(self._signs), tensors[Tensor.ENERGY_STATE_COLUMNS].shape
        self._first = column_ranges(cell)[1].start  # of the outputs' columns
        self._terms, self.outputs = terms, m - self._first
        self._skews = len(cell.description["certificate"].get("skew", []))

        corner = whole_corner(cell, weighing).reshape(fluxes, terms, terms, m, m)
        self._corner = self._signs * corner.swapaxes(2, 3).reshape(fluxes, terms * m, terms * m)
        # The free families, and below them those that carry the states.
        own, cross = tensors[Tensor.ENERGY_FAMILIES], self._joined(Tensor.ENERGY_FAMILY_COLUMNS, 1)
        self._free = own.shape[1]
        if is_skew(cell):
            mixed = tensors[Tensor.ENERGY_CARRIER_FAMILIES].swapaxes(1, 2)
            mixed = mixed.reshape(fluxes, self._skews * mixed.shape[1], self._free)
            own = np.hstack([own, mixed])
            cross = np.hstack([cross, self._joined(Tensor.ENERGY_CARRIER_COLUMNS, self._skews)])
        self._with_free, self._cross = self._signs * own, self._signs * cross
        self._lengths = np.sqrt(abs(self._corner.diagonal(axis1=1, axis2=2)))
        self._share = GAMMA * (terms * m + cross.shape[1])

    def _joined(self, name: Tensor, groups: int) -> Reals:
        _, rows, m = (tensor := self._cell.tensors[name]).shape
        blocks = tensor.reshape(len(self._signs), groups, self._terms, rows, m).swapaxes(2, 3)
        return blocks.reshape(len(self._signs), groups * rows, self._terms * m)

    def _split(self, joined: Reals, groups: int) -> Reals:
        fluxes, rows, m = len(joined), joined.shape[1] // groups, joined.shape[2] // self._terms
        blocks = (self._signs * joined).reshape(fluxes, groups, rows, self._terms, m)
        return stacked(blocks.swapaxes(2, 3))

    def move(self, weights: Reals) -> None:
        """To the least energy under one weight for each term."""
        free, cross = self._with_free[:, : self._free], self._cross[:, : self._free]
        with np.errstate(all="ignore"):
            weights = weights / weights.max()
            mean = np.tensordot(weights, free, 1)
            mean += _DAMPING * np.diag(mean.diagonal())
            steps = Factors(mean[None]).solve(np.tensordot(weights, cross, 1)[None])[0]
        if not np.isfinite(steps).all():
            return
        moved = self._cross - self._with_free @ steps
        self._corner = (
            self._corner - cross.swapaxes(1, 2) @ steps - steps.T @ moved[:, : len(steps)]
        )
        self._lengths = self._lengths + np.sqrt(abs(free.diagonal(axis1=1, axis2=2))) @ abs(steps)
        self._cross = moved

    def mean_output_energy(self, at: Weights, importance: Reals) -> Reals:
        inverse, m = abs(1 / at.operator[:, self.has_flux]), self._first + self.outputs
        weights = np.einsum("n,nq,na,nb->qab", importance, inverse, at.columns, at.columns)
        corner = self._corner.reshape(len(weights), self._terms, m, self._terms, m)
        return np.asarray(np.einsum("qab,qaibj->ij", weights, corner)[self._first :, self._first :])

    def _energies(self, columns: Reals) -> tuple[Reals, Reals]:
        """Those of some combinations, and the diagonal that covers their rounding."""
        energies = columns.T @ self._corner @ columns
        padding = self._share * (self._lengths @ abs(columns)) ** 2
        return (energies + energies.swapaxes(1, 2)) / 2, padding

    def tensors(self, mixes: Reals) -> dict[str, Array]:
        """All that changes if the outputs are these mixes of the old ones."""
        old, terms = self._cell.tensors, self._terms
        one_term = block_diag(np.eye(self._first), mixes)
        columns, m = np.kron(np.eye(terms), one_term), one_term.shape[1]
        corner, padding = self._energies(columns)
        np.einsum("qii->qi", corner)[...] += padding
        corner = (self._signs * corner).reshape(-1, terms, m, terms, m).swapaxes(2, 3)
        cross = self._cross @ columns
        tensors: dict[str, Array] = {
            Tensor.ENERGY_CORNER: corner.reshape(-1, m, m),
            Tensor.ENERGY_STATE_COLUMNS: old[Tensor.ENERGY_STATE_COLUMNS] @ one_term,
            Tensor.ENERGY_FAMILY_COLUMNS: self._split(cross[:, : self._free], 1),
            Tensor.ENERGY_FAMILIES: old[Tensor.ENERGY_FAMILIES].copy(),
        }
        np.einsum("qii->qi", tensors[Tensor.ENERGY_FAMILIES])[...] *= 1 + self._share
        if Tensor.ENERGY_CORNER not in old:
            tensors |= _split_corner(tensors.pop(Tensor.ENERGY_CORNER), self._weighing, self._first)
        if self._skews:
            tensors[Tensor.ENERGY_CARRIER_COLUMNS] = self._split(
                cross[:, self._free :], self._skews
            )
            tensors[Tensor.ENERGY_CARRIERS] = carriers = old[Tensor.ENERGY_CARRIERS].copy()
            for term in own_pairs(len(self._signs), self._skews).ravel():
                np.einsum("ii->i", carriers[term])[...] *= 1 + self._share
        return tensors

    def rest(self, mixes: Reals) -> dict[str, Array]:
        """The tensors of the rest, whose rows are these mixes of the outputs."""
        places = _first_places(self._weighing, "output")
        old, count, fluxes = self._cell.tensors, self.outputs, len(self._signs)
        one_term = np.vstack([np.zeros((self._first, count)), mixes])
        loads = np.add.outer(range(self._first), len(one_term) * np.arange(self._terms)).ravel()
        columns = np.array([np.kron(place[:, None], one_term) for place in places])

        def halved(block: Reals) -> Reals:
            """(fluxes, rows, columns) as (fluxes, terms of L, outputs, rows)."""
            return np.asarray(((self._signs * block)[:, None] @ columns).swapaxes(2, 3) / 2)

        factor, sums = _norm_factor(self._cell), old[Tensor.NORM_ROW_SUMS]
        bounds = np.zeros((fluxes, len(places), count + 1))
        for term, each in enumerate(columns):
            energies, padding = self._energies(each)
            bounds[:, term, :-1] = abs(energies.diagonal(axis1=1, axis2=2)) + padding
            largest = np.linalg.eigvalsh(np.nan_to_num(factor.T @ energies @ factor))[:, -1]
            bounds[:, term, -1] = abs(largest) + padding @ sums
        states = np.tensordot(places, old[Tensor.ENERGY_STATE_COLUMNS], 1) @ one_term
        tensors: dict[str, Array] = {
            Tensor.REST_STATES: states.swapaxes(1, 2) / 2,
            Tensor.REST_LOADS: stacked(halved(self._corner[:, loads])),
            Tensor.REST_FAMILIES: stacked(halved(self._cross[:, : self._free])),
            Tensor.REST_ENERGIES: paired_energies(self._signs[:, 0, 0], np.sqrt(bounds)),
        }
        if self._skews:
            carried = np.split(halved(self._cross[:, self._free :]), self._skews, axis=3)
            tensors[Tensor.REST_CARRIERS] = stacked(np.stack(carried, axis=2))
        return tensors


def paired_energies(weights: Reals, roots: Reals) -> Reals:
    """The terms of Σ_q weights_q (Σ_o |λ_o| roots_qo)² / θ_q, for roots (Q or 1, O, rows)."""
    pairs = weights[:, None, None, None] * roots[:, :, None] * roots[:, None]
    return np.asarray(pairs.reshape(-1, roots.shape[2], 1))
