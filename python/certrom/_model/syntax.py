"""Turns the text of coefficients into the nodes of a program. No text is ever evaluated."""

from __future__ import annotations

import ast
import keyword
import math
import re
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

from certrom import _core
from certrom._model.parameters import spelling
from certrom._model.points import suggestion


class Limits(NamedTuple):
    """The most characters, nested brackets and levels of operations in one expression."""

    length: int
    brackets: int
    depth: int


USER_LIMITS = Limits(length=100_000, brackets=100, depth=500)
# Room for the sums and products of a user's coefficients that a model needs.
DERIVED_LIMITS = Limits(length=1_000_000, brackets=150, depth=1000)


class ExpressionError(Exception):
    """The reason for which an expression is refused, as a clause without a full stop."""


_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_OPERANDS = {**_core.program_operations(), "interp": 3}
_FUNCTIONS = {name: name for name in _OPERANDS if name.isidentifier()} | {
    "pow": "**",
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}
_NAME_HINTS = {
    "e": "Write exp(1) for Euler's number.",
    "ln": "The natural logarithm is log.",
    "π": "Write pi.",
    **dict.fromkeys("ijI", "The imaginary unit is 1j."),
}
_SYMBOL_HINTS = {
    "^": "Write a power with **, as in k**2",
    **dict.fromkeys("<>=", "There are no conditions or assignments: use min, max or interp"),
}
_LETTER = r"[A-Za-z0-9_\x80-\U0010ffff]"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9][0-9_]*)(?:[eE][+-]?[0-9][0-9_]*)?[jJ]?)"
    rf"(?P<suffix>{_LETTER}*)|{_LETTER}+(?:\.{_LETTER}+)*|(?P<symbol>[^ ])"
)


def tidy(text: str) -> str:
    """Put the text on one line, so that it can be bracketed and combined with others."""
    return " ".join(text.split())


