"""The results as Markdown."""

import itertools

import numpy as np

from ..pages import table
from . import claims, gain
from .claims import number


def report(bridge, gains, cooling):
    samples = {
        f"{direction}, {method}": sample
        for direction, comparison in bridge.fixed.items()
        for method, sample in comparison.samples.items()
    }
    references = {f"bridge, {direction}": each for direction, each in bridge.fixed.items()}
    references |= {"cooling": cooling.fixed, "cooling, coarse mesh": cooling.inspected}
    return {
        "Bridge": _claims(claims.bridge_claims(bridge)),
        "Bridge, fixed spaces": _samples(samples),
        "Bridge, the gain of the saddle point": _gains(gains),
        "Cooling": _claims(claims.cooling_claims(cooling)),
        "Cooling, fixed spaces": _samples(
            {f"{method}, m = {m}": each for (method, m), each in cooling.fixed.samples.items()}
        ),
        "Error of the reference values, over that of the best model": _references(references),
    }


def _claims(named):
    rows = [(claim.published, f"{claim.measured}.", claim.verdict) for claim in named.values()]
    return table(("published", "measured", "agrees"), rows)


def _samples(samples):
    def figures(sample):
        stats = sample.statistics
        errors = sample.rms, sample.errors.max()
        return *errors, stats.mean, stats.minimum, stats.max_over_min, stats.normalized_deviation

    header = "model", "rms error", "max error", "mean effectivity", "min", "max/min", "spread"
    return table(header, [(name, *map(number, figures(each))) for name, each in samples.items()])


def _gains(gains):
    def cell(draws):
        return f"{np.median(draws):.1f} ({draws.min():.1f} to {draws.max():.1f})"

    rows = []
    for contrast, dual in itertools.product(gain.CONTRASTS, gain.DUAL_SNAPSHOTS):
        results = [gains[contrast, dual, case] for case in gain.CASES]
        error = number(np.median(results[-1]["dual_errors"]), 1)
        cells = [cell(each["gains"]) for each in results]
        rows.append((f"[{1 / contrast:g}, {contrast}]", str(dual), *cells, error))
    cases = [f"{load}, {direction}" for load, direction in gain.CASES]
    return table(("moduli", "dual snapshots", *cases, "dual-only error of the last"), rows)


def _references(comparisons):
    rows = [
        (name, str(len(shares)), *(f"{100 * pick(shares):.2g} %" for pick in (np.median, np.max)))
        for name, shares in ((name, each.disturbance) for name, each in comparisons.items())
    ]
    return table(("outputs", "full solves", "median", "worst"), rows)
