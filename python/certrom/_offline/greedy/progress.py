"""The progress bar of a build."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING, NoReturn

from certrom._offline.inputs import as_flag

if TYPE_CHECKING:
    from tqdm import tqdm


class Progress:
    """Shows how far the worst bound has come towards the tolerance, on a logarithmic scale."""

    def __init__(self, option: bool | None) -> None:
        self._bar: tqdm[NoReturn] | None = None
        self._first = self._done = 0.0
        self._text = self._calls = ""
        self._is_shown = _is_watched() if option is None else as_flag(option, "progress")

    def update(self, ratio: float, relative_bound: float, size: int) -> None:
        distance = math.log(max(ratio, 1.0))
        if math.isfinite(distance):
            self._first = max(self._first, distance)
            self._done = max(self._done, 1 - distance / (self._first or 1))
        self.show(self._done, f"size {size}, relative bound {relative_bound:.1e}")

    def announce(self, work: str) -> None:
        """Name work that has no share of the bar. It may be long, so this is drawn at once."""
        self.show(self._done, work)
        if self._bar is not None:
            self._bar.refresh()

    def count_calls(self, count: int) -> None:
        self._calls = f", {count:,} calls of the assembler"
        self.show(self._done, self._text)

    def show(self, share: float, text: str) -> None:
        if not self._is_shown:
            return
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self._bar = tqdm(
                total=1.0, desc="reduce", postfix=text, bar_format=layout, leave=False, miniters=0
            )
        self._bar.n, self._text = share, text
        self._bar.set_postfix_str(text + self._calls, refresh=False)
        self._bar.update(0)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_watched() -> bool:
    """Whether standard error goes to a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", lambda: False)())
