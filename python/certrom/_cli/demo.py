"""Build a model of an example, evaluate a million points, and check some by full solves."""

from __future__ import annotations

import argparse
import time

import certrom as cr
from certrom._cli import inputs, summary
from certrom._cli.console import Exit, duration, notify, show

NAME = "demo"
_RESOLUTION, _RTOL = 0.7, 5e-2
_BATCH = 50_000  # a million results of 44 outputs would take 700 MB


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--points",
        type=inputs.whole_number(1, 10_000_000),
        default=1_000_000,
        help="points to evaluate (default 1e6)",
    )
    inputs.add_sample(parser, 20)
    parser.add_argument("-o", "--output", metavar="MODEL", help="also save the model")


def run(arguments: argparse.Namespace) -> Exit:
    if arguments.output:
        inputs.check_target(arguments.output)
    problem = cr.examples.bridge(resolution=_RESOLUTION)
    notify(f"building a model of the bridge example, to a relative tolerance of {_RTOL:g}")
    start = time.perf_counter()
    model = cr.reduce(problem, rtol=_RTOL)
    build_seconds = time.perf_counter() - start
    if arguments.output:
        model.save(arguments.output)
    if model.history.reason == "interrupted":
        raise KeyboardInterrupt

    points = problem.sample(arguments.points, rng=arguments.rng)
    certified, largest_bound = 0, 0.0
    start = time.perf_counter()
    for first in range(0, len(points), _BATCH):
        result = model.evaluate(points[first : first + _BATCH])
        certified += int(result.certified.sum())
        largest_bound = max(largest_bound, float(result.norm_bound.max()))
    batch_seconds = time.perf_counter() - start
    validation, full_seconds = summary.timed_validation(model, problem, points[: arguments.count])
    model_seconds = summary.seconds_a_point(model, points)

    facts = {
        "unknowns": problem.size,
        "model": summary.model_facts(model),
        "build_seconds": build_seconds,
        "points": len(points),
        "certified": certified,
        "max_bound": largest_bound,
        "batch_seconds": batch_seconds,
        "validation": summary.validation_facts(validation),
        "model_seconds": model_seconds,
        "full_seconds": full_seconds,
    }
    rows = {
        "problem": f"{problem.size:,} unknowns, {len(problem.parameters)} parameters, "
        f"{len(problem.output_names)} outputs",
        "built": f"in {duration(build_seconds)}: {model.method}, {model.guarantee}",
        "sizes": summary.model_rows(model)["sizes"],
        "evaluated": f"{len(points):,} points in {duration(batch_seconds)}, {certified:,} "
        f"certified, with bounds up to {largest_bound:.3g}",
        **summary.validation_rows(validation),
        **summary.speed_rows(model_seconds, full_seconds),
    }
    show(facts, rows, as_json=arguments.json)
    succeeded = model.history.converged and not validation.violations
    return Exit.SUCCESS if succeeded else Exit.FELL_SHORT
