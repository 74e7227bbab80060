"""Writes the small models of the current file format, each with the numbers that it gives.

Run it from the root of the checkout: ``PYTHONPATH=tests python tests/data/make_models.py``.
It only adds what is missing, so that the files of a release keep being tested.
"""

import warnings
from pathlib import Path
from unittest import mock

import numpy as np

import certrom as cr
from support.dense_family import dense_family
from support.dynamics import Exact, rod_arguments
from support.loads import changed, with_loads
from support.stored import write_numbers
from support.waves import chain_terms

FOLDER = Path(__file__).parent / f"format{cr.build_info()['format']}"


def rod():
    """Two materials between the temperatures 0 and 1; the output is right / (left + right)."""
    left, right = (part.T @ part for part in np.split(np.diff(np.eye(5), axis=0), 2))
    left[[0, 4]] = right[[0, 4]] = 0
    return cr.Problem(
        {"left": cr.LogUniform(0.1, 10), "right": cr.Uniform(0.5, 8)},
        [(1, np.diag([1.0, 0, 0, 0, 1])), ("left", left), ("right", right)],
        np.eye(5)[4],
        np.eye(5)[[2]],
        output_names=["middle"],
    )


def formulas():
    """A problem whose coefficients use every kind of function, real and complex."""
    family = dense_family(2, definite=True, size=6)
    coefficients = [
        "interp(x, [0.2, 1, 20], [1, 2, 4]) + abs(exp(1j*y)*sqrt(x + 1j)/(2 + 1j*x)**1.5)",
        "max(x, 0.05)**0.7 + erf(y)**2 + hypot(x, y)",
        "min(y, 30)**3 + atan2(y, x) + log1p(x) + 2**tanh(y)",
    ]
    ranges = {"x": cr.LogUniform(0.1, 10), "y": cr.LogUniform(0.1, 10)}
    terms = list(zip(coefficients, family.terms, strict=True))
    return cr.Problem(ranges, terms, [("2 + sin(x)", family.b)], family.L[:1])


def flow(outputs):
    """The terms have skew parts too, and the last has nothing else."""
    family, rng = dense_family(1, definite=True, size=10), np.random.default_rng(0)
    skews = [each - each.T for each in rng.standard_normal((2, 10, 10)) / 20]
    first, second, third = family.terms
    terms = [(1, first), ("x", second + skews[0]), ("y", third), ("x - y", skews[1])]
    ranges = {"x": cr.LogUniform(0.1, 10), "y": cr.LogUniform(0.1, 10)}
    problem = cr.Problem(ranges, terms, family.b, rng.standard_normal((outputs, 10)))
    return problem, cr.reduce(problem, rtol=0.3, estimator="energy")


def projected(*, definite=False, is_complex=False, **options):
    family = dense_family(1, is_complex=is_complex, definite=definite, size=8)
    spaces = {"primal": family.vectors(3, 2), "dual": family.vectors(2, 3)}
    if options["method"] == "primal":
        del spaces["dual"]
    return family.problem, cr.project(family.problem, **spaces, **options)


def with_several_loads():
    problem = flow(12)[0]
    (b,) = problem._definition.rhs.terms
    problem = changed(problem, rhs=[(1, b), ("x", b[::-1] / 9), ("sqrt(y)", b**2 / 9)])
    problem = with_loads(problem, [1, 10], input_names=["a", "b"], output_offset="2*x")
    yield "loads", (problem, cr.reduce(problem, rtol=30, per_output=True, estimator="energy"))
    ranges = {"x": cr.Normal(3, 0.4), "y": cr.LogUniform(0.1, 10)}
    problem = dense_family(1, definite=True, size=10).problem
    problem = with_loads(problem, [1, 2, 3], collocated=True, parameters=ranges)
    yield "collocated", (problem, cr.reduce(problem, rtol=0.1, estimator="energy"))
    family = dense_family(1, is_complex=True, size=8)
    problem = with_loads(family.problem, [1, 2])
    spaces = {"primal": family.vectors(3, 2), "dual": family.vectors(2, 3)}
    yield "ports", (problem, cr.project(problem, **spaces, method="saddle-point", form="general"))


def sweep():
    """Across two resonances of a short chain, with one damper and two ports."""
    K0, K1, M, C = chain_terms(8)
    ranges, ports = {"x": (0.2, 2.5), "y": (0.8, 1.3)}, np.eye(8)[:, [1, 6]]
    terms = [(1, K0), ("y", K1), ("-x**2", M), ("0.1j*x", C)]
    problem = cr.Problem(ranges, terms, ports, ports.T)
    return problem, cr.reduce(problem, rtol=0.1)


