"""Shields the offline phase from the floating-point mode of the program that calls it."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from certrom import _core

P = ParamSpec("P")
T = TypeVar("T")


def in_default_arithmetic(function: Callable[P, T]) -> Callable[P, T]:
    """Run a function with rounding to nearest and gradual underflow, which the floors assume."""

    @wraps(function)
    def shielded(*arguments: P.args, **options: P.kwargs) -> T:
        return _core.call_with_default_arithmetic(lambda: function(*arguments, **options))

    return shielded
