"""An assembler that cannot serve gets a clear message, after few calls."""

import numpy as np
import pytest
import scipy.sparse as sp

import certrom as cr
from support import assemblers
from support.assemblers import Counted, dense_outputs
from support.models import assert_bounds_hold, corners_and_sample

pytestmark = pytest.mark.slow  # each build calls its assembler some 600 times

ASSEMBLE, RANGES = assemblers.soil(5, 2)


def spoilt(change):
    counted = Counted(ASSEMBLE, change)
    return counted, cr.Problem.from_assembler(counted, RANGES)


def refused(change, error, match, calls, **options):
    counted, problem = spoilt(change)
    with pytest.raises(error, match=match):
        cr.reduce(problem, **options)
    assert counted.calls <= calls


def test_its_own_error_names_the_point():
    def change(point, *arrays):
        if point[0] == 1:
            raise ZeroDivisionError
        return arrays

    refused(change, ZeroDivisionError, "Raised by assemble at z0=1, .*corners", 20)


@pytest.mark.parametrize(
    ("changed", "match"),
    [
        (lambda A, b, L: (A[1:, 1:], b[1:], L[:, 1:]), r"A from .* had shape \(36, 36\) before"),
        (lambda A, b, L: (A, b * np.nan, L), "b from assemble at z0=.* has nan"),
        (lambda A, b, L: (A[ORDER][:, ORDER], b[ORDER], L[:, ORDER]), "changed its numbering"),
        (lambda A, b, L: (A, 1j * b, L), "complex entries at z0="),
    ],
)
def test_a_change_of_kind(changed, match):
    refused(lambda x, *arrays: changed(*arrays) if x[0] > 0.5 else arrays, cr.InputError, match, 20)


ORDER = np.random.default_rng(0).permutation(36)


def test_a_singular_corner():
    def change(point, A, b, L):
        return sp.diags_array(np.where(np.arange(36) == 0, 1, 1 + point[0])) @ A, b, L

    refused(change, cr.BuildError, "Cannot solve at z0=-1", 20)


def with_digits(digits):
    def change(point, A, b, L):
        A.data = np.array([float(f"{x:.{digits - 1}e}") for x in A.data])
        return A, b, L

    return change


def test_too_few_digits():
    refused(with_digits(5), cr.BuildError, "too noisy.*more digits, or loosen", 30, rtol=1e-7)


def test_enough_digits():
    counted, problem = spoilt(with_digits(8))
    model, points = cr.reduce(problem), corners_and_sample(problem, 100)
    assert model.history.converged
    assert model.history.calls < 800
    assert_bounds_hold(model, problem, points, dense_outputs(counted, points))


def test_a_jump():
    def change(point, A, b, L):
        return A, b, L[::-1] if point[1] > 0.3 else L

    refused(change, cr.BuildError, "too rough.*along z1.*a jump", 600)


def test_a_kink_gives_a_warning_and_a_bound_that_holds():
    counted, problem = spoilt(lambda x, A, b, L: (A, b, (2 + abs(x[0] - 0.3)) * L))
    with pytest.warns(cr.ConvergenceWarning, match=r"too rough.*along z0.*a kink"):
        model = cr.reduce(problem, rtol=3e-4)
    points = corners_and_sample(problem, 100)
    assert_bounds_hold(model, problem, points, dense_outputs(counted, points))
    assert (model.guarantee, model.history.reason) == ("sampled", "rounding")


def test_a_narrow_feature_that_a_sample_hits_widens_the_bound():
    def change(point, A, b, L):
        return A, b, L * (1 + 0.1 * np.exp(-np.sum((point - [-0.4, 0.55]) ** 2) / 0.05**2))

    with pytest.warns(cr.ConvergenceWarning, match=r"error at z0=-0\.[34].*narrow feature"):
        model = cr.reduce(spoilt(change)[1])
    assert model.evaluate([0, 0]).norm_bound > 1e-3


@pytest.mark.parametrize(
    "option",
    [
        {"estimator": "energy"},
        {"method": "primal"},
        {"form": "general"},
        {"test_space": "minimal-residual"},
        {"stability": "scm"},
        {"cells": 4},
        {"tune": True},
        {"schedule": "separate"},
    ],
    ids=lambda option: next(iter(option)),
)
def test_options_that_do_not_apply(option):
    refused(lambda _, *each: each, cr.InputError, f"so {next(iter(option))} does not", 2, **option)


def test_what_needs_terms_is_refused(tmp_path):
    problem = cr.Problem.from_assembler(ASSEMBLE, RANGES)
    for call in (
        lambda: problem.to_file(tmp_path / "soil.toml"),
        lambda: cr.project(problem, primal=np.ones(36)),
        lambda: cr.snapshots(problem, 2),
        lambda: cr.interpolate_inverse(problem, points=2),
    ):
        with pytest.raises(cr.InputError, match=r"no terms of its own.*give from_assembler"):
            call()
    assert not list(tmp_path.iterdir())
    with pytest.raises(cr.InputError, match="Give the tolerance to reduce"):
        cr.Problem.from_assembler(ASSEMBLE, RANGES, rtol=1e-4)
    with pytest.raises(cr.InputTypeError, match="assemble must be a function"):
        cr.Problem.from_assembler(None, RANGES)
