"""Fuzzes the parser of coefficients: python fuzz/fuzz_coefficients.py -seed=1 -runs=100000

A text must be refused with an InputError, or mean what it means to Python, also in brackets.
"""

import ast
import math
import sys
import warnings

import atheris
import numpy as np
from harness import instrument_certrom

from certrom import InputError, _core
from certrom._model.coefficients import Coefficients, expression

NAMES = ("x", "y", "μ")
POINTS = np.array([[0.5, 2.0, -3.0], [0.0, 1.0, -1.0], [1e300, 1e-300, 0.0]])
ATOMS = [*NAMES, "pi", "0", "1", "2", "0.5", "1j", "1e308", "5e-324"]
FORMS = [
    *("(@)", "-@", "+@", "@ + @", "@ - @", "@*@", "@/@", "@**@", "@@", "max(@, @, @)"),
    *("interp(@, [0, @], [@, 1])", "interp(@, [-1, 0, 2], [3, 1j, @])"),
    *(
        f"{name}({', '.join('@' * operands)})"
        for name, operands in _core.program_operations().items()
        if name.isidentifier()
    ),
]
# Operations that round in one way only, so that Python must give the very same number.
EXACT = (ast.BinOp, ast.UnaryOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.unaryop, ast.Load)


def grow(source, depth=0):
    """A text that is mostly well formed, since raw bytes seldom get past the syntax."""
    choice = source.ConsumeIntInRange(0, 15)
    if choice == 15:
        return source.ConsumeUnicode(3)
    if choice < 6 or depth == 8:
        return source.PickValueInList(ATOMS)
    first, *others = source.PickValueInList(FORMS).split("@")
    return first + "".join(grow(source, depth + 1) + piece for piece in others)


def python_value(text):
    """The value at the first point if the text is real arithmetic, else None."""
    tree = ast.parse(text, mode="eval")
    for node in ast.walk(tree.body):
        if isinstance(node, ast.Constant) and not isinstance(node.value, complex):
            node.value = float(node.value)
        elif not isinstance(node, (ast.Name, *EXACT)):
            return None
    variables = dict(zip(NAMES, POINTS[0], strict=True), pi=math.pi)
    with np.errstate(all="ignore"):
        return eval(compile(tree, "<coefficient>", "eval"), {"__builtins__": {}}, variables)


def check(data):
    source = atheris.FuzzedDataProvider(data)
    text = grow(source) if source.ConsumeBool() else data[:-1].decode(errors="surrogateescape")
    try:
        text = expression(text, NAMES, "fuzz")
    except InputError:
        return
    alone = Coefficients([text], NAMES)
    among_others = Coefficients([f"x*y - ({text})", f"({text})", f"(x*({text}))**2"], NAMES)
    for run in (Coefficients.__call__, Coefficients.derivatives):
        first, second = run(alone, POINTS)[:, 0], run(among_others, POINTS)[:, 1]
        assert np.array_equal(first, second, equal_nan=True), text
    slopes = alone.derivatives(POINTS)[:, 0]
    assert not np.isinf(slopes).any(), text
    assert not np.delete(slopes, list(alone.depends_on(0)), axis=1).any(), text
    expected = python_value(text)
    assert expected is None or np.array_equal(alone(POINTS)[0, 0], expected, equal_nan=True), text


if __name__ == "__main__":
    instrument_certrom()
    warnings.simplefilter("error")
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
