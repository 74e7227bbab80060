"""The first cases of the hunt, and those that once failed. `./dev hunt` runs many more."""

from dataclasses import replace

import numpy as np
import pytest

import certrom as cr
from certrom._offline.stability import modes
from hunt import builds, cases

REGRESSIONS = {
    58: "a subnormal vector",
    59: "an infinite load that no output reads",
    213: "a term that the constraints leave empty",
    601: "an assembler's load that is far smaller between its samples",
    2503: "cells of a richer model with a minimal residual",
    3403: "a term of an assembler's load that is hidden in the noise of another",
    5690: "constraints that leave no state free",
    7070: "the same, with an inexact solver",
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


#: The cases of the other kinds that once failed.
OTHER_REGRESSIONS = {
    ("constraints", 278): "a sweep with no mode in its ranges",
    ("constraints", 594): "the separate schedule across resonances",
    ("constraints", 917): "constraints whose coefficient vanishes on a part of the ranges",
    ("constraints", 1597): "an infinite padding of a term whose coefficient vanishes",
    ("constraints", 2150): "a constrained row whose coefficient is infinite",
    ("constraints", 4270): "a linear program whose rows cannot be scaled",
    ("sampled", 28): "an offset, and outputs that are all prescribed values",
    ("sampled", 97): "a coefficient that is not defined in a tail",
    ("sampled", 157): "true outputs with rounding errors of their own",
    ("sampled", 589): "outputs near underflow",
    ("constraints", 4872): "fewer independent modes than were counted",
}


@pytest.mark.parametrize(
    ("kind", "number"),
    [
        *(
            pytest.param(kind, n, marks=marks_of(3 * n))
            for kind in cases.KINDS[1:]
            for n in range(12 if kind in ("sampled", "transient") else 100)
        ),
        *OTHER_REGRESSIONS,
    ],
)
def test_nor_across_resonances_or_under_constraints(kind, number):
    verdict = cases.run(number, kind)
    assert verdict.faults == [], verdict.story


def test_the_hunt_catches_a_mode_that_is_left_out_unconfirmed(monkeypatch):
    honest = modes.leading_pairs

    def without_the_first(*arguments):
        values, vectors = honest(*arguments)
        return values[1:], vectors[:, 1:]

    monkeypatch.setattr(modes, "leading_pairs", without_the_first)
    monkeypatch.setattr(modes, "is_confirmed", lambda *_: True)
    faults = (fault for n in (44, 46, 47) for fault in cases.run(n, "waves").faults)
    assert any("times its bound" in fault for fault in faults)


def test_the_hunt_catches_a_bound_that_is_too_small(monkeypatch):
    def overconfident(problem, *_):
        data = cr.project(problem, method="primal", estimator="surrogate")._data
        for cell in data.cells:
            cell.description["certificate"]["alpha"] = 1e12
        return cr.Model(replace(data, description=data.description | {"guarantee": "certified"}))

    monkeypatch.setattr(builds, "build", overconfident)
    caught = [any("times its bound" in f for f in cases.run(n).faults) for n in range(6)]
    assert np.mean(caught) > 0.5
