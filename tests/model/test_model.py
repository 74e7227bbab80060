"""The Model: its points, its results, its threads and its file."""

import copy
import json
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import certrom as cr
from certrom._model.archive import read_archive, write_archive
from support.models import ISAS, on_kernels
from support.problems import diagonal, random_problem, strips


@pytest.fixture(scope="module")
def model():
    return cr.reduce(diagonal(output_names=["<b>first", "second"]), rtol=1e-10)


@pytest.fixture(scope="module")
def larger():
    return cr.reduce(strips(16), rtol=1e-6)


def exact(points):
    x1, x2 = np.moveaxis(np.asarray(points, float), -1, 0)
    return np.stack([1 / x1, 1 / x2 + 1 / (x1 + x2)], axis=-1)


def read_only(array):
    array.flags.writeable = False
    return array


GRID = np.arange(1.0, 9).reshape(4, 2)
POINTS = {
    "empty": np.empty((0, 2)),
    "one": GRID[:1],
    "square": GRID[:2],
    "flat": GRID[0],
    "nested": GRID.reshape(2, 1, 2, 2),
    "strided": GRID[::2],
    "fortran": np.asfortranarray(GRID),
    "integer": GRID.astype(int),
    "single": GRID.astype(np.float32),
    "swapped": GRID.astype(GRID.dtype.newbyteorder()),
    "unaligned": np.frombuffer(b"x" + GRID.tobytes(), offset=1).reshape(4, 2),
    "read-only": read_only(GRID.copy()),
    "list": GRID.tolist(),
}


@pytest.mark.parametrize("name", POINTS)
def test_points_of_any_layout_give_the_documented_shapes(model, name):
    points = POINTS[name]
    result, shape = model.evaluate(points), np.shape(points)[:-1]
    assert result.values.shape == result.bounds.shape == (*shape, 2)
    assert result.norm_bound.shape == result.status.shape == result.certified.shape == shape
    assert (abs(result.values - exact(points)) <= result.bounds + 1e-16).all()
    assert result.certified.all()
    assert (result.status == 0).all()
    np.testing.assert_array_equal(model(points), result.values)


def test_mappings_broadcast_and_frames_are_matched_by_name(model):
    values = model({"x2": [[1], [2]], "x1": [1, 2, 4]})
    np.testing.assert_allclose(values[1, 2], exact([4, 2]))
    frame = pd.DataFrame({"note": "ab", "x2": [2, 3], "x1": [1, 5]})
    np.testing.assert_allclose(model(frame), exact([[1, 2], [5, 3]]))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_parameter_that_is_not_finite_is_named(model, bad):
    for method in (model, model.evaluate, model.stability_bound):
        with pytest.raises(cr.InputError, match=f"row 1 of points has x2 = {bad}"):
            method(np.array([[1, 2], [1, bad]]))


def test_values_alone_warn_once_about_points_outside_or_failed():
    model = cr.reduce(
        diagonal(rhs=[("log(x1)", np.ones(3))], parameters={"x1": (2, 3), "x2": (1, 2)})
    )
    points = [[2.5, 1.5], [4, 1], [-1, 1], [5, 5]]
    with pytest.warns(cr.CertificationWarning, match="3 lie outside.*1 failed") as caught:
        values = model(points)
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert np.isnan(values).all(axis=1).tolist() == [False, False, True, False]
    assert model.evaluate(points).status.tolist() == [0, 1, 7, 1]


@pytest.mark.parametrize("isa", ISAS)
def test_a_lane_that_needs_pivoting_is_retried(isa):
    operator = [("x", np.diag([1, 0])), (1, np.array([[0, 1], [2, 1]]))]
    problem = cr.Problem({"x": (-1, 1)}, operator, [1, 1], np.eye(2), inner_product=np.eye(2))
    model = on_kernels(cr.project(problem, primal=np.eye(2), method="primal"), isa)
    x = np.array([0.5, 0, 1e-14, -1e-9, 1])[:, None]
    result = model.evaluate(x)
    expected = np.hstack([0 * x, 1 + 0 * x])
    np.testing.assert_allclose(result.values, expected, atol=1e-14)
    assert result.certified.all()
    assert result.norm_bound.max() < 1e-12


