"""Small SVG charts. They are drawn here because the report must work without Matplotlib."""

from __future__ import annotations

import html
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from certrom._cli.console import printable
from certrom._typing import Reals

_LEFT, _RIGHT, _TOP, _BOTTOM = 76, 18, 10, 42
_HUGE = 1e300  # beyond it the width of an axis could overflow


def escaped(text: str) -> str:
    return html.escape(printable(text))


class Axis:
    """Spans the values that can be drawn: the finite ones, and on a log scale the positive."""

    def __init__(
        self, label: str, values: ArrayLike, *, log: bool = False, whole: bool = False
    ) -> None:
        self.label, self._log, self._whole = label, log, whole
        scaled = self._scaled(values)
        scaled = scaled[np.isfinite(scaled)]
        low, high = (float(scaled.min()), float(scaled.max())) if scaled.size else (0.0, 1.0)
        size = 1.0 if log else max(abs(low), abs(high))
        margin = 0.04 * (high - low)
        if high - low <= 1e-9 * size or high - low < 1 / _HUGE:
            margin = 1.0 if whole or size < 1 / _HUGE else 0.1 * size
        self._low, self._high = low - margin, high + margin

    def fraction(self, values: ArrayLike) -> Reals:
        """Positions from 0 to 1; NaN for what cannot be drawn."""
        with np.errstate(over="ignore"):
            return np.clip((self._scaled(values) - self._low) / (self._high - self._low), 0, 1)

    def ticks(self) -> Iterator[tuple[float, str]]:
        low, high = self._low, self._high
        if self._log and math.floor(high) > math.ceil(low):
            values = [10.0**power for power in _round_numbers(low, high, whole=True)]
        elif self._log:
            values = _round_numbers(10.0**low, 10.0**high, whole=False)
        else:
            values = _round_numbers(low, high, whole=self._whole)
        for value in values:
            compact = value == 0 or 1e-3 <= abs(value) < 1e5
            text = f"{value:.11g}" if compact else f"{value:.10e}"
            if not compact:
                digits, power = text.split("e")
                text = f"{digits.rstrip('0').rstrip('.')}e{int(power)}"
            yield float(self.fraction(value)), text

    def _scaled(self, values: ArrayLike) -> Reals:
        array = np.asarray(values, dtype=np.float64)
        drawable = (np.abs(array) < _HUGE) & ((array > 1 / _HUGE) | (not self._log))
        array = np.where(drawable, array, np.nan)
        return np.log10(array) if self._log else array


def _round_numbers(low: float, high: float, *, whole: bool) -> list[float]:
    rough = (high - low) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = max(float(whole), next(m * power for m in (1, 2, 5, 10, 20) if m * power >= rough))
    return [i * step for i in range(math.ceil(low / step), math.floor(high / step) + 1)]


class Chart:
    """Marks are drawn in the order of the calls. Each ``style`` is a class of the page's CSS."""

    def __init__(self, x: Axis, y: Axis, *, width: int = 330, height: int = 220) -> None:
        self._x, self._y, self._width, self._height = x, y, width, height
        self._marks: list[str] = []

    def line(self, x: ArrayLike, y: ArrayLike, style: str = "line") -> None:
        for run in _runs(self._pixels(x, y)):
            self._marks.append(f'<polyline class="{style}" points="{_listed(run)}"/>')

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike) -> None:
        for run in _runs(np.hstack([self._pixels(x, low), self._pixels(x, high)])):
            outline = _listed(np.vstack([run[:, :2], run[::-1, 2:]]))
            self._marks.append(f'<polygon class="band" points="{outline}"/>')

    def dots(self, x: ArrayLike, y: ArrayLike, style: str = "dot") -> None:
        for run in _runs(self._pixels(x, y)):
            self._marks += [
                f'<circle class="{style}" cx="{u:.1f}" cy="{v:.1f}" r="2.6"/>' for u, v in run
            ]

    def figure(self, caption: str) -> str:
        left, right, bottom = _LEFT, self._width - _RIGHT, self._height - _BOTTOM
        frame = []
        for fraction, text in self._x.ticks():
            u = left + fraction * (right - left)
            frame.append(f'<path class="rule" d="M{u:.1f} {_TOP}V{bottom}"/>')
            frame.append(f'<text x="{u:.1f}" y="{bottom + 15}" text-anchor="middle">{text}</text>')
        for fraction, text in self._y.ticks():
            v = bottom - fraction * (bottom - _TOP)
            frame.append(f'<path class="rule" d="M{left} {v:.1f}H{right}"/>')
            frame.append(f'<text x="{left - 5}" y="{v + 4:.1f}" text-anchor="end">{text}</text>')
        x_label, y_label = (escaped(_shortened(axis.label)) for axis in (self._x, self._y))
        return (
            f'<figure><svg viewBox="0 0 {self._width} {self._height}" role="img" '
            f'aria-label="{y_label} against {x_label}">{"".join(frame + self._marks)}'
            f'<text class="label" x="{(left + right) / 2}" y="{self._height - 7}">{x_label}</text>'
            f'<text class="label" transform="translate(13 {(_TOP + bottom) / 2}) rotate(-90)">'
            f"{y_label}</text></svg><figcaption>{escaped(caption)}</figcaption></figure>"
        )

    def _pixels(self, x: ArrayLike, y: ArrayLike) -> Reals:
        u = _LEFT + self._x.fraction(x) * (self._width - _LEFT - _RIGHT)
        v = _TOP + (1 - self._y.fraction(y)) * (self._height - _TOP - _BOTTOM)
        return np.column_stack([u, v])


def _runs(rows: Reals) -> list[Reals]:
    """The stretches of rows without a NaN."""
    edges = np.flatnonzero(np.diff(np.isfinite(rows).all(axis=1), prepend=False, append=False))
    return [rows[start:stop] for start, stop in edges.reshape(-1, 2)]


def _listed(pixels: Reals) -> str:
    return " ".join(f"{u:.1f},{v:.1f}" for u, v in pixels)


def _shortened(label: str) -> str:
    return label if len(label) <= 28 else label[:27] + "…"
