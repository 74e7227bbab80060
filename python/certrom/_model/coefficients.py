"""Coefficients: scalar functions of the parameters, given as text and run by the core."""

from __future__ import annotations

import cmath
import json
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from certrom import _core
from certrom._errors import InputError, InputTypeError
from certrom._model.layout import CoefficientsInfo
from certrom._model.syntax import (
    DERIVED_LIMITS,
    USER_LIMITS,
    ExpressionError,
    Graph,
    Limits,
    shorten,
    tidy,
)
from certrom._typing import Array


def expression(coefficient: object, names: Sequence[str], argument: str) -> str:
    """Check a user's number or string, and return it as one line of text.

    Put the text in brackets before combining it with another. Errors name ``argument``.
    """
    if not isinstance(coefficient, str):
        return _write_number(coefficient, argument)
    _check(coefficient, names, argument, USER_LIMITS)
    return tidy(coefficient)


class Coefficients:
    """Expressions over the parameters ``names``, compiled into one program. Immutable."""

    __slots__ = ("_compiled", "_dependencies", "_expressions", "_names", "_source")

    def __init__(self, expressions: Sequence[str], names: Sequence[str]) -> None:
        self._expressions = tuple(expressions)
        self._names = tuple(names)
        try:
            self._source, self._compiled, self._dependencies = _compile(
                self._expressions, self._names, DERIVED_LIMITS
            )
        except (ExpressionError, _core.FormatError) as error:
            for q, text in enumerate(self._expressions):
                _check(text, self._names, f"coefficient {q}", DERIVED_LIMITS)
            raise InputError(f"{error}.") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._expressions, self._names)

    def __len__(self) -> int:
        return len(self._expressions)

    def __repr__(self) -> str:
        return f"Coefficients({self._expressions}, {self._names})"

    @property
    def expressions(self) -> tuple[str, ...]:
        return self._expressions

    @property
    def names(self) -> tuple[str, ...]:
        return self._names

    @property
    def is_complex(self) -> bool:
        """Whether an expression has a complex type, whatever its values."""
        return self._compiled.is_complex

    @property
    def program(self) -> dict[str, Any]:
        """A new copy of the JSON data from which the core compiles these expressions."""
        return dict(json.loads(self._source))

    def __call__(self, points: np.typing.ArrayLike) -> Array:
        """The values ``(N, Q)`` at points ``(N, d)``; NaN or infinite where not defined."""
        return self._compiled.evaluate(np.asarray(points, dtype=np.float64))

    def derivatives(self, points: np.typing.ArrayLike) -> Array:
        """The derivatives ``(N, Q, d)`` at points ``(N, d)``; NaN where none exists."""
        return self._compiled.differentiate(np.asarray(points, dtype=np.float64))

    def depends_on(self, q: int) -> set[int]:
        """The columns of the parameters that expression ``q`` names."""
        return set(self._dependencies[q])


def described(
    groups: Mapping[str, Sequence[str]], names: Sequence[str], *, is_complex: bool
) -> CoefficientsInfo:
    """Named groups of expressions, as a model's description holds them."""
    texts = list(dict.fromkeys(text for group in groups.values() for text in group))
    return {
        "expressions": texts,
        "program": Coefficients(texts, names).program,
        "groups": {name: list(map(texts.index, group)) for name, group in groups.items()},
        "complex": is_complex,
    }


def _compile(
    texts: Sequence[str], names: Sequence[str], limits: Limits
) -> tuple[str, _core.Program, list[frozenset[int]]]:
    graph = Graph(names, limits)
    added = {text: graph.add(text) for text in dict.fromkeys(texts)}
    source = json.dumps({"nodes": graph.nodes, "outputs": [added[text][0] for text in texts]})
    return source, _core.Program(source, len(names)), [added[text][1] for text in texts]


def _check(text: str, names: Sequence[str], argument: str, limits: Limits) -> None:
    try:
        _compile([text], names, limits)
    except (ExpressionError, _core.FormatError) as error:
        raise InputError(f"{argument}: cannot use {shorten(text)}: {error}.") from None


def _write_number(value: object, argument: str) -> str:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Number):
        hint = " A function could not be saved with the model." if callable(value) else ""
        raise InputTypeError(
            f"{argument}: a coefficient must be a number or a string such as '2*k', but this one "
            f"is of type {type(value).__name__}.{hint}"
        )
    try:
        number = complex(value)  # type: ignore[call-overload]
    except OverflowError:
        number = complex(cmath.inf)
    text = repr(number) if number.imag else repr(number.real).removesuffix(".0")
    if not cmath.isfinite(number):
        raise InputError(f"{argument}: a coefficient must be finite, but this one is {text}.")
    return text
