"""The work at full order that a sampled build does beside its snapshots."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

from certrom._offline.greedy.progress import Progress
from certrom._offline.snapshots.checkpoint import Checkpoint
from certrom._typing import Array, ExecutorLike, Reals
from certrom._workers import Workers

Shared = TypeVar("Shared")
Record: TypeAlias = tuple[Array, ...]

#: So many answers, which may be whole matrices, are held at a time.
BATCH = 32


class Calls:
    """Shares tasks out, counts them, and keeps what matters of each answer in the checkpoint.

    Attributes:
        records: All that is kept, by name.
        is_resumed: Some of that is from an earlier build.
    """

    def __init__(
        self, executor: ExecutorLike | None, checkpoint: Checkpoint | None, progress: Progress
    ) -> None:
        self._executor, self._checkpoint, self.progress = executor, checkpoint, progress
        self.records: dict[str, Record] = {} if checkpoint is None else checkpoint.records
        self.is_resumed = bool(self.records)
        self._counted: set[str] = set()

    @property
    def count(self) -> int:
        """The calls of the assembler that the build rests on, those of a checkpoint included."""
        return len(self._counted)

    def forget(self, *kinds: str) -> None:
        for name in [name for name in self.records if name.startswith(kinds)]:
            del self.records[name]

    def workers(self, shared: Shared) -> Workers[Shared]:
        return Workers(self._executor, shared, "assemble or solver")

    def map(
        self,
        kind: str,
        workers: Workers[Shared],
        task: Callable[[Shared, Reals], Any],
        points: Reals,
        digest: Callable[[Any], Record] = tuple,
        *,
        assembles: bool = True,
    ) -> list[Record]:
        """The record of a kind for each point. Only those that are new take a task."""
        names = [f"{kind} {hashlib.sha256(each.tobytes()).hexdigest()[:24]}" for each in points]
        todo, step = list(dict(zip(names, points, strict=True)).items()), BATCH
        if self._executor is None:  # so an error loses nothing
            step = 1
        for start in range(0, len(todo), step):
            batch = dict(todo[start : start + step])
            new = {name: point for name, point in batch.items() if name not in self.records}
            for name, answer in zip(new, workers.map(task, list(new.values())), strict=True):
                self.records[name] = digest(answer)
            if new and self._checkpoint is not None:
                self._checkpoint.note_change()
            if assembles:
                self._counted.update(batch)
                self.progress.count_calls(self.count)
        return [self.records[name] for name in names]
