"""What problems and models show at the prompt and in a notebook."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from certrom._model.history import Amounts
from certrom._model.ranges import LogUniform, Normal, Range
from certrom._model.words import Rows, listed

if TYPE_CHECKING:
    from certrom._model.model import Model
    from certrom._model.stored import StoredModel


#: A bound that is typically this many times rtol of its output is pointed out.
_FAR_LOOSER = 100
_TYPICAL_POINTS, _MOST_VALUES = 64, 2**20

#: A model that costs this share of a dense solve has gained too little, unless it is cheap anyway.
_POOR, _CHEAP = 1 / 8, 100_000


def summarize(model: Model) -> Rows:
    note = _loose_outputs(model)
    return stated_rows(model) + ([("note", note)] if note else [])


def stated_rows(model: Model) -> Rows:
    """Those that take no evaluation."""
    sizes = ", ".join(f"{name} {size}" for name, size in model.sizes.items())
    cells = f"; {model.cells} cells" if model.cells > 1 else ""
    own = [
        ("method", f"{model.method}, {model.form} form, {model.estimator} estimator"),
        ("sizes", f"{sizes}{cells}; {model.cost:,} multiply-adds a point"),
    ]
    return common_rows(model, own)


def common_rows(model: StoredModel, own: Rows) -> Rows:
    """Those of any model, around those of its kind."""
    history = model.history
    if history.reason == "projected":
        outcome = "on given spaces"
    else:
        outcome = "converged" if history.converged else f"not converged ({history.reason})"
        outcome += (
            f" at rtol {_span(history.rtol)}, atol {_span(history.atol)}"
            f"{' for each output' * history.per_output}; coverage {history.coverage:.2%};"
            f" {history.factorizations} factorisations"
        )
        if iterations := sum(step.iterations for step in history.steps):
            outcome += f" and {iterations} iterations for {len(history.steps)} steps"
        if history.calls:
            outcome += f"; {history.calls:,} calls of the assembler"
    return [
        ("guarantee", f"{model.guarantee}. {model.explanation}"),
        ("parameters", describe_ranges(model.parameters)),
        *name_rows(model.output_names, model.input_names),
        *own,
        ("build", outcome),
    ]


def advice_on_cost(model: Model, dense: object) -> str:
    """A pointer to cells, if one model for all the ranges is hardly cheaper than no model."""
    may_split = model.cells == 1 and model.estimator != "sampled"
    if not (may_split and isinstance(dense, float)) or model.cost < max(_POOR * dense, _CHEAP):
        return ""
    return (
        f" A point takes {model.cost:.2g} multiply-adds, and a dense solve of the full system "
        f'{dense:.2g}: cells="auto" gives a cheaper model.'
    )


def name_rows(outputs: Sequence[str], inputs: Sequence[str]) -> Rows:
    groups = {"inputs": inputs, "outputs": outputs}
    return [(kind, f"{len(names):,}: {listed(names)}") for kind, names in groups.items() if names]


def entry_names(outputs: Sequence[str], inputs: Sequence[str]) -> list[str]:
    """The names of the values where they have one axis, as in a table; the load runs fastest."""
    return [f"{output}.{load}" for output in outputs for load in inputs] or list(outputs)


def _span(amounts: Amounts) -> str:
    low, high = np.min(amounts), np.max(amounts)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _loose_outputs(model: Model) -> str | None:
    """A tolerance in norm says little of the small outputs, which a user may not expect."""
    history = model.history
    if history.per_output or not (history.converged and history.rtol):
        return None
    entries = len(model.output_names) * max(len(model.input_names), 1)
    count = min(_TYPICAL_POINTS, 3 + _MOST_VALUES // entries)
    points = model._space.sample(count, np.random.default_rng(0))
    values, bounds, *_ = model._run(model._core.sweep, points, 1)
    with np.errstate(all="ignore"):
        shares = np.where((bounds > history.atol) & (values != 0), bounds / abs(values), 0)
    typical = np.median(np.nan_to_num(shares, posinf=0), axis=0).ravel()
    if not (count := int(np.sum(typical > _FAR_LOOSER * np.max(history.rtol)))):
        return None
    name = entry_names(model.output_names, model.input_names)[int(typical.argmax())]
    others = f", and {count - 1:,} more are above {_FAR_LOOSER} times rtol" * (count > 1)
    return (
        f"rtol holds for the norm of all the outputs. The bound of {name} is typically "
        f"{typical.max():.2g} times its value{others}. per_output=True asks for each by itself."
    )


def describe_ranges(ranges: Mapping[str, Range]) -> str:
    def words(law: Range) -> str:
        if isinstance(law, Normal):
            return f"normal (mean {law.mean:g}, std {law.std:g})"
        return f"in [{law.low:g}, {law.high:g}]{' (log)' if isinstance(law, LogUniform) else ''}"

    return listed([f"{name} {words(law)}" for name, law in ranges.items()])
