"""A cheaper model for a looser tolerance, from the nested spaces of a greedy build."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace

from certrom._arithmetic import in_default_arithmetic
from certrom._errors import InputError
from certrom._model.model import Model
from certrom._offline.cells.improvement import tuned_whole
from certrom._offline.cells.limits import CellLimits
from certrom._offline.cells.tree import subdivide
from certrom._offline.greedy.outcome import finish
from certrom._offline.greedy.progress import Progress
from certrom._offline.greedy.shortest import shortest
from certrom._offline.greedy.tolerance import AmountsLike, Tolerance
from certrom._offline.inputs import as_flag, as_generator, data_of
from certrom._typing import Seed


@in_default_arithmetic
def truncate(
    model: Model,
    *,
    rtol: AmountsLike = 0.0,
    atol: AmountsLike = 0.0,
    per_output: bool | None = None,
    rng: Seed = 0,
    progress: bool | None = None,
    tune: bool = False,
) -> Model:
    """Make the cheapest earlier stage of a greedy build that meets a looser tolerance.

    It needs no problem and no full solve, and keeps the model's guarantee.

    Args:
        model: A model from `reduce`, with one cell. If it is tuned, and so has no stages, it gets
            subspaces as a cell of `localize` does.
        rtol: The relative tolerance, as in `reduce`.
        atol: The absolute tolerance. A name that a mapping leaves out keeps the model's own.
        per_output: Whether they are asked of each output; by default, as for the model.
        rng: A seed or a generator, for the points that confirm the tolerance.
        progress: Whether to show a bar while tuning; by default, on a terminal or in a notebook.
        tune: Whether to search the whole model for smaller subspaces than those of any stage.
            That never gives a dearer model.

    Warns:
        ConvergenceWarning: If the whole model misses the tolerance. It is then returned whole.
    """
    data, tolerance = data_of(model), Tolerance.for_model(model, rtol, atol, per_output)
    has_stages = "share" not in data.cells[0].description
    if model.cells > 1 or model.history.reason == "projected":
        raise InputError(
            "truncate needs the nested spaces of a model that reduce built with one cell. "
            "Truncate before you localize, or project on fewer vectors."
        )
    generator, steps, tune = as_generator(rng), model.history.steps, as_flag(tune, "tune")
    with closing(Progress(progress)) as bar:
        outcome = shortest(data, steps if has_stages else (), tolerance, generator)
        if outcome.reason == "converged" and (tune or not has_stages):
            limits = CellLimits(1, int(generator.integers(2**63)), bar, tune=tune)
            if not has_stages:
                outcome = subdivide(data, tolerance, limits)
            else:
                outcome = tuned_whole(outcome, data, tolerance, limits)
        if "share" in outcome.data.cells[0].description:
            outcome = replace(outcome, steps=steps)
    return finish(outcome, tolerance, model.history.factorizations)
