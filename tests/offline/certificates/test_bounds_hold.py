"""A bound that is called certified is never below the error, however hard the input."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import certrom as cr
from support.models import ISAS, assert_bounds_hold, corners_and_sample, on_kernels
from support.problems import KINDS, diagonal, random_problem, rod, string, strips

METHODS = ("auto", "primal", "dual", "primal-dual", "saddle-point")


def reduce_as_far_as_it_goes(problem, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.ConvergenceWarning)
        return cr.reduce(problem, **options)


def snapshot_points(model):
    return np.reshape([step.point for step in model.history.steps], (-1, len(model.parameters)))


@pytest.mark.parametrize("estimator", ["energy", "residual"])
@pytest.mark.parametrize("part", ["operator", "rhs", "output", "inner_product", "output_product"])
def test_scaling_changes_neither_sizes_nor_relative_bounds(part, estimator):
    def build(factor):
        if part == "inner_product":
            problem = strips(10, inner_product=factor * strips(10)._system.inner_product)
        elif part == "output_product":
            problem = strips(10, output_product=factor * np.array([1.0, 2, 3]))
        else:
            problem = strips(10, scale={part: factor})
        model = cr.reduce(problem, rtol=1e-3, estimator=estimator)
        result, _ = assert_bounds_hold(model, problem, problem.sample(4, rng=0))
        return model.sizes, result.norm_bound / problem._system.output_norm(result.values)

    sizes, relative = build(1.0)
    for factor in (2.0**-66, 2.0**66):
        scaled_sizes, scaled = build(factor)
        assert scaled_sizes == sizes
        np.testing.assert_allclose(scaled, relative, rtol=1e-3)


@pytest.mark.parametrize("estimator", ["auto", "residual"])
@pytest.mark.parametrize("constraint", ["unit", "unit-symmetric", "penalty", "eliminated"])
def test_rod_is_certified_and_sharp_however_its_ends_are_held(constraint, estimator):
    model = cr.reduce(rod(constraint), estimator=estimator, keep_basis=True)
    result = model.evaluate([1, 3])
    assert result.certified
    assert abs(result.values[0] - 0.75) <= result.bounds[0] < 1e-12
    state = [0, 0.375, 0.75, 0.875, 1]
    expected = state[1:4] if constraint == "eliminated" else state
    np.testing.assert_allclose(model.state([1, 3]), expected, atol=1e-12)


def test_a_soft_penalty_is_kept():
    problem = rod("soft-penalty")
    model = reduce_as_far_as_it_goes(problem, rtol=1e-12)
    result, _ = assert_bounds_hold(model, problem, np.array([[1.0, 3.0]]))
    assert 1e-9 < abs(result.values[0, 0] - 0.75) < 4e-9


@pytest.mark.parametrize("estimator", ["energy", "residual"])
def test_an_output_that_reads_a_constrained_unknown(estimator):
    problem = rod("unit", output=np.array([[0, 0, 1, 0, 1e3], [0, 0, 0, 0, 1]]))
    model = cr.reduce(problem, estimator=estimator, rtol=1e-10)
    result, _ = assert_bounds_hold(model, problem, corners_and_sample(problem, 8))
    assert (result.norm_bound < 1e-10).all()


def test_an_indefinite_term_refuses_min_theta_but_is_certified_another_way():
    operator = [(1, np.diag([2, 2])), ("x", np.diag([1, -1]))]
    problem = cr.Problem({"x": (0.1, 1.9)}, operator, [1, 1], [1, 1], inner_product=np.eye(2))
    with pytest.raises(cr.InputError, match=r"operator\[1\]"):
        cr.reduce(problem, stability="min-theta")
    with pytest.raises(cr.InputError, match=r"operator\[1\].*semidefinite"):
        cr.reduce(problem, estimator="energy")
    model = cr.reduce(problem)
    assert model.guarantee == "certified"
    assert 0.09 < model.stability_bound([1.9]) <= 0.1
    assert_bounds_hold(model, problem, corners_and_sample(problem, 8))


def test_a_users_stability_bound_is_checked_and_makes_the_model_conditional():
    problem = diagonal(inner_product=np.eye(3))
    with pytest.raises(cr.InputError, match=r"not a lower bound: at x1=.*x2="):
        cr.reduce(problem, stability="1.5*min(x1, x2)")
    with pytest.raises(cr.InputError, match="not a lower bound"):
        cr.project(problem, primal=np.ones(3), stability="1.5*min(x1, x2)")
    model = cr.reduce(problem, stability="min(x1, x2)")
    assert model.guarantee == "conditional"
    assert assert_bounds_hold(model, problem, problem.sample(8, rng=0))[0].certified.all()


def test_points_where_a_users_bound_is_not_positive_are_uncertified():
    with pytest.warns(cr.ConvergenceWarning, match="no finite bound"):
        model = cr.reduce(diagonal(inner_product=np.eye(3)), stability="min(x1, x2) - 1")
    result = model.evaluate([[0.5, 2], [2, 3]])
    assert result.status.tolist() == [cr.Status.UNCERTIFIED, 0]
    assert np.isinf(result.bounds[0]).all()
    np.testing.assert_allclose(result.values[1], [1 / 2, 1 / 3 + 1 / 5])
    assert model.history.reason == "uncertified"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("speed", [0, 5])
def test_an_impossible_tolerance_ends_at_the_rounding_floor(speed, method):
    problem = strips(8, speed=speed)
    with pytest.warns(cr.ConvergenceWarning, match="rounding"):
        model = cr.reduce(problem, rtol=1e-20, method=method)
    assert (model.history.converged, model.history.reason) == (False, "rounding")
    points = np.vstack([snapshot_points(model)[:8], corners_and_sample(problem, 4)])
    result, _ = assert_bounds_hold(model, problem, points)
    assert (result.norm_bound < 1e-9 * np.linalg.norm(result.values, axis=1)).all()


@pytest.mark.parametrize("estimator", ["energy", "residual"])
def test_bounds_hold_over_eight_decades_at_every_step(estimator):
    problem = strips(12, decades=8)
    model = reduce_as_far_as_it_goes(problem, estimator=estimator)
    points = np.vstack([corners_and_sample(problem, 10), snapshot_points(model)])
    exact = problem.solve_outputs(points)
    for count in range(0, model.history.factorizations + 1, 2):
        early = reduce_as_far_as_it_goes(problem, estimator=estimator, max_factorizations=count)
        assert assert_bounds_hold(early, problem, points, exact)[0].certified.all()


def test_the_residual_bound_takes_over_below_the_floor_of_the_energy_bound():
    problem = strips(12, decades=4)  # the two floors are near 2e-5 and 1e-8
    with pytest.warns(cr.ConvergenceWarning, match="rounding"):
        stalled = cr.reduce(problem, rtol=1e-7, method="primal", estimator="energy")
    model = cr.reduce(problem, rtol=1e-7, method="primal")
    assert (stalled.estimator, model.estimator) == ("energy", "residual")
    assert "floor" in model.explanation
    assert_bounds_hold(model, problem, corners_and_sample(problem, 8))


@pytest.mark.parametrize("isa", ISAS)
@pytest.mark.parametrize("estimator", ["energy", "residual"])
def test_a_bad_point_is_flagged_and_leaves_its_neighbours_alone(estimator, isa):
    model = on_kernels(cr.reduce(diagonal(), estimator=estimator), isa)
    points = diagonal().sample(11, rng=0)
    clean = model.evaluate(points)
    points[4] = -1, 1
    result = model.evaluate(points)
    assert result.status[4] & cr.Status.OUTSIDE
    assert not result.certified[4]
    assert np.isinf(result.bounds[4]).all()
    others = np.arange(11) != 4
    np.testing.assert_array_equal(result.values[others], clean.values[others])
    np.testing.assert_array_equal(result.bounds[others], clean.bounds[others])


@pytest.mark.parametrize("estimator", ["energy", "residual"])
def test_points_outside_the_ranges_stay_certified_while_the_hypotheses_hold(estimator):
    problem = strips(10)
    model = cr.reduce(problem, estimator=estimator, rtol=1e-2)
    result, _ = assert_bounds_hold(model, problem, np.array([[1e-3, 300], [50, 1], [1e3, 1e-2]]))
    assert result.certified.all()
    assert (result.status == cr.Status.OUTSIDE).all()
    assert not model.evaluate([[1e-15, 1e15], [0, 1], [-1, 1]]).certified.any()


def test_terms_that_are_negative_with_their_coefficients_suit_the_energy_bound():
    plain = strips(8)
    terms = plain._system.operator.terms
    operator = [(-1, -terms[0]), ("k1", terms[1]), ("-k2", -terms[2])]
    problem = strips(8, operator=operator)
    model, points = cr.reduce(problem, rtol=1e-3), problem.sample(8, rng=0)
    assert model.estimator == "energy"
    result, _ = assert_bounds_hold(model, problem, points)
    expected = cr.reduce(plain, rtol=1e-3)
    np.testing.assert_allclose(result.bounds, expected.evaluate(points).bounds, rtol=1e-6)
    alphas = np.minimum(points.min(axis=1), 1)
    np.testing.assert_allclose(model.stability_bound(points), alphas, rtol=1e-6)
    assert (model.stability_bound(points) <= alphas).all()


def test_an_indefinite_problem_is_certified_between_two_resonances():
    problem = string(2.1, 2.9)
    model = cr.reduce(problem)
    assert (model.guarantee, model.estimator) == ("certified", "residual")
    assert assert_bounds_hold(model, problem, corners_and_sample(problem, 20))[0].certified.all()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    kind=st.sampled_from(KINDS),
    method=st.sampled_from(METHODS),
    form=st.sampled_from(["galerkin", "general"]),
    estimator=st.sampled_from(["auto", "residual"]),
    size=st.integers(1, 12),
    outputs=st.integers(1, 4),
    count=st.integers(0, 8),
    varying=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_bounds_hold_on_any_snapshots(
    kind, method, form, estimator, size, outputs, count, varying, seed
):
    """Spaces that are exact at some points, or everywhere, leave only the floor to hold."""
    problem = random_problem(kind, size=size, outputs=outputs, seed=seed, varying=varying)
    points = corners_and_sample(problem, 2, seed)[::-1]
    primal = cr.snapshots(problem, points[:count])
    dual = cr.snapshots(problem, points[: count // 2], dual=True)
    options = {"method": method, "form": form, "estimator": estimator}
    model = cr.project(problem, primal=primal, dual=dual, **options)
    result, _ = assert_bounds_hold(model, problem, points)
    if model.estimator == "residual":
        exact = count // 2 if method == "dual" else count
        scale = problem._system.output_norm(result.values).max()
        assert (result.norm_bound[:exact] <= 1e-9 * scale).all()
