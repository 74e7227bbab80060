"""Times values with bounds against pyMOR, batched NumPy, plain Eigen and the core's FMA peak.

Every peer's results are checked against ours before it is timed. Times are the best of several
short runs, in the CPU time of one thread, except where threads are compared.
"""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import online_cases as cases
import threadpoolctl
from pages import figure, table
from peers import native, pymor_peer
from peers.formulas import Formulas, Unsupported
from peers.numpy_peer import NumpyPeer, chunk_for
from timing import Contest, batches_of, best_seconds, calls_to, interleave

import certrom as cr

SIZES = (4, 8, 20, 40, 64, 100, 120, 200, 400)
QUICK_SIZES = (8, 40)
PYMOR_SECONDS = 120
REDUCTORS = ("primal", "dwr")


def against_formulas(model):
    """Our batches and single calls, NumPy and Eigen."""
    points = cases.sample(model, 100_000)
    contenders = {
        "batch": batches_of(model),
        "values": lambda some: partial(model, some, threads=1),
        "jacobian": lambda some: partial(model.jacobian, some, threads=1),
        "single": lambda some: partial(model._core.evaluate_singly, some),
        "python": calls_to(model),
    }
    least = {"numpy": chunk_for(model)}
    try:
        formulas = Formulas.of(model)
    except Unsupported:
        formulas = None
    for name, kind in {"numpy": NumpyPeer, "eigen": native.EigenPeer}.items() if formulas else ():
        peer = kind(formulas)
        formulas.check(peer, points[:16])
        contenders[name] = lambda some, peer=peer: partial(peer, *formulas.inputs(some))
    return Contest(contenders, points, least)


def row_of(model, contest):
    facts = {key: getattr(model, key) for key in ("size", "cost", "method", "estimator")}
    return {"numpy": None, "eigen": None} | facts | contest.best


def pymor_peers(name, model):
    """Both of pyMOR's reductors, whether or not they reached the tolerance."""
    options = {"rtol": cases.RTOLS[name], "max_seconds": PYMOR_SECONDS}
    make_problem = partial(cases.problem, name)
    peers = {
        kind: pymor_peer.cached(name, make_problem, kind=kind, **options) for kind in REDUCTORS
    }
    for point in cases.sample(model, 8):
        ours = model.evaluate(point)
        for values, bounds in (peer.evaluate(point) for peer in peers.values()):
            assert (abs(values - ours.values) <= bounds + ours.bounds).all()
    return peers


def calls_of(peers):
    def prepare(peer, some):
        mus = [peer.parse(point) for point in some]
        return lambda: [peer.output(mu) for mu in mus]

    return {kind: partial(prepare, peer) for kind, peer in peers.items()}


def thread_gains(model, counts):
    """The wall time on one thread over that on two, for each size of batch.

    Last comes what the machine gives to two calls that share nothing, on halves of the largest.
    """

    def in_halves(points):
        return [*pool.map(partial(model.evaluate, threads=1), np.array_split(points, 2))]

    def gain(count, call):
        points, best = cases.sample(model, count), [np.inf, np.inf]
        repeats = int(np.clip(1e8 / (model.cost * count), 1, 200))
        for index, each in [*enumerate([partial(model.evaluate, threads=1), call])] * 30:
            seconds = best_seconds(partial(each, points), repeats, time.perf_counter)
            best[index] = min(best[index], seconds)
        return best[0] / best[1]

    ratios = {count: gain(count, partial(model.evaluate, threads=2)) for count in counts}
    with ThreadPoolExecutor(2) as pool:
        return ratios | {"halves": gain(counts[-1], in_halves)}


def spare_memory(count):
    """The peak memory, in MiB, that a batch takes beyond its points and results."""
    code = f"import online_memory; print(online_memory.spare({count}))"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parent)
    return float(output) / 2**20


def run(quick=False):
    """Measure everything. `quick` takes small synthetic models and one public set alone.

    Returns:
        "tables", Markdown by title, and "raw", the numbers, in microseconds a point.
    """
    names = cases.available_sets()[:1] if quick else [*cases.available_sets(), *cases.EXAMPLES]
    sizes, rounds = (QUICK_SIZES, 2) if quick else (SIZES, 30)
    models = {name: cases.reduced(name) for name in names}
    families = {name: [cases.synthetic(name, size) for size in sizes] for name in cases.FAMILIES}
    with threadpoolctl.threadpool_limits(1):
        everyone = chain(models.values(), *families.values())
        contests = {id(model): against_formulas(model) for model in everyone}
        peers = {name: pymor_peers(name, model) for name, model in models.items()}
        for name, model in models.items():
            contests[name] = Contest(calls_of(peers[name]), cases.sample(model, 64))
        peak = 0
        for _ in range(rounds):
            interleave(contests.values(), 1)
            # The best of all the probes, so that a slow spell cannot flatter the shares.
            peak = max(peak, native.fma_peak(cr.build_info()["isa"]))
    facts = "size", "converged", "relative_bound"
    raw = {
        "machine": _machine(),
        "peak": peak,
        "models": {name: row_of(model, contests[id(model)]) for name, model in models.items()},
        "synthetic": {
            name: [row_of(model, contests[id(model)]) for model in family]
            for name, family in families.items()
        },
        "pymor": {
            name: {
                kind: {"time": contests[name].best[kind]} | {k: getattr(peer, k) for k in facts}
                for kind, peer in peers[name].items()
            }
            for name in models
        },
    }
    raw["threads"] = {
        name: thread_gains(model, (1, 16, 256, 4096, int(2e9 / (2000 + model.cost))))
        for name, model in (models or {"primal 40": cases.synthetic("primal", 40)}).items()
    }
    counts = (10**5,) if quick else (10**5, 10**6, 10**7)
    raw["memory"] = {count: spare_memory(count) for count in counts}
    return {"tables": tables(raw), "raw": raw}


