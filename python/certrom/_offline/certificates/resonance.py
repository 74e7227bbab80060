"""The residual bound across resonances, where a few modes stand in for a stability constant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from certrom._model.data import Cell
from certrom._model.layout import CertificateInfo, Tensor
from certrom._offline.certificates.directions import Directions
from certrom._offline.certificates.residual import ResidualCertificate
from certrom._offline.certificates.stored import Sums, Weights
from certrom._offline.numerics.basis import PerColumn, adjoint
from certrom._offline.numerics.factors import Factors
from certrom._offline.numerics.ranges import fixed_coordinates
from certrom._offline.projection.tensors import Projection
from certrom._offline.stability.resonance import Resonances, Split
from certrom._problem.accurate import dots
from certrom._typing import Array

#: A mode gets a dual vector where δ takes more than this share of what is left of the stiffness.
_WORTH_A_DUAL = 0.5
#: Further mixes of the modes get one from this share on, which saves a fifth of the factorisations.
_WORTH_ANOTHER, _MOST_DUALS = 0.02, 4
#: Within this share of the square of an undamped frequency, a point is let off.
_STRIP = 2e-4
#: A mode with less damping is undamped, and an operator with less stability is singular.
_NEGLIGIBLE = 1e-8
_MIXES = 4
_ENTRIES_AT_ONCE = 2**20


class ResonanceCertificate(ResidualCertificate):
    """Treats the modes as more outputs, whose dual residuals need only one digit."""

    has_blind_spots, own_width = True, _MIXES

    def __init__(
        self, projection: Projection, directions: Directions, *, resonances: Resonances
    ) -> None:
        super().__init__(
            projection, directions, is_definite=False, alpha=None, preconditioner=None, seed=0
        )
        self._resonances, dtype = resonances, projection.terms.dtype
        self._functionals = U = resonances.modes.functionals.astype(dtype)
        self._modes, floors = fixed_coordinates(projection.dual_range, [U])
        self._floor = float(np.linalg.norm(floors))
        self._loads = PerColumn(projection.spaces.trial, lambda block: dots(block, U).T)

    def part(self) -> tuple[CertificateInfo, dict[str, Array]]:
        description, tensors = super().part()
        found, dtype = self._resonances, self._projection.terms.system.dtype
        tensors |= self._projection.range_tensors(with_gram=True)
        image, phase = tensors[Tensor.DUAL_RANGE], complex(found.split.phase)
        description |= {
            "kind": "resonance",
            "phase": [phase.real, phase.imag],
            "tau": found.modes.tau,
            "spill": found.spill,
            "floor": self._floor,
        }
        return description, tensors | {
            Tensor.MODES_PIECES: found.pieces,
            Tensor.MODES_TARGETS: self._modes.astype(dtype),
            Tensor.MODES_LOAD: self._loads().T[None].astype(dtype),
            Tensor.MODES_COUPLING: adjoint(image[:, : self._modes.shape[1]]) @ self._modes,
            Tensor.MODES_SIZES: np.linalg.norm(image, axis=1)[:, :, None],
        }

    def own_functionals(self, cell: Cell, at: Weights) -> Array | None:
        sums, (kappa, nu) = Sums(cell), _split_of(cell).ratios(at.operator)
        with np.errstate(all="ignore"):
            residuals = (sums(Tensor.DUAL_RANGE, at.operator.conj()) @ _duals(sums, at))[0]
            residuals[: self._modes.shape[1]] -= self._modes[0]
            leak = np.linalg.norm(residuals) ** 2
            (room,) = kappa / (kappa + nu) - self._resonances.modes.tau
        if not np.isfinite(leak):
            return np.asarray(self._functionals.sum(axis=1, keepdims=True))
        if leak <= _WORTH_A_DUAL * room:
            return None
        _, values, mixes = np.linalg.svd(residuals, full_matrices=False)
        count = np.clip(np.sum(values**2 > _WORTH_ANOTHER * room), 1, _MOST_DUALS)
        return np.asarray(self._functionals @ adjoint(mixes[:count][::-1]))

    @staticmethod
    def own_duals(sums: Sums, at: Weights, rng: np.random.Generator) -> Array:
        shape = len(at.operator), sums.tensors[Tensor.MODES_LOAD].shape[2], _MIXES
        return _duals(sums, at, rng.standard_normal(shape) / np.sqrt(_MIXES))

    @staticmethod
    def lets_off(cell: Cell, at: Weights, has_laws: bool) -> Array:
        """A thin strip around each undamped resonance, and the draws that have too few modes."""
        split, terms = _split_of(cell), cell.tensors[Tensor.PRIMAL_MATRIX]
        real, imag = np.split(split.soft, 2)
        theta: Array = split.phase * at.operator
        mass = np.tensordot(real + 1j * imag, terms, 1)
        mass = (mass + adjoint(mass)) / 2
        if not np.iscomplexobj(terms):
            mass, theta = mass.real, theta.real
        (kappa, nu), step = split.ratios(at.operator), 1 + _ENTRIES_AT_ONCE // (1 + mass.size)
        is_pole = np.zeros(len(theta), bool)
        for start in range(0, len(theta) if mass.size else 0, step):
            some = slice(start, start + step)
            energy, inertia = _nearest_mode(np.tensordot(theta[some], terms, 1), mass)
            least, inertia = _NEGLIGIBLE * kappa[some], nu[some] * inertia.real
            is_far = abs(energy.real) > np.maximum(_STRIP * inertia, least)
            is_damped = abs(energy.imag) > np.maximum(_NEGLIGIBLE * inertia, least)
            is_pole[some] = ~(is_far | is_damped)
        is_pole &= (kappa > 0) & np.isfinite(theta).all(axis=1)
        return np.asarray(is_pole | (has_laws & ~(nu <= kappa)))


def _nearest_mode(matrices: Array, mass: Array) -> Iterator[Array]:
    """vᴴAv and vᴴMv for the unit v that is nearest to its resonance; NaN if A is singular."""
    v, factors = np.ones((len(matrices), len(mass), 1)), Factors(matrices.copy())
    for _ in range(3):
        v = factors.solve(mass @ v)
        v = v / np.linalg.norm(v, axis=1, keepdims=True)
    return (np.sum(v.conj() * (A @ v), axis=(1, 2)) for A in (matrices, mass))


def _split_of(cell: Cell) -> Split:
    stiff, soft = cell.tensors[Tensor.MODES_PIECES].T[:2]
    return Split(complex(*cell.description["certificate"]["phase"]), stiff, soft)


def _duals(sums: Sums, at: Weights, mixes: Array | None = None) -> Array:
    """(N, k, j): Galerkin's dual solutions for the modes, or for some mixes of them."""
    loads = sums(Tensor.MODES_LOAD, np.ones((len(at.operator), 1)))
    factors = Factors(sums(Tensor.PRIMAL_MATRIX, at.operator))
    return factors.solve(loads if mixes is None else loads @ mixes, is_adjoint=True)
