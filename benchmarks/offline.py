"""Times `reduce` against pyMOR, to the same certified tolerance, in the CPU time of one core."""

import time

import numpy as np
import threadpoolctl
from online_cases import public_sets
from pages import rounded, table
from peers import pymor_peer

import certrom as cr

#: pyMOR is stopped at this many times our time, but not before so many seconds.
PATIENCE, LEAST_SECONDS = 10, 60
CASES = {
    "thermal_fin, fine": (lambda: public_sets.load("thermal_fin", mesh="fine"), 1e-4),
    "bridge": (cr.examples.bridge, 5e-2),
    "cooling": (cr.examples.cooling, 1e-2),
}


def compare(make_problem, rtol):
    with threadpoolctl.threadpool_limits(1):
        problem = make_problem()
        problem._system.held.free()  # pyMOR pays for this factorisation too
        start = time.process_time()
        model = cr.reduce(problem, rtol=rtol, solver="splu")
        seconds = time.process_time() - start
        assert model.history.converged
        peers, limit = {}, max(PATIENCE * seconds, LEAST_SECONDS)
        for kind in "primal", "dwr":
            peer = pymor_peer.build(problem, kind=kind, rtol=rtol, max_seconds=limit, confirm=True)
            peers[kind], limit = peer, min(limit, peer.seconds) if peer.converged else limit
    points = problem.sample(5, rng=2)
    ours = model.evaluate(points)
    for peer in peers.values():
        values, bounds = map(np.array, zip(*map(peer.evaluate, points), strict=True))
        assert (abs(values - ours.values) <= bounds + ours.bounds).all()
    kind = min(
        peers,
        key=lambda k: (0, peers[k].seconds) if peers[k].converged else (1, peers[k].relative_bound),
    )
    peer = peers[kind]
    passes = [each.training_seconds for each in peers.values() if each.training_seconds]
    return {
        "n": problem.size,
        "rtol": rtol,
        "seconds": seconds,
        "steps": len(model.history.steps),
        "factorizations": model.history.factorizations,
        "reductor": kind,
        "peer seconds": peer.seconds,
        "peer training seconds": min(passes, default=None),
        "peer converged": peer.converged,
        "peer bound": peer.relative_bound,
    }


def run(quick=False):
    cases = (
        {"bridge, coarse": (lambda: cr.examples.bridge(resolution=0.3), 0.2)} if quick else CASES
    )
    has_data = public_sets.data_folder().is_dir()
    raw = {name: compare(*case) for name, case in cases.items() if has_data or "fin" not in name}
    return {"tables": tables(raw), "raw": raw}


def tables(raw):
    header = ["problem", "n", "rtol", "certrom, s", "steps", "factorisations"]
    header += ["pyMOR's 200 points pass, s", "ratio"]
    header += ["its better reductor", "it ends, s", "its bound then", "ratio"]
    rows = [
        [
            name,
            row["n"],
            f"{row['rtol']:.0e}",
            row["seconds"],
            row["steps"],
            row["factorizations"],
            row["peer training seconds"],
            row["peer training seconds"] and rounded(row["peer training seconds"] / row["seconds"]),
            row["reductor"],
            row["peer seconds"],
            f"{row['peer bound']:.1e}",
            rounded(row["peer seconds"] / row["seconds"]) if row["peer converged"] else "stopped",
        ]
        for name, row in raw.items()
    ]
    return {"offline": table(header, rows)}
