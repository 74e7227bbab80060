"""Extends a transient model where, and at which frequency, its residuals cost most.

For the residual r at a complex shift s, and the real K = A + |s|E, the solution d of K d = r is
nearly what the states lack. With the reduced solution x, the flux (θ(x + d), μ(s x + |s| d)) is the
best there is. Only the leading directions of either, over all the columns, are kept.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from certrom._core import CONTOUR_ANGLE
from certrom._model.coefficients import Coefficients
from certrom._offline.greedy.loop import Extension, Work
from certrom._offline.greedy.tolerance import Tolerance
from certrom._offline.snapshots.source import Request, Snapshot, Source
from certrom._offline.transient.pencil import with_shift
from certrom._offline.transient.reductor import TransientReductor
from certrom._offline.transient.survey import Survey
from certrom._typing import Reals

#: A direction is kept if its energy is at least this share of the largest that its side lacks.
_STATE_SHARE, _FAMILY_SHARE = 0.1, 1e-4
_FAMILIES_PER_STATE = 4
#: States are added only until the bound should be this many times below the tolerance.
_MARGIN = 2
#: The direction of the shifts on the far part of the contour.
_TURN = 1j * np.exp(1j * CONTOUR_ANGLE)
#: After so many steps in a row that leave this share of the bounds, nothing helps.
_PATIENCE, _STALL = 3, 0.98


class TransientEnricher:
    """A transient reductor as the greedy loop sees it."""

    def __init__(self, reductor: TransientReductor, source: Source) -> None:
        self._reductor, self._spaces, self._source = reductor, reductor.spaces, source
        self._system, self._is_mass = reductor.pencil.system, reductor.pencil.is_mass
        self._piece_weights = Coefficients(self._spaces.coefficients, self._system.space.names)
        self._stalls = 0

    @property
    def sizes(self) -> dict[str, int]:
        return self._spaces.sizes

    def evaluator(self, tolerance: Tolerance) -> Survey:
        return Survey(self._reductor.data(), tolerance)

    def is_full(self, max_size: int) -> bool:
        return self.sizes["states"] >= max_size

    def extend(self, points: Reals, current: Survey, step: int, max_size: int) -> Extension:
        errors, _, shifts = current.rows(points)
        snapshots = self._source(list(map(self._request, with_shift(points, shifts))))
        taken, sizes = np.array([snapshot.point[:-1] for snapshot in snapshots]), []
        for snapshot, ratio in zip(snapshots, current(taken).ratios, strict=True):
            self._absorb(snapshot, ratio, max_size)
            sizes.append(self.sizes)
        if np.array_equal(taken, points):  # a checkpoint may serve others
            after = self.evaluator(current.tolerance).rows(points[:1])[0]
            self._stalls = 0 if after.sum() < _STALL * errors[0].sum() else self._stalls + 1
        is_stalled = self._stalls >= _PATIENCE and not self.is_full(max_size)
        work = [Work(True, 0, 0.0)] * len(snapshots)
        return Extension(taken, sizes, work, "none" if is_stalled else "partial", None)

    def _mix(self, point: Reals) -> Reals:
        """(J, columns): the weights of the pieces, with the loads at their ratings."""
        spaces, ratings = self._spaces, self._reductor.ratings
        mix = np.zeros((len(spaces.homes), spaces.sides[-1].stop))
        mix[np.arange(len(mix)), spaces.homes] = np.nan_to_num(self._piece_weights(point[None])[0])
        if len(spaces.sides) > 1:
            mix[:, : len(ratings)] *= ratings / ratings.max()
        return mix

    def _projected(self, theta: Reals) -> tuple[Reals, Reals]:
        """TᵀAT and |s| TᵀET."""
        energies = self._spaces.low.total
        weights = np.nan_to_num(theta) * self._spaces.fluxes.signs
        return (
            np.tensordot(weights * ~self._is_mass, energies, 1),
            np.tensordot(weights * self._is_mass, energies, 1),
        )

    def _request(self, point: Reals) -> Request:
        """For the real and the imaginary parts of x + d."""
        system, spaces, mix = self._system, self._spaces, self._mix(point)
        theta = system.operator.weights(point[None])[0]
        stiffness, mass = self._projected(theta)
        x = _solved(stiffness + _TURN * mass, spaces.state_pieces().T @ mix)
        lag = (1 - _TURN) * x
        loads = system.operator.combine(theta * self._is_mass) @ (
            spaces.states.array @ np.hstack([lag.real, lag.imag])
        )
        loads[:, : mix.shape[1]] += spaces.pieces @ mix
        none = (np.zeros((count, 0)) for count in (system.output_count, system.load_count))
        return Request(point, next(none), loads=next(none), functionals=loads)

    def _absorb(self, snapshot: Snapshot, ratio: float, max_size: int) -> None:
        """Given the bound over the tolerance there. The snapshot may be one from a checkpoint."""
        spaces, fluxes, targets = self._spaces, self._spaces.fluxes, snapshot.dual
        theta = self._system.operator.weights(snapshot.point[None])[0]
        mix = self._mix(snapshot.point)
        mix, states = np.hstack([mix, 0 * mix]), spaces.states.array
        matrix, (stiffness, mass) = self._system.operator.combine(theta), self._projected(theta)
        moments = states.T @ (matrix @ targets)
        misses = targets - states @ _solved(stiffness + mass, moments)
        state_gaps = misses.T @ (matrix @ misses)

        lag = states @ _solved(mass, moments - spaces.state_pieces().T @ mix)
        carriers, families = np.hsplit(spaces.up.columns.array, [len(mix)])
        best = fluxes.of_states(targets, theta) - fluxes.of_states(lag, theta * self._is_mass)
        best -= carriers @ mix
        inverses = fluxes.by_row(1 / abs(theta))[:, None]
        energies = np.tensordot(1 / abs(theta), spaces.up.total, 1)[len(mix) :, len(mix) :]
        best -= families @ _solved(energies, families.T @ (inverses * (fluxes.blocks @ best)))
        flux_gaps = best.T @ (inverses * (fluxes.blocks @ best))

        for side in spaces.sides:
            own = np.arange(mix.shape[1]).reshape(2, -1)[:, side].ravel()
            (lacks, state_mixes), (wants, flux_mixes) = (
                _leading(gaps[np.ix_(own, own)]) for gaps in (state_gaps, flux_gaps)
            )
            largest = max(lacks[0], wants[0])
            left = np.cumsum(lacks[::-1])[::-1]
            is_needed = left >= (lacks.sum() + wants.sum()) / (_MARGIN * max(ratio, 1))
            chosen = state_mixes[:, is_needed & (lacks >= _STATE_SHARE * largest)]
            spaces.add_states(targets[:, own] @ chosen, max_size)
            chosen = flux_mixes[:, wants >= _FAMILY_SHARE * largest]
            spaces.add_families(best[:, own] @ chosen, _FAMILIES_PER_STATE * max_size)


def _solved(matrix: Reals, loads: Reals) -> Reals:
    """By least squares, as a mass may be singular."""
    if not matrix.size:
        return np.zeros(loads.shape, matrix.dtype)
    return np.asarray(scipy.linalg.lstsq(matrix, loads, lapack_driver="gelsy")[0])


def _leading(gram: Reals) -> tuple[Reals, Reals]:
    values, vectors = np.linalg.eigh(np.nan_to_num(gram))
    return values[::-1], vectors[:, ::-1]
