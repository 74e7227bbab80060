"""The allowance for rounding, on tiny ill-conditioned networks, against 60 digits."""

import warnings

import mpmath
import numpy as np
import pytest

import certrom as cr
from support.models import ISAS, corners_and_sample, on_kernels

METHODS = ("auto", "primal", "dual", "primal-dual", "saddle-point")


def network(rng):
    """Springs in a few groups, whose stiffnesses span up to ten decades, and perhaps a drift."""
    size, count = rng.integers(2, 10), rng.integers(1, 4)
    springs = np.vstack([np.diff(np.eye(size), axis=0), np.eye(size)[:1]])
    extra = (
        np.eye(size)[rng.integers(size, size=size)] - np.eye(size)[rng.integers(size, size=size)]
    )
    springs = np.vstack([springs, extra]) * 10 ** rng.uniform(-1, 1, (2 * size, 1))
    groups = rng.integers(count + 1, size=len(springs))
    names = [f"k{i}" for i in range(count)]
    operator = [
        (name, springs[groups == q].T @ springs[groups == q]) for q, name in enumerate([1, *names])
    ]
    if rng.random() < 0.3:
        drift = rng.standard_normal((size, size))
        operator.append(("k0", 1e-2 * (drift - drift.T)))
    span = 10 ** rng.uniform(0.5, 5)
    load = rng.standard_normal(size)
    output = rng.standard_normal((rng.integers(1, 4), size))
    output[0] = load if rng.random() < 0.3 else output[0]
    return cr.Problem(dict.fromkeys(names, cr.LogUniform(1 / span, span)), operator, load, output)


def exact_outputs(problem, point):
    given = problem._definition
    with mpmath.workdps(60):
        A = mpmath.zeros(problem.size)
        for weight, term in zip(
            given.operator.weights(point[None])[0], given.operator.terms, strict=True
        ):
            A += mpmath.mpf(weight) * mpmath.matrix(term.toarray())
        u = mpmath.lu_solve(A, mpmath.matrix(given.rhs.at(point)))
        return list(mpmath.matrix(given.output.at(point).toarray()) * u)


def least_effectivity(seed):
    rng = np.random.default_rng(seed)
    problem = network(rng)
    options = {
        "method": METHODS[seed % 5],
        "estimator": ("auto", "residual")[seed % 2],
        "form": "general" if seed % 7 == 0 else "auto",
        "max_factorizations": int(rng.integers(1, 8)),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.ConvergenceWarning)
        warnings.simplefilter("ignore", cr.CertificationWarning)
        model = cr.reduce(problem, rtol=1e-15, training=50, **options)
    points = np.vstack([corners_and_sample(problem, 3), *(s.point for s in model.history.steps)])
    exact, least = [exact_outputs(problem, point) for point in points], np.inf
    for isa in (ISAS[0], "eigen"):
        result = on_kernels(model, isa).evaluate(points)
        for i in np.flatnonzero(result.certified):
            errors = np.array(
                [float(abs(s - v)) for s, v in zip(exact[i], result.values[i], strict=True)]
            )
            pairs = [
                *zip(result.bounds[i], errors, strict=True),
                (result.norm_bound[i], np.linalg.norm(errors)),
            ]
            least = min([least, *(bound / error for bound, error in pairs if error)])
    return least


@pytest.mark.parametrize("seed", range(20))
def test_no_certified_bound_is_below_the_error(seed):
    assert 1 <= least_effectivity(seed) < np.inf
