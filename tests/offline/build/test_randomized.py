"""Where no stability bound is within reach, a model says so, and its estimate still serves."""

import numpy as np
import pytest
from scipy.stats import chi2

import certrom as cr
from certrom._offline.build.randomized import Probes
from certrom._offline.greedy import training
from certrom._offline.options import read_options
from certrom._offline.planner import Planner
from support.models import assert_bounds_hold, corners_and_sample
from support.problems import random_problem, string


def resonances(size, count):
    h = np.pi / (size + 1)
    return 2 / h * np.sin(np.arange(1, count + 1) * h / 2)


@pytest.mark.parametrize("outputs", [2, 30])
def test_narrow_resonances_are_not_missed(outputs):
    problem = string(0.5, 6.5, size=60, damping=1e-5, outputs=outputs)
    model = cr.reduce(problem, rtol=1e-3, estimator="randomized", failure_probability=1e-6)
    assert model.history.converged
    assert (model.guarantee, model.failure_probability) == ("probabilistic", 1e-6)
    assert "probability of at most 1e-06" in model.explanation
    peaks = np.add.outer(resonances(60, 6), [-1e-5, 0, 1e-5]).reshape(-1, 1)
    result, errors = assert_bounds_hold(
        model, problem, np.vstack([peaks, problem.sample(30, rng=0)])
    )
    assert (errors <= 1e-3 * np.linalg.norm(result.values, axis=1)).all()
    assert (result.status == cr.Status.UNCERTIFIED).all()
    assert not result.certified.any()


@pytest.mark.slow
def test_with_no_room_for_the_modes_auto_is_probabilistic_and_residual_an_estimate():
    problem = string(0.5, 20.5, size=40)
    for estimator, guarantee in [("auto", "probabilistic"), ("residual", "estimate")]:
        with pytest.warns(cr.CertificationWarning, match="No lower bound on the stability"):
            model = cr.reduce(problem, rtol=1e-3, estimator=estimator, max_size=40)
        assert model.guarantee == guarantee
        assert "max_size leaves room for 24" in model.explanation
        result, _ = assert_bounds_hold(model, problem, problem.sample(30, rng=0))
        assert not result.certified.any()


@pytest.mark.filterwarnings("ignore::certrom.CertificationWarning")
@pytest.mark.filterwarnings("ignore::certrom.ConvergenceWarning")
def test_a_search_for_peaks_that_ends_on_a_resonance_does_not_end_the_build(monkeypatch):
    problem = cr.Problem(
        {"p": (0, 1)}, [(1, np.diag([0.375, 2])), ("-p", np.eye(2))], [1, 1], [1, 1]
    )
    with pytest.raises(cr.SolveError, match="singular"):
        problem.solve([0.375])
    monkeypatch.setattr(training, "peaks", lambda *_: np.array([[0.375]]))
    options = {"estimator": "residual", "test_space": "minimal-residual"}
    model = cr.reduce(problem, **options)
    assert_bounds_hold(model, problem, problem.sample(30, rng=0))
    with pytest.raises(cr.BuildError, match="singular"):
        cr.reduce(problem, training=[[0.375]], **options)


@pytest.mark.parametrize("method", ["auto", "primal", "dual", "primal-dual", "saddle-point"])
@pytest.mark.parametrize(("kind", "outputs"), [("general", 3), ("complex", 22)])
def test_the_estimate_tracks_the_error_on_given_spaces(kind, outputs, method):
    problem = random_problem(kind, size=24, outputs=outputs, varying=True)
    spaces = {
        "primal": cr.snapshots(problem, 3),
        "dual": cr.snapshots(problem, 1, dual=True)[:, :3],
    }
    model = cr.project(problem, method=method, estimator="randomized", **spaces)
    result, errors = assert_bounds_hold(model, problem, corners_and_sample(problem, 10))
    assert np.median(result.norm_bound / errors) < 8


@pytest.mark.parametrize(("kind", "freedom"), [("general", 20), ("complex", 40)])
def test_the_probes_fail_as_often_as_stated(kind, freedom):
    problem = random_problem(kind, size=6, outputs=25, varying=True)
    names = ("method", "form", "test_space", "stability")
    options = read_options(
        **dict.fromkeys(names, "auto"),
        estimator="surrogate",
        failure_probability=0.05,
        keep_basis=False,
    )
    rng = np.random.default_rng(0)
    plan = Planner(problem._system, options, None, rng).first()
    error = problem.solve_outputs(problem.sample(1, rng=0))[0]
    squares = [np.linalg.norm(Probes(plan, 1, rng).matrix @ error) ** 2 for _ in range(2000)]
    scaled = freedom * np.array(squares) / problem._system.output_norm(error) ** 2
    for share in (0.05, 0.5):
        assert np.mean(scaled < chi2.ppf(share, freedom)) == pytest.approx(share, abs=0.03)
    rare = Probes(plan, 10**9, rng)
    assert chi2.cdf(freedom / rare.safety**2, freedom) == pytest.approx(0.05e-9)
