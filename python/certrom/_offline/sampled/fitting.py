"""Turns an assembler into sums of fixed terms, as closely as the outputs need."""

from __future__ import annotations

import operator
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from certrom._errors import BuildError, InputError
from certrom._model.fit import Fit, FittedCoefficients
from certrom._offline.greedy.limits import Limits
from certrom._offline.numerics.basis import enlarged
from certrom._offline.sampled.axes import Cube, find_axis
from certrom._offline.sampled.calls import BATCH, Calls, Record
from certrom._offline.sampled.interpolation import Interpolation
from certrom._offline.sampled.pilots import Pilot, Pilots
from certrom._offline.sampled.spans import spans_for
from certrom._problem.affine import AffineSum
from certrom._problem.black_box import Arrays, BlackBox
from certrom._problem.matrices import canonical, hermitian_part
from certrom._problem.system import System
from certrom._problem.uncertainty import Uncertainty
from certrom._typing import Reals
from certrom._workers import Workers

MOST_SAMPLES = 4000
#: From this many on, twice the samples must halve the error.
_PATIENCE = 300
#: A sample may lose this share of the relative tolerance. A stored one may have lost 30 times that.
_DROP, _STORED_DROP = 3e-5, 30
_ROUNDING = 1e-14
_LEVEL_RATIO = 1.25
#: Over such steps, a smooth function has no fourth difference.
_STEP, _DIFFERENCE = 1e-4, np.array([1, -4, 6, -4, 1]) / np.sqrt(70)
_SPREAD_POINTS = 2000
#: About the multiply-adds that a term of one load, or of one output, takes online.
_TERM_COST = 100
#: A checkpoint's assembler must give its outputs at so many pilots, to this share of the tolerance.
_CHECKED_PILOTS, _SAME = 3, 1e-3
#: A fit that stalls this far above the tolerance is not worth the calls of a calibration.
_HOPELESS = 30


