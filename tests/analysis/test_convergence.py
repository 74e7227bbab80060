import numpy as np
import pytest
from numpy.testing import assert_array_equal

import certrom as cr
from support.dense_family import dense_family


def test_each_entry_describes_the_model_after_that_step():
    problem = dense_family(0, definite=True, size=30).problem
    training = problem.sample(40, rng=0)

    def build(steps):
        with pytest.warns(cr.ConvergenceWarning):
            return cr.reduce(
                problem,
                rtol=0,
                atol=1e-12,
                method="primal-dual",
                estimator="residual",
                schedule="simultaneous",
                enrichment="partial",
                training=training,
                max_factorizations=steps,
            )

    model, earlier = build(4), build(3)
    curve = cr.analysis.convergence(model)
    assert cr.analysis.offline_complexity(model) == 4
    assert_array_equal(curve.factorizations, [1, 2, 3])
    assert curve.online_complexity == pytest.approx([4 / 3, 32 / 3, 36])
    assert curve.cost[-1] == earlier.cost
    assert curve.bounds[-1] == pytest.approx(earlier.evaluate(training).norm_bound.max())

    (ax,) = cr.plot.online_convergence({"model": model}, measure="cost", relative=True).axes
    assert_array_equal(ax.lines[0].get_xydata(), np.c_[curve.cost, curve.relative_bounds])


def test_a_projected_model_has_no_convergence():
    family = dense_family(0, definite=True)
    with pytest.raises(cr.InputError, match="made by reduce"):
        cr.analysis.convergence(cr.project(family.problem, primal=family.vectors(2, 0)))
