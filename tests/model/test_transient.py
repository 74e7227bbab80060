"""A transient model's methods, its runs and its file."""

import _thread
import pickle
import sys
import threading

import numpy as np
import pandas as pd
import pytest
import scipy.signal

import certrom as cr
from certrom._model.archive import read_archive
from support.native import run
from support.stored import TRANSIENT

MODEL = cr.load(TRANSIENT)
POINT = [0.5, 2.0]
TIMES = 1e-2 * np.arange(1, 41)
INPUTS = np.column_stack([np.arange(40) % 3, np.cos(np.arange(40))])


def test_the_stored_model_gives_its_stored_numbers():
    table = np.loadtxt(TRANSIENT.with_suffix(".txt"))
    history = MODEL.start(table[0, :2])
    for point, inputs, (dt, status), *stored in (np.split(row, [2, 4, 6, 9, 12]) for row in table):
        history.set_parameters(point)
        values, bounds = history.step(inputs, dt)
        assert history.status == status
        np.testing.assert_allclose(values, stored[0], rtol=1e-10)
        np.testing.assert_allclose(bounds, stored[1], rtol=1e-4)
        assert (abs(values - stored[2]) <= bounds).all()


def test_a_run_takes_the_steps_of_simulate():
    result = MODEL.simulate(POINT, TIMES, INPUTS, steady=[1, 2])
    history = MODEL.start({"c": 2, "k": 0.5}, steady={"chip": 1, "coil": 2})
    steps = [history.step(f, dt) for f, dt in zip(INPUTS, np.diff(TIMES, prepend=0), strict=True)]
    np.testing.assert_array_equal(np.swapaxes(steps, 0, 1), [result.values, result.bounds])
    np.testing.assert_array_equal([history.values, history.bounds], steps[-1])
    assert (result.status.shape, history.certified) == ((40,), True)
    assert result.certified.all()


def test_steps_are_exact_whatever_their_length():
    whole = MODEL.simulate(POINT, [0.7], [[1, 2]])
    # These steps differ by rounding, and by a little more.
    times = np.append(0.7 * np.arange(1, 1000) / 1000 * (1 + 1e-12 * np.arange(999)), 0.7)
    parts = MODEL.simulate(POINT, times, [[1, 2]] * 1000)
    np.testing.assert_allclose(parts.values[-1], whole.values[0], rtol=1e-13)
    np.testing.assert_allclose(parts.bounds[-1], whole.bounds[0], rtol=1e-6)


def test_many_points_go_in_front_and_threads_change_nothing():
    points = MODEL._space.sample(300, np.random.default_rng(0)).reshape(3, 100, 2)
    one, many = (MODEL.simulate(points, TIMES, INPUTS, threads=count) for count in (1, 4))
    assert (one.values.shape, one.certified.shape) == ((3, 100, 40, 3), (3, 100, 40))
    np.testing.assert_array_equal(one.bounds, many.bounds)
    np.testing.assert_array_equal(
        many.values[2, 7], MODEL.simulate(points[2, 7], TIMES, INPUTS).values
    )
    assert MODEL.simulate(points[:0], TIMES, INPUTS).values.shape == (0, 100, 40, 3)
    assert MODEL.simulate(POINT, [], INPUTS[:0]).bounds.shape == (0, 3)


def test_inputs_are_matched_by_name():
    expected = MODEL.simulate(POINT, TIMES, INPUTS).values
    columns = {"coil": INPUTS[:, 1], "chip": INPUTS[:, 0]}
    for inputs in (columns, pd.DataFrame(columns | {"time": TIMES})):
        np.testing.assert_array_equal(MODEL.simulate(POINT, TIMES, inputs).values, expected)


def test_one_input_needs_no_axis():
    problem = cr.Problem({"k": (1, 2)}, [("k", [[1]])], [1], [1], mass=[2])
    model = cr.reduce_transient(problem, min_step=0.1, training=2)
    result = model.simulate(1.5, [0, 1, 3], [9, 3, 3])
    np.testing.assert_allclose(result.values[:, 0], -2 * np.expm1(-0.75 * np.array([0, 1, 3])))
    np.testing.assert_array_equal(model.start(1.5).step(3, 1)[0], result.values[1])
    assert model.input_names == ()


