"""What the two experiments share: test points, errors against a reference, and greedy runs."""

import itertools
import warnings
from dataclasses import asdict, dataclass

import numpy as np

import certrom as cr

PAIR = ("primal-dual", "saddle-point")
#: The methods, schedules and enrichments of the greedy runs.
VARIANTS = list(itertools.product(PAIR, ("simultaneous", "alternate"), ("partial", "full")))
PRIMAL_SEED, DUAL_SEED, TEST_SEED, TRAINING_SEED, POOL_SEED = range(1, 6)


@dataclass(frozen=True)
class Sample:
    """One model at the test points: the norms of its errors, their estimates, and the outputs'."""

    errors: np.ndarray
    estimates: np.ndarray
    norms: np.ndarray

    @property
    def effectivities(self):
        return self.estimates / self.errors

    @property
    def statistics(self):
        return cr.analysis.effectivity_statistics(self.effectivities)

    @property
    def rms(self):
        return np.sqrt(np.mean(self.errors**2))


@dataclass(frozen=True)
class Comparison:
    """Some models at the same test points.

    Attributes:
        disturbance: The reference's error over that of the best model, where it was checked.
    """

    samples: dict
    disturbance: np.ndarray


@dataclass(frozen=True)
class Run:
    """A greedy run: its curve, its points, and the rms error of its last model."""

    curve: cr.analysis.Convergence
    points: np.ndarray
    rms: float

    @classmethod
    def of(cls, arrays, reference):
        """From the result of `greedy_run`, and the reference values at its test points."""
        curve = dict(arrays)
        points, errors = curve.pop("points"), curve.pop("values") - reference
        rms = np.linalg.norm(errors) / np.sqrt(len(errors))
        return cls(cr.analysis.Convergence(**curve), points, rms)


def points_to_test(problem, count):
    return problem.sample(count, rng=TEST_SEED)


def evaluated(model, problem, count):
    result = model.evaluate(points_to_test(problem, count))
    return {"values": result.values, "estimates": result.norm_bound}


def compare(evaluations, reference, solve, checks):
    """Measure the errors of some models against reference values.

    An error in the reference tells most on the extreme effectivities. So full solves check it, and
    replace it, at those points as well as at the first `checks`. `solve` takes their indices.
    """

    def samples_against(values):
        norms = np.linalg.norm(values, axis=1)
        return {
            key: Sample(np.linalg.norm(each["values"] - values, axis=1), each["estimates"], norms)
            for key, each in evaluations.items()
        }

    ratios = [sample.effectivities for sample in samples_against(reference).values()]
    extremes = {int(pick(each)) for each in ratios for pick in (np.argmin, np.argmax)}
    indices = sorted(extremes.union(range(checks)))
    corrected = reference.copy()
    corrected[indices] = solve(tuple(indices))
    samples = samples_against(corrected)
    least = np.min([sample.errors[indices] for sample in samples.values()], axis=0)
    gaps = np.linalg.norm(corrected[indices] - reference[indices], axis=1)
    return Comparison(samples, gaps / least)


def reduce_to_limit(problem, **options):
    """A build that is meant to end at a limit on its size, and not at a tolerance."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.ConvergenceWarning)
        return cr.reduce(problem, progress=False, **options)


def greedy_run(problem, variant, steps, training, tests, **options):
    """The published rule: enrich where the absolute estimate on a fixed training set is largest.

    Either schedule makes `steps` enrichments of each space. A step records the estimate before it,
    so one more is taken.
    """
    method, schedule, enrichment = variant
    model = reduce_to_limit(
        problem,
        rtol=0,
        atol=1e-100,
        method=method,
        schedule=schedule,
        enrichment=enrichment,
        training=problem.sample(training, rng=TRAINING_SEED),
        max_factorizations=steps * (2 if schedule == "alternate" else 1) + 1,
        **options,
    )
    return asdict(cr.analysis.convergence(model)) | {
        "points": np.array([step.point for step in model.history.steps]),
        "values": model(points_to_test(problem, tests)),
    }
