"""The published experiments at the quick size: the trends that hold on any mesh."""

from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

import certrom as cr
from benchmarks.paper import bridge, claims, cooling, gain, sizes
from benchmarks.paper.__main__ import main
from benchmarks.paper.store import Store

BRIDGE, COOLING = sizes.QUICK


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    store = Store(folder / "cache")
    return SimpleNamespace(
        folder=folder,
        bridge=bridge.run(store, BRIDGE),
        gains=gain.run(store, BRIDGE),
        cooling=cooling.run(store, COOLING),
    )


@pytest.mark.release
@pytest.mark.slow
class TestQuickSize:
    def test_reference_values_are_far_finer_than_the_models(self, quick):
        for each in (*quick.bridge.fixed.values(), quick.cooling.fixed, quick.cooling.inspected):
            assert each.disturbance.max() < 0.1

    @pytest.mark.parametrize("direction", bridge.DIRECTIONS)
    def test_two_spaces_beat_one_and_the_saddle_bound_is_the_sharper(self, quick, direction):
        primal, dual, both, saddle = samples = quick.bridge.fixed[direction].samples.values()
        assert max(both.rms, saddle.rms) < 0.7 * min(primal.rms, dual.rms)
        assert saddle.statistics.mean < 0.7 * both.statistics.mean
        assert all((each.estimates > each.errors).all() for each in samples)

    @pytest.mark.parametrize("name", ["lower", "full online", "alternate"])
    def test_greedy_claim_holds_on_the_bridge(self, quick, name):
        claim = claims.bridge_claims(quick.bridge)[name]
        assert claim.verdict == "yes", claim

    def test_gain_grows_as_the_load_resembles_the_outputs(self, quick):
        for contrast, dual, case in quick.gains:
            if case == gain.CASES[0]:
                unlike, alike = (quick.gains[contrast, dual, gain.CASES[i]] for i in (0, -1))
                assert alike["gains"].min() > unlike["gains"].max()

    def test_cooling_saddle_point_is_more_accurate_but_dearer_online(self, quick):
        samples = quick.cooling.fixed.samples
        for m in COOLING.interpolation:
            assert samples["saddle-point", m].rms < samples["primal-dual", m].rms
        assert claims.cooling_claims(quick.cooling)["online"].verdict == "yes"

    def test_preconditioner_steadies_the_primal_dual_surrogate(self, quick):
        samples = quick.cooling.fixed.samples
        none, most = (samples["primal-dual", COOLING.interpolation[i]].statistics for i in (0, -1))
        assert most.max_over_min < none.max_over_min / 2
        assert most.minimum > 2 * none.minimum

    def test_command_draws_and_reports_without_computing_again(self, quick, capsys):
        main(["--quick", "--folder", str(quick.folder)])
        printed = capsys.readouterr()
        assert not printed.err
        assert printed.out.count("| published | measured | agrees |") == 2
        assert "nan" not in printed.out.split()
        images = sorted((quick.folder / "quick").glob("*.png"))
        assert len(images) == 6
        for path in images:
            with Image.open(path) as image:
                assert np.asarray(image.convert("L")).std() > 10


def test_dense_projections_of_the_gain_study_match_the_library():
    problem = bridge.problem_of(BRIDGE.resolution, "vertical")
    V = cr.snapshots(problem, 5, rng=1)
    # On so coarse a mesh the outputs are dependent, and both sides must agree on the rank.
    Y = cr.pod(problem, cr.snapshots(problem, 1, dual=True, rng=2), rtol=1e-8)
    points = problem.sample(3, rng=3)
    dense = gain.galerkin_values(problem, gain.loads_of(problem)[0], V, Y, points)
    for method, values in zip(("dual", "primal-dual", "saddle-point"), dense, strict=True):
        model = cr.project(problem, primal=V, dual=Y, method=method, estimator="residual")
        np.testing.assert_allclose(model(points), values, atol=1e-9 * abs(values).max())


def test_load_on_the_gauges_has_the_force_of_the_patch():
    patch, gauges = gain.loads_of(bridge.problem_of(BRIDGE.resolution, "vertical"))
    assert patch.sum() == pytest.approx(gauges.sum())


def test_work_is_compared_at_the_lowest_bound_that_both_runs_reach():
    def run(bounds):
        return SimpleNamespace(curve=SimpleNamespace(bounds=np.array(bounds), cost=[1, 2, 3, 4]))

    runs = {"slow": run([8.0, 4.0, 2.0, 3.0]), "fast": run([4.0, 1.0, 0.5, 0.1])}
    assert claims.work_ratio(runs, "slow", "fast", "cost") == 3 / 2
