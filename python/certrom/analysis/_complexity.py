"""The published measures of offline and online complexity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from certrom._errors import InputError, InputTypeError
from certrom._model.model import Model
from certrom._offline.inputs import as_choice, as_count
from certrom._typing import Reals
from certrom.analysis._constants import FORMS, METHODS


@dataclass(frozen=True, eq=False)
class Convergence:
    """The models that a greedy build passed through: one entry for each step but the last.

    Attributes:
        bounds: The `norm_bound` at the next point chosen, where the tolerance was missed most.
            For a build with `rtol=0`, that is the largest over the training points.
        relative_bounds: That over the norm of the values; the largest, for a build with `atol=0`.
        factorizations: The factorisations spent so far: the offline complexity.
        online_complexity: As `online_complexity` gives it.
        cost: Multiply-adds a point, assembly and estimator included.
    """

    bounds: Reals
    relative_bounds: Reals
    factorizations: Reals
    online_complexity: Reals
    cost: Reals


def offline_complexity(model: Model) -> int:
    """Count the sparse factorisations that went into a model."""
    require_model(model)
    return int(model.history.factorizations)


def online_complexity(method: str, *, form: str, primal: int = 0, dual: int = 0) -> float:
    """Count the flops of a method's dense solves at a point, without assembly or estimator.

    That is ⅔ of r³ (primal), k³ (dual), r³ + k³ (primal-dual), (r + k)³ (Galerkin saddle point)
    or (2r + k)³ (general saddle point). `model.cost` counts all the work.

    Args:
        method: "primal", "dual", "primal-dual" or "saddle-point".
        form: "galerkin" or "general".
        primal: The dimension r of the primal space.
        dual: The dimension k of the dual space.
    """
    r, k = as_count(primal, "primal"), as_count(dual, "dual")
    is_general = as_choice(form, FORMS, "form") == "general"
    orders = {
        "primal": [r],
        "dual": [k],
        "primal-dual": [r, k],
        "saddle-point": [2 * r + k if is_general else r + k],
    }[as_choice(method, METHODS, "method")]
    return 2 * sum(order**3 for order in orders) / 3


def convergence(model: Model) -> Convergence:
    """Read the bound and the complexities of each step from a model made by `reduce`.

    Bounds belong to their sizes only if `round_size` was 1: a round records those at its start.
    """
    require_model(model)
    # A step records the sizes after it, but the bound before it.
    steps, following = model.history.steps[:-1], model.history.steps[1:]
    if not steps:
        raise InputError("model has fewer than two greedy steps. Pass a model made by reduce.")
    complexities = [
        online_complexity(
            model.method,
            form=model.form,
            primal=step.sizes.get("primal", 0),
            dual=step.sizes.get("dual", 0),
        )
        for step in steps
    ]
    return Convergence(
        bounds=np.array([step.bound for step in following], dtype=float),
        relative_bounds=np.array([step.relative_bound for step in following], dtype=float),
        factorizations=np.array([step.factorizations for step in steps], dtype=float),
        online_complexity=np.array(complexities),
        cost=np.array([step.cost for step in steps], dtype=float),
    )


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputTypeError(f"model must be a certrom.Model, not a {type(model).__name__}.")
