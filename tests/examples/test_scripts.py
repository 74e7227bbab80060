"""The scripts in examples/, each against full solves."""

import runpy
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return lambda name: runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")


def test_identification_finds_the_truth_within_its_noise(run):
    found = run("identify_parameters")
    fit, deviations = found["fit"], found["deviations"]
    assert fit.success
    assert (abs(fit.x - found["truth"]) <= 3 * deviations).all()
    assert (deviations < 0.01 * found["truth"]).all()
    assert found["model_error"] < found["noise"]


def test_sobol_indices_agree_with_quadrature_of_full_solves(run):
    found = run("sobol_indices")
    nodes, weights = np.polynomial.legendre.leggauss(5)
    grid = np.stack(np.meshgrid(*[5.0**nodes] * 3, indexing="ij"), axis=-1)
    values = found["problem"].solve_outputs(grid)

    def mean(array, axes=(0, 1, 2)):
        for axis in axes:
            array = np.average(array, axis, weights, keepdims=True)
        return array

    def variance_along(axes):
        return mean((values - mean(values, axes)) ** 2).ravel()

    totals = np.array([variance_along([i]) for i in range(3)]) / variance_along([0, 1, 2])
    np.testing.assert_allclose(found["indices"].total_order, totals.T, atol=0.01)


def test_bounds_decide_failures_as_full_solves_do(run):
    found = run("failure_probability")
    assert 0 < found["low"] <= found["probability"] <= found["high"]
    assert 0 < found["undecided"].sum() < 200
    margins = np.where(found["undecided"], np.inf, abs(found["values"] - found["limit"]))
    closest = np.argsort(margins)[:40]
    exact = found["problem"].solve_outputs(found["points"][closest])[:, found["sensor"]]
    np.testing.assert_array_equal(found["fails"][closest], exact > found["limit"])