def test_the_state_space_matrices_give_the_same_outputs():
    A, B, C, D = MODEL.state_space(POINT)
    held = np.vstack([INPUTS, INPUTS[-1]])
    outputs = scipy.signal.lsim((A, B, C, D), held, np.append(0, TIMES), interp=False)[1]
    assert (A.shape, D.any()) == ((MODEL.size, MODEL.size), False)
    np.testing.assert_allclose(outputs[1:] + 22, MODEL.simulate(POINT, TIMES, INPUTS).values, 1e-11)
    with pytest.raises(cr.SolveError, match="k=-1"):
        MODEL.state_space([-1, 2])


def test_trouble_at_a_point_is_flagged():
    result = MODEL.simulate([[20, 2], [-1, 2], [1e308, 1e308]], [1], [[1, 1]])
    assert result.status[:, 0].tolist() == [1, 7, 7]
    assert np.isnan(result.values[1:]).all()
    assert np.isinf(result.bounds[1:]).all()
    assert MODEL.simulate(POINT, [1], [[1e308, -1e308]]).status[0] & cr.Status.UNCERTIFIED


def changed(array, place, value):
    array = array.copy()
    array[place] = value
    return array


@pytest.mark.parametrize(
    ("times", "inputs", "words"),
    [
        (TIMES, changed(INPUTS, (17, 1), np.nan), "'coil' in row 17, is nan"),
        (changed(TIMES, 5, TIMES[4]), INPUTS, "row 5.* must increase"),
        (changed(TIMES, 0, -1), INPUTS, "row 0.* not after the start"),
        (changed(TIMES, 39, np.inf), INPUTS, "row 39, is inf"),
        (TIMES, INPUTS.T, "transpose"),
        (TIMES, INPUTS[1:], r"shape \(40, 2\)"),
        (TIMES[:, None], INPUTS, "one axis"),
        (TIMES, {"chip": INPUTS[:, 0]}, "no 'coil': the inputs are"),
    ],
)
def test_a_bad_profile_is_named_by_its_row(times, inputs, words):
    with pytest.raises(cr.InputError, match=words):
        MODEL.simulate(POINT, times, inputs)


def test_a_refused_call_leaves_the_run_as_it_was():
    history = MODEL.start(POINT)
    for call, words in [
        (lambda: history.step(np.array([1, np.nan]), 1.0), "'coil' is nan"),
        (lambda: history.step(np.ma.array([1.0, 1], mask=[1, 0]), 1.0), "'chip' is nan"),
        (lambda: history.step(np.ones(3), 1.0), "length 2"),
        (lambda: history.step(np.ones(2), 0.0), "dt is 0"),
        (lambda: history.step(np.ones(2), np.nan), "dt is nan"),
        (lambda: history.step(np.ones(2), "1"), "dt must be a number"),
        (lambda: history.set_parameters([1, np.inf]), "finite"),
    ]:
        with pytest.raises((cr.InputError, cr.InputTypeError), match=words):
            call()
    np.testing.assert_array_equal(history.step([1, 2], 1), MODEL.start(POINT).step([1, 2], 1))


@pytest.mark.usefixtures("ctrl_c")
def test_a_long_call_lets_other_threads_run_and_can_be_interrupted():
    points = np.tile(POINT, (2_000_000, 1))
    timer = threading.Timer(0.1, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        MODEL.simulate(points, [1], [[1, 1]], threads=1)
    timer.join()


def test_it_is_saved_pickled_and_immutable(tmp_path):
    MODEL.save(tmp_path / "copy")
    expected = MODEL.simulate(POINT, TIMES, INPUTS)
    for copy in (cr.load(tmp_path / "copy"), pickle.loads(pickle.dumps(MODEL))):
        np.testing.assert_array_equal(copy.simulate(POINT, TIMES, INPUTS).bounds, expected.bounds)
        assert (copy.history, copy.min_step, copy.ratings) == (MODEL.history, 1e-2, (2, 0.5))
    assert "transient" in read_archive(tmp_path / "copy")[0]["features"]
    assert "steps from 0.01; inputs rated 2, 0.5" in repr(MODEL)
    assert repr(pickle.loads(pickle.dumps(expected))).startswith("TransientResult(values=")
    with pytest.raises(AttributeError, match="immutable"):
        MODEL.size = 1


def test_it_needs_numpy_alone():
    script = """
import sys, certrom
model = certrom.load(sys.argv[1])
model.simulate([1, 2], [1], [[1, 1]]), model.state_space([1, 2]), repr(model)
print("scipy" in sys.modules)
"""
    assert run(sys.executable, "-c", script, TRANSIENT) == "False\n"
