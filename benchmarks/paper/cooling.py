"""The cooling problem: a non-symmetric operator, the general forms, and surrogate estimators."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np

import certrom as cr

from . import measures

_GENERAL = {"form": "general", "estimator": "surrogate"}


@dataclass(frozen=True)
class Results:
    unknowns: int
    fixed: measures.Comparison  # by method and m
    surrogate_ratios: np.ndarray  # the published saddle surrogate over ours, at the largest m
    greedy: dict  # a Run for each variant, without a preconditioner
    coarse_unknowns: int  # of the mesh on which the rest is run
    growing: dict  # a Run by method, and by whether a preconditioner grows with the spaces
    inspected: measures.Comparison  # the preconditioned saddle point among those, by step


@cache
def problem_of(resolution):
    return cr.examples.cooling(resolution=resolution, inner_product="h1")


@cache
def inverse_of(resolution, points, sketch):
    return cr.interpolate_inverse(problem_of(resolution), points=points, sketch=sketch)


@cache
def spaces_of(resolution, primal, dual):
    """Each of `primal` and `dual` is a count of random points, or the points."""
    problem = problem_of(resolution)
    return {
        "primal": cr.snapshots(problem, primal, rng=measures.PRIMAL_SEED),
        "dual": cr.snapshots(problem, dual, dual=True, rng=measures.DUAL_SEED),
    }


def reference(resolution, size, tests):
    problem = cr.examples.cooling(resolution=resolution)  # its own product steers the greedy better
    # This bound has a space each for states and duals, and so twice the vectors at a given size.
    model = measures.reduce_to_limit(problem, rtol=1e-12, max_size=size, estimator="residual")
    return {"values": model(measures.points_to_test(problem, tests)), "unknowns": problem.size}


def full_solves(resolution, tests, indices):
    problem = problem_of(resolution)
    return {"values": problem.solve_outputs(measures.points_to_test(problem, tests)[list(indices)])}


def fixed_spaces(resolution, method, m, points, sketch, primal, dual, tests):
    """Precondition by the first `m` of the interpolation points."""
    problem = problem_of(resolution)
    if m:
        test_space = cr.InverseInterpolation(inverse_of(resolution, points, sketch).first(m))
    else:
        test_space = "galerkin"
    spaces = spaces_of(resolution, primal, dual)
    model = cr.project(problem, method=method, test_space=test_space, **spaces, **_GENERAL)
    return measures.evaluated(model, problem, tests)


def published_surrogate(resolution, points, sketch, primal, dual, tests, count):
    """It takes the residual of the corrected state, and so exists only at full order."""
    problem, inverse = problem_of(resolution), inverse_of(resolution, points, sketch)
    spaces = spaces_of(resolution, primal, dual)
    results = [
        cr.analysis.saddle_surrogate(problem, point, inverse=inverse, **spaces)
        for point in measures.points_to_test(problem, tests)[:count]
    ]
    return {
        "values": np.array([result.values for result in results]),
        "estimates": np.array([result.estimate for result in results]),
    }


def greedy(resolution, variant, steps, training, tests, sketch):
    """With a `sketch`, each factorisation joins the preconditioner."""
    test_space = cr.InverseInterpolation("snapshots", sketch=sketch) if sketch else "galerkin"
    return measures.greedy_run(
        problem_of(resolution), variant, steps, training, tests, test_space=test_space, **_GENERAL
    )


def run(store, size):
    resolution, tests, most = size.resolution, size.tests, max(size.interpolation)
    settings = most, size.sketch, size.primal, size.dual, tests
    evaluations = {
        (method, m): store(fixed_spaces, resolution, method, m, *settings)
        for method in measures.PAIR
        for m in size.interpolation
    }
    published = store(published_surrogate, resolution, *settings, size.full_order_tests)
    ours = evaluations["saddle-point", most]["estimates"][: size.full_order_tests]
    fine = store(reference, resolution, size.reference, tests)

    def greedy_run(variant):
        arrays = store(greedy, resolution, variant, size.steps, size.training, tests, None)
        return measures.Run.of(arrays, fine["values"])

    return Results(
        unknowns=int(fine["unknowns"]),
        fixed=_compare(store, evaluations, fine["values"], resolution, size.checks),
        surrogate_ratios=published["estimates"] / ours,
        greedy={variant: greedy_run(variant) for variant in measures.VARIANTS},
        **_growing_preconditioner(store, size),
    )


def _growing_preconditioner(store, size):
    resolution, tests = size.preconditioned_resolution, size.inspected_tests
    fine = store(reference, resolution, size.reference * 3 // 4, tests)

    def greedy_run(method, is_preconditioned):
        variant, sketch = (
            (method, "simultaneous", "full"),
            size.sketch if is_preconditioned else None,
        )
        arrays = store(greedy, resolution, variant, size.steps, size.training, tests, sketch)
        return measures.Run.of(arrays, fine["values"])

    runs = {key: greedy_run(*key) for key in itertools.product(measures.PAIR, (False, True))}
    points = tuple(map(tuple, runs["saddle-point", True].points[: size.steps].tolist()))

    def model_at(step):
        """With full enrichment, the points of a run are enough to rebuild any of its models."""
        first = points[:step]
        settings = len(set(first)), points, size.sketch, first, first, tests
        return store(fixed_spaces, resolution, "saddle-point", *settings)

    evaluations = {step: model_at(step) for step in size.inspected_steps}
    return {
        "coarse_unknowns": int(fine["unknowns"]),
        "growing": runs,
        "inspected": _compare(store, evaluations, fine["values"], resolution, size.checks),
    }


def _compare(store, evaluations, values, resolution, checks):
    def solve(indices):
        return store(full_solves, resolution, len(values), indices)["values"]

    return measures.compare(evaluations, values, solve, checks)
