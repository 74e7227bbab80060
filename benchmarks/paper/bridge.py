"""The bridge: a symmetric definite operator, 44 outputs, and certified bounds."""

from dataclasses import dataclass
from functools import cache

import certrom as cr

from . import measures

DIRECTIONS = ("vertical", "horizontal")
METHODS = ("primal", "dual", *measures.PAIR)
_PUBLISHED = {"estimator": "residual", "stability": "min-theta"}


@dataclass(frozen=True)
class Results:
    unknowns: int
    fixed: dict  # a Comparison of the methods, for each direction
    greedy: dict  # a Run for each variant, with the vertical outputs


@cache
def problem_of(resolution, direction):
    return cr.examples.bridge(resolution=resolution, direction=direction)


@cache
def primal_space(resolution, count):
    return cr.snapshots(problem_of(resolution, "vertical"), count, rng=measures.PRIMAL_SEED)


@cache
def dual_space(resolution, direction, count):
    return cr.snapshots(problem_of(resolution, direction), count, dual=True, rng=measures.DUAL_SEED)


def reference(resolution, direction, primal, dual, tests):
    problem, model = _project(resolution, direction, "saddle-point", primal, dual)
    return {"values": model(measures.points_to_test(problem, tests)), "unknowns": problem.size}


def full_solves(resolution, direction, tests, indices):
    problem = problem_of(resolution, direction)
    return {"values": problem.solve_outputs(measures.points_to_test(problem, tests)[list(indices)])}


def fixed_spaces(resolution, direction, method, primal, dual, tests):
    problem, model = _project(resolution, direction, method, primal, dual)
    return measures.evaluated(model, problem, tests)


def greedy(resolution, variant, steps, training, tests):
    problem = problem_of(resolution, "vertical")
    return measures.greedy_run(problem, variant, steps, training, tests, **_PUBLISHED)


def _project(resolution, direction, method, primal, dual):
    problem = problem_of(resolution, direction)
    V, Y = primal_space(resolution, primal), dual_space(resolution, direction, dual)
    return problem, cr.project(problem, primal=V, dual=Y, method=method, **_PUBLISHED)


def run(store, size):
    resolution, tests = size.resolution, size.tests
    fine = {way: store(reference, resolution, way, *size.reference, tests) for way in DIRECTIONS}

    def comparison(direction):
        evaluations = {
            method: store(
                fixed_spaces, resolution, direction, method, size.primal, size.dual, tests
            )
            for method in METHODS
        }

        def solve(indices):
            return store(full_solves, resolution, direction, tests, indices)["values"]

        return measures.compare(evaluations, fine[direction]["values"], solve, size.checks)

    def greedy_run(variant):
        steps = size.full_steps if "full" in variant else size.partial_steps
        arrays = store(greedy, resolution, variant, steps, size.training, tests)
        return measures.Run.of(arrays, fine["vertical"]["values"])

    return Results(
        unknowns=int(fine["vertical"]["unknowns"]),
        fixed={direction: comparison(direction) for direction in DIRECTIONS},
        greedy={variant: greedy_run(variant) for variant in measures.VARIANTS},
    )
