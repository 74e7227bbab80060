"""Runs one case, and says what went wrong in it."""

import decimal
import re
import signal
import time
import traceback
import warnings
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from unittest import mock

import numpy as np

import certrom as cr
from certrom._offline.greedy import trials
from hunt import builds, constraints, dynamics, exact, problems, waves
from support.models import ISAS, on_kernels

#: A build that takes more seconds of CPU than this has hung. The median is under 0.2.
PATIENCE = 30


@dataclass
class Verdict:
    """`outcome` is the guarantee, or "refused". `sharpest` is the largest error over its bound.

    `routes` are the parts of the library that its certified points have tested.
    """

    number: int
    story: str
    outcome: str = "failed"
    faults: list = field(default_factory=list)
    routes: list = field(default_factory=list)
    points: int = 0
    sharpest: float = 0.0
    seconds: float = 0.0


class Hang(BaseException):
    """Not an Exception, so that the library cannot take it for a failure to recover from."""


@contextmanager
def _patience():
    def give_up(*_):
        raise Hang

    if not hasattr(signal, "SIGPROF"):
        yield
        return
    previous = signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, PATIENCE)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


#: "mixed" has some of everything. Each other kind strains one bound, or one preparation.
#: "iterations" is mixed too, with inexact snapshots, and so is "sampled", with that bound.
KINDS = ("mixed", "waves", "constraints", "iterations", "sampled", "transient")


def run(number, kind="mixed"):
    seed = number if kind == "mixed" else [number, KINDS.index(kind)]
    rng, start = np.random.default_rng(seed), time.process_time()
    verdict = Verdict(number, "")
    try:
        (_transient if kind == "transient" else _steady)(kind, rng, verdict)
    except cr.CertromError:
        verdict.outcome = "refused"
    except (Exception, Hang):
        verdict.faults.append(traceback.format_exc(limit=-8))
    verdict.seconds = time.process_time() - start
    return verdict


@contextmanager
def _watched(kind, verdict):
    """Around a build."""
    with warnings.catch_warnings(record=True) as caught, _patience(), _trials(kind):
        warnings.simplefilter("always")
        yield
    verdict.faults += sorted(
        {f"{w.filename}:{w.lineno} {w.message}" for w in caught if _is_stray(w)}
    )


def _transient(kind, rng, verdict):
    draft, options = dynamics.draw(rng)
    verdict.story = f"{draft.size} unknowns, {', '.join(sorted(draft.tags))}; {options}"
    with _watched(kind, verdict):
        problem = builds.AsTerms(draft).problem()
        model = cr.reduce_transient(problem, **options)
    verdict.outcome = model.guarantee
    dynamics.compare(model, draft, _points(problem, model, rng), verdict)
    verdict.routes = [f"stopped as {model.history.reason}", *draft.tags & dynamics.ROUTES]


def _steady(kind, rng, verdict):
    number = verdict.number
    draw, draw_options = {
        "mixed": (problems.draw, builds.draw_options),
        "energy": (partial(problems.draw, for_energy=True), builds.draw_energy_options),
        "waves": (waves.draw, waves.draw_options),
        "constraints": (constraints.draw, builds.draw_options),
        "iterations": (problems.draw, builds.draw_options),
        "sampled": (
            constraints.draw if number % 4 == 3 else problems.draw,
            builds.draw_sampled_options,
        ),
    }["energy" if kind in ("mixed", "iterations") and number % 4 == 0 else kind]
    draft, is_wide = draw(rng), number % 3 == 1
    if is_wide:
        problems.widen(draft)
    given = builds.presentation(draft, 0.2 if kind == "mixed" else 0.03)
    if kind == "sampled":
        given = builds.presentation(draft, 0.7, builds.AsBlackBox)
    way, options = draw_options(draft)
    if is_wide and way != "project":
        options["per_output"] = draft.chance(0.4)
    if kind == "iterations" and way != "project":
        options["snapshots"] = "iterative"
    verdict.story = f"{draft.size} unknowns, {', '.join(sorted(draft.tags))}; {way} {options}"
    with _watched(kind, verdict):
        problem = given.problem()
        model = builds.build(problem, way, options, rng)
    verdict.outcome = model.guarantee
    if "fault of certrom" in model.explanation:  # the audit has caught a false certificate
        verdict.faults.append(model.explanation)
    points = _points(problem, model, rng)
    if kind == "waves":
        points = np.vstack([points, *waves.peaks(given, problem.sample(4, rng=rng), rng)])
    if kind == "sampled":  # it promises nothing at the coefficients' special points
        points = points[~np.isclose(points, problems.SPECIAL, rtol=1e-4).any(axis=1)]
    _compare(model, given, points, verdict)
    certificate = model._data.cells[0].description["certificate"]["kind"]
    found = [re.sub("^[0-9, ]+", "", each) for each in problem._system.findings]
    verdict.routes = [f"the {certificate} bound", *found] * (verdict.points > 0)


