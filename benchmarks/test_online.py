"""The online phase under pytest-benchmark: pytest benchmarks/test_online.py

All contenders of a group evaluate values with bounds for the same primal model, on one thread.
"""

from functools import cache, partial

import numpy as np
import online_cases as cases
import pytest
from peers import pymor_peer
from timing import Contest

import certrom as cr

POINTS = 1024
ISAS = cr.build_info()["available_isas"]
pytestmark = pytest.mark.parametrize("size", [20, 50])


@cache
def models(size):
    problem = cases.grid_problem(900)
    vectors = np.random.default_rng(size).standard_normal((problem.size, size))
    ours = cr.project(problem, primal=vectors, method="primal", estimator="residual")
    return ours, pymor_peer.project(problem, vectors), problem.sample(POINTS, rng=0)


def on_kernels(size, isa, points):
    return partial(cr.Model(models(size)[0]._data, _isa=isa).evaluate, points, threads=1)


def in_pymor(size, points):
    peer = models(size)[1]
    mus = [peer.parse(point) for point in points]
    return lambda: [peer.output(mu) for mu in mus]


@pytest.mark.parametrize("isa", ISAS)
def test_kernels(benchmark, size, isa):
    ours, _, points = models(size)
    benchmark.group = f"{POINTS} points, size {size}"
    np.testing.assert_allclose(benchmark(on_kernels(size, isa, points)).values, ours(points))


def test_pymor(benchmark, size):
    ours, _, points = models(size)
    benchmark.group = f"{POINTS} points, size {size}"
    values, bounds = np.array(benchmark.pedantic(in_pymor(size, points), rounds=3))[
        ..., 0
    ].swapaxes(0, 1)
    result = ours.evaluate(points)
    np.testing.assert_allclose(values, result.values, rtol=1e-9)
    np.testing.assert_allclose(bounds, result.bounds, rtol=1e-3)


def test_one_point(benchmark, size):
    ours, _, points = models(size)
    benchmark.group = "one point a call"
    assert benchmark(ours.evaluate, points[0]).certified


def test_lanes_are_far_ahead(size, record_property):
    contenders = {isa: partial(on_kernels, size, isa) for isa in (ISAS[0], "eigen")}
    times = Contest(contenders | {"pymor": partial(in_pymor, size)}, models(size)[2]).run(5)
    gains = {name: times[name] / times[ISAS[0]] for name in ("eigen", "pymor")}
    record_property("gains", gains)
    assert gains["eigen"] >= 3
    assert gains["pymor"] >= 100
