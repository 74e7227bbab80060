"""The memory of one batch. The peak belongs to the process, so each batch needs a new one."""

import resource
import sys
from pathlib import Path

import numpy as np
import online_cases as cases


def peak_bytes():
    status = Path("/proc/self/status")
    if status.exists():  # ru_maxrss would start at the parent's
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def spare(count):
    """Bytes beyond the points and the results."""
    model = cases.synthetic("primal-dual", 8)
    points = np.random.default_rng(0).uniform(0.1, 10, (count, 3))
    before = peak_bytes()
    result = model.evaluate(points)
    arrays = result.values, result.bounds, result.norm_bound, result.status
    return peak_bytes() - before - sum(array.nbytes for array in arrays)
