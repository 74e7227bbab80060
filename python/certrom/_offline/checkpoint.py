"""Keeps the snapshots of a build on disk, so that running it again repeats no factorisation.

The greedy loop is deterministic, so its snapshots and its seed are all of its state.
"""

from __future__ import annotations

import os
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from certrom._errors import FileFormatError, InputError
from certrom._model.archive import read_archive, write_archive
from certrom._model.atomic import as_path
from certrom._model.data import Json, as_complex, as_real
from certrom._offline.solves import Request, Snapshot, Source
from certrom._problem.system import System

_FORMAT = 1
#: Writing may take at most this share of the time.
_WRITING_SHARE = 0.1


class Checkpoint:
    """A source of snapshots that replays those in a file, then records new ones there.

    Args:
        settings: The options that the stored snapshots depend on.

    Attributes:
        seed: That of the stored build, or the given one if the file is new.
    """

    def __init__(
        self, path: Any, system: System, settings: Json, seed: int, source: Source
    ) -> None:
        self._path, self._system, self._source = as_path(path), system, source
        self._description = {
            "kind": "checkpoint",
            "format": _FORMAT,
            "problem": system.fingerprint(),
            "settings": settings,
        }
        self.seed = seed
        self._snapshots: list[Snapshot] = []
        self._served = 0
        self._written: int | None = None
        self._due = 0.0
        if os.path.exists(self._path):
            self._read()
        self.flush()

    def __call__(self, requests: Sequence[Request]) -> list[Snapshot]:
        start, end = self._served, self._served + len(requests)
        if end > len(self._snapshots):
            self._snapshots += self._source(requests[len(self._snapshots) - start :])
            if time.monotonic() >= self._due:
                self.flush()
        self._served = end
        return self._snapshots[start:end]

    def flush(self) -> None:
        """Write what the file lacks."""
        if self._written == len(self._snapshots):
            return
        start = time.monotonic()
        tensors = {
            f"{index}/{name}": as_real(array.T if name == "point" else array.T.astype(self._dtype))
            for index, snapshot in enumerate(self._snapshots)
            for name, array in snapshot._asdict().items()
        }
        contents = {"seed": self.seed, "count": len(self._snapshots)}
        write_archive(self._path, self._description | contents, tensors)
        self._written = len(self._snapshots)
        self._due = start + (time.monotonic() - start) / _WRITING_SHARE

    @property
    def _dtype(self) -> np.dtype[Any]:
        return self._system.dtype

    def _read(self) -> None:
        stored, tensors = read_archive(self._path)
        way_out = "Give another path, or delete that file to start again."
        if stored.get("kind") != "checkpoint":
            raise FileFormatError(f"checkpoint {self._path!r} is not a checkpoint. {way_out}")
        if stored.get("format") != _FORMAT:
            raise FileFormatError(
                f"checkpoint {self._path!r} is of a newer format. Upgrade certrom."
            )
        if stored.get("problem") != self._description["problem"]:
            raise InputError(f"checkpoint {self._path!r} belongs to another problem. {way_out}")
        try:
            self.seed = int(stored["seed"])
            settings = dict(stored["settings"])
            self._snapshots = [self._snapshot(tensors, i) for i in range(stored["count"])]
        except (KeyError, TypeError, ValueError) as error:
            raise FileFormatError(f"checkpoint {self._path!r} is malformed. {way_out}") from error
        for name, value in dict(self._description["settings"]).items():  # type: ignore[call-overload]
            if settings.get(name) != value:
                raise InputError(
                    f"checkpoint {self._path!r} was made with {name}={settings.get(name)!r}, not "
                    f"{value!r}. Only the tolerances and the limits may change. {way_out}"
                )
        self._written = len(self._snapshots)

    def _snapshot(self, tensors: dict[str, Any], index: int) -> Snapshot:
        vectors = [tensors[f"{index}/{name}"] for name in ("primal", "dual")]
        primal, dual = (
            (as_complex(v) if self._dtype.kind == "c" else v).reshape(len(v), self._system.size).T
            for v in vectors
        )
        return Snapshot(tensors[f"{index}/point"].reshape(len(self._system.space)), primal, dual)
