"""Keeps the snapshots of a build on disk, so that running it again repeats no snapshot.

The greedy loop is deterministic, so its snapshots and its seed are all of its state.
"""

from __future__ import annotations

import errno
import os
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from certrom._errors import FileFormatError, InputError, warn
from certrom._model.archive import read_archive, write_archive
from certrom._model.atomic import as_path
from certrom._model.data import Json, as_complex, as_real
from certrom._offline.snapshots.source import Request, Snapshot, Source
from certrom._problem.preparation import prepare
from certrom._problem.reference import Reference
from certrom._problem.system import System
from certrom._typing import Array, Reals

_FORMAT = 1
#: Writing may take at most this share of the time.
_WRITING_SHARE = 0.1
_FULL_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_SOLVED = 1e-6


class Checkpoint:
    """A source of snapshots that replays those in a file, then records new ones there.

    Args:
        settings: The options that the stored snapshots depend on.
        identity: Tells the problem from others, if the fingerprint of `system` does not.

    Attributes:
        seed: That of the stored build, or the given one if the file is new.
        source: Takes the snapshots that the file lacks.
        records: Other results that a build keeps there, by name. It must `note_change`.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        system: System,
        settings: Json,
        seed: int,
        source: Source,
        identity: str | None = None,
    ) -> None:
        self._path, self._system, self.source = as_path(path), system, source
        self._description = {
            "kind": "checkpoint",
            "format": _FORMAT,
            "problem": system.fingerprint(),
            "given": identity or system.given.fingerprint(),
            "condensed": _is_condensed(system),
            "settings": settings,
        }
        self.seed = seed
        self._snapshots: list[Snapshot] = []
        self.records: dict[str, tuple[Array, ...]] = {}
        self._checked: list[str | None] = []  # the user's stability bound, as tried at each point
        self._served = 0
        self._written: int | None = None
        self._due, self._has_warned = 0.0, False
        if os.path.exists(self._path):
            self._read()
        try:
            self._write()
        except OSError as error:
            if error.errno not in _FULL_DISK:
                raise  # a wrong path is told before any work is done
            self._warn(error)

    def __call__(self, requests: Sequence[Request]) -> list[Snapshot]:
        start, end = self._served, self._served + len(requests)
        bound = requests[0].own_bound if requests else None
        text = None if bound is None else bound.expression
        for index in range(start, min(end, len(self._snapshots))):
            if text is not None and self._checked[index] != text:  # only the factors can check it
                nothing = np.zeros((self._system.output_count, 0))
                self.source([Request(self._snapshots[index].point, nothing, bound)])
                self._checked[index], self._written = text, None
        if end > len(self._snapshots):
            self._snapshots += self.source(requests[len(self._snapshots) - start :])
            self._checked += [text] * (end - len(self._checked))
            self.note_change()
        self._served = end
        return self._snapshots[start:end]

    def note_change(self) -> None:
        self._written = None
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        """Write what the file lacks. If that fails, it stays as it was and the build goes on."""
        try:
            self._write()
        except OSError as error:
            self._warn(error)

    def close(self) -> None:
        """The build is over, and its model is worth more than the file."""
        with suppress(KeyboardInterrupt):
            self.flush()

    def _warn(self, error: OSError) -> None:
        if not self._has_warned:
            self._has_warned = True
            warn(
                f"checkpoint {self._path!r} cannot be written: {error.strerror or error}. The "
                "build goes on, but could resume only from what was saved before.",
                RuntimeWarning,
            )

    def _write(self) -> None:
        if self._written == len(self._snapshots):
            return
        start, tensors = time.monotonic(), {}
        for index, (point, primal, dual, reference, *_) in enumerate(self._snapshots):
            parts = {"primal": primal.T, "dual": dual.T}
            if reference is not None:
                parts["exact"], tensors[f"{index}/doubts"] = map(np.ravel, reference[1:])
            tensors[f"{index}/point"] = point
            tensors |= {
                f"{index}/{k}": as_real(v.astype(self._system.dtype)) for k, v in parts.items()
            }
        contents = {"seed": self.seed, "count": len(self._snapshots), "checked": self._checked}
        contents["work"] = [[each.iterations, each.is_factorized] for each in self._snapshots]
        if self.records:
            contents["records"] = {
                k: list(map(np.iscomplexobj, v)) for k, v in self.records.items()
            }
        for name, arrays in self.records.items():
            tensors |= {f"{name}/{i}": as_real(array) for i, array in enumerate(arrays)}
        try:
            write_archive(self._path, self._description | contents, tensors)
            self._written = len(self._snapshots)
        finally:
            self._due = start + (time.monotonic() - start) / _WRITING_SHARE

    def _read(self) -> None:
        stored, tensors = read_archive(self._path)
        way_out = "Give another path, or delete that file to start again."
        if stored.get("kind") != "checkpoint":
            raise FileFormatError(f"checkpoint {self._path!r} is not a checkpoint. {way_out}")
        if stored.get("format") != _FORMAT:
            raise FileFormatError(
                f"checkpoint {self._path!r} is of a newer format. Upgrade certrom."
            )
        origin, was_condensed = self._system, bool(stored.get("condensed"))
        if was_condensed != _is_condensed(origin):
            origin = prepare(origin.given, condenses=was_condensed)
        is_same = stored.get("problem") == origin.fingerprint()
        if "given" in stored:
            is_same = stored["given"] == self._description["given"]
        try:
            self.seed = int(stored["seed"])
            settings = dict(stored["settings"])
            self._snapshots = [_snapshot(origin, tensors, i) for i in range(stored["count"])]
            for i, (iterations, is_factorized) in enumerate(stored.get("work", ())):
                self._snapshots[i] = self._snapshots[i]._replace(
                    iterations=int(iterations), is_factorized=bool(is_factorized)
                )
            for name, kinds in dict(stored.get("records", {})).items():
                arrays = (tensors[f"{name}/{i}"] for i in range(len(kinds)))
                self.records[name] = tuple(
                    as_complex(a) if is_complex else a
                    for a, is_complex in zip(arrays, kinds, strict=True)
                )
            self._checked = [*stored.get("checked", ()), *[None] * stored["count"]][
                : stored["count"]
            ]
        except (LookupError, TypeError, ValueError) as error:
            if is_same:
                raise FileFormatError(
                    f"checkpoint {self._path!r} is malformed. {way_out}"
                ) from error
        else:
            # A file that names only the prepared system, which may differ from release to release,
            # is known by its solutions.
            is_same |= "given" not in stored and all(
                _is_solution(origin, s) for s in self._snapshots
            )
        if not is_same:
            raise InputError(f"checkpoint {self._path!r} belongs to another problem. {way_out}")
        for name, value in dict(self._description["settings"]).items():  # type: ignore[call-overload]
            if settings.get(name) != value:
                raise InputError(
                    f"checkpoint {self._path!r} was made with {name}={settings.get(name)!r}, not "
                    f"{value!r}. Only the tolerances and the limits may change. {way_out}"
                )
        if origin is not self._system:
            self._snapshots = [_moved(each, origin, self._system) for each in self._snapshots]
        self._written = len(self._snapshots)


def _is_condensed(system: System) -> bool:
    return bool(system.findings) or system.solvable is not system.given


def _moved(snapshot: Snapshot, old: System, new: System) -> Snapshot:
    """The same solutions in the unknowns of another preparation."""
    is_whole = snapshot.primal.shape[1] == old.load_count
    primal = new.restrict(old.expand(snapshot.primal, snapshot.point if is_whole else None))
    dual = new.restrict(old.numbering.left @ snapshot.dual, dual=True)
    return snapshot._replace(primal=primal, dual=dual)


def _is_solution(system: System, snapshot: Snapshot) -> bool:
    point, u = snapshot.point, snapshot.primal[:, 0]
    A, load = system.operator.at(point), system.rhs.at(point)[:, 0]
    residual, sizes = abs(load - A @ u) / system.scales, (abs(A) @ abs(u)) / system.scales
    return bool(residual.max() <= _SOLVED * sizes.max())


def _snapshot(system: System, tensors: dict[str, Reals], index: int) -> Snapshot:
    def read(name: str, length: int) -> Array:
        tensor = tensors[f"{index}/{name}"]
        values = as_complex(tensor) if system.dtype.kind == "c" else tensor
        return values.reshape(*values.shape[:-1], length).T

    point, reference = tensors[f"{index}/point"].reshape(len(system.space)), None
    if f"{index}/exact" in tensors:
        doubts = tensors[f"{index}/doubts"].reshape(system.offset.shape)
        reference = Reference(point, read("exact", doubts.size).reshape(doubts.shape), doubts)
    return Snapshot(point, read("primal", system.size), read("dual", system.size), reference)
