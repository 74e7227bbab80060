"""Sums of many equal numbers, whose rounding errors do not cancel, and numbers that underflow."""

import ctypes
import math
import platform
import shutil
import subprocess
from fractions import Fraction as F

import numpy as np
import pytest
import scipy.sparse as sp

import certrom as cr
from certrom._problem.accurate import dots, times
from support.problems import strips

both_bounds = pytest.mark.parametrize("estimator", ["energy", "residual"])
EPS = np.finfo(float).eps


def uniform_field(links, n):
    """Conduction along the links, with a loss h u and a unit source at each node: u = 1 / h."""
    operator = [("k", links.T @ links), ("h", sp.eye_array(n))]
    return cr.Problem(dict.fromkeys("kh", (1, 2)), operator, np.ones(n), np.full(n, 1 / n))


def assert_mean_is_enclosed(problem, estimator, floor):
    n, points = problem.size, problem.sample(100, rng=0)
    model = cr.reduce(problem, estimator=estimator)
    result = model.evaluate(points)
    assert model.history.converged
    assert result.certified.all()
    for (value,), (bound,), (_, h) in zip(result.values, result.bounds, points, strict=True):
        assert abs(F(value) - n * F(1 / n) / F(h)) <= bound < floor


@both_bounds
@pytest.mark.parametrize("n", [3000, 30_000, pytest.param(10**6, marks=pytest.mark.slow)])
def test_the_mean_of_a_uniform_field(n, estimator):
    links = sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1)
    assert_mean_is_enclosed(uniform_field(links, n), estimator, 1e-11)


@both_bounds
@pytest.mark.parametrize("others", [2000, pytest.param(20_000, marks=pytest.mark.slow)])
def test_one_node_tied_to_very_many(others, estimator):
    links = sp.hstack([np.ones((others, 1)), -sp.eye_array(others)])
    assert_mean_is_enclosed(uniform_field(links, others + 1), estimator, 1e-11)


@both_bounds
def test_a_long_row_whose_diagonal_was_summed_in_turn(estimator):
    others, link = 5000, 0.1
    links = sp.hstack([np.ones((others, 1)), -sp.eye_array(others)]).tocsr()
    K = links.T @ (link * links)
    operator = [("k", K), ("h", sp.eye_array(others + 1))]
    problem = cr.Problem(
        dict.fromkeys("kh", (1, 2)), operator, np.ones(others + 1), np.eye(1, others + 1)
    )
    points = problem.sample(20, rng=0)
    result = cr.reduce(problem, estimator=estimator).evaluate(points)
    assert result.certified.all()
    for (value,), (bound,), point in zip(result.values, result.bounds, points, strict=True):
        k, h = map(F, point)
        tie = k * F(link)
        truth = (1 + others * tie / (tie + h)) / (k * F(K[0, 0]) + h - others * tie**2 / (tie + h))
        assert abs(F(value) - truth) <= bound < 1e-7


@pytest.mark.parametrize("length", [0, 1, 15, 16, 17, 2049, 100_003])
@pytest.mark.parametrize("unit", [1, 1 + 0.3j])
def test_accurate_products_keep_to_their_constant(length, unit):
    rng = np.random.default_rng(length)
    left = np.column_stack([np.full(length, 0.1), rng.standard_normal(length)])
    right = unit * np.column_stack([np.full(length, 0.7), rng.random(length), -left[:, 1]])
    sizes = abs(left.T) @ abs(right)
    for found in dots(left, right), dots(right, left).conj().T, times(sp.csr_array(left.T), right):
        for (i, j), value in np.ndenumerate(found):
            terms = left[:, i] * right[:, j]
            truth = complex(math.fsum(terms.real), math.fsum(terms.imag))
            assert abs(value - truth) <= 3 * EPS * sizes[i, j]


@both_bounds
@pytest.mark.filterwarnings("ignore::certrom.ConvergenceWarning")
def test_the_tail_of_a_gaussian_load_and_a_load_that_is_zero(estimator):
    d = np.linspace(1, 30, 30)
    operator = [(1, np.diag(d)), ("k", np.diag(d[::-1]))]
    load = [("x*exp(-(x/0.035)**2)", np.ones(30))]
    problem = cr.Problem({"k": (0.1, 10), "x": (0, 1)}, operator, load, np.ones(30))
    points = np.column_stack([np.full(201, 0.37), np.linspace(0, 1, 201)])
    result = cr.reduce(problem, rtol=1e-2, estimator=estimator).evaluate(points)
    unit = sum(1 / (F(a) + F(0.37) * F(b)) for a, b in zip(d, d[::-1], strict=True))
    weights = problem._system.rhs.weights(points)[:, 0]
    assert result.certified.all()
    for value, bound, weight in zip(result.values.flat, result.norm_bound, weights, strict=True):
        assert abs(F(value) - unit * F(weight)) <= bound <= (0.1 * weight + 1e-140) * (weight > 0)


@pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("cc"), reason="needs x86-64 and cc"
)
@pytest.mark.parametrize("mode", [0x9FC0, 0x5F80], ids=["flush to zero", "round upwards"])
def test_the_hosts_floating_point_mode_changes_nothing_and_is_restored(mode, tmp_path):
    source = b"""#include <xmmintrin.h>
        int swap(int mode) { int old = _mm_getcsr(); _mm_setcsr(mode); return old; }"""
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "mode.so"], input=source, check=True
    )
    swap = ctypes.CDLL(tmp_path / "mode.so").swap
    problem = strips(6, scale={"rhs": 1e-140})
    points = problem.sample(50_000, rng=0)

    def results():
        model = cr.reduce(problem, rtol=1e-2)
        result = model.evaluate(points, threads=2)
        return (
            result.values,
            result.bounds,
            model.jacobian(points[:9]),
            model.stability_bound(points),
        )

    usual = results()
    saved = swap(mode)
    try:
        shielded = results()
    finally:
        left = swap(saved)
    assert left & 0xFFC0 == mode
    for ours, theirs in zip(usual, shielded, strict=True):
        np.testing.assert_array_equal(ours, theirs)
