"""Large builds on one thread, in units of one plain `splu` of the same matrix.

Each has a process of its own. Memory is read from /proc, so this needs Linux. For another size of
the package, run this file with its resolution; its factorisations then use every core.
"""

import json
import os
import subprocess
import sys
import time
from functools import partial
from importlib.util import find_spec

import scipy.sparse as sp
from online_cases import public_sets  # noqa: F401 (puts the tests' helpers on the path)
from online_memory import peak_bytes
from pages import rounded, table
from scipy.sparse.linalg import splu
from timing import restart_with_best_blas

import certrom as cr
from support.problems import strips

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
BRIDGE = partial(cr.examples.bridge, resolution=2.3)
#: The problem, its tolerance, and whether the extra "fast" is used.
CASES = {
    "bridge": (BRIDGE, 1e-2, False),
    "bridge, `[fast]`": (BRIDGE, 1e-2, True),
    "package, `[fast]`": (partial(cr.examples.package, resolution=5.85), 1e-3, True),
    "2-D diffusion": (partial(strips, 1000), 1e-4, False),
}
QUICK_CASES = {"2-D diffusion, coarse": (partial(strips, 60), 1e-4, False)}
#: Past this, plain SuperLU takes more memory than the machine has.
_MOST_NONZEROS = 10**7


def plain_seconds(problem):
    system = problem._system
    A = sp.csc_array(system.operator.at(system.reference))
    if A.nnz > _MOST_NONZEROS:
        return None
    start = time.process_time()
    splu(A, "MMD_AT_PLUS_A", 0, relax=1, panel_size=8, options={"SymmetricMode": True})
    return time.process_time() - start


def measure(make_problem, rtol, is_fast):
    """The time and the memory include those of assembling the matrices, and of `Problem`."""
    sys.modules.update(dict.fromkeys(["sksparse"] if is_fast else ["sksparse", "rslab"]))
    start = time.process_time()
    problem = make_problem()
    model = cr.reduce(problem, rtol=rtol)
    seconds, peak, history = time.process_time() - start, peak_bytes(), model.history
    assert history.converged
    assert model.guarantee == "certified"
    problem._system.held.free()
    assert cr.validate(model, problem, 1).violations == 0
    return {
        "n": problem.size,
        "rtol": rtol,
        "steps": len(history.steps),
        "factorizations": history.factorizations,
        "iterations": sum(step.iterations for step in history.steps),
        "seconds": seconds,
        "bytes": peak,
        "unit": plain_seconds(problem),
    }


def run(quick=False):
    raw = {}
    for name, (_, _, is_fast) in (QUICK_CASES if quick else CASES).items():
        if is_fast and not find_spec("rslab"):
            sys.exit("This part needs certrom[fast].")
        command, settings = [sys.executable, __file__, name], os.environ | ONE_THREAD
        done = subprocess.run(command, stdout=subprocess.PIPE, check=True, env=settings)
        raw[name] = json.loads(done.stdout)
    header = ["problem", "n", "rtol", "steps", "factorisations", "iterations", "build, s"]
    header += ["one `splu`, s", "ratio", "peak, GiB"]
    rows = [
        [
            name,
            row["n"],
            f"{row['rtol']:.0e}",
            *(row[key] for key in ("steps", "factorizations", "iterations", "seconds", "unit")),
            row["unit"] and rounded(row["seconds"] / row["unit"]),
            row["bytes"] / 2**30,
        ]
        for name, row in raw.items()
    ]
    return {"tables": {"scale": table(header, rows)}, "raw": raw}


if __name__ == "__main__":
    restart_with_best_blas()
    case = (CASES | QUICK_CASES).get(sys.argv[1])
    case = case or (partial(cr.examples.package, resolution=float(sys.argv[1])), 1e-3, True)
    print(json.dumps(measure(*case)))