def fitted(damping):
    """An assembler with a varying prescribed value, which an output reads. It is not symmetric."""
    steps = np.diff(np.eye(5), axis=0)

    def assemble(point):
        x, y = point
        A = steps.T * np.exp(-x * np.arange(4) / 3) @ steps + damping * np.eye(5, k=1) * np.sqrt(y)
        A[0] = np.eye(5)[0]
        return A, np.array([1 / y, 0, 0, 0, 1]), np.eye(5)[[0, 4]] + np.eye(5)[2]

    problem = cr.Problem.from_assembler(assemble, {"x": (0.1, 1), "y": cr.LogUniform(0.5, 2)})
    return problem, cr.reduce(problem, rtol=0.05)


def models():
    problem = rod()
    spaces = {"primal": np.eye(5), "method": "primal"}
    yield "rod", (problem, cr.project(problem, **spaces))
    yield "energy", projected(definite=True, method="primal-dual", estimator="energy")
    yield "residual", projected(method="primal-dual", form="galerkin", estimator="residual")
    yield "general", projected(method="saddle-point", test_space="minimal-residual")
    yield "complex", projected(is_complex=True, method="primal-dual", form="general")
    inverse = cr.InverseInterpolation(points=3, sketch=None)
    yield "inverse", projected(method="primal-dual", test_space=inverse, estimator="surrogate")
    yield "randomized", projected(method="primal", estimator="randomized")
    # Three outputs stand in for hundreds, of which only the leading directions are kept.
    with (
        mock.patch("certrom._offline.planner.MANY_OUTPUTS", 2),
        mock.patch("certrom._offline.certificates.directions._KEPT", 2),
    ):
        yield "directions", projected(method="primal-dual", estimator="residual")
    yield "skew", flow(2)
    yield "lean", flow(12)
    with (
        mock.patch("certrom._offline.planner._MOST_CARRIED", 2),
        mock.patch("certrom._offline.certificates.directions._KEPT", 2),
    ):
        yield "rest", flow(3)
    yield from with_several_loads()
    yield "resonance", sweep()
    yield "fit", fitted(0.02)
    yield "complex-fit", fitted(0.02j)
    problem = formulas()
    fine = cr.reduce(problem, rtol=1e-3, method="primal-dual")
    yield "cells", (problem, cr.localize(fine, cells=3, rtol=0.05))


def write_transient(path):
    """A model, and a run with a short step and two changes of the point."""
    problem, rng = cr.Problem(**rod_arguments(11)), np.random.default_rng(0)
    model = cr.reduce_transient(problem, min_step=1e-2, ratings=[2, 0.5])
    points = np.repeat([[0.2, 1.5], [7, 3], [20, 2]], 5, axis=0)
    run, exact, rows = model.start(points[0]), Exact(problem, points[0], 1e-2), []
    for point, dt in zip(points, [0.01, 0.3, 0.002, 0.05, 4] * 3, strict=True):
        run.set_parameters(point)
        exact.set_parameters(point)
        inputs = rng.random(2)
        found = run.step(inputs, dt)
        rows.append(np.r_[point, inputs, dt, run.status, *found, exact.step(inputs, dt)])
    path.parent.mkdir(exist_ok=True)
    model.save(path)
    header = "point, inputs, dt, status, values, bounds, exact values"
    np.savetxt(path.with_suffix(".txt"), rows, fmt="%.17g", header=header)


def main():
    warnings.simplefilter("ignore", cr.CertificationWarning)
    FOLDER.mkdir(exist_ok=True)
    for name, (problem, model) in models():
        if (FOLDER / f"{name}.certrom").exists():
            continue
        model.save(FOLDER / f"{name}.certrom")
        # The matrix is indefinite at (-1, 3), and overflows or is singular at the point after it.
        outside = [[-1, 3], [0, 0] if name == "rod" else [1e308, 1e308]]
        if "fit" in name:  # far outside, its polynomials leave no digits
            outside = [[1.02, 1], [0.5, -1]]
        points = np.vstack([problem.sample(4, rng=4), outside, problem.sample(5, rng=5)])
        write_numbers(FOLDER / f"{name}.txt", model, problem, points)
    if not (transient := FOLDER / "transient" / "rod.certrom").exists():
        write_transient(transient)
    checkpoint = FOLDER / "rod.checkpoint"
    if not checkpoint.exists():
        cr.reduce(rod(), checkpoint=checkpoint)


if __name__ == "__main__":
    main()