def _trials(kind):
    """Trials take most of the time of a tiny build, and have no part in whether a bound holds."""
    if kind == "mixed":
        return nullcontext()
    return mock.patch.multiple(trials, FRESH_POINTS=1000, _BOUNDARY_POINTS=300)


def _is_stray(warning):
    """NumPy's warnings are, and so is any of ours but for a singular matrix or a refusal."""
    is_ours = warning.category in (cr.ConvergenceWarning, cr.CertificationWarning, cr.InputWarning)
    return not (is_ours or any(t in str(warning.message) for t in ("Cannot solve at", "not tuned")))


def _points(problem, model, rng):
    """Random points, corners, snapshots, the coefficients' special points, and some far outside."""
    space, d = problem._system.space, len(problem.parameters)
    sample = problem.sample(4, rng=rng)
    beside = problems.SPECIAL * (1 + 10 ** rng.uniform(-12, -4))
    special = [np.full(d, problems.SPECIAL), np.where(rng.random(d) < 0.6, beside, sample[0])]
    outside = [sample[0] * 10 ** rng.uniform(-k, k, d) for k in (2, 8, 20)]
    outside += [sample[1] * rng.choice([-1, 1, 0], d), -1e-3 * sample[2]]
    snapshots = [step.point for step in model.history.steps[:2]]
    return np.vstack([sample, space.corners(3, rng), *snapshots, *special, *outside])


def _compare(model, given, points, verdict):
    results = {isa: on_kernels(model, isa).evaluate(points) for isa in ISAS}
    product = given.draft.options.get("output_product", np.ones(len(model.output_names)))
    product = exact.decimals(product)
    # A sampled bound promises nothing of a narrow feature.
    is_sampled = model.guarantee == "sampled" and not given.draft.tags & builds.NARROW
    for p, point in enumerate(points):
        # One point alone runs on other kernels than a batch does.
        claims = {
            isa: (r.values[p], r.bounds[p], r.norm_bound[p])
            for isa, r in results.items()
            if r.certified[p] or (is_sampled and np.isfinite(r.norm_bound[p]).all())
        }
        if (alone := model.evaluate(point)).certified:
            claims["alone"] = alone.values, alone.bounds, alone.norm_bound
        if not claims or (arrays := given.arrays(point)) is None:
            continue
        truths = _truths(*arrays, given.offset(point))
        if any(truth is None for truth in truths):
            verdict.faults.append(f"certified at {point.tolist()}, where there is no solution")
            continue
        verdict.points += 1
        ratio, isa = max(
            (_sharpness(truth, *_of_load(claim, k), product), isa)
            for isa, claim in claims.items()
            for k, truth in enumerate(truths)
        )
        verdict.sharpest = max(verdict.sharpest, ratio)
        if ratio > 1:
            verdict.faults.append(
                f"an error {ratio:.6g} times its bound at {point.tolist()}, {isa}"
            )


def _truths(A, b, L, offset):
    """For each load, the exact outputs or None."""
    if any(each is None for each in (A, b, L, offset)):
        return [None]
    columns = (part.reshape(len(part), -1).T for part in b)
    return [exact.outputs(A, load, L, offset) for load in zip(*columns, strict=True)]


def _of_load(claim, k):
    return [each[..., k] for each in claim] if np.ndim(claim[2]) else claim


def _sharpness(truth, values, bounds, norm_bound, product):
    """The largest ratio of an error to its bound, by entry and in norm."""
    if not np.isfinite([*values, *bounds, norm_bound]).all():
        return np.inf
    with decimal.localcontext(exact.DIGITS):
        errors = [whole - part for whole, part in zip(truth, exact.parts(values), strict=False)]
        squares = [*sum(e * e for e in errors)]
        squares.append(
            abs(sum(e @ (product * e if product.ndim == 1 else product @ e) for e in errors))
        )
        noise = Decimal("1e-100") * truth.scale
        pairs = zip(squares, exact.decimals([*bounds, norm_bound]), strict=True)
        ratios = [float(s.sqrt() / b) if b else np.inf for s, b in pairs if s.sqrt() > noise]
    return max(ratios, default=0.0)
