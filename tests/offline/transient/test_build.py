"""The options of reduce_transient, how it ends, and what it refuses."""

import numpy as np
import pytest

import certrom as cr
from support.dynamics import Exact, rod, rod_arguments
from support.executors import Remote
from support.solvers import DIRECT, CountingSolver

ARGUMENTS = rod_arguments(21)
PROBLEM = cr.Problem(**ARGUMENTS)


def build(problem=PROBLEM, **options):
    return cr.reduce_transient(problem, **{"min_step": 1e-2, "training": 20} | options)


def assert_holds(model, problem=PROBLEM, point=(0.3, 2.5)):
    times, inputs = model.min_step * 3.0 ** np.arange(9), np.arange(18).reshape(9, 2) % 3
    result = model.simulate(point, times, inputs)
    exact = Exact(problem, point, model.min_step).simulate(times, inputs)
    assert result.certified.all()
    assert (abs(result.values - exact) <= result.bounds).all()


@pytest.fixture(autouse=True)
def quick_trials(monkeypatch):
    monkeypatch.setattr("certrom._offline.greedy.trials.FRESH_POINTS", 500)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"max_size": 0}, "max_size"),
        ({"max_size": 3}, "max_size"),
        ({"max_factorizations": 2}, "max_factorizations"),
        ({"max_seconds": 0}, "max_seconds"),
        ({"rtol": 1e-16}, "rounding"),
        ({"training": [[1, 2]]}, "training"),
        ({"solver": CountingSolver(fail_at=3)}, "interrupted"),
    ],
)
def test_a_build_that_ends_early_gives_a_model_whose_bounds_hold(options, reason):
    with pytest.warns(cr.ConvergenceWarning):
        model = build(**options)
    assert (model.history.converged, model.history.reason) == (False, reason)
    assert model.size <= options.get("max_size", PROBLEM.size)
    assert model.history.factorizations <= options.get("max_factorizations", 60)
    assert_holds(model)


def test_a_failed_solve_leaves_the_model_so_far():
    with pytest.raises(cr.BuildError, match="no luck") as caught:
        build(solver=CountingSolver(fail_at=3, failure=cr.SolveError("no luck")))
    assert caught.value.model.history.reason == "error"
    assert_holds(caught.value.model)


def test_a_checkpoint_repeats_no_snapshot(tmp_path):
    path, whole, solver = tmp_path / "work", build(), CountingSolver()
    with pytest.warns(cr.ConvergenceWarning):
        build(checkpoint=path, max_factorizations=3)
    resumed = build(checkpoint=path, solver=solver)
    assert solver.count == whole.history.factorizations - 3
    np.testing.assert_allclose(resumed.worst_errors([1, 2]), whole.worst_errors([1, 2]), 1e-6)

    solver = CountingSolver()
    finer = build(checkpoint=path, rtol=1e-4, solver=solver)
    assert finer.history.converged
    assert solver.count == finer.history.factorizations - whole.history.factorizations
    assert_holds(finer)
    for other in (
        lambda: build(checkpoint=path, min_step=1.1e-2),
        lambda: build(cr.Problem(**ARGUMENTS | {"mass": np.ones(21)}), checkpoint=path),
        lambda: cr.reduce(PROBLEM, checkpoint=path),
    ):
        with pytest.raises(cr.InputError, match=r"min_step|another problem"):
            other()


def test_workers_change_nothing():
    here, there = build(round_size=3), build(round_size=3, executor=Remote())
    assert here.history.converged
    np.testing.assert_array_equal(here.worst_errors([1, 2]), there.worst_errors([1, 2]))


@pytest.mark.parametrize("solver", DIRECT)
def test_each_back_end_serves(solver):
    assert_holds(build(solver=solver))


def test_ratings_weigh_the_inputs_and_atol_counts():
    weak, strong = (build(ratings={"coil": rating, "chip": 1}) for rating in (1e-6, 1e6))
    assert (weak.ratings, strong.ratings) == ((1, 1e-6), (1, 1e6))
    rises = abs(PROBLEM.solve_outputs([1, 2]) - 22).max(axis=0)
    assert weak.worst_errors([1, 2]).max() < 1e-2 * rises[0]
    assert 1e2 * rises[0] < strong.worst_errors([1, 2]).max() < 1.01e4 * rises[1]
    assert 1e-5 < build(rtol=0, atol=1e-3).worst_errors([[0.1, 1], [10, 3]]).max() <= 1e-3


