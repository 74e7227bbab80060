"""What commands print, and how they end."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np


class Exit(IntEnum):
    SUCCESS = 0
    FELL_SHORT = 1
    MISTAKE = 2
    INTERRUPTED = 130
    BROKEN_PIPE = 141


def printable(text: str) -> str:
    """Escape control characters, so that a name from a file cannot drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def notify(message: str, kind: str | None = None) -> None:
    prefix = f"certrom: {kind}: " if kind else "certrom: "
    print(prefix + "\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def show(facts: Mapping[str, Any], rows: Mapping[str, str], *, as_json: bool) -> None:
    """Print ``facts`` for a program, or ``rows`` for a person."""
    if as_json:
        print(json.dumps(plain(facts), indent=2))
        return
    width = max(map(len, rows), default=0)
    for name, text in rows.items():
        print(f"{name:<{width}}  {printable(text)}")


def plain(value: object) -> Any:
    """``value`` in JSON's types. JSON has no NaN or infinity, so these become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)):
        if seconds >= size or unit == "ns":
            break
    count = seconds / size
    return f"{count:,.0f} {unit}" if count >= 100 else f"{count:.3g} {unit}"
