"""The full-order solves of the greedy loop, on an executor's workers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from certrom._offline.inputs import as_count
from certrom._offline.snapshots.source import Request, Snapshot, Source, take_snapshot
from certrom._problem.solvers import Solver
from certrom._problem.solving import PointSolver
from certrom._problem.system import System
from certrom._typing import ExecutorLike
from certrom._workers import Workers

#: It does not follow the number of workers, so that the model does not either.
_ROUND_SIZE = 4


def read_round_size(round_size: object, executor: ExecutorLike | None) -> int:
    if round_size is None:
        return 1 if executor is None else _ROUND_SIZE
    return as_count(round_size, "round_size", least=1)


@contextmanager
def remote_source(executor: ExecutorLike, system: System, solver: Solver) -> Iterator[Source]:
    """A source whose factorisations are made, used and freed on the workers."""
    with Workers(executor, (system, solver)) as workers:
        yield partial(_snapshots, workers)


def _snapshots(
    workers: Workers[tuple[System, Solver]], requests: Sequence[Request]
) -> list[Snapshot]:
    return workers.map(_snapshot, requests)


def _snapshot(shared: tuple[System, Solver], request: Request) -> Snapshot:
    system, solver = shared
    return take_snapshot(system, PointSolver(system, request.point, solver), request)
