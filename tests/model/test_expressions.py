"""What the language of coefficients accepts and refuses."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from certrom import InputError, InputTypeError
from certrom._model.coefficients import Coefficients, expression

NAMES = ("k", "h_top")


def value(coefficient, **point):
    text = expression(coefficient, list(point), "rhs")
    return Coefficients([f"({text})"], list(point))([list(point.values())])[0, 0]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from([0, 0.1, -1e-300]))
def test_numbers_are_kept_exactly(real, imag):
    assert value(real, k=0) == real
    assert value(complex(real, imag), k=0) == complex(real, imag)


@pytest.mark.parametrize(
    "number",
    [-3, np.int8(-3), np.float32(-3), np.array(-3.0), Fraction(-3), Decimal(-3), -3 + 0j],
)
def test_every_kind_of_number(number):
    assert expression(number, NAMES, "rhs") == "-3"


def test_names():
    assert value("pi * exp", pi=2, exp=3) == 6
    assert value("\u00b5 + 2*\u03bc + λ_1", **{"\u00b5": 1, "λ_1": 10}) == 13
    assert value("x1if + 1_000", x1if=1) == 1001
    assert value("arctan2(k, 1) + arccosh(k) + pow(k, 3)", k=1) == np.pi / 4 + 1
    assert value(" 2 *\n\tk\u00a0+ 1/2 ", k=3) == 6.5
    assert value("interp(k, (-pi, 2*pi), (0, 3))", k=0) == 1
    with pytest.raises(InputError, match="rename the parameter"):
        value("exp(1)", exp=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k^2", r"\*\*"),
        ("h_tpo", "Did you mean 'h_top'"),
        ("K", "Did you mean 'k'"),
        ("sqr(k)", "Did you mean 'sqrt'"),
        ("ln(k)", "logarithm is log"),
        ("e**k", r"exp\(1\)"),
        ("2*i", "1j"),
        ("np.exp(k)", "Write 'exp'"),
        ("2k", "between factors"),
        ("2(k + 1)", "between factors"),
        ("k(1 + k)", "between factors"),
        ("1.5D+03", "1e-3"),
        ("1,5", "point"),
        ("k[0]", "no index"),
        ("exp", "is a function"),
        ("exp(k, k)", "1 argument, not 2"),
        ("min(k)", "2 or more arguments"),
        ("k < 1", "no conditions"),
        ("k # note", "'#' is not allowed"),
        ("k) + (k", "not an expression"),
        ("k \u2212 1", r"U\+2212"),
        ("k\ud800", "Unicode"),
        ("k\0", "not allowed"),
        (" ", "empty"),
        ("k // 2", "only numbers"),
        ("True", "only numbers"),
        ("1if k else 2", "not a number"),
        ("[k]", "only numbers"),
        ("max(*k, k)", "only numbers"),
        ("exp(**k)", "only numbers"),
        ("1e999", "too large"),
        ("9" * 400, "too large"),
        ("k * (1/0)", "not finite"),
        ("9**9**9**9", "not finite"),
        ("sqrt(-1)", "0j"),
        ("max(1j*k, 1)", "max needs real"),
        ("interp(k, 1, 2)", "two lists"),
        ("interp(k, [], [])", "empty"),
        ("interp(k, [0, 1, 2], [1])", "3 knots but 1 values"),
        ("interp(k, [1, 1], [1, 2])", "increase"),
        ("interp(k, [0, 1], [k, 2])", "constants"),
        ("interp(1j*k, [0, 1], [1, 2])", "complex"),
        ("interp(k, [-1e308, 1e308], [1, 2])", "overflows"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(InputError, match=rf"^operator\[1\]: .*{message}"):
        expression(text, NAMES, "operator[1]")
    with pytest.raises(InputError, match=rf"^coefficient 1: .*{message}"):
        Coefficients(["k", text], NAMES)


@pytest.mark.parametrize("coefficient", [None, True, b"k", [1], np.ones(2), abs])
def test_other_types_are_refused(coefficient):
    with pytest.raises(InputTypeError, match=r"^rhs: .*number or a string"):
        expression(coefficient, NAMES, "rhs")


@pytest.mark.parametrize("number", [np.nan, -np.inf, complex(1, np.inf), 10**400])
def test_numbers_must_be_finite(number):
    with pytest.raises(InputError, match="finite"):
        expression(number, NAMES, "rhs")


def test_no_code_is_run(tmp_path):
    mark = tmp_path / "mark"
    spelt = "+".join(f"chr({ord(letter)})" for letter in str(mark))
    for text in (f"open({str(mark)!r}, 'w')", f"open({spelt}, chr(119))", "k.__class__"):
        with pytest.raises(InputError):
            expression(text, NAMES, "rhs")
    assert not mark.exists()


@pytest.mark.parametrize(
    ("make", "limit", "message"),
    [
        (lambda n: "k" + " " * (n - 1), 100_000, "characters"),
        (lambda n: "abs(" * n + "k" + ")" * n, 100, "brackets"),
        (lambda n: "k" + "+0" * n, 500, "operations"),
        (lambda n: "-" * n + "k", 500, "operations"),
        (lambda n: "k" + "**1" * n, 500, "operations"),
    ],
)
def test_limits_are_exact_and_leave_room_for_products(make, limit, message):
    text = expression(make(limit), NAMES, "rhs")
    assert_array_equal(Coefficients([f"-(({text})*({text}))"], NAMES)([[3, 0]]), [[-9]])
    for size in (limit + 1, max(2 * limit, 19_000)):
        with pytest.raises(InputError, match=message) as refusal:
            expression(make(size), NAMES, "rhs")
        assert len(str(refusal.value)) < 300


def test_a_table_of_thousands_of_rows():
    knots = np.arange(3000.0)
    assert value(f"interp(k, {knots.tolist()}, {(knots**2).tolist()})", k=10.5) == 110.5
