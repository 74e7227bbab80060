"""The points among which the greedy loop looks for the worst."""

from __future__ import annotations

import numpy as np

from certrom._errors import InputError
from certrom._model.choices import Stop
from certrom._model.parameters import ParameterSpace
from certrom._offline.greedy.judge import Judge, Sweep
from certrom._offline.greedy.trials import Trials
from certrom._offline.inputs import as_count, is_count
from certrom._offline.numerics.ascent import peaks
from certrom._typing import Array, Points, Reals

DEFAULT_POINTS = 2000
_FIRST_BATCH = 32
#: A lazy sweep stops once no other point can be worse than its worst by more than this factor.
_LAZINESS = 1.25
#: A trial that has found this many failures has served its purpose.
_ENOUGH_FAILURES = 16
#: A trial in which most points are at their rounding floor cannot pass. It looks for points that
#: can still be mended until it has spent so many multiply-adds, and tried `DEFAULT_POINTS`.
_FUTILE_WORK = 3e8
_SEPARATION = 0.3
#: Once this many points have no values even after their own snapshot, all such are given up.
_MOST_FAILURES = 3
#: The search for peaks ends once it has led to this many singular matrices.
_MOST_POLES = 3


def read_training(
    space: ParameterSpace, training: Points | int | None, default: int
) -> Reals | int:
    """The user's points, or how many to draw."""
    if training is None:
        return default
    if is_count(training):
        return as_count(training, "training")
    points = space.as_points(training, "training")[0]
    if not len(points):
        raise InputError("training holds no points. Give some, or leave it out.")
    return points


