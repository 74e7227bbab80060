"""Refuses a factorisation that cannot fit, since Linux would end the process without a word."""

from __future__ import annotations

import gc
import re
from contextlib import suppress
from pathlib import Path

from certrom._errors import SolveError
from certrom._typing import Sparse

_GIB = 2**30
#: Less is not worth a look at the system's files.
_TRIFLE = 2**26
LEANER = "install certrom[fast], whose factors take half the memory, and use solver='auto'"


class TooLargeError(SolveError, MemoryError):
    """A matrix is past the memory, or past a library's limit."""


def too_large(A: Sparse, cause: str, other_library: str = "") -> TooLargeError:
    ways = filter(
        None, [other_library, "use a coarser mesh", "pass an iterative solver of your own"]
    )
    return TooLargeError(
        f"a matrix with {A.shape[0]:,} unknowns and {A.nnz:,} non-zeros cannot be factorised, as "
        f"{cause}. You can {'; or '.join(ways)}"
    )


def require_memory(A: Sparse, needed: float, other_library: str = "") -> None:
    if needed > _GIB:  # an assembler's caches often lie in cycles, and may be as large as this
        gc.collect()
    if needed > _TRIFLE and needed > (free := available_bytes()):
        cause = (
            f"its factors need {needed / _GIB:.3g} GiB of memory, and {free / _GIB:.3g} are free"
        )
        raise too_large(A, cause, other_library)


def available_bytes(root: Path = Path("/")) -> float:
    """What the machine and the container have left, swap included; infinite where not known."""

    def numbers(path: str) -> dict[str, int]:
        pairs = re.findall(r"(\w+):?\s+(\d+)", (root / path).read_text())
        return {name: int(number) for name, number in pairs}

    free = float("inf")
    with suppress(OSError, KeyError, ValueError):
        machine = numbers("proc/meminfo")
        swap = 1024 * machine["SwapFree"]
        free = 1024 * machine["MemAvailable"] + swap
        limit = int((root / "sys/fs/cgroup/memory.max").read_text())
        free = min(free, limit + swap - numbers("sys/fs/cgroup/memory.stat")["anon"])
    return free
