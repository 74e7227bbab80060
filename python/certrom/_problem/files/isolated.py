"""Reads a file in a child process.

The readers of other libraries can crash, loop or allocate without end on a damaged file.
A child turns each of these into an error. It sends the matrices back as an .npz file.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

import numpy as np

from certrom._errors import FileFormatError, MissingDependencyError
from certrom._problem.files.arrays import read_npz, write_npz
from certrom._problem.files.limits import Matrix, check_expansion
from certrom._problem.files.matlab import read_matlab, unpacked_size
from certrom._problem.files.nodes import AtNodes
from certrom._problem.files.vendors import VENDORS, library_for, read_vendor

_ERRORS = {3: FileFormatError, 4: MissingDependencyError}  # by the child's exit code
_SECONDS, _BYTES_PER_SECOND = 60, 1 << 20
_SPARE_MEMORY = 1 << 30
_MEMORY_PER_BYTE = 32  # MATLAB may store a double in one byte, and conversion makes copies


def read_isolated(
    path: Path, kind: str, variables: Sequence[str | None], limit: int
) -> dict[str, Matrix | AtNodes]:
    """``read_matlab`` or ``read_vendor``, under limits on time and memory.

    Args:
        kind: The version of a MAT-file, or the vendor, all of whose matrices are read.
    """
    reader = "its reader" if kind in VENDORS else "the MATLAB reader"
    size = path.stat().st_size
    if kind == "5":
        size = unpacked_size(path)
        check_expansion(size, limit)
    memory = _SPARE_MEMORY + max(_MEMORY_PER_BYTE * size, 4 * limit * (kind == "7.3"))
    seconds = _SECONDS + size // _BYTES_PER_SECOND
    with tempfile.TemporaryFile() as reply:
        try:
            child = subprocess.run(
                [sys.executable, "-P", "-m", __name__],
                input=json.dumps([str(path), kind, variables, limit, memory]).encode(),
                stdout=reply,
                stderr=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                timeout=seconds,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise FileFormatError(
                f"{reader} did not finish in {seconds} s, so the file is probably "
                "damaged. Save it again."
            ) from None
        reply.seek(0)
        if child.returncode in _ERRORS:
            raise _ERRORS[child.returncode](json.load(reply))
        if child.returncode:
            cause = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise FileFormatError(
                f"{reader} crashed ({cause or f'exit code {child.returncode}'}), so the "
                "file is probably damaged. Save it again."
            )
        with np.load(reply) as archive:
            names, at_nodes = archive["names"].tolist(), archive.get("unknowns")
        matrices = read_npz(reply, [str(i) for i in range(len(names))], sys.maxsize)
        found = [each if at_nodes is None else AtNodes(each, at_nodes) for each in matrices]
        return dict(zip(names, found, strict=True))


def _limit_memory(extra: int) -> None:
    if sys.platform == "linux":
        import resource

        with suppress(OSError, ValueError):  # a lower limit may be in force already
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            limit = pages * resource.getpagesize() + extra
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (limit, limit))


def _serve() -> int:
    path, kind, variables, limit, memory = json.load(sys.stdin)
    found: dict[str, Any]
    try:
        with redirect_stdout(sys.stderr):
            if kind in VENDORS:
                library_for(kind)  # which may map much memory
                _limit_memory(memory)
                found = read_vendor(Path(path), kind)
            else:
                _limit_memory(memory)
                matrices = read_matlab(Path(path), kind, variables, limit)
                found = {str(i): matrix for i, matrix in enumerate(matrices)}
    except (FileFormatError, MissingDependencyError) as error:
        json.dump(str(error), sys.stdout)
        return next(code for code, kind in _ERRORS.items() if isinstance(error, kind))
    arrays: dict[str, Any] = {"names": list(found)}
    for i, item in enumerate(found.values()):
        arrays[str(i)] = item
        if isinstance(item, AtNodes):
            arrays |= {str(i): item.matrix, "unknowns": item.unknowns}
    write_npz(sys.stdout.buffer, arrays)
    return 0


if __name__ == "__main__":
    sys.exit(_serve())
