"""Builds one model on Dask clusters of one and of two processes, and with a worker killed midway.

The clusters listen on the loopback interface alone. Times are wall times.
"""

import os
import pickle
import signal
import time
from unittest import mock

import online_cases  # noqa: F401 (puts the tests' helpers on the path)
import threadpoolctl
from distributed import Client, LocalCluster
from online_memory import peak_bytes
from pages import table

import certrom as cr
from certrom._workers import Workers
from support.problems import strips

OPTIONS = {"rtol": 1e-6, "solver": "splu", "round_size": 4}
FATAL_ROUND = 2


class Rounds:
    """Times the rounds of a build, and kills a process as one of them starts."""

    def __init__(self, victim=None):
        self.seconds, self.count, self.reply_bytes, self._victim = 0.0, 0, 0, victim
        self._map = Workers.map

    def __call__(self, workers, function, items):
        self.count += 1
        if self._victim is not None and self.count == FATAL_ROUND:
            os.kill(self._victim, signal.SIGKILL)
        start = time.perf_counter()
        snapshots = self._map(workers, function, items)
        self.seconds += time.perf_counter() - start
        self.reply_bytes = max(self.reply_bytes, *(len(pickle.dumps(each)) for each in snapshots))
        return snapshots


def measure(problem, workers, *, kills=False):
    problem._system.held.free()
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=1, silence_logs=50, **addresses
        ) as cluster,
        Client(cluster) as client,
    ):
        client.run(
            exec, "import certrom._offline.snapshots.executors"
        )  # a long-lived worker has it loaded
        rounds = Rounds(min(client.run(os.getpid).values()) if kills else None)
        start = time.perf_counter()
        with mock.patch.object(Workers, "map", lambda *arguments: rounds(*arguments)):
            model = cr.reduce(problem, executor=client, **OPTIONS)
        seconds = time.perf_counter() - start
        memory = max(client.run(peak_bytes).values())
    assert model.history.converged
    assert rounds.count > FATAL_ROUND
    return [step.point for step in model.history.steps], {
        "rounds": rounds.count,
        "factorizations": model.history.factorizations,
        "round seconds": rounds.seconds,
        "seconds": seconds,
        "worker megabytes": memory / 1e6,
        "reply megabytes": rounds.reply_bytes / 1e6,
    }


def run(quick=False):
    problem = strips(60 if quick else 500)
    clusters = {"one worker": (1, False), "two workers": (2, False), "two, one killed": (2, True)}
    raw, chosen = {}, []
    with threadpoolctl.threadpool_limits(1):
        for name, (workers, kills) in clusters.items():
            points, raw[name] = measure(problem, workers, kills=kills)
            chosen.append(points)
    assert all(points == chosen[0] for points in chosen), "the model depends on the workers"
    one = raw["one worker"]
    header = ["cluster", "rounds, s", "× one worker", "whole build, s", "× one worker"]
    rows = [
        [
            name,
            *(x for key in ("round seconds", "seconds") for x in (row[key], one[key] / row[key])),
        ]
        for name, row in raw.items()
    ]
    costs = {
        "unknowns": problem.size,
        "rounds": one["rounds"],
        "factorisations": one["factorizations"],
        "sent to each worker once, MB": len(pickle.dumps(problem._system)) / 1e6,
        "returned for each factorisation, MB": one["reply megabytes"],
        "peak memory of a worker, MB": raw["two workers"]["worker megabytes"],
    }
    tables = {"cluster": table(header, rows), "cluster costs": table(["", ""], costs.items())}
    return {"tables": tables, "raw": raw}
