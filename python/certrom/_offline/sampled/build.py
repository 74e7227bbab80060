"""Builds a model with the sampled guarantee: it fits, reduces and calibrates."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from certrom._errors import SolveError
from certrom._model.choices import Guarantee, Stop
from certrom._model.data import ModelData
from certrom._model.model import Model
from certrom._offline.build.enrichment import Setup
from certrom._offline.certificates.sampled import residual_sketch
from certrom._offline.greedy.evaluator import Evaluator
from certrom._offline.greedy.limits import Limits, Tally
from certrom._offline.greedy.loop import Greedy
from certrom._offline.greedy.outcome import Outcome, failed_with, recorded
from certrom._offline.greedy.tolerance import Tolerance
from certrom._offline.greedy.training import Training
from certrom._offline.greedy.trials import Trials
from certrom._offline.numerics.allowance import Allowance
from certrom._offline.numerics.balance import balanced, in_balance
from certrom._offline.options import Options
from certrom._offline.reductor import Reductor
from certrom._offline.sampled.calibration import (
    CHECKS,
    SAFETY,
    Shaping,
    weighted,
    worst_ratios,
)
from certrom._offline.sampled.calls import BATCH, Calls, Record
from certrom._offline.sampled.enrichment import SampledEnricher, sampled_plan
from certrom._offline.sampled.fitting import Fitting
from certrom._offline.sampled.pilots import PILOTS, Pilot, Pilots
from certrom._offline.sampled.truth import LimitReached, Truth
from certrom._offline.snapshots.source import Anchor
from certrom._problem.backends.patterns import is_bulky
from certrom._problem.black_box import BlackBox
from certrom._problem.solvers import Solver
from certrom._problem.system import System
from certrom._typing import Array, Reals

#: The weights are shaped on so many corners, points on faces and edges, and random points.
_CORNERS, _FACE_POINTS, _INNER_POINTS = 256, 32, 24
#: What the calibration is expected to multiply the weights by, attempt after attempt.
_MARGINS = (2.6, 3.6, 6, 16)
#: The share of the tolerance that the first fit may use at the pilots.
_FIRST_AIM = 1 / 8
#: A fit whose floor exceeds the first share of the tolerance is refined towards the second.
_HIGHEST_FLOOR, _AIMED_FLOOR = 0.48, 0.42
_MOST_FITS = 6
#: The bound goes without weights until it meets this multiple of the tolerance.
_FIRST_STAGE = 30
#: What true outputs may keep of the model's error. The first are taken with a far coarser model.
_SHAPING_ACCURACY, _CHECKING_ACCURACY = 1e-7, 1e-3
_MOST_TIGHTENING = 30
_NARROW = (
    "the error at {} is far above those elsewhere, which spoils the bound everywhere. Look for a "
    "narrow feature there, and give it a range of its own"
)
_UNCALIBRATED = "The bound could not be calibrated, so it may be far below the error."


@dataclass
class SampledBuild:
    """One call of `reduce`.

    Attributes:
        given: The system, or the template of `box`.
        setup_for: Gives the means of taking the snapshots of a system.
    """

    given: System
    box: BlackBox | None
    options: Options
    solver: Solver
    setup_for: Callable[[System], Setup]
    calls: Calls
    training: Training
    tolerance: Tolerance
    limits: Limits
    tally: Tally

    def run(self, rng: np.random.Generator) -> Outcome:
        """Raises BuildError, with any model so far, if a point cannot be solved."""
        self._loop: Greedy[SampledEnricher, Evaluator] | None = None
        self._fitting: Fitting | None = None
        self._fits = 0
        with ExitStack() as self._cleanup:
            try:
                return self._calibrated(*rng.spawn(3))
            except (KeyboardInterrupt, LimitReached) as error:
                if self._loop is None:
                    raise
                stop = error.args[0] if isinstance(error, LimitReached) else "interrupted"
                return self._outcome(self._loop.evaluator.data, stop)
            except (SolveError, MemoryError) as error:
                if self._loop is None:
                    raise
                so_far = self._outcome(self._loop.evaluator.data, "error")
                raise failed_with(
                    error,
                    Model(recorded(so_far, self.tolerance, self.tally.factorizations)),
                ) from error

    @property
    def loop(self) -> Greedy[SampledEnricher, Evaluator]:
        assert self._loop is not None
        return self._loop

    def _calibrated(self, *rngs: np.random.Generator) -> Outcome:
        """The check points never shape a model: they scale its bound, and may ask for another."""
        space, (fit_rng, shape_rng, check_rng) = self.given.space, rngs
        self._sketch = residual_sketch(self.given, shape_rng)
        self._start(self._first_system(fit_rng))
        self._run(self.tolerance.scaled(_FIRST_STAGE))
        ends = space.corners(_CORNERS, shape_rng), space.faces(_FACE_POINTS, shape_rng)
        inside = space.sample(_INNER_POINTS, shape_rng)
        self._points = np.unique(np.vstack([*ends, inside]), axis=0)
        self._true = self._exact(self._points, self.box)
        self._own = self._true if self.box is None else self._exact(self._points, None)
        checks, trials = space.sample(CHECKS[-1], check_rng), self.training.trials
        points, true, cause = self._points, self._true, ""
        for margin, count in zip(_MARGINS, CHECKS, strict=False):
            stop = self._grow(margin)
            new = checks[len(points) - len(self._points) : count]
            points, true = np.vstack([points, new]), np.vstack([true, self._exact(new, self.box)])
            data, weights = self.loop.evaluator.data, self.loop.subject.weights / margin
            ratios = worst_ratios(data, weights, points, true)
            factor = max(SAFETY * ratios.max(), 1)
            narrow = _NARROW.format(space.describe(points[ratios.argmax()]))
            if not np.isfinite(factor):
                return replace(self._outcome(data, "rounding"), cause=narrow)
            final = Evaluator(weighted(data, factor * weights), self.tolerance)
            if stop != "converged" or factor <= margin or _passes(final, trials):
                break
            if factor > _MARGINS[-1]:
                stop, cause = "rounding", narrow
                break
        explanation = self._explanation(count, len(self._points))
        coverage = trials.passed(final) if stop == "converged" else trials.survey(final)
        outcome = self._outcome(final.data, stop, explanation)
        return replace(outcome, coverage=coverage, cause=cause or outcome.cause)

    def _first_system(self, rng: np.random.Generator) -> System:
        system, tolerance, limits = self.given, self.tolerance, self.limits
        solver = self.solver
        if self.box is None:
            if tolerance.per_output:
                allowance = Allowance(factorizations=limits.max_factorizations)
                system = balanced(system, tolerance.allowed, solver, allowance)
                self.tally.factorizations += allowance.factorized
            return system
        self.calls.progress.announce("solving at the first points")
        count = max(1, limits.points_left(self.tally, 2 * PILOTS) // 2)
        pilots = Pilots(self.box, system, solver, self.calls, tolerance, count, rng)
        self.tally.factorizations += count
        if tolerance.per_output:
            system = in_balance(system, np.median(pilots.allowed, axis=0))
        self.calls.progress.announce("fitting the assembler")
        workers = self._cleanup.enter_context(self.calls.workers(self.box))
        self._fitting = Fitting(workers, system, pilots, self.calls, limits, rng)
        return self._fitting.system(_FIRST_AIM)

    def _start(self, system: System) -> None:
        """A loop for a system, which takes over the spaces of an earlier fit."""
        self._setup, earlier = self.setup_for(system), self._loop
        reductor = Reductor(sampled_plan(system, self.options, self._sketch))
        if earlier is not None:
            earlier.subject.reductor.spaces.replay(reductor.spaces)
        enricher = SampledEnricher(reductor, self._setup, self.training)
        loop: Greedy[SampledEnricher, Evaluator] = Greedy(
            enricher, self.training, self.tally, self._setup.progress, self._setup.round_size
        )
        loop.steps, self._loop = [] if earlier is None else earlier.steps, loop

    def _run(self, tolerance: Tolerance) -> Stop:
        self.training.restart()
        self.loop.evaluator = self.loop.subject.evaluator(tolerance)
        return self.loop.run(tolerance, self.limits)

    def _grow(self, margin: float) -> Stop:
        """Refine the fit and the spaces until a multiple of the bound meets the tolerance."""
        shaping = self._shape(margin)
        while self._fitting and not self._fitting.obstacle and self._fits < _MOST_FITS:
            floors = shaping(self.loop.evaluator.data, of_fit=True)
            evaluator = Evaluator(weighted(self.loop.evaluator.data, floors), self.tolerance)
            height = np.nanmax(evaluator.ratios(self.training.points), initial=0)
            if not _HIGHEST_FLOOR < height < np.inf:
                break
            self.calls.progress.announce("refining the fit")
            self._fits += 1
            self._start(self._fitting.system(self._fitting.reached() * _AIMED_FLOOR / height))
            self._own = self._exact(self._points, None)
            shaping = self._shape(margin)
        return self._run(self.tolerance)

    def _shape(self, margin: float) -> Shaping:
        """From now on, the loop sets the weights anew at each step."""
        subject, known = self.loop.subject, (self._points, self._true, self._own)
        subject.shaping = Shaping(subject.reductor, self.tolerance, *known, margin)
        self.loop.evaluator = Evaluator(subject.data(), self.tolerance)
        return subject.shaping

    def _exact(self, points: Reals, box: BlackBox | None) -> Array:
        """(N, l, m): the outputs of an assembler, or else those of the system of the loop."""
        subject, local, tally = self.loop.subject, self._setup.local, self.tally
        system, is_definite = local.system, subject.is_hermitian_definite
        takes_product = is_definite and not system.inner_product_given
        anchor: Anchor = "own" if takes_product else tuple(system.reference)
        basis = subject.reductor.spaces.trial.array
        accuracy = _SHAPING_ACCURACY if points is self._points else _CHECKING_ACCURACY
        # Where factors stay sparse, GMRES often takes longer than they do. Beside an assembler's
        # calls, that matters little.
        is_free = self.box is None and self.limits.max_factorizations is None
        if is_free and not (is_definite or is_bulky(system.operator.at(system.reference))):
            accuracy = 0
        truth = Truth(box, local, anchor, basis, is_definite, accuracy, points is self._points)
        is_true = box is self.box
        kind = "true" if is_true else f"fitted {system.fingerprint()[:16]}"
        self.calls.progress.announce("calibrating the bound")
        records: list[Record] = []
        # Iterations are as exact as the model asks, so a far looser build's are of no use.
        asked = np.array([np.min(self.tolerance.rtol), np.min(self.tolerance.atol)], float)
        for name, (then, *_) in list(self.calls.records.items()):
            if name.startswith(kind) and (then > _MOST_TIGHTENING * asked).any():
                del self.calls.records[name]
        with self.calls.workers(truth) as workers:
            while len(records) < len(points):
                if self.limits.is_late:
                    raise LimitReached("max_seconds")
                # Any of them may take a factorisation.
                left = max(self.limits.points_left(tally, BATCH), 0)
                task = Truth.__call__ if left else Truth.without_factorizing
                batch = points[len(records) :][: left or BATCH]
                for _, factorized, *record in self.calls.map(
                    kind, workers, task, batch, lambda each: (asked, *each), assembles=bool(box)
                ):
                    records.append(tuple(record))
                    tally.factorizations += int(factorized[0])
        if self._fitting and box and points is self._points:
            self._fitting.judge_by(points, list(map(Pilot._make, records)))
        return np.array([record[0] for record in records])

    def _explanation(self, checks: int, others: int) -> str:
        space, subject = self.given.space, "the full system"
        if self.box is not None:
            subject = "the assembler itself, so it includes the error of the fitted terms"
        return (
            f"The bound is not certified. It was calibrated against {subject}: it is at least "
            f"{SAFETY} times the error at {checks} random points, and at {others} corners and "
            "others. So, with 99 % confidence, it holds on at least 99 % of the "
            f"{'draws' if space.has_laws else 'ranges'}. Nothing is known between the samples, "
            "where a narrow feature could hide. Outside the ranges it is infinite."
        )

    def _outcome(self, data: ModelData, stop: Stop, calibration: str = "") -> Outcome:
        guarantee: Guarantee = "sampled" if calibration else "estimate"
        why = calibration or _UNCALIBRATED
        if self.options.keep_basis:
            data = self.loop.subject.reductor.with_basis(data)
        stated = data.description | {"guarantee": guarantee, "explanation": why}
        obstacle = self._fitting.obstacle if self._fitting and stop == "rounding" else ""
        return Outcome(
            replace(data, description=stated),
            stop,
            steps=self.loop.steps,
            calls=self.calls.count,
            cause=obstacle,
        )


def _passes(evaluator: Evaluator, trials: Trials) -> bool:
    return all(evaluator.ratios(points).max() <= 1 for points in trials.batches())
