"""Each published claim beside its measurement.

The claims are in words, so the thresholds that turn them into verdicts are our reading of them.
"""

import math
from typing import NamedTuple

import numpy as np

import certrom as cr

from .measures import PAIR, VARIANTS

PRIMAL_DUAL, SADDLE = PAIR
#: Two figures within this factor of each other count as about the same.
ABOUT = 1.5


class Claim(NamedTuple):
    published: str
    measured: str
    checks: list  # of the parts of the claim; none if the run was too short to tell

    @property
    def verdict(self):
        if not self.checks:
            return "not run"
        return "yes" if all(self.checks) else "partly" if any(self.checks) else "no"


def number(value, digits=3):
    """Some significant digits, without an exponent in the range that reads well without one."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 100 <= rounded < 1e6 else f"{rounded:g}"


def listed(values, digits=3):
    return ", ".join(number(value, digits) for value in values)


def _is_about(ratio, factor=ABOUT):
    return 1 / factor <= ratio <= factor


def work_ratio(runs, first, second, measure):
    """The work of one run over that of another, to reach the lowest estimate that both reach."""
    curves = runs[first].curve, runs[second].curve
    level = max(curve.bounds.min() for curve in curves)
    one, other = (getattr(curve, measure)[np.argmax(curve.bounds <= level)] for curve in curves)
    return one / other


def _work_ratios(runs, first, second, measure):
    """`work_ratio` for each pair of variants that differ in just those two options."""
    others = {v: tuple(second if o == first else o for o in v) for v in VARIANTS if first in v}
    return np.array([work_ratio(runs, one, other, measure) for one, other in others.items()])


def _span(values):
    return f"{number(min(values), 2)} to {number(max(values), 2)}"


def _gain(samples, worse, better):
    return np.median(samples[worse].errors / samples[better].errors)


def _saddle_over_primal_dual(runs):
    """The ratio of their largest estimates, at each step of each schedule and enrichment."""
    pairs = [(runs[v], runs[PRIMAL_DUAL, *v[1:]]) for v in VARIANTS if SADDLE in v]
    return np.concatenate([one.curve.bounds / other.curve.bounds for one, other in pairs])


def _decades_a_step(curve, start, stop):
    """The slope of a line fitted to the logarithms of the estimates between two steps."""
    steps = slice(start - 1, stop)
    return -np.polyfit(curve.factorizations[steps], np.log10(curve.bounds[steps]), 1)[0]


def bridge_claims(results):
    return _bridge_fixed(results.fixed) | _bridge_greedy(results.greedy)


def _bridge_fixed(fixed):
    vertical = fixed["vertical"].samples
    primal, dual, both, saddle = vertical.values()
    products = both.errors * both.norms / (primal.errors * dual.errors)
    low, middle, high = np.quantile(products, [0.05, 0.5, 0.95])
    least = min(s.statistics.minimum for each in fixed.values() for s in each.samples.values())
    names = "mean", "max_over_min", "normalized_deviation"
    ours, theirs = ([getattr(s.statistics, name) for name in names] for s in (saddle, both))

    def gain(direction, published):
        samples = fixed[direction].samples
        median, rms = _gain(samples, *PAIR), samples[PRIMAL_DUAL].rms / samples[SADDLE].rms
        return Claim(
            f"With {direction} outputs, the saddle error is about {published} times below the "
            "primal-dual one.",
            f"{number(median)} times at the median point, {number(rms)} in rms",
            [_is_about(median / published)],
        )

    return {
        "product": Claim(
            "The primal-dual error is about the product of the primal-only and dual-only errors.",
            f"In relative errors it is {number(middle, 2)} times the product at the median point, "
            f"and {_span([low, high])} times at 90 % of them",
            [_is_about(middle, 3)],
        ),
        "vertical gain": gain("vertical", 10),
        "horizontal gain": gain("horizontal", 2),
        "reliable": Claim(
            "All effectivities exceed 1.",
            f"The least, over four methods and both directions, is {number(least)}",
            [least > 1],
        ),
        "sharper": Claim(
            "The saddle point's effectivity has a much lower mean, max/min and spread.",
            f"{listed(ours)} against {listed(theirs)}",
            [ABOUT * one < other for one, other in zip(ours, theirs, strict=True)],
        ),
    }


def _bridge_greedy(runs):
    ratios = _saddle_over_primal_dual(runs)
    methods = _work_ratios(runs, PRIMAL_DUAL, SADDLE, "online_complexity")
    measures = "factorizations", "online_complexity"
    full = [_work_ratios(runs, "full", "partial", measure) for measure in measures]
    alternate = [_work_ratios(runs, "alternate", "simultaneous", measure) for measure in measures]
    return {
        "lower": Claim(
            "Per factorisation, the saddle point's bound is always the lower.",
            f"Lower at {np.sum(ratios < 1)} of {len(ratios)} steps, by a median factor of "
            f"{number(1 / np.median(ratios), 2)}",
            [(ratios < 1).all()],
        ),
        "full offline": Claim(
            "Per factorisation, full enrichment is very fast.",
            f"It takes {_span(full[0])} times the factorisations of partial enrichment",
            list(full[0] < 1 / ABOUT),
        ),
        "full online": Claim(
            "At equal online cost, full enrichment is not competitive.",
            f"It takes {_span(full[1])} times the online work",
            list(full[1] > ABOUT),
        ),
        "online": Claim(
            "At equal online cost, primal-dual can win.",
            f"It takes {_span(methods)} times the saddle point's online work",
            [methods.min() < 1],
        ),
        "alternate": Claim(
            "Alternating doubles the offline cost and gains nothing online.",
            f"It takes {_span(alternate[0])} times the factorisations, and "
            f"{_span(alternate[1])} times the online work",
            [_is_about(np.median(alternate[0]) / 2), _is_about(np.median(alternate[1]))],
        ),
        "speed-up": _speed_up(runs),
    }


def _speed_up(runs):
    published = (
        "With partial enrichment the saddle point speeds up after step 50 (simultaneous) or 100 "
        "(alternate). Primal-dual does not."
    )
    if len(runs[SADDLE, "simultaneous", "partial"].curve.bounds) < 60:
        return Claim(published, "The runs end before that", [])
    changes = {method: [] for method in PAIR}
    for method, schedule, _ in (variant for variant in VARIANTS if "partial" in variant):
        curve, turn = (
            runs[method, schedule, "partial"].curve,
            100 if schedule == "alternate" else 50,
        )
        after = _decades_a_step(curve, turn, len(curve.bounds))
        changes[method].append(after / _decades_a_step(curve, turn // 2, turn))
    return Claim(
        published,
        f"The rate after those steps, over that in the half before: {listed(changes[SADDLE], 2)} "
        f"for the saddle point, and {listed(changes[PRIMAL_DUAL], 2)} for primal-dual",
        [
            *(change > ABOUT for change in changes[SADDLE]),
            *(change < ABOUT for change in changes[PRIMAL_DUAL]),
        ],
    )


def cooling_claims(results):
    return _cooling_fixed(results) | _cooling_greedy(results) | _cooling_growing(results)


def _cooling_fixed(results):
    samples = results.fixed.samples
    counts = sorted({m for _, m in samples})
    gains = [_gain(samples, (PRIMAL_DUAL, m), (SADDLE, m)) for m in counts]
    helps = [_gain(samples, (method, counts[0]), (method, counts[-1])) for method in PAIR]

    def series(name):
        return [[getattr(samples[method, m].statistics, name) for m in counts] for method in PAIR]

    ranges, spreads, means = map(series, ("max_over_min", "normalized_deviation", "mean"))
    return {
        "lowest": Claim(
            "The saddle point has the lowest error.",
            f"{listed(gains, 2)} times below primal-dual at the median point, for m = "
            f"{listed(counts)}",
            [each > 1 for each in gains],
        ),
        "preconditioner": Claim(
            "Going from m = 0 to 30 gains a factor of 2 at most.",
            f"{number(helps[0], 2)} for primal-dual and {number(helps[1], 2)} for the saddle "
            "point, at the median point",
            [each <= 2 for each in helps],
        ),
        "narrower": Claim(
            "Max/min and spread of the effectivity fall as m grows.",
            "; ".join(
                f"{method}: {listed(range_, 2)} and {listed(spread, 2)}"
                for method, range_, spread in zip(PAIR, ranges, spreads, strict=True)
            ),
            [each[-1] < each[0] for each in ranges + spreads],
        ),
        "mean": Claim(
            "The mean effectivity tends to about 19.5 (primal-dual) and 13.8 (saddle point).",
            f"{number(means[0][-1])} and {number(means[1][-1])} at m = {counts[-1]}. The published "
            f"saddle surrogate is {number(np.mean(results.surrogate_ratios), 2)} times ours, on "
            f"average over {len(results.surrogate_ratios)} points",
            [
                _is_about(means[0][-1] / 19.5),
                _is_about(means[1][-1] / 13.8),
                means[0][-1] > means[1][-1],  # the published order
            ],
        ),
    }


def _cooling_greedy(results):
    runs = results.greedy
    ratios = _saddle_over_primal_dual(runs)
    errors = [runs[v].rms / runs[PRIMAL_DUAL, *v[1:]].rms for v in VARIANTS if SADDLE in v]
    methods = _work_ratios(runs, PRIMAL_DUAL, SADDLE, "online_complexity")
    full = _work_ratios(runs, "full", "partial", "online_complexity")
    offline, online = (
        _work_ratios(runs, "alternate", "simultaneous", measure)
        for measure in ("factorizations", "online_complexity")
    )
    return {
        "offline": Claim(
            "Per factorisation, the saddle point wins.",
            f"Its last model's rms error is {_span(errors)} times primal-dual's, and its surrogate "
            f"{number(np.median(ratios), 2)} times, at the median step",
            [max(errors) < 1, np.median(ratios) < 1],
        ),
        "online": Claim(
            "At equal online cost, primal-dual wins.",
            f"It takes {_span(methods)} times the saddle point's online work",
            list(methods < 1),
        ),
        "full": Claim(
            "Full enrichment is acceptable, as there are two outputs.",
            f"It takes {_span(full)} times the online work of partial enrichment",
            list(full < 2 * ABOUT),
        ),
        "alternate": Claim(
            "Alternating gives slightly better spaces for more factorisations.",
            f"It takes {_span(online)} times the online work, and {_span(offline)} times the "
            "factorisations",
            [np.median(online) < 1, np.median(offline) > 1],
        ),
    }


def _cooling_growing(results):
    runs, samples = results.growing, results.inspected.samples
    errors = [runs[method, True].rms / runs[method, False].rms for method in PAIR]
    least = {step: each.statistics.minimum for step, each in samples.items()}
    widths = {}
    for step, each in samples.items():
        low, high = cr.analysis.shortest_interval(each.effectivities, 0.9)
        widths[step] = high - low
    late = [width / widths.get(20, math.nan) for step, width in widths.items() if step > 20]
    return {
        "unpreconditioned": Claim(
            "Convergence is much the same without the preconditioner.",
            f"With it, the last rms error is {number(errors[0], 2)} (primal-dual) and "
            f"{number(errors[1], 2)} (saddle point) times that without",
            [_is_about(each, 2) for each in errors],
        ),
        "above 1": Claim(
            "With it, the saddle effectivity stays above 1 after step 15.",
            f"The least is {listed(least.values(), 2)} at steps {listed(least)}",
            [value > 1 for step, value in least.items() if step > 15],
        ),
        "intervals": Claim(
            "Its intervals narrow until step 20, and no further.",
            f"The shortest that holds 90 % is {listed(widths.values(), 2)} wide at those steps",
            [ABOUT * widths[20] < widths[min(widths)], all(map(_is_about, late))] if late else [],
        ),
    }