def _machine():
    blas = {pool.get("architecture") for pool in threadpoolctl.threadpool_info()} - {None}
    return {
        "processor": native.processor(),
        "cores": os.cpu_count(),
        "kernels": cr.build_info()["isa"],
        "BLAS kernel": ", ".join(sorted(blas)) or "unknown",
        "flags of the Eigen peer": " ".join(native.FLAGS),
    }


def _rows(raw):
    synthetic = [(family, row) for family, rows in raw["synthetic"].items() for row in rows]
    return [*raw["models"].items(), *synthetic]


def _ratio(row, peer, ours="batch"):
    return row[peer] and row[peer] / row[ours]


def _share(raw, row):
    return 100 * row["cost"] / row["batch"] / raw["peak"]


def gains(raw, peer, largest, ours="batch"):
    rows = [row for _, row in _rows(raw) if row[peer] and row["size"] <= largest]
    return [_ratio(row, peer, ours) for row in rows]


def tables(raw):
    def speeds(name, row):
        ratios = _ratio(row, "numpy"), _ratio(row, "eigen"), _share(raw, row)
        return [name, row["size"], row["cost"], row["batch"], *ratios]

    def in_words(peer):
        bound = "" if peer["converged"] else f", stopped at {peer['relative_bound']:.1e}"
        return f"{figure(peer['time'])} (size {peer['size']}{bound})"

    columns = ["size", "multiply-adds", "µs a point", "× NumPy", "× Eigen", "% of peak"]
    machine = raw["machine"] | {"FMA peak": f"{raw['peak'] / 1e3:.1f}e9 multiply-adds a second"}
    models, rows = raw["models"], _rows(raw)
    return {
        "Machine": table(["", ""], machine.items()),
        "Against pyMOR": table(
            ["problem", "rtol", "pyMOR primal, µs", "pyMOR primal-dual, µs"],
            [
                [name, f"{cases.RTOLS[name]:.0e}", *map(in_words, peers.values())]
                for name, peers in raw["pymor"].items()
            ],
        ),
        "Reduced models": table(
            ["problem", *columns, "values alone, µs", "Jacobian, µs"],
            [
                [
                    *speeds(f"{name} ({r['method']}, {r['estimator']})", r),
                    r["values"],
                    r["jacobian"],
                ]
                for name, r in models.items()
            ],
        ),
        "Synthetic models": table(["method", *columns], [speeds(*r) for r in rows[len(models) :]]),
        "One point a call": table(
            ["model", "size", "from Python, µs", "from C++, µs", "Eigen, µs"],
            [
                [name, row["size"], row["python"], row["single"], row["eigen"]]
                for name, row in rows
                if name in (*models, "primal-dual")
            ],
        ),
        "Two threads over one": table(
            ["model", "1 point", "16", "256", "4,096", "large batch", "its halves, unshared"],
            [[name, *ratios.values()] for name, ratios in raw["threads"].items()],
        ),
        "Memory beyond the results": table(["points", "MiB"], raw["memory"].items()),
    }


def plot(raw, path):
    """Draw the gains over the peers, and the share of the peak, against the size."""
    from matplotlib.figure import Figure

    panels = {
        "times faster than batched NumPy": partial(_ratio, peer="numpy"),
        "times faster than native Eigen": partial(_ratio, peer="eigen"),
        "% of the FMA peak": partial(_share, raw),
    }
    drawing = Figure(figsize=(11, 3.6), layout="constrained")
    for axes, (title, value) in zip(drawing.subplots(1, 3), panels.items(), strict=True):
        for family, rows in raw["synthetic"].items():
            axes.plot([row["size"] for row in rows], [*map(value, rows)], ".-", label=family)
        rows = [row for row in raw["models"].values() if value(row)]
        axes.plot([row["size"] for row in rows], [*map(value, rows)], "k*", label="reduced models")
        axes.set(xscale="log", xlabel="size", title=title, ylim=(0, None))
        axes.set_xticks(
            (4, 10, 20, 50, 100, 200, 400), ("4", "10", "20", "50", "100", "200", "400")
        )
        axes.grid(alpha=0.3)
    drawing.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=7)
    drawing.savefig(path, dpi=90)
