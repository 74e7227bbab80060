import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import certrom as cr
from support import oracle
from support.dense_family import dense_family


@pytest.fixture(scope="module", params=[False, True], ids=["real", "complex"])
def case(request):
    family = dense_family(0, definite=True, is_complex=request.param)
    primal = cr.snapshots(family.problem, [[1, 1], [5, 0.2]])
    return family, primal, cr.project(family.problem, primal=primal, method="primal")


def test_errors_are_those_of_a_dense_computation(case):
    f, primal, model = case
    report = cr.validate(model, f.problem, 20, rng=3)
    assert_array_equal(report.points, f.problem.sample(20, rng=3))
    differences = [
        f.L @ np.linalg.solve(A, f.b) - oracle.primal_only(A, f.b, f.L, primal).s
        for A in map(f.A, report.points)
    ]
    norms = np.array([oracle.norm(f.R_Z, difference) for difference in differences])
    assert_allclose(report.errors, np.abs(differences), rtol=1e-8)
    assert_allclose(report.norm_errors, norms, rtol=1e-8)
    assert_allclose(report.effectivities, model.evaluate(report.points).norm_bound / norms, 1e-8)
    assert report.max_error == pytest.approx(norms.max())
    assert report.rms_error == pytest.approx(np.linalg.norm(norms) / np.sqrt(20))
    assert report.violations == 0
    assert "20, of which 20 certified" in str(report)


def test_violations_count_certified_points_whose_error_exceeds_a_bound(case):
    f, _, model = case
    report = cr.validate(model, f.problem, 5)
    wrong = report.exact.copy()
    wrong[[1, 3], 0] += 3 * report.bounds[[1, 3], 0]
    report = cr.validate(model, f.problem, report.points, exact=wrong)
    assert_array_equal(report.exceeded, [False, True, False, True, False])
    assert report.violations == 2
    doubtful = dataclasses.replace(report, certified=np.arange(5) < 2)
    assert doubtful.violations == 1
    assert "3, of which 1 exceed" in str(doubtful)
    assert dataclasses.replace(report, norm_bounds=np.zeros(5)).violations == 5


def test_a_snapshot_has_no_effectivity_and_the_report_is_frozen(case):
    f, _, model = case
    points = np.array([[1.0, 1.0]])
    report = cr.validate(model, f.problem, points)
    assert np.isnan(report.effectivities).all()
    assert "no point has" in str(report)
    assert points.flags.writeable
    with pytest.raises(ValueError, match="read-only"):
        report.errors[0] = 0


def test_another_problem_is_refused(case):
    f, _, model = case

    def problem(names="xy", output=f.L, **options):
        return cr.Problem(dict.fromkeys(names, (1, 2)), f.terms[0], f.b, output, **options)

    for other, message in [
        (problem("yx"), r"parameters \('x', 'y'\), but problem has \('y', 'x'\)"),
        (problem(output=f.L[:2]), "3 outputs, but problem has 2"),
        (problem(output_names=["a", "b", "c"]), "has the outputs"),
    ]:
        with pytest.raises(cr.InputError, match=message):
            cr.validate(model, other, 1)
    with pytest.raises(cr.InputTypeError, match="model must be"):
        cr.validate(f.problem, model, 1)
    with pytest.raises(cr.InputError, match="nothing to validate"):
        cr.validate(model, f.problem, 0)
    with pytest.raises(cr.InputError, match="exact has shape"):
        cr.validate(model, f.problem, 2, exact=np.ones(3))
