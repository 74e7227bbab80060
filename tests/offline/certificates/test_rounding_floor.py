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


def flowing_network(rng):
    """The same with flows up to a million times the springs, and perhaps many outputs."""
    given = network(rng)._definition
    operator = [(each.coefficient, each.array.toarray()) for each in given.operator.items()]
    size = len(operator[0][1])
    for q in rng.integers(-2, len(operator), rng.integers(1, 4)):
        drift = rng.standard_normal((size, size)) * 10 ** rng.uniform(-3, 6)
        if q < 0:
            operator.append(("tanh(k0 - 1)", drift - drift.T))
        else:
            operator[q] = operator[q][0], operator[q][1] + 1e-4 * (drift - drift.T)
    output = rng.standard_normal((rng.choice([1, 3, 14]), size))
    ranges = dict.fromkeys(given.space.names, cr.LogUniform(1e-2, 1e2))
    return cr.Problem(ranges, operator, rng.standard_normal(size), output)


def exact_outputs(problem, point):
    given = problem._definition
    with mpmath.workdps(60):
        A = mpmath.zeros(problem.size)
        for weight, term in zip(
            given.operator.weights(point[None])[0], given.operator.terms, strict=True
        ):
            A += mpmath.mpf(weight) * mpmath.matrix(term.toarray())
        u = mpmath.lu_solve(A, mpmath.matrix(given.rhs.at(point)[:, 0]))
        return list(mpmath.matrix(given.output.at(point).toarray()) * u)


def least_effectivity(problem, **options):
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
    rng = np.random.default_rng(seed)
    problem = network(rng)
    options = {
        "method": METHODS[seed % 5],
        "estimator": ("auto", "residual")[seed % 2],
        "form": "general" if seed % 7 == 0 else "auto",
        "max_factorizations": int(rng.integers(1, 8)),
    }
    assert 1 <= least_effectivity(problem, **options) < np.inf


@pytest.mark.parametrize("seed", range(20))
def test_nor_is_the_energy_bound_with_skew_terms(seed):
    rng = np.random.default_rng(seed)
    problem, steps = flowing_network(rng), int(rng.integers(1, 12))
    assert 1 <= least_effectivity(problem, estimator="energy", max_factorizations=steps) < np.inf
