"""A faster model of many cells, from the tensors of a global one."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace

from certrom._arithmetic import in_default_arithmetic
from certrom._errors import InputError
from certrom._model.choices import Auto
from certrom._model.model import Model
from certrom._offline.cells.limits import CellLimits, read_cells
from certrom._offline.cells.parent import objection
from certrom._offline.cells.tree import subdivide
from certrom._offline.greedy.outcome import finish
from certrom._offline.greedy.progress import Progress
from certrom._offline.greedy.tolerance import AmountsLike, Tolerance
from certrom._offline.inputs import as_flag, as_generator, data_of
from certrom._typing import ExecutorLike, Seed


@in_default_arithmetic
def localize(
    model: Model,
    *,
    cells: int | Auto = "auto",
    rtol: AmountsLike | None = None,
    atol: AmountsLike | None = None,
    per_output: bool | None = None,
    rng: Seed = 0,
    executor: ExecutorLike | None = None,
    progress: bool | None = None,
    tune: bool = False,
) -> Model:
    """Cut a model's ranges into cells, and give each the smallest subspaces that it needs.

    It needs no problem and no full solve, and keeps the model's guarantee. The outputs jump,
    within their bounds, from cell to cell. A model that is finer than the tolerance gives smaller
    cells.

    Args:
        model: A model with one cell.
        cells: The most cells; "auto" stops where more memory no longer pays.
        rtol: The relative tolerance, as in `reduce`.
        atol: The absolute tolerance. If both are left out, they are the model's own, and so is that
            of a name that a mapping leaves out.
        per_output: Whether they are asked of each output; by default, as for the model.
        rng: A seed or a generator.
        executor: A ``concurrent.futures.Executor`` or a Dask client, which fits the cells.
        progress: Whether to show a bar; by default, on a terminal or in a notebook.
        tune: Whether to search longer for each cell's subspaces. That never gives a dearer model.

    Raises:
        InputError: The model is of a kind that cannot be localized; the message says why.

    Warns:
        ConvergenceWarning: The model itself misses the tolerance somewhere.
    """
    data, history = data_of(model), model.history
    if rtol is None and atol is None:
        if history.reason == "projected":
            raise InputError("model has no tolerance of its own, so give rtol or atol.")
        rtol, atol = history.rtol, history.atol
    rtol, atol = (0.0 if each is None else each for each in (rtol, atol))
    tolerance = Tolerance.for_model(model, rtol, atol, per_output)
    count, seed = read_cells(cells), int(as_generator(rng).integers(2**63))
    if model.cells > 1:
        raise InputError("model has cells already. Localize the global model that they came from.")
    if cause := objection(data):
        raise InputError(
            f"model cannot be localized, as {cause}. reduce(problem, cells=...) builds its cells "
            "from the problem."
        )
    with closing(Progress(progress)) as bar:
        limits = CellLimits(
            cells=count, seed=seed, progress=bar, executor=executor, tune=as_flag(tune, "tune")
        )
        outcome = subdivide(data, tolerance, limits)
    return finish(replace(outcome, steps=history.steps), tolerance, history.factorizations)
