"""Values and derivatives of coefficients, against mpmath and NumPy."""

import json
import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from certrom import _core
from certrom._model.coefficients import Coefficients

NAMES = ("x", "y")
NAN = np.nan
COMPLEX_FUNCTIONS = [
    *("sqrt", "exp", "log", "log10", "abs", "angle", "real", "imag", "conj"),
    *(f"{a}{name}{h}" for a in ("", "a") for name in ("sin", "cos", "tan") for h in ("", "h")),
]
REAL_FUNCTIONS = ["cbrt", "expm1", "log1p", "log2", "erf", "erfc"]
BINARY_FUNCTIONS = ["hypot", "atan2", "min", "max"]
MPMATH = vars(mpmath) | {
    "angle": mpmath.arg,
    "real": mpmath.re,
    "imag": mpmath.im,
    "log2": lambda x: mpmath.log(x, 2),
}


def exact(text, point):
    """The value and the gradient, by central differences in 60 digits."""

    def function(x, y):
        return eval(text, MPMATH, {"x": x, "y": y})

    with mpmath.workdps(60):
        x, y = map(mpmath.mpf, point)
        h = mpmath.mpf(10) ** -20
        along = [function(x + h, y) - function(x - h, y), function(x, y + h) - function(x, y - h)]
        return complex(function(x, y)), [complex(difference / (2 * h)) for difference in along]


def assert_exact(texts, points, rtol=1e-13, atol=1e-30):
    coefficients = Coefficients(texts, NAMES)
    values, gradients = coefficients(points), coefficients.derivatives(points)
    for i, point in enumerate(points):
        for q, text in enumerate(texts):
            value, gradient = exact(text, point)
            found = [values[i, q], *gradients[i, q]]
            assert_allclose(found, [value, *gradient], rtol=rtol, atol=atol, err_msg=text)


def compiled(*texts):
    return _core.Program(json.dumps(Coefficients(texts, NAMES).program), 2)


def test_every_function_of_the_core_is_tested():
    functions = {name for name in _core.program_operations() if name.isidentifier()}
    assert functions == {*COMPLEX_FUNCTIONS, *REAL_FUNCTIONS, *BINARY_FUNCTIONS}


@pytest.mark.parametrize("name", COMPLEX_FUNCTIONS + REAL_FUNCTIONS)
def test_real_functions(name):
    text = f"{name}(x*y + 1)" if name == "acosh" else f"{name}(x*y)"
    assert not Coefficients([text], NAMES).is_complex
    assert_exact([text], [[0.3, 0.7], [-0.9, -0.95], [0.01, 2]])


@pytest.mark.parametrize("name", COMPLEX_FUNCTIONS)
def test_complex_functions_in_every_quadrant(name):
    assert_exact([f"{name}(x + 1j*y)"], [[0.3, 0.7], [-2, 0.5], [-0.4, -3], [1.5, -0.1]])


@pytest.mark.parametrize("name", BINARY_FUNCTIONS)
def test_functions_of_two_arguments(name):
    assert_exact([f"{name}(x, 2*y)"], [[0.3, 0.7], [-2, 0.5], [-0.4, -3], [1.5, -0.1]])


def test_powers():
    whole = [f"{base}**{n}" for n in range(-10, 11) for base in ("x", "(x + 1j*y)")]
    assert_exact(whole, [[1.7, 0.4], [-0.6, 2]])
    others = ["x**y", "x**0.5", "2**y", "x**-1.5", "x**1j", "(x*1j)**y", "-x**2", "2**x**y"]
    assert_exact(others, [[1.7, 0.4], [0.6, -2]])
    at_zero = Coefficients(["x**0", "(x*1j)**0", "(x*1j)**2.5", "x**(y + 0j)"], NAMES)([[0, 2]])
    assert_array_equal(at_zero, [[1, 1, 0, 0]])


