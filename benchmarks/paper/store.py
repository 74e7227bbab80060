"""Keeps the result of each stage on disk, so that a run resumes and figures are redrawn freely."""

import hashlib
import io
import time
from pathlib import Path

import numpy as np


class Store:
    """Calls stages: functions from plain values to a dictionary of arrays.

    A result is known by its stage's name and arguments. Empty the folder after a change of code.
    """

    def __init__(self, folder, log=lambda line: None):
        self._folder, self._log = Path(folder), log
        self._folder.mkdir(parents=True, exist_ok=True)
        self._seconds = {}

    @property
    def seconds(self):
        """The CPU time that the stages called so far took, whenever they were computed."""
        return sum(self._seconds.values())

    def __call__(self, stage, *arguments):
        call = f"{stage.__module__.rpartition('.')[2]}.{stage.__name__}{arguments!r}"
        digest = hashlib.sha256(call.encode()).hexdigest()[:16]
        path = self._folder / f"{stage.__name__}-{digest}.npz"
        if not path.exists():
            start, contents = time.process_time(), io.BytesIO()
            arrays = stage(*arguments)
            seconds = time.process_time() - start
            np.savez(contents, seconds=seconds, **arrays)
            partial = path.with_suffix(".partial")
            partial.write_bytes(contents.getvalue())
            partial.replace(path)
            self._log(f"{seconds:6.1f} s  {call:.100}")
        with np.load(path) as file:
            arrays = dict(file)
        self._seconds[path] = float(arrays.pop("seconds"))
        return arrays
