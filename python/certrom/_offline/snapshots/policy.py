"""Decides where a snapshot is worth iterations, and where it takes a factorisation.

It goes by counts and never by the clock, so a seed gives one model. The unit of cost is a solve of
one column with the factors at hand.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from certrom._model.choices import Snapshots
from certrom._offline.plan import Plan
from certrom._offline.reductor import Reductor
from certrom._offline.snapshots.krylov import GOOD_ENOUGH, Space
from certrom._offline.snapshots.source import (
    Anchor,
    Attempt,
    LocalSource,
    Request,
    Snapshot,
    right_hand_sides,
)
from certrom._problem.backends.factors import Costs
from certrom._typing import Array, Reals

#: The least share of its correction to the reduced solution that a snapshot is asked to leave.
_FINEST = 1e-3
#: No attempt is made where a factorisation costs fewer iterations than it usually takes.
_USUAL_ITERATIONS = 16
_MOST_ITERATIONS = 100
#: With smaller factors, the time goes to the interpreter, and the counts mean nothing.
_LEAST_ENTRIES = 500_000
#: Assembling, checking and solving, around a factorisation.
_OVERHEAD = 8
#: Failed attempts may waste one factorisation, what the others have saved, and this much a step.
_STIPEND = 0.02
#: After a failure, points are tried that are this many times nearer to their anchor.
_RETREAT, _ADVANCE = 3, 1.1
#: The anchors' factors may fill this, though there is always room for one.
_ANCHOR_BYTES = 2**30
#: A snapshot that leaves this share of the bound at its point was not accurate enough.
_UNHELPFUL = 0.75


class Policy:
    """Shared by the loops of one build. All that it learns comes from their snapshots."""

    def __init__(self, option: Snapshots, local: LocalSource) -> None:
        self._option, self._local = option, local
        self._anchors: list[Anchor] = []
        self._credit = 1.0  # in factorisations
        self._reach = math.inf  # the spread from which an attempt is expected to fail
        self._pause, self._next_pause = 1, 1  # the audit wants the first point factorised
        self._pending: list[tuple[float, int]] = []  # the spread and the budget of each request
        self._room = 0

    def prepare(
        self, reductor: Reductor, requests: Sequence[Request], ratios: Reals
    ) -> list[Request]:
        """The requests of one round, with their attempts, given the bounds over the tolerance."""
        plan = reductor.plan
        self._pending, self._room = [(0.0, 0)] * len(requests), 0
        if plan.interpolates_snapshots:
            kept = tuple(Anchor(tuple(each.point)) for each in requests)
            return [each._replace(kept=kept) for each in requests]
        if self._option == "direct" or plan.own_bound is not None:
            return list(requests)
        base, factor = Anchor(weights=plan.product_weights), plan.product_factor
        self._local.factors[base] = factor
        costs: Costs | None = getattr(factor, "costs", None)
        budgets = [self._budget(plan, costs, each) for each in requests]
        if max(budgets) < _USUAL_ITERATIONS or self._pause > 0:
            return list(requests)

        memory = (costs.memory if costs else 0) * (1 if plan.system.hermitian else 2)
        self._room = int(np.clip(_ANCHOR_BYTES // (memory + 1), 1, 8))
        # The later points of a round may still need the oldest anchor.
        spare = self._anchors[len(requests) == 1 and len(self._anchors) == self._room :]
        kept, prepared = (*spare, Anchor(tuple(requests[0].point))), []
        for index, (request, budget) in enumerate(zip(requests, budgets, strict=True)):
            theta = plan.system.operator.weights(request.point[None])[0]
            spreads = {
                each: _spread(theta, _weights(plan, each)) for each in [base, *self._anchors]
            }
            anchor = min(reversed(spreads), key=spreads.__getitem__)
            is_affordable = self._credit >= 1 and spreads[anchor] <= self._reach
            attempt = None
            if budget >= _USUAL_ITERATIONS and (is_affordable or self._option == "iterative"):
                primal, dual = Space(*reductor.galerkin(request.point, primal=True)), None
                if plan.scheme.kind != "single":
                    dual = Space(*reductor.galerkin(request.point, primal=False))
                attempt = Attempt(
                    anchor, _accuracy(ratios[index]), budget, primal, dual, plan.is_definite
                )
                self._pending[index] = spreads[anchor], budget
            prepared.append(request._replace(attempt=attempt, kept=kept))
        return prepared

    def learn(self, snapshots: Sequence[Snapshot]) -> None:
        """From the answers to the latest round."""
        self._pause -= 1
        for snapshot, (spread, budget) in zip(snapshots, self._pending, strict=True):
            self._credit += _STIPEND
            self._reach *= _ADVANCE
            if budget and snapshot.iterations:
                self._credit += (not snapshot.is_factorized) - snapshot.iterations / budget
                if snapshot.is_factorized:
                    self._reach = min(self._reach, spread / _RETREAT)
        if self._room and snapshots[0].is_factorized:
            self._anchors = [*self._anchors, Anchor(tuple(snapshots[0].point))][-self._room :]

    def judge(self, before: float, after: float) -> None:
        """By the ratios to the tolerance at an iterated snapshot. A poor one earns a pause."""
        if after <= max(1, _UNHELPFUL * before):
            self._next_pause = 1
        else:
            self._pause, self._next_pause = self._next_pause, 2 * self._next_pause

    def _budget(self, plan: Plan, costs: Costs | None, request: Request) -> int:
        """How many iterations cost as much as a factorisation."""
        if self._option == "iterative":
            return _MOST_ITERATIONS
        if costs is None or costs.entries < _LEAST_ENTRIES:
            return 0
        system = plan.system
        widths = [each.shape[1] for each in right_hand_sides(system, request)]
        solves = costs.solve(sum(widths))
        if not (system.hermitian and plan.scheme.kind == "single"):
            solves = sum(map(costs.solve, filter(None, widths)))
        # Products with A, with the basis, and for GMRES with R and with its own vectors.
        nonzeros = system.inner_product.nnz * (1 if plan.is_definite else 3)
        others = sum(widths) * (nonzeros + 25 * system.size) / costs.entries
        return min(int((costs.factorization + _OVERHEAD) / (solves + others)), _MOST_ITERATIONS)


def _accuracy(ratio: float) -> float:
    """What a snapshot leaves takes room in the basis later, unless it is below the tolerance."""
    return float(np.clip(0.1 / np.fmax(ratio, 1) ** 0.75, _FINEST, GOOD_ENOUGH))


def _weights(plan: Plan, anchor: Anchor) -> Array:
    if anchor.weights is not None:
        return np.array(anchor.weights)
    point = plan.system.reference if anchor.point is None else np.array(anchor.point)
    return np.asarray(plan.system.operator.weights(point[None])[0])


def _spread(theta: Array, others: Array) -> float:
    """With semidefinite terms, this bounds the condition number of the preconditioned matrix.

    Coefficients that vanish, or turn, count as far off.
    """
    with np.errstate(all="ignore"):
        ratios = (theta / others)[theta != others]
        logs = np.log(np.append(ratios, [1] * (len(ratios) < len(theta))) + 0j)
    logs = np.where(np.isfinite(logs), logs, np.log(1e3))
    return float(np.exp(np.ptp(logs.real) + np.ptp(logs.imag)))