def combine(parts):
    """Forms that keep a value moderate and clear of poles and cuts, so errors stay small."""
    forms = [
        "({0}) + ({1})",
        "({0}) - ({1})",
        "-({0}) * ({1})",
        "({0}) / (1 + 1j * imag({1}) + real({1})**2)",
        "sin(real({0})) * conj({1})",
        "exp(1j * imag({0})) + ({1})",
        "sqrt(2 + cos(real({0})) + 1j * real({1}))",
        "(2 + tanh(imag({0})))**atan(real({1}))",
    ]
    return st.builds(str.format, st.sampled_from(forms), parts, parts)


LEAVES = st.sampled_from(["x", "y", "x", "y", "2", "0.75", "pi", "1j"])


@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.lists(st.recursive(LEAVES, combine, max_leaves=6), min_size=1, max_size=4))
def test_random_programs(texts):
    assert_exact(texts, [[0.37, -0.81], [-1.2, 0.55]], rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("count", [0, 1, 7, 8, 9, 19])
def test_a_point_does_not_depend_on_its_batch(count):
    texts = ["x", "3", "log(x)*y", "max(x, y)", "1j*y/x", "interp(x, [0, 1], [2, 3])"]
    coefficients = Coefficients(texts, NAMES)
    points = np.random.default_rng(0).normal(size=(2, count)).T
    for run, shape in [(coefficients, (6,)), (coefficients.derivatives, (6, 2))]:
        batch = run(points)
        assert batch.shape == (count, *shape)
        for point, result in zip(points, batch, strict=True):
            assert_array_equal(run([point])[0], result)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(seed=st.integers(0, 2**32), size=st.integers(1, 12), is_complex=st.booleans())
def test_interp_is_that_of_numpy(seed, size, is_complex):
    rng = np.random.default_rng(seed)
    knots = np.cumsum(rng.uniform(0.1, 1, size)) - 2
    values = rng.normal(size=size) + (1j * rng.normal(size=size) if is_complex else 0)
    table = Coefficients([f"interp(x, {knots.tolist()}, {values.tolist()})"], ["x"])
    assert table.is_complex == is_complex
    assert_array_equal(table(knots[:, None])[:, 0], values)
    x = rng.uniform(knots[0] - 1, knots[-1] + 1, (30, 1))
    assert_allclose(table(x), np.interp(x, knots, values), atol=1e-14)
    slopes = (np.interp(x + 1e-7, knots, values) - np.interp(x - 1e-7, knots, values)) / 2e-7
    assert_allclose(table.derivatives(x)[..., 0], slopes, atol=1e-6)


def test_interp_is_accurate_beside_a_much_larger_value():
    value = Coefficients(["interp(x, [0, 1], [1e12, 1e-3])"], ["x"])([[1 - 2.0**-50]])
    assert_allclose(value, 1e-3 + 1e12 * 2.0**-50, rtol=1e-14)


@pytest.mark.parametrize(
    "text",
    ["log(x)", "x**0.3", "min(sqrt(x), y)", "max(y, sqrt(x))", "interp(log(x), [0, 1], [1, 1])"],
)
def test_an_undefined_value_stays_nan(text):
    coefficients = Coefficients([text], NAMES)
    assert np.isnan(coefficients([[-1, 1]])).all()
    assert np.isnan(coefficients.derivatives([[-1, 1]])[0, 0, 0])


@pytest.mark.parametrize(
    ("text", "point", "gradient"),
    [
        ("abs(x) + y", (0, 1), (NAN, 1)),
        ("abs(x*x)", (0, 1), (0, 0)),
        ("abs(1j*x)", (0, 1), (NAN, 0)),
        ("hypot(x, y)", (0, 0), (NAN, NAN)),
        ("min(x, y)", (1, 1), (NAN, NAN)),
        ("max(x, x + y)", (1, 0), (1, NAN)),
        ("max(1, sqrt(x), y)", (0, 0), (0, 0)),
        ("sqrt(x) * y", (0, 1), (NAN, 0)),
        ("sqrt(x*x)", (0, 1), (NAN, 0)),
        ("sqrt(max(x, 0))", (-1, 1), (0, 0)),
        ("cbrt(x)", (0, 1), (NAN, 0)),
        ("asin(x)", (1, 1), (NAN, 0)),
        ("1/x", (0, 1), (NAN, 0)),
        ("x**2", (0, 1), (0, 0)),
        ("x**y", (0, 2), (0, 0)),
        ("x**y", (-1, 2), (-2, NAN)),
        ("atan2(y, x)", (-1, 0), (0, NAN)),
        ("log(x + 1j*y)", (-1, 0), (-1, NAN)),
        ("log(x + 1j*y)", (1, 0), (1, 1j)),
        ("sqrt(x + 0j)", (-4, 0), (-0.25j, 0)),
        ("atan(x + 1j*y)", (0, 3), (NAN, -0.125j)),
        ("interp(x, [0, 1, 2], [0, 1, 3])", (1, 0), (NAN, 0)),
        ("interp(x, [0, 1, 2], [0, 1, 2])", (1, 0), (1, 0)),
        ("interp(x, [0, 1], [0, 1])", (1, 0), (NAN, 0)),
        ("sqrt(interp(x, [0, 1], [0, 1]))", (-1, 0), (0, 0)),
    ],
)
def test_derivatives_at_kinks_and_cuts(text, point, gradient):
    assert_array_equal(Coefficients([text], NAMES).derivatives([point])[0, 0], gradient)


@pytest.mark.parametrize("name", ["asin", "acos", "acosh", "atanh", "sqrt"])
@pytest.mark.parametrize("x", [-2, 2])
def test_a_derivative_along_a_cut_stays_on_its_side(name, x):
    coefficients = Coefficients([f"{name}(x + 0j)"], ["x"])
    below, above = coefficients([[x - 1e-5], [x + 1e-5]])[:, 0]
    assert_allclose(coefficients.derivatives([[x]]), (above - below) / 2e-5, rtol=1e-8)


def test_constants_are_folded_and_equal_parts_shared():
    assert compiled("2*pi*sqrt(3)", "interp(0.5, [0, 1], [1j, 2])", "x", "+y").instructions == 0
    assert compiled("exp(x*y)", "(exp(x * y)) * (1/3)", "x*y").instructions == 3
    assert compiled("+".join(f"sin({i}*x)" for i in range(100))).scratch_rows <= 20


def test_types_dependencies_and_pickle():
    real = pickle.loads(pickle.dumps(Coefficients(["2", "abs(1j*y)", "x*y"], NAMES)))
    assert real.expressions == ("2", "abs(1j*y)", "x*y")
    assert [real.depends_on(q) for q in range(len(real))] == [set(), {1}, {0, 1}]
    assert_array_equal(real([[2, -3]]), np.array([[2.0, 3.0, -6.0]]), strict=True)
    assert Coefficients(["x", "y + 0j"], NAMES)([[1, 2]]).dtype == np.complex128
    assert Coefficients([], NAMES)(np.ones((3, 2))).shape == (3, 0)
    with pytest.raises(ValueError, match=r"\(N, 2\)"):
        real(np.ones((2, 3)))


X = ["parameter", 0]


@pytest.mark.parametrize(
    "nodes",
    [
        None,
        [],
        [[]],
        [[0, 0]],
        [["parameter", 2]],
        [["parameter", -1]],
        [["parameter", 0.0]],
        [["number", "1"]],
        [["exp", 0]],
        [X, ["exp", 1]],
        [X, ["exp", 2**64 - 1]],
        [X, ["exp", 0, 0]],
        [X, ["+", 0]],
        [X, ["gamma", 0]],
        [X, ["interp", 0, [], []]],
        [X, ["interp", 0, 0, 0]],
        [X, ["number", 1], ["interp", 0, [1], [1, 1]]],
    ],
)
def test_the_core_refuses_a_malformed_program(nodes):
    with pytest.raises(_core.FormatError):
        _core.Program(json.dumps({"nodes": nodes, "outputs": [0]}), 2)
