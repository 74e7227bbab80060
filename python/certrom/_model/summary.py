"""What problems and models show at the prompt and in a notebook."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from certrom._model.parameters import LogUniform, Uniform

if TYPE_CHECKING:
    from certrom._model.model import Model

Rows = list[tuple[str, str]]

_LISTED_ITEMS = 8


def summarize(model: Model) -> Rows:
    history = model.history
    if history.reason == "projected":
        outcome = "on given spaces"
    else:
        outcome = "converged" if history.converged else f"not converged ({history.reason})"
        outcome += (
            f" at rtol {history.rtol:g}, atol {history.atol:g}; coverage {history.coverage:.2%};"
            f" {history.factorizations} factorisations"
        )
    sizes = ", ".join(f"{name} {size}" for name, size in model.sizes.items())
    cells = f"; {model.cells} cells" if model.cells > 1 else ""
    return [
        ("guarantee", f"{model.guarantee}. {model.explanation}"),
        ("parameters", describe_ranges(model.parameters)),
        ("outputs", f"{len(model.output_names):,}: {listed(model.output_names)}"),
        ("method", f"{model.method}, {model.form} form, {model.estimator} estimator"),
        ("sizes", f"{sizes}{cells}; {model.cost:,} multiply-adds a point"),
        ("build", outcome),
    ]


def describe_ranges(ranges: Mapping[str, Uniform | LogUniform]) -> str:
    return listed(
        [
            f"{name} in [{r.low:g}, {r.high:g}]{' (log)' if isinstance(r, LogUniform) else ''}"
            for name, r in ranges.items()
        ]
    )


def listed(items: Sequence[str]) -> str:
    return ", ".join(items if len(items) <= _LISTED_ITEMS else [*items[:_LISTED_ITEMS], "..."])


def as_text(title: str, rows: Rows) -> str:
    return "\n".join([title, *(f"  {name:<12}{text}" for name, text in rows)])


def as_html(title: str, rows: Rows) -> str:
    cells = "".join(
        f'<tr><th>{name}</th><td style="text-align: left">{html.escape(text)}</td></tr>'
        for name, text in rows
    )
    return f"<table><caption>{title}</caption>{cells}</table>"
