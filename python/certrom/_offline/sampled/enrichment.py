"""The growing model of a sampled build: Galerkin's, on one space for states and duals."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from certrom._model.data import Cell, ModelData
from certrom._model.layout import ProjectionInfo, Tensor
from certrom._offline.build.enrichment import Enricher, Setup
from certrom._offline.certificates.directions import Directions
from certrom._offline.certificates.sampled import SampledCertificate
from certrom._offline.greedy.evaluator import Evaluator
from certrom._offline.greedy.training import Training
from certrom._offline.numerics.basis import DROP, adjoint
from certrom._offline.numerics.terms import Terms
from certrom._offline.options import Options
from certrom._offline.plan import Plan
from certrom._offline.projection.scheme import JOINT_GALERKIN
from certrom._offline.reductor import Reductor
from certrom._offline.sampled.calibration import RESIDUAL_PART, Shaping, measured, weighted
from certrom._offline.snapshots.source import Snapshot
from certrom._problem.system import System
from certrom._typing import Array, Reals, Sparse

_TYPICAL_CORNERS = 16
#: The duals of more outputs than this would cost more room than they save.
_MOST_DUALS = 32
#: An output whose bound is this near to the worst gets a dual too.
_NEARLY_WORST = 0.7


def sampled_plan(system: System, options: Options, sketch: Array) -> Plan:
    terms, certificate = Terms(system), partial(SampledCertificate, sketch=sketch)
    return Plan(
        terms=terms,
        options=options,
        scheme=JOINT_GALERKIN,
        directions=Directions(terms),
        certificate=certificate,
        steering=certificate,
        estimator="sampled",
        guarantee="sampled",
        explanation="",
        stability=None,
        interpolant=None,
        is_coercive=False,
        is_lean=False,
        is_probed=False,
        is_uncertified_by_choice=True,
        guessed_alpha=None,
        drop=DROP,
        least_stability=0.0 if system.space.has_laws else None,  # lets off undefined draws
        seed=0,
    )


class SampledEnricher(Enricher):
    """Adds a state, and the duals of the worst outputs.

    Attributes:
        weights: Those of the latest bound.
        shaping: Sets them, once true outputs are known.
        is_hermitian_definite: The latest reduced matrices were so, at some corners.
    """

    def __init__(self, reductor: Reductor, setup: Setup, training: Training) -> None:
        super().__init__(reductor, setup, training)
        system, self.snapshots = self.plan.system, None
        corners = system.space.corners(_TYPICAL_CORNERS, np.random.default_rng(0))
        self._typical = system.operator.weights(np.vstack([system.reference, corners]))
        diagonals = [abs(term.diagonal()) for term in system.operator.terms]
        self._is_multiplier = (sum(diagonals, np.zeros(system.size)) == 0)[:, None]
        self.weights: Reals = RESIDUAL_PART
        self.shaping: Shaping | None = None
        self.is_hermitian_definite = False

    def data(self) -> ModelData:
        """With the cheapest factorisation that seems safe. The core checks it at each point."""
        data, system = super().data(), self.plan.system
        (cell,), is_definite, is_real = data.cells, False, system.dtype.kind != "c"
        matrices = np.tensordot(self._typical, cell.tensors[Tensor.PRIMAL_MATRIX], 1)
        with suppress(np.linalg.LinAlgError):
            is_definite = bool(np.isfinite(np.linalg.cholesky(matrices + adjoint(matrices))).all())
        self.is_hermitian_definite = is_definite and system.hermitian
        projection: ProjectionInfo = {
            **cell.description["projection"],
            "hermitian": self.is_hermitian_definite,
            "coercive": is_definite and is_real,
            "symmetric": system.hermitian and is_real,
        }
        cell = Cell(cell.description | {"projection": projection}, cell.tensors)
        data = replace(data, cells=(cell,))
        if self.shaping is not None:
            self.weights = self.shaping(data)
        return weighted(data, self.weights)

    def _enrich(self, snapshot: Snapshot, step: int, max_size: int) -> list[bool]:
        if self._is_multiplier.any() and not self._is_multiplier.all():
            A = self.plan.system.operator.at(snapshot.point)
            primal, dual = self._split(snapshot.primal, A), self._split(snapshot.dual, A.conj().T)
            snapshot = snapshot._replace(primal=primal, dual=dual)
        return super()._enrich(snapshot, step, max_size)

    def _split(self, vectors: Array, A: Sparse) -> Array:
        """Their fields, the fields that their multipliers push on, and those multipliers.

        Without the second, the reduced constraints would be singular along curves of the ranges.
        """
        multipliers, is_field = self._is_multiplier * vectors, ~self._is_multiplier
        pushed = self.plan.system.riesz.solve(is_field * (A @ multipliers))
        return np.hstack([is_field * vectors, is_field * pushed, multipliers])

    def _combinations(self, evaluator: Evaluator, point: Reals) -> Array | None:
        system, count = self.plan.system, self.plan.system.output_count
        if self._setup.enrichment == "full":
            return None
        if self._shares_columns or count > _MOST_DUALS:
            return np.zeros((count, 0))
        values, bounds = measured(evaluator.data, self.weights * RESIDUAL_PART, point[None])
        if not evaluator.tolerance.per_output:
            bounds *= np.sqrt(self.plan.directions.tensors[Tensor.NORM_ROW_SUMS])[:, None]
        with np.errstate(all="ignore"):
            urgency = np.nan_to_num(bounds / evaluator.allowed(values))[0].max(axis=1)
        worst = np.argsort(-urgency, kind="stable")[: system.load_count]
        return np.eye(count)[:, worst[urgency[worst] >= _NEARLY_WORST * urgency.max()]]