def test_outputs_that_are_the_loads_share_their_columns():
    loads = ARGUMENTS["rhs"][0][1]
    problem = cr.Problem(**ARGUMENTS | {"rhs": loads, "output": loads.T, "output_names": None})
    model = build(problem, ratings=[1, 30])
    assert model._data.description["transient"]["homes"] == [0, 1]
    assert_holds(model, problem)


def test_the_tails_of_a_normal_parameter_are_let_off(monkeypatch):
    monkeypatch.setattr("certrom._offline.greedy.trials.FRESH_POINTS", 2000)
    problem = cr.Problem(**ARGUMENTS | {"parameters": {"k": cr.Normal(1, 0.2), "c": (1, 3)}})
    model = build(problem)
    assert model.history.converged
    assert_holds(model, problem, (0.7, 2))
    assert not model.start([-0.1, 2]).certified


def test_the_steady_functions_ignore_the_mass(tmp_path):
    steady = cr.Problem(**ARGUMENTS | {"mass": None})
    assert PROBLEM._definition.fingerprint() == steady._definition.fingerprint()
    np.testing.assert_array_equal(cr.reduce(PROBLEM)([1, 2]), cr.reduce(steady)([1, 2]))
    assert "mass        2 terms: 1, c" in repr(PROBLEM)
    PROBLEM.to_file(tmp_path / "rod.toml")
    read = cr.Problem.from_file(tmp_path / "rod.toml")._definition.mass
    assert (read.at([1, 2]) != PROBLEM._definition.mass.at([1, 2])).nnz == 0


LEFT, RIGHT, FILM = ARGUMENTS["operator"]
DRIFT = np.eye(21, k=1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mass": None}, "has no mass"),
        ({"mass": np.ones(20)}, r"mass has shape \(20,\)"),
        ({"mass": np.eye(21) + DRIFT, "mirror": "none"}, "mass is not symmetric"),
        ({"mass": [("c", -np.eye(21))]}, r"mass\[0\].* is not positive semidefinite"),
        ({"mass": [("c - 2", np.eye(21))]}, r"mass\[0\].* reaches zero or changes sign"),
        ({"mass": 1j * np.eye(21)}, "is complex"),
        ({"operator": [LEFT, RIGHT, FILM, ("c", DRIFT)]}, r"operator\[3\].* is not symmetric"),
        ({"operator": [LEFT, RIGHT]}, "no steady state"),
        ({"operator": [(c, -A) for c, A in (LEFT, RIGHT, FILM)]}, "negate A"),
        ({"output": np.ones((1030, 21)), "output_names": None}, "at most 1,024"),
    ],
)
def test_another_kind_of_problem_is_refused_with_the_reason(changes, words):
    with pytest.raises(cr.InputError, match=words):
        build(cr.Problem(**ARGUMENTS | changes))


@pytest.mark.parametrize("coefficients", [None, ["k"]])
def test_an_assembler_is_refused(coefficients):
    def assemble(point):
        return (1 + point[0]) * np.eye(2), np.ones(2), np.ones(2)

    problem = cr.Problem.from_assembler(assemble, {"k": (1, 2)}, coefficients, mass=np.eye(2))
    with pytest.raises(cr.InputError, match="assembler"):
        build(problem)


@pytest.mark.parametrize(
    "options",
    [
        {"min_step": 0},
        {"min_step": np.nan},
        {"min_step": "1"},
        {"rtol": 0},
        {"rtol": [1e-2] * 3},
        {"ratings": [1]},
        {"ratings": [1, 0]},
        {"ratings": [1, np.inf]},
        {"ratings": {"chip": 1, "soil": 1}},
        {"max_size": -1},
    ],
    ids=str,
)
def test_a_bad_option_is_named(options):
    with pytest.raises((cr.InputError, cr.InputTypeError), match=next(iter(options))):
        build(**options)


@pytest.mark.parametrize(
    "function", [cr.truncate, cr.localize, lambda m: cr.validate(m, PROBLEM, 1)]
)
def test_the_functions_on_steady_models_refuse_it(function):
    with pytest.raises(cr.InputTypeError, match="not a TransientModel"):
        function(rod()[1])
