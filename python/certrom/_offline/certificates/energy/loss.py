"""The energy bound on subspaces of its states and its families, as a smooth function of them.

With U and V the states and the free fluxes of the subspaces in the large model's coordinates, D is
a quadratic form in the two. Half of its derivatives by them are their `defects`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from certrom._model.data import Cell
from certrom._model.layout import Tensor
from certrom._offline.certificates.base import Scales, Slopes
from certrom._offline.certificates.energy.lean import whole_corner
from certrom._offline.certificates.energy.systems import (
    Solved,
    column_ranges,
    flipped,
    is_skew,
    solve_states,
    solved,
    state_matrix_of,
    summed,
    term_weights,
)
from certrom._offline.certificates.stored import Weighing, products
from certrom._offline.projection.subspaces import space_names
from certrom._typing import Reals

#: The largest eigenvalue of D_LL, or the worst load or output, is smoothed to this norm of all.
_POWER = 8
#: With a skew part, a state costs so many times what a family does.
_PRICE_OF_SKEW_STATE = 2.5
_TINY = float(np.finfo(float).tiny)


class _State(NamedTuple):
    found: Solved
    defects: tuple[Reals, Reals]
    bounds: Reals  # √(D_bb λ(D_LL)), which the bound is nearly a multiple of
    by_gap: Reals  # the derivative of the logarithm of its square by D


class EnergyLoss:
    """A `Loss` for a cell whose projection is Galerkin on the states."""

    def __init__(self, cell: Cell, weighing: Weighing, points: Reals, scales: Scales) -> None:
        tensors, at = dict(cell.tensors), weighing(points)
        self.names = space_names(cell)["states"], "families"
        self._is_skew, self._matrix = is_skew(cell), state_matrix_of(cell)
        self.prices = _PRICE_OF_SKEW_STATE if self._is_skew else 1.0, 1.0
        tensors[Tensor.ENERGY_CORNER] = whole_corner(cell, weighing)
        is_whole = Tensor.DIRECTIONS_SPREAD not in tensors
        self._factor = tensors.get(Tensor.NORM_FACTOR) if is_whole else None
        self._output_scales, self._load_scales = scales[0] if is_whole else None, scales[1]
        self._cell = Cell(cell.description, tensors)
        self._weights = weights = term_weights(self._cell, at)
        self._corner = summed(weights, tensors, Tensor.ENERGY_CORNER)
        self._columns = -flipped(summed(weights, tensors, Tensor.ENERGY_STATE_COLUMNS), cell.loads)
        self._loads = self._columns, summed(weights, tensors, Tensor.ENERGY_FAMILY_COLUMNS)
        # The tensors of the energy of a state, and of a family.
        self._energies: tuple[list[Tensor], ...] = [self._matrix], [Tensor.ENERGY_FAMILIES]
        if self._is_skew:
            carried = summed(weights, tensors, Tensor.ENERGY_CARRIER_COLUMNS)
            self._loads = self._columns + carried, self._loads[1]
            self._energies[0][:] = Tensor.ENERGY_STATES, Tensor.ENERGY_CARRIERS
        self._rest = np.zeros(len(points))
        if Tensor.REST_ENERGIES in tensors:
            self._rest = weights[Tensor.REST_ENERGIES] @ tensors[Tensor.REST_ENERGIES][:, -1, 0]

    def _times(self, name: Tensor, basis: Reals, x: Reals, *, is_turned: bool = False) -> Reals:
        """At each point, a tensor or its transpose times the basis times that point's x."""
        terms = self._cell.tensors[name]
        images = (terms.swapaxes(1, 2) if is_turned else terms) @ basis
        count, size, columns = x.shape
        weights = np.repeat(self._weights[name], columns, axis=0)
        pairs = products(weights, x.swapaxes(1, 2).reshape(-1, size))
        result = pairs @ images.swapaxes(1, 2).reshape(pairs.shape[1], -1)
        return np.asarray(result.reshape(count, columns, -1).swapaxes(1, 2))

    def _operator_times(self, T: Reals, x: Reals, *, is_adjoint: bool) -> Reals:
        """A for the loads' columns and Aᵀ for the others, or the other way round."""
        loads, others = np.dsplit(x, [self._cell.loads])
        first = self._times(self._matrix, T, loads, is_turned=is_adjoint)
        return np.dstack([first, self._times(self._matrix, T, others, is_turned=not is_adjoint)])

    def _state(self, bases: Sequence[Reals]) -> _State:
        (T, W), large = bases, self._cell.tensors
        small: dict[str, Reals] = {
            **large,
            self._matrix: T.T @ large[self._matrix] @ T,
            Tensor.ENERGY_STATE_COLUMNS: T.T @ large[Tensor.ENERGY_STATE_COLUMNS],
            Tensor.ENERGY_FAMILIES: W.T @ large[Tensor.ENERGY_FAMILIES] @ W,
            Tensor.ENERGY_FAMILY_COLUMNS: W.T @ large[Tensor.ENERGY_FAMILY_COLUMNS],
        }
        mixed = Tensor.ENERGY_CARRIER_FAMILIES
        if self._is_skew:
            small[mixed] = W.T @ large[mixed] @ T
        found = solved(Cell(self._cell.description, small), self._weights)
        coefficients = found.states, found.families
        defects = [
            load + sum(self._times(name, basis, x) for name in names)
            for load, names, basis, x in zip(
                self._loads, self._energies, bases, coefficients, strict=True
            )
        ]
        if self._is_skew:
            defects[0] += self._times(mixed, W, found.families, is_turned=True)
            defects[1] += self._times(mixed, T, found.states)
        gap = self._corner + sum(
            x.swapaxes(1, 2) @ (basis.T @ (defect + load))
            for x, basis, defect, load in zip(
                coefficients, bases, defects, self._loads, strict=True
            )
        )
        return _State(found, (defects[0], defects[1]), *self._bounds(gap))

    def _bounds(self, gap: Reals) -> tuple[Reals, Reals]:
        gap = np.nan_to_num(gap + gap.swapaxes(1, 2)) / 2
        loads, outputs = column_ranges(self._cell)
        if self._output_scales is not None:
            vectors = self._output_scales[:, None] * np.eye(self._output_scales.shape[1])
            values = self._output_scales**2 * np.einsum("nii->ni", gap[:, outputs, outputs])
        elif self._factor is None:
            values, vectors = np.linalg.eigh(gap[:, outputs, outputs])
        else:
            values, vectors = np.linalg.eigh(
                self._factor.swapaxes(1, 2) @ gap[:, outputs, outputs] @ self._factor
            )
            vectors = self._factor @ vectors
        squares, by_gap = self._load_scales**2, np.zeros_like(gap)
        primal, by_load = _smooth_maximum(squares * np.einsum("nii->ni", gap)[:, loads])
        dual, by_output = _smooth_maximum(values)
        dual = dual + self._rest
        np.einsum("nii->ni", by_gap)[:, loads] = squares * by_load / primal[:, None]
        slopes = (by_output / dual[:, None])[:, None]
        by_gap[:, outputs, outputs] += vectors * slopes @ vectors.swapaxes(1, 2)
        # Where rounding has swallowed a factor, nothing can be learnt.
        by_gap[np.minimum(primal, dual) <= 2 * _TINY] = 0
        return np.sqrt(primal) * np.sqrt(dual), by_gap

    def bounds(self, bases: Sequence[Reals]) -> Reals:
        return self._state(bases).bounds

    def __call__(self, bases: Sequence[Reals], scales: Reals, power: float) -> Slopes:
        found, defects, bounds, by_gap = self._state(bases)
        ratios = bounds * scales
        shares = (ratios / ratios.max()) ** power
        by_gap = by_gap * (shares / shares.sum())[:, None, None]
        coefficients = found.states, found.families
        weighted = [x @ by_gap for x in coefficients]
        gradients = list(map(_sum_of_outers, defects, weighted))
        if self._is_skew:
            # The Galerkin states do not minimise the gap, so it matters how they move with T.
            T, x = bases[0], found.states
            slopes = T.T @ defects[0] @ by_gap
            adjoints = solve_states(found.factors, slopes, self._cell.loads, is_adjoint=True)
            residuals = self._operator_times(T, x, is_adjoint=False) + self._columns
            gradients[0] -= _sum_of_outers(residuals, adjoints)
            gradients[0] -= _sum_of_outers(self._operator_times(T, adjoints, is_adjoint=True), x)
        uses = list(map(_sum_of_outers, weighted, coefficients))
        metrics = [
            self._mean_energy(names, np.sum(x * each, axis=(1, 2)))
            for names, x, each in zip(self._energies, coefficients, weighted, strict=True)
        ]
        return Slopes(
            np.log(ratios.max()) + np.log(shares.mean()) / power, gradients, uses, metrics
        )

    def _mean_energy(self, names: list[Tensor], uses: Reals) -> Reals:
        weights: Mapping[str, Reals] = {n: uses @ self._weights[n] / uses.sum() for n in names}
        return np.asarray(sum(summed(weights, self._cell.tensors, name) for name in names))


def _smooth_maximum(values: Reals) -> tuple[Reals, Reals]:
    """Nearly the largest of each row, and its derivatives."""
    values = np.maximum(values, _TINY)
    largest = values.max(axis=1, keepdims=True)
    norms = np.linalg.norm(values / largest, _POWER, axis=1, keepdims=True)
    return (norms * largest)[:, 0], (values / largest / norms) ** (_POWER - 1)


def _sum_of_outers(left: Reals, right: Reals) -> Reals:
    """Σ left rightᵀ over the points."""
    return np.asarray(np.tensordot(left, right, ((0, 2), (0, 2))))
