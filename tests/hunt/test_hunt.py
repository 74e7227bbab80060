"""The first cases of the hunt, and those that once failed. `./dev hunt` runs many more."""

from dataclasses import replace

import numpy as np
import pytest

import certrom as cr
from hunt import builds, cases

REGRESSIONS = {
    58: "a subnormal vector",
    59: "an infinite load that no output reads",
    213: "a term that the constraints leave empty",
    601: "an assembler's load that is far smaller between its samples",
    2503: "cells of a richer model with a minimal residual",
    3403: "a term of an assembler's load that is hidden in the noise of another",
    7074: "a small term of an assembler's load, where the large one vanishes",
}
QUICK, IN_CI, FOR_RELEASE = 30, 120, 300


def marks_of(number):
    if number < QUICK or number in REGRESSIONS:
        return []
    return [pytest.mark.slow] + [pytest.mark.release] * (number >= IN_CI)


@pytest.mark.parametrize(
    "number",
    [pytest.param(n, marks=marks_of(n)) for n in sorted({*range(FOR_RELEASE), *REGRESSIONS})],
)
def test_no_false_certificate_hang_or_crash(number):
    verdict = cases.run(number)
    assert verdict.faults == [], verdict.story


def test_the_hunt_catches_a_bound_that_is_too_small(monkeypatch):
    def overconfident(problem, *_):
        data = cr.project(problem, method="primal", estimator="surrogate")._data
        for cell in data.cells:
            cell.description["certificate"]["alpha"] = 1e12
        return cr.Model(replace(data, description=data.description | {"guarantee": "certified"}))

    monkeypatch.setattr(builds, "build", overconfident)
    caught = [any("times its bound" in f for f in cases.run(n).faults) for n in range(6)]
    assert np.mean(caught) > 0.5
