"""A build that is killed resumes to the same model."""

import subprocess
import sys
from pathlib import Path
from shutil import copy

import numpy as np
import pytest

import certrom as cr
from data.make_models import rod as stored_rod
from support.problems import diagonal, random_problem, strips
from support.solvers import CountingSolver
from support.stored import DATA

KILLED_BUILD = """
import os, sys, time
sys.path.insert(0, sys.argv[2])
import certrom as cr
from certrom._problem.solvers import Direct
from support.problems import strips

class Dying:
    count = 0
    def factorize(self, A):
        self.count += 1
        time.sleep(0.05)
        if self.count == 6:
            os._exit(9)
        return Direct("splu").factorize(A)

cr.reduce(strips(12, speed=3), checkpoint=sys.argv[1], solver=Dying())
"""


def assert_same(first, second, problem):
    points = problem.sample(20, rng=0)
    ours, theirs = first.evaluate(points), second.evaluate(points)
    np.testing.assert_array_equal(ours.values, theirs.values)
    np.testing.assert_array_equal(ours.bounds, theirs.bounds)


def test_a_killed_build_resumes_to_the_same_model(tmp_path):
    path, problem = tmp_path / "build.checkpoint", strips(12, speed=3)
    tests = str(Path(__file__).parents[2])
    assert (
        subprocess.run([sys.executable, "-c", KILLED_BUILD, path, tests], check=False).returncode
        == 9
    )
    resuming, whole = CountingSolver(), CountingSolver()
    resumed = cr.reduce(problem, checkpoint=path, solver=resuming)
    assert_same(resumed, cr.reduce(problem, solver=whole), problem)
    assert whole.count - 5 <= resuming.count < whole.count


@pytest.mark.parametrize("kind", ["spd", "complex"])
def test_a_stopped_build_goes_on_with_its_own_seed_and_other_limits(kind, tmp_path):
    path, problem = tmp_path / "build.checkpoint", random_problem(kind, size=40)
    with pytest.warns(cr.ConvergenceWarning):
        cr.reduce(problem, checkpoint=path, max_factorizations=4, rng=7)
    assert_same(cr.reduce(problem, checkpoint=path, rng=None), cr.reduce(problem, rng=7), problem)


def test_a_stored_checkpoint_resumes_without_factorising(tmp_path):
    path, solver = copy(DATA / "format1" / "rod.checkpoint", tmp_path), CountingSolver()
    model = cr.reduce(stored_rod(), checkpoint=path, solver=solver)
    assert (model.history.converged, solver.count) == (True, 0)
    assert model([1, 3]) == pytest.approx(0.75, rel=1e-4)


def test_a_foreign_file_is_refused_and_left_alone(tmp_path):
    path = tmp_path / "build.checkpoint"
    model = cr.reduce(diagonal(), checkpoint=path)
    contents = path.read_bytes()
    with pytest.raises(cr.InputError, match="another problem"):
        cr.reduce(diagonal(rhs=[1, 1, 2]), checkpoint=path)
    with pytest.raises(cr.InputError, match="method='auto', not 'primal'"):
        cr.reduce(diagonal(), checkpoint=path, method="primal")
    with pytest.raises(cr.FileFormatError, match="does not hold a model"):
        cr.load(path)
    assert path.read_bytes() == contents
    model.save(path)
    with pytest.raises(cr.FileFormatError, match="not a checkpoint"):
        cr.reduce(diagonal(), checkpoint=path)


def test_a_path_that_cannot_be_written_fails_before_any_work(tmp_path):
    solver = CountingSolver()
    with pytest.raises(OSError, match="missing"):
        cr.reduce(diagonal(), checkpoint=tmp_path / "missing" / "file", solver=solver)
    assert solver.count == 0
