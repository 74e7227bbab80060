"""Parameters that are fixed, or named as in a simulator, work wherever others do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import certrom as cr

STRAIN = np.eye(30) - np.eye(30, k=-1)
TERMS = [part.T @ part for part in np.split(STRAIN, 3)]
LOAD, OUTPUT = np.ones(30), np.eye(30)[[9, 29]]
RANGES = {"lambda": (1, 4), "fixed": cr.LogUniform(2, 2), "wall.k": cr.LogUniform(0.1, 10)}
COEFFICIENTS = ["2*lambda", "fixed", "sqrt(wall.k)*1.e0"]


def assemble(point):
    weights = 2 * point[0], point[1], np.sqrt(point[2])
    return sum(w * term for w, term in zip(weights, TERMS, strict=True)), LOAD, OUTPUT


def rod(ranges=RANGES, **options):
    return cr.Problem(ranges, list(zip(COEFFICIENTS, TERMS, strict=True)), LOAD, OUTPUT, **options)


BUILDS = {
    "energy": lambda: cr.reduce(rod()),
    "residual": lambda: cr.reduce(rod(), estimator="residual"),
    "search": lambda: cr.reduce(rod(), stability="scm"),
    "all fixed": lambda: cr.reduce(rod(dict.fromkeys(RANGES, (2, 2)))),
    "cells": lambda: cr.localize(cr.reduce(rod()), cells=4),
    "recovered": lambda: cr.reduce(cr.Problem.from_assembler(assemble, RANGES, COEFFICIENTS)),
    "sampled": lambda: cr.reduce(cr.Problem.from_assembler(assemble, RANGES), rtol=0.01),
}


@pytest.mark.parametrize("name", BUILDS)
def test_builds(name, tmp_path):
    BUILDS[name]().save(tmp_path / "m")
    model = cr.load(tmp_path / "m")
    points = rod(model.parameters).sample(20, rng=0)
    assert (points[:, 1] == 2).all()
    result = model.evaluate(dict(zip(RANGES, points.T, strict=True)))
    exact = [OUTPUT @ np.linalg.solve(assemble(point)[0], LOAD) for point in points]
    assert (abs(result.values - exact) <= result.bounds).all()
    assert result.bounds.max() < 0.02 * np.max(exact)


def test_a_transient_model():
    model = cr.reduce_transient(rod(mass=np.ones(30)), min_step=1)
    result = model.simulate([1, 2, 1], [1e6], [[1.0]])
    exact = OUTPUT @ np.linalg.solve(assemble([1, 2, 1])[0], LOAD)
    assert result.certified.all()
    assert (abs(result.values - exact) <= result.bounds).all()


def test_a_problem_file(tmp_path):
    rod(reference=[2, 2, 3]).to_file(tmp_path / "p.toml")
    quoted = (tmp_path / "p.toml").read_text()
    for text in quoted, quoted.replace('"wall.k" =', "wall.k ="):
        (tmp_path / "p.toml").write_text(text)
        problem = cr.Problem.from_file(tmp_path / "p.toml")
        assert list(problem.parameters) == list(RANGES)
        assert_allclose(problem.solve_outputs([1, 2, 3]), rod().solve_outputs([1, 2, 3]))


def test_dotted_names_keep_the_order_of_the_file(tmp_path):
    names = ["root.E", "tip.E", "h", "root.nu"]
    ranges = "".join(f"{name} = [1, 2]\n" for name in names)
    (tmp_path / "p.toml").write_text(
        f"operator = [1]\nrhs = [1]\noutput = [1]\n[parameters]\n{ranges}"
    )
    assert list(cr.Problem.from_file(tmp_path / "p.toml").parameters) == names


def test_no_other_value_is_certified_of_a_parameter_that_an_assembler_never_varied():
    def with_a_constant(point):
        return assemble(point)[0] + np.eye(30), LOAD, OUTPUT

    model = cr.reduce(cr.Problem.from_assembler(with_a_constant, RANGES, COEFFICIENTS))
    assert model.evaluate([[1, 2, 1], [1, 3, 1]]).certified.tolist() == [True, False]


def test_the_faces_are_those_of_the_parameters_that_vary():
    points = rod()._system.space.faces(50, np.random.default_rng(0))
    assert (np.isin(points[:, 0], [1, 4]) | np.isin(points[:, 2], [0.1, 10])).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wall.kk", r"'wall\.kk' is not a parameter.*'wall\.k'"),
        ("lambda(2)", "'lambda' is a parameter"),
        ("fixed * * wall.k", r"near '\* wall\.k'"),
    ],
)
def test_messages_use_the_names_as_given(text, message):
    with pytest.raises(cr.InputError, match=message):
        cr.Problem(RANGES, [(text, np.eye(30))], LOAD, OUTPUT)
