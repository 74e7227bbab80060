"""The calls of an assembler go to the executor, are kept in the checkpoint, and obey the limits."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import certrom as cr
from support import assemblers
from support.assemblers import Counted, dense_outputs
from support.executors import Remote, assert_same
from support.models import assert_bounds_hold, corners_and_sample

pytestmark = pytest.mark.slow  # each build calls its assembler some 600 times

ASSEMBLE, RANGES = assemblers.soil(4, 2)


def built(assemble=ASSEMBLE, **options):
    return cr.reduce(cr.Problem.from_assembler(assemble, RANGES), **{"rtol": 1e-3} | options)


def stopping_at(call):
    def change(_, *arrays):
        if counted.calls == call:
            raise KeyboardInterrupt
        return arrays

    counted = Counted(ASSEMBLE, change)
    return counted


@pytest.fixture(scope="module")
def model():
    return built()


def test_workers_make_all_the_calls(model):
    counted, executor = Counted(ASSEMBLE), Remote()
    assert_same(built(counted, executor=executor, round_size=1), model)
    assert counted.calls == 2  # those of from_assembler
    assert executor.tasks > model.history.calls


def test_a_closure_takes_threads(model):
    with ThreadPoolExecutor(2) as pool:
        assert_same(built(lambda x: ASSEMBLE(x), executor=pool, round_size=1), model)
    with pytest.raises(cr.InputTypeError, match=r"assemble or solver cannot be sent.*threads"):
        built(lambda x: ASSEMBLE(x), executor=Remote())


@pytest.mark.parametrize("call", [10, 21, 50])
def test_a_build_that_stopped_in_its_fit_resumes(model, call, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        built(stopping_at(call), checkpoint=tmp_path / "calls")
    counted = Counted(ASSEMBLE)
    assert_same(built(counted, checkpoint=tmp_path / "calls"), model)
    assert counted.calls <= model.history.calls - call + 12


def test_a_bound_that_was_not_calibrated_is_an_estimate(model, tmp_path):
    with pytest.warns(cr.ConvergenceWarning, match="interrupted"):
        early = built(stopping_at(400), checkpoint=tmp_path / "calls")
    assert early.guarantee == "estimate"
    assert "could not be calibrated" in early.explanation
    for most in (model.history.calls - 390, 5):
        counted = Counted(ASSEMBLE)
        assert_same(built(counted, checkpoint=tmp_path / "calls"), model)
        assert counted.calls <= most


@pytest.mark.slow
def test_a_checkpoint_serves_other_tolerances_but_no_other_assembler(tmp_path):
    path = tmp_path / "calls"
    built(checkpoint=path)
    for rtol in (1e-2, 1e-4, 1e-8):
        counted = Counted(ASSEMBLE)
        problem = cr.Problem.from_assembler(counted, RANGES)
        model, points = (
            cr.reduce(problem, rtol=rtol, checkpoint=path),
            corners_and_sample(problem, 60),
        )
        assert (counted.calls < 200) == (rtol >= 1e-4)
        assert model.history.converged
        assert_bounds_hold(model, problem, points, dense_outputs(ASSEMBLE, points))
    # It is the same in the middle of the ranges.
    with pytest.raises(cr.InputError, match="another problem: assemble no longer"):
        built(lambda point: ASSEMBLE(0.9 * point), checkpoint=path)


def test_the_bar_counts_them(capsys):
    built(progress=True)
    assert "calls of the assembler" in capsys.readouterr().err


@pytest.mark.parametrize("limit", [{"max_size": 2}, {"max_factorizations": 3}])
def test_a_model_that_meets_a_limit_is_calibrated(limit):
    with pytest.warns(cr.ConvergenceWarning, match=next(iter(limit))):
        model = built(**limit)
    problem = cr.Problem.from_assembler(ASSEMBLE, RANGES)
    points = corners_and_sample(problem, 60)
    assert model.guarantee == "sampled"
    assert model.history.factorizations <= limit.get("max_factorizations", np.inf)
    assert_bounds_hold(model, problem, points, dense_outputs(ASSEMBLE, points))


def test_time_runs_out():
    with pytest.warns(cr.ConvergenceWarning, match="max_seconds"):
        model = built(max_seconds=0)
    assert model.guarantee == "estimate"
    assert model.history.calls < 100


@pytest.mark.parametrize("shrink", [cr.truncate, cr.localize])
def test_a_calibration_is_not_carried_to_a_subspace(model, shrink):
    with pytest.raises(cr.InputError, match=r"calibration holds for no other space.*reduce"):
        shrink(model, rtol=0.1)
