"""Checks and small tools for reduced models."""

import numpy as np

import certrom as cr

ISAS = cr.build_info()["available_isas"]


def on_kernels(model, isa):
    """The same model, run by the named kernels."""
    return cr.Model(model._data, _isa=isa)


def corners_and_sample(problem, count, rng=1):
    corners = problem._system.space.corners(64, np.random.default_rng(rng))
    return np.vstack([corners, problem.sample(count, rng=rng)])


def assert_bounds_hold(model, problem, points, exact=None):
    """No error, by entry or in norm, exceeds its bound. Returns the result and the norm errors."""
    exact = problem.solve_outputs(points) if exact is None else exact
    result = model.evaluate(points)
    errors = exact - result.values
    norms = problem._system.output_norm(np.moveaxis(errors, 1, -1))
    assert np.isfinite(result.norm_bound).all()
    assert (abs(errors) <= result.bounds).all()
    assert (norms <= result.norm_bound).all()
    return result, norms


def random_vectors(problem, count, rng):
    rng = np.random.default_rng(rng)
    vectors = rng.standard_normal((problem.size, count))
    if problem._system.dtype.kind == "c":
        return vectors + 1j * rng.standard_normal(vectors.shape)
    return vectors