class Fitting:
    """Interpolates the arrays, and keeps their leading modes. Both stop on the pilots' outputs.

    Attributes:
        obstacle: Why no closer fit can be had, as a sentence without its full stop, if so.
    """

    def __init__(
        self,
        workers: Workers[BlackBox],
        template: System,
        pilots: Pilots,
        calls: Calls,
        limits: Limits,
        rng: np.random.Generator,
    ) -> None:
        self._workers, self._template, self._pilots = workers, template, pilots
        self._calls, self._limits, self._cube = calls, limits, Cube(template.space)
        self._spans = spans_for(template, pilots, rng)
        self._spread = self._cube.spread(_SPREAD_POINTS, rng)
        noise, rounding = self._noise(rng)
        self._drop = self._settled_drop(
            max(_DROP * pilots.relative_tolerance, 3 * noise, _ROUNDING)
        )
        # Off the centre, where odd functions would vanish.
        anchor = rng.uniform(0.05, 0.2, len(template.space)) / np.maximum(self._cube.deviations, 1)
        axes = [
            find_axis(
                self._cube, k, anchor, self._sketches, max(100 * _ROUNDING, 10 * rounding), rng
            )
            for k in range(len(anchor))
        ]
        self._sum = Interpolation(self._cube, axes, self._samples)
        is_exact = all(axis.is_exact for axis in axes)
        self._level = self._drop if is_exact else max(self._drop, 10 * pilots.relative_tolerance)
        self._errors: list[tuple[int, float]] = []  # at the pilots, after so many samples
        self.obstacle = ""

    def system(self, aim: float) -> System:
        """One whose outputs use up about this share of the tolerance at the pilots."""
        error = self._interpolate(0.7 * aim)
        if error > _HOPELESS and not self._limits.is_late:
            raise BuildError(
                f"{self.obstacle}. The outputs would err by {error:.2g} times the tolerance, and "
                "their bounds be ten times larger."
            )
        products = self._sum.products(self._spread) / np.sqrt(_SPREAD_POINTS)
        surpluses = self._sum.surpluses
        pods = [np.linalg.svd(products @ each, full_matrices=False)[1:] for each in surpluses]

        def modes(level: float) -> list[Reals]:
            return [vectors[weights >= level] for weights, vectors in pods]

        def kept(level: float) -> list[Reals]:
            return [S @ V.T @ V for S, V in zip(surpluses, modes(level), strict=True)]

        def serves(level: float) -> bool:
            return self._misfit(kept(level)) < max(aim, 1.4 * error)

        weights = np.sort(np.concatenate([weights for weights, _ in pods]))[::-1]
        levels = [*weights[weights > self._drop], self._drop]
        level = levels[bisect_left(levels, True, hi=len(levels) - 1, key=serves)]
        chosen, self._latest = modes(level), kept(level)
        # No outputs judge the prescribed values, which only the states of `keep_basis` need.
        chosen[-1] = modes(self._drop)[-1]
        return self._system_of(chosen)

    def judge_by(self, points: Reals, pilots: list[Pilot]) -> None:
        """From now on, by these pilots too."""
        self._pilots.add(points, pilots)
        self._errors = [(len(self._sum), self._misfit(self._sum.surpluses))]

    def reached(self) -> float:
        """The share of the tolerance that the latest system uses up at the pilots."""
        return self._misfit(self._latest)

    def _noise(self, rng: np.random.Generator) -> tuple[float, float]:
        """That of a sample, and relative to a sketch. Raises if it rules out the tolerance."""
        pilots, centre = (
            self._pilots,
            self._cube.coordinates(self._pilots.points)[0].clip(-0.99, 0.99),
        )
        line = centre + np.outer(np.arange(-2, 3) * _STEP, rng.choice([-1, 1], len(centre)))
        records, kept = self._calls.records, []

        def digest(arrays: Arrays) -> Record:
            kept.append(arrays)
            return pilots.each[0].first_order(arrays), self._sketch(arrays)

        if "noise" not in records:  # that takes all the arrays, so none may come from a record
            self._calls.forget("near ")
        near = self._assembled("near", self._cube.points(line), digest)
        values, sketches = map(np.array, zip(*near, strict=True))
        if "noise" not in records:
            rough = (sum(map(operator.mul, each, _DIFFERENCE)) for each in zip(*kept, strict=True))
            sizes = [span.size(each) for span, each in zip(self._spans, rough, strict=True)]
            records["noise"] = (np.array(sizes),)
        share = pilots.share(0, np.tensordot(_DIFFERENCE, values, 1))
        if share > 1:
            raise BuildError(
                "assemble is too noisy for the tolerance: between nearly equal points, the errors "
                f"of its entries move an output by {share:.2g} times the tolerance. Let it return "
                f"more digits, or loosen the tolerance about {100 * share:.1g} times."
            )
        if self._calls.is_resumed:
            self._require_same_assembler(_SAME + 10 * share)
        rounding = np.linalg.norm(_DIFFERENCE @ sketches) / (np.linalg.norm(sketches[0]) or 1)
        return float(records["noise"][0].max()), float(rounding)

    def _require_same_assembler(self, share: float) -> None:
        again = self._workers.map(BlackBox.__call__, list(self._pilots.points[:_CHECKED_PILOTS]))
        if self._pilots.misfit(again) > share:
            raise InputError(
                "checkpoint belongs to another problem: assemble no longer returns what it did. "
                "Give another path, or delete that file to start again."
            )

    def _settled_drop(self, wanted: float) -> float:
        """Take up a checkpoint's samples, unless they were cut short for a far looser tolerance."""
        records = self._calls.records
        if "drop" in records and records["drop"][0][0] > _STORED_DROP * wanted:
            self._calls.forget("drop", "sample ", "span ")
        for name, span in zip(Arrays._fields, self._spans, strict=True):
            span.restore(records.get(f"span {name}") or span.record())
        return float(records.setdefault("drop", (np.array([wanted]),))[0][0])

    def _assembled(
        self, kind: str, points: Reals, digest: Callable[[Arrays], Record]
    ) -> list[Record]:
        return self._calls.map(kind, self._workers, BlackBox.__call__, points, digest)

    def _sketch(self, arrays: Arrays) -> Reals:
        return np.hstack([span.sketch(a) for span, a in zip(self._spans, arrays, strict=True)])

    def _sketches(self, coordinates: Reals) -> Reals:
        points = self._cube.points(coordinates)
        return np.array(self._assembled("line", points, lambda each: (self._sketch(each),)))[:, 0]

    def _samples(self, coordinates: Reals) -> list[Record]:
        def digest(arrays: Arrays) -> Record:
            found = []
            for name, span, array in zip(Arrays._fields, self._spans, arrays, strict=True):
                found.append(span.coordinates(array, self._drop))
                self._calls.records[f"span {name}"] = span.record()
            return tuple(found)

        return self._assembled("sample", self._cube.points(coordinates), digest)

    def _misfit(self, surpluses: Sequence[Reals]) -> float:
        products = self._sum.products(self._cube.coordinates(self._pilots.points))

        def fitted() -> Iterator[Arrays]:
            for rows in np.array_split(products, 1 + len(products) // BATCH):
                pairs = zip(self._spans, surpluses, strict=True)
                yield from map(Arrays, *(span.arrays(rows @ each) for span, each in pairs))

        return self._pilots.misfit(fitted())

    def _interpolate(self, aim: float) -> float:
        """Refine until the misfit meets an aim, or there is an obstacle. Returns the misfit."""
        while not (self._errors and (self._errors[-1][1] <= aim or self.obstacle)):
            while not (is_spent := len(self._sum) >= MOST_SAMPLES or self._limits.is_late):
                if not self._sum.refine(self._level, BATCH):
                    break
            count, error = len(self._sum), self._misfit(self._sum.surpluses)
            self._errors.append((count, error))
            halfway = min((e for n, e in self._errors if 2 * n <= count), default=np.inf)
            has_stalled = count > _PATIENCE and 2 * min(e for _, e in self._errors) > halfway
            if error > aim and (is_spent or has_stalled or self._level <= self._drop):
                self.obstacle = self._describe_obstacle(is_spent and not has_stalled)
            self._level = max(self._level / _LEVEL_RATIO, self._drop)
        return self._errors[-1][1]

    def _describe_obstacle(self, is_spent: bool) -> str:
        name, count = self._template.space.names[self._sum.slowest_axis()], len(self._sum)
        if is_spent:
            return (
                f"assemble varies too much for a fit of {count:,} calls, most of all along {name}. "
                "Use fewer parameters or narrower ranges, or loosen the tolerance"
            )
        return (
            f"assemble is too rough or too noisy for the tolerance: its fit stopped improving "
            f"after {count:,} calls, and is worst along {name}. Look for a kink, a jump, a new "
            "mesh or numbering, or too few digits. Split the range there, or loosen the tolerance"
        )

    def _system_of(self, modes: Sequence[Reals]) -> System:
        template, is_hermitian = self._template, self._pilots.is_hermitian
        # A, b and L need a term, even if that is zero.
        modes = [enlarged(V, max(len(V), int(j < 3)), V.shape[1]) for j, V in enumerate(modes)]
        tables = [each @ V.T for each, V in zip(self._sum.surpluses, modes, strict=True)]
        for j, width in (1, template.load_count), (2, template.output_count):
            # A load that moves has nearly a mode for each product. Then the table costs more than
            # it saves, and each product keeps a term of its own.
            sizes = np.linalg.norm(surpluses := self._sum.surpluses[j], axis=1)
            own = sizes > self._drop
            if tables[j].size > _TERM_COST * width * own.sum() > 0:
                tables[j], modes[j] = np.diag(sizes)[:, own], surpluses[own] / sizes[own, None]
        tensors, places = self._sum.tensors(tables, self._drop)
        tensors |= {n: t[places].T[None] for n, t in zip(Arrays._fields, tables, strict=True)}
        fit, terms = Fit(self._cube.coordinates, tensors), []
        for span, V in zip(self._spans, modes, strict=True):
            terms.append(span.arrays(V))
        terms[0] = [(hermitian_part if is_hermitian else canonical)(canonical(t)) for t in terms[0]]
        terms[2] = list(map(canonical, terms[2]))
        A, b, L, offset, lift = (
            AffineSum(FittedCoefficients(fit, name), tuple(each), (name,) * len(each), span.shape)
            for name, each, span in zip(Arrays._fields, terms, self._spans, strict=True)
        )
        none = Uncertainty(
            operator=np.zeros((len(A), 1)),
            operator_share=0.0,
            rhs_share=0.0,
            rhs=np.zeros((len(b), template.load_count)),
            output=np.zeros((len(L), template.output_count)),
            offset=np.zeros((len(offset), *offset.shape)),
        )
        sums = {"operator": A, "rhs": b, "output": L, "offset": offset, "lift": lift}
        return replace(template, **sums, hermitian=is_hermitian, uncertainty=none, fit=fit)  # type: ignore[arg-type]
