"""Builds a transient model by the greedy loop."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import ExitStack

import numpy as np
from numpy.typing import ArrayLike

from certrom._arithmetic import in_default_arithmetic
from certrom._errors import InputError, SolveError
from certrom._model.choices import Stop
from certrom._model.signals import as_inputs
from certrom._model.transient import TransientModel
from certrom._offline.certificates.energy.pieces import EnergyUnavailable
from certrom._offline.greedy.limits import DEFAULT_MAX_SIZE, Limits, Tally, read_limits
from certrom._offline.greedy.loop import Greedy
from certrom._offline.greedy.outcome import (
    Outcome,
    as_build_error,
    failed_with,
    recorded,
    warn_if_unconverged,
)
from certrom._offline.greedy.progress import Progress
from certrom._offline.greedy.tolerance import Tolerance
from certrom._offline.greedy.training import Training, read_training
from certrom._offline.inputs import as_amount, as_generator, system_of
from certrom._offline.snapshots.checkpoint import Checkpoint
from certrom._offline.snapshots.executors import read_round_size, remote_source
from certrom._offline.snapshots.source import LocalSource, Source
from certrom._offline.transient.enrichment import TransientEnricher
from certrom._offline.transient.hypotheses import Hypotheses
from certrom._offline.transient.pencil import pencil_of
from certrom._offline.transient.reductor import TransientReductor, require_room
from certrom._offline.transient.survey import Survey
from certrom._problem.problem import Problem
from certrom._problem.solvers import SolverLike, make_solver
from certrom._problem.system import System
from certrom._typing import ExecutorLike, Points, Reals, Seed

#: Fewer than a steady model's, as a point costs a thousand times as much, and has no narrow peaks.
_TRAINING_POINTS = 300
_SURVEYED_POINTS = 2000
_SHORTEST_STEP, _LONGEST_STEP = 1e-100, 1e100
_CAUSES: dict[Stop, str] = {
    "max_size": "its states reached max_size. Raise it, or loosen rtol or min_step",
    "uncertified": "some points have no finite bound. Narrow the ranges",
}


@in_default_arithmetic
def reduce_transient(
    problem: Problem,
    *,
    min_step: float,
    rtol: float = 1e-2,
    atol: float = 0.0,
    ratings: ArrayLike | Mapping[str, float] = 1.0,
    training: Points | int | None = None,
    max_size: int = DEFAULT_MAX_SIZE,
    max_factorizations: int | None = None,
    max_seconds: float | None = None,
    solver: SolverLike = "auto",
    rng: Seed = 0,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: ExecutorLike | None = None,
    round_size: int | None = None,
) -> TransientModel:
    """Grow a model of E u' + A u = B f(t) that meets a tolerance for any inputs, for ever.

    Whatever the inputs do between zero and their ratings, no output errs by more than ``atol``
    plus ``rtol`` times the largest steady rise. The terms of A and of E must be real, symmetric and
    positive semidefinite, with positive coefficients, and A definite. Ctrl-C ends the build early,
    and gives the model so far.

    Args:
        problem: One with a ``mass``.
        min_step: The shortest time for which the inputs are held. A shorter one takes a larger
            model.
        rtol: The tolerance relative to the largest steady rise that such inputs give any output.
        atol: The absolute tolerance.
        ratings: The largest value of each input: a number, an array (m,), or a mapping by name.
            They weigh the tolerance, and the bounds hold beyond them too.
        training: The points (N, d) to start from, or how many to draw: by default 300, and as
            many on the faces of the ranges.
        max_size: The most states.
        max_factorizations: The most times that A + sE is factorised.
        max_seconds: The time after which no further step begins.
        solver: "auto", "splu", "cholmod", "rslab", or an object with ``factorize``.
        rng: A seed or a generator.
        progress: Whether to show a bar; by default, on a terminal or in a notebook.
        checkpoint: A file that keeps the snapshots. The same call resumes from it.
        executor: A ``concurrent.futures.Executor`` or a Dask client, which solves at the points.
        round_size: How many points are solved at before the next sweep.

    Raises:
        InputError: An option is not valid, or the problem is of another kind. The message says why.
        BuildError: The operator is singular at a point. Its ``model`` holds the work so far.

    Warns:
        ConvergenceWarning: The build stopped early; ``model.history.reason`` says why.
    """
    steady = _with_mass(problem)
    min_step = as_amount(min_step, "min_step")
    if not _SHORTEST_STEP <= min_step <= _LONGEST_STEP:
        raise InputError(
            f"min_step is {min_step:g}, but must be positive, and within {_SHORTEST_STEP:g} to "
            f"{_LONGEST_STEP:g}. Give the shortest step that your simulator takes."
        )
    amounts = as_amount(rtol, "rtol"), as_amount(atol, "atol")
    tolerance = Tolerance.read(*amounts, False, ((), ()), Tolerance(0, 0))
    weights = _read_ratings(ratings, problem)
    backend, seed = make_solver(solver), int(as_generator(rng).integers(2**63))
    limits, tally = read_limits(max_size, max_factorizations, max_seconds), Tally()
    points = read_training(steady.space, training, _TRAINING_POINTS)
    bar, round_size = Progress(progress), read_round_size(round_size, executor)

    with ExitStack() as cleanup:
        cleanup.callback(bar.close)
        bar.announce("setting up")
        try:
            with as_build_error():
                pencil = pencil_of(steady, min_step, backend)
                require_room(pencil)
                local = LocalSource(pencil.system, backend)
                source: Source = local
                if executor is not None:
                    source = cleanup.enter_context(remote_source(executor, local))
                if checkpoint is not None:
                    settings = {"min_step": min_step, "ratings": weights.tolist()}
                    source = stored = Checkpoint(checkpoint, pencil.system, settings, seed, source)
                    seed = stored.seed
                    cleanup.callback(stored.close)
                plan_rng, training_rng = np.random.default_rng(seed).spawn(2)
                candidates = Training(steady.space, points, training_rng, climbs=False)
                tested = [candidates.points, candidates.trials.corners]
                tested.append(steady.space.sample(_SURVEYED_POINTS, plan_rng))
                hypotheses = Hypotheses(pencil, np.vstack(tested), plan_rng, bar.announce)
                reductor = TransientReductor(pencil, hypotheses, min_step, tolerance, weights)
        except EnergyUnavailable as failure:
            raise InputError(
                f"problem has no transient model: {failure}. A bound in time needs real, "
                "symmetric, positive semidefinite terms in operator and mass, with coefficients "
                "that stay positive. reduce takes any problem, at rest or over frequencies."
            ) from None
        enricher = TransientEnricher(reductor, source)
        outcome = _run(
            Greedy(enricher, candidates, tally, bar, round_size), tolerance, limits, tally
        )
    model = TransientModel(recorded(outcome, tolerance, tally.factorizations))
    warn_if_unconverged(model, outcome)
    return model


def _run(
    loop: Greedy[TransientEnricher, Survey], tolerance: Tolerance, limits: Limits, tally: Tally
) -> Outcome:
    def so_far(stop: Stop, coverage: float = 0.0) -> Outcome:
        return Outcome(loop.evaluator.data, stop, coverage, loop.steps, cause=_CAUSES.get(stop, ""))

    try:
        stop, trials = loop.run(tolerance, limits), loop.training.trials
        return so_far(
            stop, (trials.passed if stop == "converged" else trials.survey)(loop.evaluator)
        )
    except KeyboardInterrupt:
        return so_far("interrupted")
    except (SolveError, MemoryError) as error:
        model = TransientModel(recorded(so_far("error"), tolerance, tally.factorizations))
        raise failed_with(error, model) from error


def _with_mass(problem: Problem) -> System:
    system = system_of(problem, needs_terms=False)
    if not len(problem._definition.mass):
        raise InputError(
            "problem has no mass, so nothing changes in time. Give Problem the matrix E of "
            "E u' + A u = B f as mass=, or call reduce."
        )
    if problem._is_assembled:
        raise InputError(
            "problem comes from an assembler, whose misfit no bound in time counts. Give Problem "
            "the terms themselves."
        )
    return system


def _read_ratings(ratings: ArrayLike | Mapping[str, float], problem: Problem) -> Reals:
    names = problem.input_names
    weights = as_inputs(ratings, names, "ratings", broadcasts=True)
    if not (weights > 0).all():
        raise InputError(f"ratings must be positive, but one is {weights.min():g}.")
    return weights.copy()