def shorten(text: str) -> str:
    """Quote the text for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


class Graph:
    """The nodes of a program, in the form that the core reads. Equal nodes are stored once."""

    def __init__(self, names: Sequence[str], limits: Limits) -> None:
        self._names = tuple(names)
        self._columns = {spelling(name): column for column, name in enumerate(names)}
        self._limits = limits
        # Python's parser cannot take lambda or wall.k for a name, so it is given another.
        stem = "p" + "_" * max(map(len, self._columns), default=0)
        self._aliases = {
            name: f"{stem}{column}"
            for name, column in self._columns.items()
            if keyword.iskeyword(name) or "." in name
        }
        self._columns |= {alias: self._columns[name] for name, alias in self._aliases.items()}
        self._indices: dict[tuple[Any, ...], int] = {}

    @property
    def nodes(self) -> list[tuple[Any, ...]]:
        return list(self._indices)

    def add(self, text: str) -> tuple[int, frozenset[int]]:
        """Add an expression, and return its node and the columns of the parameters it names."""
        root = _parse(text, self._limits, self._aliases)
        # A long sum is a deep tree, so it is walked with a list and not by recursion.
        order: list[tuple[ast.expr, list[ast.expr]]] = []
        pending = [(root, 0)]
        while pending:
            tree, depth = pending.pop()
            if depth > self._limits.depth:
                raise _too_deep(self._limits)
            operands = self._operands(tree)
            order.append((tree, operands))
            pending.extend((operand, depth + 1) for operand in operands)
        index: dict[ast.expr, int] = {}
        for tree, operands in reversed(order):
            index[tree] = self._translate(tree, [index[operand] for operand in operands])
        named = {tree.id for tree in index if isinstance(tree, ast.Name)}
        return index[root], frozenset(self._columns[name] for name in named & self._columns.keys())

    def _node(self, *node: Any) -> int:
        if len(self._indices) >= _core.Program.max_nodes:
            raise ExpressionError(
                f"together, the coefficients have over {_core.Program.max_nodes:,} distinct parts"
            )
        return self._indices.setdefault(node, len(self._indices))

    def _operands(self, tree: ast.expr) -> list[ast.expr]:
        """The operands of an allowed construct; every other one is refused here."""
        match tree:
            case ast.Name():
                return []
            case ast.Constant(value=value) if type(value) in (int, float, complex):
                return []
            case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
                return [tree.operand]
            case ast.BinOp() if type(tree.op) in _OPERATORS:
                return [tree.left, tree.right]
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._arguments(name, tree.args)
            case ast.Attribute() if any("." in name for name in self._names):
                raise _unknown("parameter", ast.unparse(tree), self._names)
            case ast.Attribute(attr=name) | ast.Call(func=ast.Attribute(attr=name)):
                raise ExpressionError(f"names have no prefix. Write {shorten(name)} by itself")
            case ast.Call(keywords=[]):
                raise ExpressionError("a value is followed by a bracket. Write * between factors")
            case ast.Tuple():
                raise ExpressionError("it has a stray comma. Write decimals with a point: 1.5")
            case ast.Subscript():
                raise ExpressionError("parameters have no index. Give each one its own name")
        raise ExpressionError(
            "only numbers, parameters, + - * / ** and calls of the built-in functions are allowed"
        )

    def _arguments(self, name: str, arguments: list[ast.expr]) -> list[ast.expr]:
        if name in self._columns:
            given = self._names[self._columns[name]]
            raise ExpressionError(
                f"{given!r} is a parameter, and cannot be called. Write * between factors"
                + (", or rename the parameter" if name in _FUNCTIONS else "")
            )
        if name not in _FUNCTIONS:
            raise _unknown("function", name, list(_FUNCTIONS))
        if name == "interp":
            match arguments:
                case [x, ast.List() | ast.Tuple() as knots, ast.List() | ast.Tuple() as values]:
                    if len(knots.elts) != len(values.elts):
                        raise ExpressionError(
                            f"interp has {len(knots.elts)} knots but {len(values.elts)} values"
                        )
                    return [x, *knots.elts, *values.elts]
            raise ExpressionError("interp takes a value and two lists: interp(x, [0, 1], [5, 7])")
        needed = _OPERANDS[_FUNCTIONS[name]]
        variadic = name in ("min", "max")
        if len(arguments) < needed or (len(arguments) > needed and not variadic):
            wanted = f"{needed}{' or more' * variadic} argument{'s' * (needed > 1)}"
            raise ExpressionError(f"{name} takes {wanted}, not {len(arguments)}")
        return arguments

    def _translate(self, tree: ast.expr, operands: list[int]) -> int:
        match tree:
            case ast.Name(id=name):
                return self._name(name)
            case ast.Constant(value=complex(imag=size)):
                return self._node("imaginary", _finite(size))
            case ast.Constant(value=int(size) | float(size)):
                return self._node("number", _finite(size))
            case ast.UnaryOp(op=ast.USub()):
                return self._node("unary -", *operands)
            case ast.BinOp():
                return self._node(_OPERATORS[type(tree.op)], *operands)
            case ast.Call(func=ast.Name(id="interp")):
                half = 1 + len(operands) // 2
                return self._node("interp", operands[0], (*operands[1:half],), (*operands[half:],))
            case ast.Call(func=ast.Name(id=name)) if len(operands) == 1:
                return self._node(_FUNCTIONS[name], *operands)
            case ast.Call(func=ast.Name(id=name)):
                return reduce(lambda a, b: self._node(_FUNCTIONS[name], a, b), operands)
        return operands[0]  # a unary plus

    def _name(self, name: str) -> int:
        if name in self._columns:
            return self._node("parameter", self._columns[name])
        if name == "pi":
            return self._node("number", math.pi)
        if name in _FUNCTIONS:
            raise ExpressionError(f"{name} is a function, and needs its arguments in brackets")
        raise _unknown("parameter", name, self._names)


def _parse(text: str, limits: Limits, aliases: Mapping[str, str]) -> ast.expr:
    if len(text) > limits.length:
        raise ExpressionError(f"it has {len(text):,} characters; the limit is {limits.length:,}")
    text = tidy(text)
    if not text:
        raise ExpressionError("it is empty. Write 1 for a constant term")
    _check_tokens(text, limits)
    plain = _TOKEN.sub(lambda t: aliases.get(spelling(t[0]), t[0]), text) if aliases else text
    try:
        return ast.parse(plain, mode="eval").body
    except (RecursionError, MemoryError):  # how the parser reports a full stack
        raise _too_deep(limits) from None
    except SyntaxError as error:
        rest = plain[error.offset - 1 :] if error.offset else ""
        names = {alias: name for name, alias in aliases.items()}
        rest = _TOKEN.sub(lambda token: names.get(token[0], token[0]), rest)
        place = f" near {shorten(rest)}" if error.offset else ""
        raise ExpressionError(f"it is not an expression{place}: {error.msg.rstrip('.')}") from None
    except ValueError:
        raise ExpressionError("it is not valid Unicode") from None


def _check_tokens(text: str, limits: Limits) -> None:
    """Keep from Python's parser what it would skip (comments), warn about, or explain badly."""
    brackets = 0
    for token in _TOKEN.finditer(text):
        symbol = token["symbol"]
        if token["suffix"]:
            raise ExpressionError(
                f"{shorten(token[0])} is not a number. Write * between factors, exponents as in "
                "1e-3, and imaginary numbers as in 2j"
            )
        if symbol is None:
            continue
        if symbol not in "+-*/.,()[]":
            hint = _SYMBOL_HINTS.get(symbol, "The operators are + - * / and **")
            raise ExpressionError(f"{symbol!r} is not allowed. {hint}")
        brackets += (symbol in "([") - (symbol in ")]")
        if brackets > limits.brackets:
            raise ExpressionError(f"its brackets are nested more than {limits.brackets} deep")


def _too_deep(limits: Limits) -> ExpressionError:
    return ExpressionError(
        f"its operations are nested more than {limits.depth} deep. Bracket a long sum in groups"
    )


def _unknown(kind: str, name: str, known: Sequence[str]) -> ExpressionError:
    hint = f" {_NAME_HINTS[name]}" if name in _NAME_HINTS else suggestion(name, known)
    return ExpressionError(
        f"{shorten(name)} is not a {kind}.{hint} The {kind}s are {', '.join(known)}"
    )


def _finite(literal: float) -> float:
    try:
        number = float(literal)
    except OverflowError:
        number = math.inf
    if math.isinf(number):
        raise ExpressionError("it has a number too large for double precision")
    return number
