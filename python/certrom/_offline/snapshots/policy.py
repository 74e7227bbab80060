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
_ANCHOR_BYTES, _MOST_ANCHORS = 2**30, 8
#: A snapshot that leaves this share of the bound at its point was not accurate enough.
_UNHELPFUL = 0.75


class Policy:
    """Shared by the loops of one build. All that it learns comes from their snapshots."""

    def __init__(self, option: Snapshots, local: LocalSource) -> None:
        self._option, self._local = option, local
        self._points: list[Anchor] = []  # the anchors that were snapshots, the oldest first
        self._room = 0  # for how many of those
        self._credit = 1.0  # in factorisations
        self._reach = math.inf  # the spread from which an attempt is expected to fail
        self._is_first, self._pause, self._next_pause = True, 0, 1
        self._pending: list[tuple[float, int]] = []  # each attempt's spread and full budget

    def prepare(
        self, reductor: Reductor, requests: Sequence[Request], ratios: Reals
    ) -> list[Request]:
        """The requests of one round, with their attempts, given the bounds over the tolerance."""
        plan = reductor.plan
        self._pending, self._room = [(0.0, 0)] * len(requests), 0
        if plan.interpolates_snapshots:
            kept: tuple[Anchor, ...] = tuple(tuple(each.point) for each in requests)
            return [each._replace(kept=kept) for each in requests]
        if self._option == "direct" or plan.own_bound is not None:  # only factors can check that
            return list(requests)
        product, factor, weights = plan.product
        costs: Costs | None = getattr(factor, "costs", None)
        budgets = [self._budget(plan, costs, each) for each in requests]
        if max(budgets) < _USUAL_ITERATIONS:
            self._points = []
            return list(requests)

        base: Anchor = "own" if product is self._local.system.inner_product else "other"
        self._local.factors[base], operator = factor, plan.system.operator
        anchors = {each: operator.weights(np.array([each]))[0] for each in self._points}
        anchors[base] = weights
        memory = (costs.memory if costs else 0) * (1 if plan.system.hermitian else 2)
        self._room = int(np.clip(_ANCHOR_BYTES // (memory + 1), 1, _MOST_ANCHORS))
        # The oldest makes way, unless the later points of a round may need it.
        is_full = len(requests) == 1 and len(self._points) == self._room
        kept, prepared = (*self._points[is_full:], tuple(requests[0].point)), []
        if self._is_first:  # the audit factorises that point, which says nothing of the attempts
            kept, budgets[0], self._room = (), 0, 0
        for index, (request, budget) in enumerate(zip(requests, budgets, strict=True)):
            point, attempt = request.point, None
            theta = operator.weights(point[None])[0]
            spreads = {name: _spread(theta, each) for name, each in anchors.items()}
            anchor = min(spreads, key=spreads.__getitem__)
            if (allowed := self._allowed(budget, spreads[anchor])) >= _USUAL_ITERATIONS:
                has_dual = plan.scheme.kind != "single"
                attempt = Attempt(
                    anchor=anchor,
                    product=product if anchor == "other" else None,
                    accuracy=_accuracy(ratios[index]),
                    budget=allowed,
                    primal=Space(*reductor.galerkin(point, primal=True)),
                    dual=Space(*reductor.galerkin(point, primal=False)) if has_dual else None,
                    is_definite=plan.is_definite,
                )
                self._pending[index] = spreads[anchor], budget
            prepared.append(request._replace(attempt=attempt, kept=kept))
        return prepared

    def learn(self, snapshots: Sequence[Snapshot]) -> list[float]:
        """From the answers to the latest round. Gives their iterations' price in factorisations."""
        self._is_first, self._pause, prices = False, self._pause - 1, []
        for snapshot, (spread, budget) in zip(snapshots, self._pending, strict=True):
            prices.append(snapshot.iterations / budget if budget else 0.0)
            self._credit += _STIPEND + (not snapshot.is_factorized) - prices[-1]
            self._reach *= _ADVANCE
            if prices[-1] and snapshot.is_factorized:
                self._reach = min(self._reach, spread / _RETREAT)
        if self._room and snapshots[0].is_factorized:
            self._points = [*self._points, tuple(snapshots[0].point)][-self._room :]
        return prices

    def _allowed(self, budget: int, spread: float) -> int:
        if self._pause > 0:
            return 0
        if self._option == "iterative":
            return budget
        return int(budget * min(self._credit, 1)) if spread <= self._reach else 0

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


def _spread(theta: Array, others: Array) -> float:
    """With semidefinite terms, this bounds the condition number of the preconditioned matrix.

    Coefficients that vanish, or turn, count as far off.
    """
    with np.errstate(all="ignore"):
        ratios = (theta / others)[theta != others]
        logs = np.log(np.append(ratios, [1] * (len(ratios) < len(theta))) + 0j)
    logs = np.where(np.isfinite(logs), logs, np.log(1e3))
    return float(np.exp(np.ptp(logs.real) + np.ptp(logs.imag)))
