"""A cheaper model for a looser tolerance, from the nested spaces of a greedy build."""

from __future__ import annotations

from certrom._arithmetic import in_default_arithmetic
from certrom._errors import InputError
from certrom._model.model import Model
from certrom._offline.greedy.evaluator import Tolerance
from certrom._offline.greedy.outcome import finish
from certrom._offline.greedy.shortest import shortest
from certrom._offline.inputs import as_generator, data_of
from certrom._typing import Seed


@in_default_arithmetic
def truncate(model: Model, *, rtol: float = 0.0, atol: float = 0.0, rng: Seed = 0) -> Model:
    """Make the cheapest earlier stage of a greedy build that meets a looser tolerance.

    It needs no problem and no full solve, and keeps the model's guarantee.

    Args:
        model: A model from `reduce`, with one cell.
        rtol: The tolerance relative to the norm of the values.
        atol: The absolute tolerance.
        rng: A seed or a generator, for the points that confirm the tolerance.

    Warns:
        ConvergenceWarning: If the whole model misses the tolerance. It is then returned whole.
    """
    data, tolerance = data_of(model), Tolerance.read(rtol, atol)
    if "share" in data.cells[0].description or model.history.reason == "projected":
        raise InputError(
            "truncate needs the nested spaces of a model that reduce built with one cell. "
            "Truncate before you localize, or project on fewer vectors."
        )
    outcome = shortest(data, model.history.steps, tolerance, as_generator(rng))
    return finish(outcome, tolerance, model.history.factorizations)
