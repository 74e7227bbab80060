"""Terms that were written with few digits, and so are only nearly semidefinite."""

import numpy as np
import pytest

import certrom as cr

RANGES = {name: cr.LogUniform(0.3, 3) for name in ("a", "b", "c")}


def network(digits, seed, size=24, ground=1.0, **options):
    """Three floating sets of springs, and one that holds a few nodes."""
    rng, unit = np.random.default_rng(seed), np.eye(size)
    rounded = np.vectorize(lambda value: float(f"{value:.{digits}g}"))
    terms = [ground * np.diag(np.arange(size) % 3 == 0)]
    while len(terms) < 4:
        ends = rng.permutation(size)
        strain = (unit[ends[1:]] - unit[ends[:-1]]) * rng.uniform(0.5, 1.5, (size - 1, 1))
        if (term := rounded(strain.T @ strain)).sum() < 0:  # so it is indefinite
            terms.append(term)
    operator = list(zip([1, *RANGES], terms, strict=True))
    return cr.Problem(RANGES, operator, rng.random(size), rng.standard_normal((2, size)), **options)


@pytest.mark.parametrize("digits", [6, 7, 9, 12, 14])
def test_the_energy_bound_is_kept_and_holds(digits):
    for seed, rtol in enumerate([0.3, 1e-2]):
        problem = network(digits, seed, ground=10)
        model = cr.reduce(problem, rtol=rtol, estimator="energy")
        report = cr.validate(model, problem, 200)
        assert model.guarantee == "certified"
        assert report.violations == 0
        assert model.evaluate(problem.sample(200, rng=0)).certified.all()


@pytest.mark.parametrize(("digits", "ground", "rtol"), [(6, 1e-4, 1e-2), (8, 10, 1e-9)])
def test_otherwise_the_explanation_names_the_digits(digits, ground, rtol):
    problem = network(digits, 0, ground=ground)
    model = cr.reduce(problem, rtol=rtol)
    assert model.estimator == "residual"
    assert "digits" in model.explanation
    assert cr.validate(model, problem, 50).violations == 0


def test_a_transient_model_names_them_too():
    with pytest.raises(cr.InputError, match="digits"):
        cr.reduce_transient(network(9, 0, mass=np.ones(24)), min_step=1)
