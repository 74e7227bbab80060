"""The full-order solves of the greedy loop, on an executor's workers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from certrom._offline.inputs import as_count
from certrom._offline.snapshots.source import LocalSource, Source
from certrom._typing import ExecutorLike
from certrom._workers import Workers

#: It does not follow the number of workers, so that the model does not either.
_ROUND_SIZE = 4


def read_round_size(round_size: object, executor: ExecutorLike | None) -> int:
    if round_size is None:
        return 1 if executor is None else _ROUND_SIZE
    return as_count(round_size, "round_size", least=1)


@contextmanager
def remote_source(executor: ExecutorLike, local: LocalSource) -> Iterator[Source]:
    """A source whose factorisations are made, used and freed on the workers."""
    with Workers(executor, local) as workers:
        yield partial(workers.map, LocalSource.snapshot)