def test_results_are_the_same_on_any_number_of_threads(larger):
    points = strips().sample(20_011, rng=0)
    alone = larger.evaluate(points, threads=1)
    for threads in (None, 2, 7):
        result = larger.evaluate(points, threads=threads)
        np.testing.assert_array_equal(result.values, alone.values)
        np.testing.assert_array_equal(result.bounds, alone.bounds)
    looped = np.array([larger(point) for point in points[:20]])
    np.testing.assert_allclose(looped, alone.values[:20], rtol=1e-11)
    for threads in (0, 1.5, True):
        with pytest.raises(cr.CertromError, match="threads"):
            larger.evaluate(points, threads=threads)


def test_many_python_threads_share_a_model(larger):
    batches = [strips().sample(count, rng=count) for count in (1, 9, 300, 5000) * 4]
    with ThreadPoolExecutor(8) as pool:
        for points, values in zip(batches, pool.map(larger, batches), strict=True):
            np.testing.assert_array_equal(values, larger(points))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_evaluates_on_threads(larger):
    points = strips().sample(20_000, rng=0)
    expected = larger(points, threads=2)

    def child():
        os._exit(int(not np.array_equal(larger(points, threads=2), expected)))

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == 0


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_ends_a_long_batch(threads):
    """The timer's thread also needs the GIL. Uninterrupted, the batch would take minutes."""
    problem = random_problem("coercive", size=300, outputs=1)
    model = on_kernels(cr.project(problem, primal=np.eye(300), method="primal"), "eigen")
    points = problem.sample(200_000, rng=0)
    threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        model.evaluate(points, threads=threads)
    assert model.evaluate(points[0]).certified


def test_models_and_results_are_immutable_and_picklable(model):
    result = model.evaluate([1, 2])
    for target, name in [(model, "guarantee"), (model, "_data"), (result, "values")]:
        with pytest.raises(AttributeError):
            setattr(target, name, None)
    with pytest.raises(TypeError):
        iter(result)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).bounds, result.bounds)
    for twin in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        np.testing.assert_array_equal(twin([1, 2]), result.values)
        assert twin.history == model.history


def test_a_model_describes_itself(model):
    assert "certified" in repr(model)
    assert "x1 in [0.1, 10]" in repr(model)
    assert "&lt;b&gt;first" in model._repr_html_()
    assert "norm_bound" in repr(model.evaluate([1, 2]))
    with pytest.raises(cr.InputError, match="keep_basis"):
        model.state([1, 2])


def run_python(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_a_file_alone_gives_the_model_in_a_new_process(model, tmp_path):
    model.save(tmp_path / "m.certrom")
    code = """if True:
        import json, sys, certrom as cr
        m = cr.load(sys.argv[1])
        ranges = {name: [r.low, r.high] for name, r in m.parameters.items()}
        print(json.dumps([ranges, m.output_names, m([1, 2]).tolist(), "scipy" in sys.modules]))
    """
    ranges = {"x1": [0.1, 10], "x2": [0.1, 10]}
    expected = [ranges, ["<b>first", "second"], model([1, 2]).tolist(), False]
    assert json.loads(run_python(code, tmp_path / "m.certrom").stdout) == expected


def test_the_environment_chooses_the_kernels():
    code = "import certrom as cr; print(cr.build_info()['isa'])"
    assert run_python(code, CERTROM_ISA="eigen").stdout.strip() == "eigen"
    assert "CERTROM_ISA is 'mmx'" in run_python(code, CERTROM_ISA="mmx").stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d, t: d.update(format=2, cells=None), "format 2.*upgrade"),
        (lambda d, t: d["features"].append("wings"), "feature 'wings'.*upgrade"),
        (lambda d, t: d.pop("history"), "malformed"),
        (lambda d, t: d["cells"][0].pop("sizes"), "malformed"),
        (lambda d, t: d["cells"][0]["projection"].update(kind="other"), "unknown variant"),
        (lambda d, t: t.pop("cell0/primal/load"), "primal/load.*missing"),
        (lambda d, t: t.update({"cell0/primal/load": np.ones((1, 9, 1))}), "primal/load.*shape"),
        (lambda d, t: t.update({"cell0/primal/load": 2 * t["cell0/primal/load"]}), "reproduce"),
    ],
)
def test_a_file_that_is_intact_but_wrong_is_refused(model, tmp_path, change, message):
    path = tmp_path / "m.certrom"
    model.save(path)
    description, tensors = read_archive(path)
    change(description, tensors)
    write_archive(path, description, tensors)
    with pytest.raises(cr.FileFormatError, match=message):
        cr.load(path)