class Training:
    """Points, each with the ratio of its bound to the tolerance when it was last evaluated.

    Bounds mostly fall as the spaces grow, so old ratios tell which points cannot be the worst. A
    bound that has risen unseen is caught by the next trial.

    Args:
        points: The user's own, which are swept whole and never added to; or how many to draw.
        climbs: Whether the bounds may have peaks so narrow that only a search finds them. If
            not, as many points again are drawn on the faces, where such a search would end.
    """

    def __init__(
        self,
        space: ParameterSpace,
        points: Reals | int,
        rng: np.random.Generator,
        *,
        climbs: bool = True,
    ) -> None:
        self._space, self._climbs = space, climbs
        self._rng, trial_rng = rng.spawn(2)
        self.trials = Trials(space, trial_rng)
        self.is_given = not isinstance(points, int)
        if isinstance(points, int):
            faces = [] if climbs else [space.faces(points, self._rng)]
            points = np.vstack([self.trials.corners, space.sample(points, self._rng), *faces])
        self.points = np.array(points)
        self._peaks, self._poles = self.points[:0], 0
        self.restart()

    def restart(self) -> None:
        """Forget what is known of the bounds, as another estimator takes over."""
        self._keys = np.full(len(self.points), np.inf)
        self._stalls: list[tuple[float, float]] = []
        self._skips_unbounded, self._failures = False, 0
        self._abandoned: list[Reals] = []
        self.obstacle: Stop | None = None

    def give_up_near(self, point: Reals, sweep: Sweep) -> None:
        """Give up on a point that a snapshot cannot mend, and on the points that are like it."""
        bound, norm = float(sweep.bounds[0]), float(sweep.norms[0])
        self._abandoned.append(point)
        if np.isfinite(bound):
            self._stalls.append((2 * bound, 2 * bound / norm if norm else np.inf))
            self.obstacle = "rounding"
        else:
            self._skips_unbounded |= bool(np.isfinite(norm))
            self._failures += not np.isfinite(norm)
            self.obstacle = self.obstacle or "uncertified"

    def drop_poles(self, points: Reals) -> bool:
        """Give up on those that the search for peaks found, as A is singular at one of the points.

        That search can end right on an undamped resonance. Returns whether it found any of them.
        """
        poles = [point for point in points if (self._peaks == point).all(axis=1).any()]
        self._abandoned += poles
        self._poles += bool(poles)
        return bool(poles)

    def _urgency(self, points: Reals, sweep: Sweep) -> Reals:
        """The ratios, with 0 where there is no hope of lowering them."""
        hopeless = self._skips_unbounded & np.isinf(sweep.bounds) & np.isfinite(sweep.norms)
        hopeless |= (self._failures >= _MOST_FAILURES) & ~np.isfinite(sweep.norms)
        for absolute, relative in self._stalls:
            with np.errstate(over="ignore"):
                is_close = True if np.isinf(relative) else sweep.bounds <= relative * sweep.norms
            hopeless |= (sweep.bounds <= absolute) & is_close
        for point in self._abandoned:
            hopeless |= (points == point).all(axis=1)
        return np.where(hopeless, 0, sweep.ratios)

    def worst(self, evaluator: Judge, count: int) -> Reals:
        """Up to `count` well separated points that miss the tolerance, the worst first."""
        order = np.argsort(-self._keys, kind="stable")
        bounds = np.zeros(len(order))
        done, worst = 0, 1 / _LAZINESS
        size = len(order) if self.is_given else _FIRST_BATCH * count**2
        while done < len(order) and (self.is_given or self._keys[order[done]] > _LAZINESS * worst):
            if not self.is_given:
                size = max(size, int(np.isinf(self._keys[order[done:]]).sum()))
            batch = order[done : done + size]
            sweep = evaluator(self.points[batch])
            self._keys[batch], bounds[batch] = (
                self._urgency(self.points[batch], sweep),
                sweep.bounds,
            )
            worst = max(worst, min(self._keys[batch].max(), np.finfo(float).max / 2))
            done, size = done + size, 2 * size
        failing = order[:done][self._keys[order[:done]] > 1]
        ranked = failing[np.lexsort((-bounds[failing], -self._keys[failing]))]
        return self._separated(self.points[ranked], count)

    def _separated(self, ranked: Reals, count: int) -> Reals:
        chosen = ranked[:0]
        while len(ranked) and len(chosen) + 1 < count:
            chosen = np.vstack([chosen, ranked[0]])
            units = np.nan_to_num(self._space.to_unit(ranked))
            distances = np.sqrt(np.mean((units - units[0]) ** 2, axis=1))
            ranked = ranked[distances > _SEPARATION / count ** (1 / len(self._space))]
        return np.vstack([chosen, ranked[:1]])

    def leading(self, count: int) -> Reals:
        """The points with the largest known ratios; all of them if they are the user's."""
        if self.is_given:
            return self.points
        return self.points[np.argsort(-self._keys, kind="stable")[:count]]

    def climb(self, evaluator: Judge) -> bool:
        """Look for failures near the worst points, where a narrow peak may hide between them."""
        if self.is_given or not self._climbs or self._poles >= _MOST_POLES:
            return False

        def urgency(points: Reals) -> Reals:
            return self._urgency(points, evaluator(points))

        found = peaks(self._space, urgency, self.leading(8), self._rng)
        self._peaks = np.vstack([self._peaks, found])
        return bool((self._take(found, evaluator(found)) > 1).any())

    def trial(self, evaluator: Judge) -> Stop | None:
        """Try fresh points. Returns the reason to stop, or None if there is more to do."""
        tried, missed, urgent, unbounded = 0, 0, 0, 0
        budget = max(DEFAULT_POINTS, _FUTILE_WORK / max(evaluator.cost, 1))
        for points in self.trials.batches(evaluator.affordable_points):
            sweep = evaluator(points)
            tried += len(points)
            missed += int(np.sum(sweep.ratios > 1))
            unbounded += int(np.sum(np.isinf(sweep.bounds) & ~sweep.excused))
            if self.is_given and missed:
                return self.obstacle or "training"
            if not self.is_given:
                urgent += int(np.sum(self._take(points, sweep) > 1))
            is_futile = 2 * (missed - unbounded) > tried >= budget
            if urgent >= _ENOUGH_FAILURES or is_futile:
                break
        if urgent:
            return None
        if self.is_given and (evaluator(self.points).ratios > 1).any():
            return self.obstacle
        return "converged" if not missed else "uncertified" if unbounded == missed else "rounding"

    def _take(self, points: Reals, sweep: Sweep) -> Array:
        """Keep the points that fail, or nearly do. Returns the urgency of all."""
        keys = self._urgency(points, sweep)
        kept = keys > 0.5
        self.points = np.vstack([self.points, points[kept]])
        self._keys = np.concatenate([self._keys, keys[kept]])
        return keys
