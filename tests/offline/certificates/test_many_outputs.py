"""Very many outputs: only their leading directions get a dual residual."""

import numpy as np
import pytest
import scipy.sparse as sp

import certrom as cr
from support.models import assert_bounds_hold, corners_and_sample
from support.problems import diagonal, random_problem

METHODS = ("auto", "primal", "dual", "primal-dual", "saddle-point")


@pytest.mark.parametrize("method", METHODS)
def test_500_rows_on_three_unknowns_share_one_small_dual_space(method):
    rows = np.random.default_rng(0).standard_normal((500, 3))
    rows[::7], rows[1::9] = 0, rows[1]
    problem = diagonal(output=rows)
    model = cr.reduce(problem, method=method, enrichment="full")
    assert model.sizes["dual"] <= 3
    assert assert_bounds_hold(model, problem, corners_and_sample(problem, 5))[0].certified.all()


@pytest.mark.parametrize("form", ["galerkin", "general"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["spd", "complex"])
@pytest.mark.slow
def test_what_is_dropped_is_added_to_the_bound(kind, method, form):
    """With a full dual space, the kept directions have no residual left to hide behind."""
    problem = random_problem(kind, size=80, outputs=140, varying=kind == "complex")
    points = problem.sample(6, rng=1)
    spaces = {"primal": cr.snapshots(problem, 3), "dual": np.eye(80)[:, :70]}
    model = cr.project(problem, method=method, form=form, **spaces)
    result, errors = assert_bounds_hold(model, problem, points)
    assert (result.norm_bound < 300 * errors).all()


def trace_problem(width, depth=6):
    """A strip with the whole of one edge as its output, in that edge's mass norm."""

    def second_difference(size):
        return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))

    along = sp.kron(sp.eye_array(depth), second_difference(width))
    across = sp.kron(second_difference(depth), sp.eye_array(width))
    mass = sp.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(width, width)) / (6 * width)
    load = np.tile(1 + np.sin(np.linspace(0, 9, width)), depth)
    return cr.Problem(
        {"k": cr.LogUniform(0.1, 10), "h": cr.LogUniform(0.1, 10)},
        [(1, across), ("k", (width / 20) ** 2 * along), ("h", sp.eye_array(width * depth))],
        load,
        sp.eye_array(width, width * depth),
        output_product=mass,
    )


@pytest.mark.release
@pytest.mark.slow
def test_a_trace_of_2000_outputs_costs_no_more_than_in_proportion():
    costs = {}
    for width in (250, 500, 2000):
        problem = trace_problem(width)
        model = cr.reduce(problem, rtol=1e-3)
        assert (model.history.converged, model.guarantee) == (True, "certified")
        assert_bounds_hold(model, problem, corners_and_sample(problem, 4))
        costs[width] = model.cost
    assert costs[500] < 2 * costs[250]
    assert costs[2000] < 4 * costs[500]
