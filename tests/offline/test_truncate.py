"""A cheaper model from the nested spaces of a finer one."""

import numpy as np
import pytest

import certrom as cr
from support.models import assert_bounds_hold, corners_and_sample
from support.problems import random_problem


@pytest.mark.parametrize("kind", ["spd", "coercive", "complex"])
def test_truncate_gives_a_cheaper_model_with_the_same_guarantee(kind):
    problem = random_problem(kind, size=60, outputs=2, varying=True)
    options = {"method": "saddle-point" if kind == "spd" else "primal-dual", "keep_basis": True}
    fine = cr.reduce(problem, rtol=1e-4, **options)
    model = cr.truncate(fine, rtol=1e-1)
    assert (model.history.converged, model.guarantee) == (True, "certified")
    assert model.cost < fine.cost
    points = corners_and_sample(problem, 10)
    result, _ = assert_bounds_hold(model, problem, points)
    assert (result.norm_bound <= 0.1 * problem._system.output_norm(result.values)).all()
    with pytest.warns(cr.ConvergenceWarning):
        early = cr.reduce(problem, max_factorizations=len(model.history.steps), **options)
    np.testing.assert_allclose(result.bounds, early.evaluate(points).bounds, rtol=1e-6, atol=1e-10)
    np.testing.assert_allclose(model.state(points), early.state(points), atol=1e-10)
    with pytest.warns(cr.ConvergenceWarning, match="not accurate enough"):
        assert cr.truncate(model, rtol=1e-6).sizes == model.sizes
