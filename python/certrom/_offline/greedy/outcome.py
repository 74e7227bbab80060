"""The end of a build: its history, its warnings and its model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from certrom._errors import (
    BuildError,
    CertificationWarning,
    ConvergenceWarning,
    InputError,
    InputTypeError,
    SolveError,
    warn,
)
from certrom._model.choices import Stop
from certrom._model.data import ModelData
from certrom._model.history import History, Step
from certrom._model.model import Model
from certrom._model.stored import StoredModel
from certrom._model.summary import entry_names
from certrom._model.transient import TransientModel
from certrom._offline.greedy.evaluator import Evaluator
from certrom._offline.greedy.tolerance import Tolerance
from certrom._offline.numerics.tails import LEAST_COVERAGE

_TYPICAL_POINTS = 15
_CAUSES: dict[Stop, str] = {
    "max_size": "the spaces reached max_size. Raise it, loosen the tolerance, or use cells",
    "max_factorizations": "max_factorizations was reached. Raise it, or loosen the tolerance",
    "max_seconds": "max_seconds ran out. Raise it, or loosen the tolerance",
    "interrupted": "the build was interrupted",
    "rounding": (
        "rounding errors, or those of the solver or the assembler, keep the bound above the "
        "tolerance. Loosen it, or give atol if an output can vanish"
    ),
    "uncertified": (
        "some points have no finite bound. Narrow the ranges, or try another stability option"
    ),
    "training": (
        "the tolerance holds at the given training points, but not at fresh ones. Give more, or "
        "leave training out"
    ),
    "too_coarse": "the model that it starts from is not accurate enough. Build a finer one",
}
_SINGULAR = (
    ". Or else the Galerkin system is singular, as it can be for an operator that is not coercive: "
    "leave method and form out, or use test_space='minimal-residual'"
)
_WAYS_OUT = (
    " For a certificate, narrow the ranges, let stability='scm' search for longer, or give "
    "stability a lower bound of your own. To do without, name estimator='randomized', or "
    "estimator='sampled' for a far cheaper model. Both skip the search. Check the model with "
    "certrom.validate."
)


@dataclass(frozen=True)
class Outcome:
    """A model's data, and how its build ended.

    Attributes:
        may_be_singular: The projection is Galerkin's, though A is not known to be coercive.
        calls: Of an assembler.
        cause: What to tell the user in place of the usual words for `reason`.
    """

    data: ModelData
    reason: Stop
    coverage: float = 0.0
    steps: Sequence[Step] = ()
    may_be_singular: bool = False
    calls: int = 0
    cause: str = ""


def recorded(outcome: Outcome, tolerance: Tolerance, factorizations: int) -> ModelData:
    """Its data, with the history."""
    reason = outcome.reason
    if reason == "converged" and outcome.coverage < LEAST_COVERAGE:  # too many draws were let off
        reason = "uncertified"
    history = History(
        converged=reason == "converged",
        reason=reason,
        coverage=outcome.coverage,
        factorizations=factorizations,
        calls=outcome.calls,
        steps=tuple(outcome.steps),
    )
    data, stated = outcome.data, tolerance.recorded(history).to_json()
    return replace(data, description=data.description | {"history": stated})


def finish(outcome: Outcome, tolerance: Tolerance, factorizations: int) -> Model:
    """The model, with a warning if it has not converged."""
    model, detail = Model(recorded(outcome, tolerance, factorizations)), ""
    reason = model.history.reason
    if outcome.may_be_singular and reason in ("rounding", "uncertified"):
        detail += _SINGULAR
    if tolerance.per_output and model.size and reason in _CAUSES and reason != "interrupted":
        detail += f". The output {_worst_output(model, tolerance)!r} misses the tolerance most"
    warn_if_unconverged(model, outcome, detail)
    return model


def warn_if_unconverged(model: StoredModel, outcome: Outcome, detail: str = "") -> None:
    if (reason := model.history.reason) in _CAUSES:
        share = f"{100 * outcome.coverage:.3g} % of the ranges"
        coverage = f", and meets the tolerance on at least {share}" if outcome.coverage else ""
        cause = (outcome.cause or _CAUSES[reason]) + detail
        state = f"It is usable{coverage}" if model.size else "It has size 0, so it is of no use"
        warn(f"The model has not converged: {cause}. {state}.", ConvergenceWarning)


def _worst_output(model: Model, tolerance: Tolerance) -> str:
    evaluator = Evaluator(model._data, tolerance)
    points = model._space.sample(_TYPICAL_POINTS, np.random.default_rng(0))
    typical = np.median([evaluator.urgency(point) for point in points], axis=0)
    return entry_names(model.output_names, model.input_names)[int(typical.argmax())]


def _describe_failure(error: SolveError | MemoryError) -> str:
    if isinstance(error, SolveError):
        return str(error)
    return f"The memory ran out ({error}). Lower max_size, or ask for fewer outputs."


def failed_with(error: SolveError | MemoryError, model: Model | TransientModel) -> BuildError:
    return BuildError(
        f"{_describe_failure(error)} The model so far is in this error's .model.", model
    )


@contextmanager
def as_build_error() -> Iterator[None]:
    """For the part of a build that comes before there is any model."""
    try:
        yield
    except (SolveError, MemoryError) as error:
        raise BuildError(_describe_failure(error)) from error


@contextmanager
def optional(work: str) -> Iterator[None]:
    """Turn a failure of work that a converged model can do without into a warning."""
    try:
        yield
    except (InputError, InputTypeError, Warning):
        raise  # a fault of the arguments, such as a false stability bound, is no accident
    except Exception as error:
        warn(
            f"{work} failed, and the model is returned without it: {error!r}",
            RuntimeWarning,
        )


def warn_if_uncertified(model: Model, *, is_expected: bool) -> None:
    """A failed audit warns even if the user expects no certificate."""
    is_weak = model.guarantee in ("estimate", "probabilistic")
    has_failed_audit = "audit" in model._data.description
    if is_weak and (has_failed_audit or not is_expected):
        warn(
            f"The model's bounds are not certified: its guarantee is {model.guarantee!r}. "
            f"{model.explanation}{'' if has_failed_audit else _WAYS_OUT}",
            CertificationWarning,
        )
