"""A hypothesis is confirmed where it is used, and each build audits its own result."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import certrom as cr
from support.problems import held_plate, rod, string, strips


def diagonal_problem():
    d = np.linspace(1, 2, 40)
    operator = [(1, np.diag(d)), ("k", np.diag(d[::-1] ** 3))]
    return cr.Problem(
        {"k": cr.LogUniform(0.1, 10)}, operator, np.ones(40), d, inner_product=np.eye(40)
    )


@pytest.mark.parametrize("method", ["auto", "saddle-point"])
@pytest.mark.parametrize(("ranges", "coefficient"), [((-3, 2.5), "-x"), ((0.1, 1), "-x")])
def test_definiteness_at_the_reference_is_not_taken_for_more(ranges, coefficient, method):
    operator = [(1, np.diag([1.0, 3])), (coefficient, np.eye(2))]
    problem = cr.Problem({"x": ranges}, operator, [1, 1], [1, 1], inner_product=np.eye(2))
    options = {"estimator": "residual", "stability": "min(abs(1-x), abs(3-x))", "form": "galerkin"}
    result = cr.project(problem, primal=[1, 1], method=method, **options).evaluate([1.99])
    assert result.certified
    assert abs(result.values - 1 / (1 - 1.99) - 1 / (3 - 1.99)) <= result.bounds


def test_definiteness_on_the_ranges_is_not_taken_for_the_outside():
    operator = [(1, np.diag([1.0, 3])), ("x", np.eye(2))]
    problem = cr.Problem({"x": (0.1, 1)}, operator, [1, 1], [1, 1], inner_product=np.eye(2))
    options = {"estimator": "residual", "stability": "min(abs(1+x), abs(3+x))"}
    model = cr.project(problem, primal=[1, 1], **options)
    assert model.evaluate([[0.5], [7], [-1.99]]).certified.tolist() == [True, True, False]
    assert model.stability_bound([0.5]) == 1.5


def test_a_false_stability_bound_is_refused_on_a_resume_too(tmp_path):
    options = {"method": "primal", "estimator": "residual", "checkpoint": tmp_path / "file"}
    cr.reduce(diagonal_problem(), rtol=1e-8, **options)
    assert cr.reduce(diagonal_problem(), stability="1", **options).guarantee == "conditional"
    with pytest.raises(cr.InputError, match="not a lower bound"):
        cr.reduce(diagonal_problem(), stability="1e3", **options)


def test_a_false_stability_bound_is_refused_if_it_makes_the_empty_model_pass():
    with pytest.raises(cr.InputError, match="not a lower bound"):
        cr.reduce(diagonal_problem(), atol=1e-6, stability="1e30")


def misprepared(problem, part):
    """The problem as a faulty preparation would leave it."""
    terms = getattr(problem._system, part)
    wrong = replace(terms, terms=tuple((1 + 1e-6) * term for term in terms.terms))
    vars(problem)["_system"] = problem._system.variant(**{part: wrong})
    return problem


@pytest.mark.parametrize("part", ["operator", "rhs", "output"])
@pytest.mark.parametrize("make", [rod, held_plate, lambda: strips(6, speed=3)])
def test_the_audit_finds_a_faulty_preparation(make, part, tmp_path):
    with ThreadPoolExecutor(1) as pool:
        for options in [{}, {"executor": pool}, *[{"checkpoint": tmp_path / "file"}] * 2]:
            with pytest.warns(cr.CertificationWarning, match="failed its audit.*errs by"):
                model = cr.reduce(misprepared(make(), part), rtol=1e-2, **options)
            assert model.guarantee == "estimate"
            assert not model.evaluate(model._space.middle).certified


def test_the_audit_does_not_rest_on_the_factor_that_it_reuses():
    problem = strips(6, speed=3)
    terms = problem._system.operator
    wrong = replace(terms, terms=tuple(0.1 * term for term in terms.terms))
    vars(problem)["_system"] = problem._system.variant(operator=wrong)
    with pytest.warns(cr.CertificationWarning, match="failed its audit"):
        cr.reduce(problem, rtol=1e-2)


def test_a_probabilistic_bound_is_infinite_outside_the_ranges():
    model = cr.reduce(string(0.5, 2.5, size=30, damping=1e-2), estimator="randomized")
    result = model.evaluate([[0.5], [2.5], [0.49], [4]])
    assert np.isfinite(result.values).all()
    assert np.isinf(result.bounds).any(axis=1).tolist() == [False, False, True, True]


def test_converged_holds_on_faces_and_edges():
    """Only on one face does a coefficient, and so the solution, leave its usual course."""
    d = np.linspace(1, 2, 30)
    bump = "1 + 5*y*(1 - y)*z*(1 - z)*exp(-1e9*x)"
    operator = [(bump, np.diag(d**4)), (1, np.diag(d[::-1]))]
    problem = cr.Problem(dict.fromkeys("xyz", (0, 1)), operator, np.ones(30), d)
    model = cr.reduce(problem, rtol=1e-6)
    result = model.evaluate(problem.sample(1000, rng=0) * [0, 1, 1])
    assert model.history.converged
    assert (result.norm_bound <= 1e-6 * abs(result.values[:, 0])).all()
