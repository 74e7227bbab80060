"""Counts, lists and small tables, as messages and summaries show them."""

from __future__ import annotations

import html
from collections.abc import Sequence

Rows = list[tuple[str, str]]
_LISTED_ITEMS = 8


def counted(count: int, noun: str) -> str:
    plural = f"{noun[:-1]}ies" if noun.endswith("y") else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"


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
