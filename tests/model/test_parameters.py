import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from certrom import InputError, InputTypeError, LogUniform, Uniform
from certrom._model.parameters import ParameterSpace

SPACE = ParameterSpace({"k": LogUniform(0.1, 10), "h": (1, 5)})
LINE = ParameterSpace({"x": (0, 1)})
TABLE = np.array([[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]])


def misaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


def test_ranges_keep_their_order_and_scale():
    assert SPACE.names == ("k", "h")
    assert dict(SPACE.ranges) == {"k": LogUniform(0.1, 10.0), "h": Uniform(1.0, 5.0)}
    assert Uniform(1, 2) != LogUniform(1, 2)
    assert_array_equal(SPACE.middle, [1, 3])
    assert_allclose(SPACE.from_unit([0.75, 0.75]), [10**0.5, 4], rtol=1e-15)
    assert SPACE.describe([1, 2.5]) == "k=1, h=2.5"


def test_a_space_is_immutable_and_survives_pickle_and_json():
    for copy in (pickle.loads(pickle.dumps(SPACE)), ParameterSpace.from_json(SPACE.to_json())):
        assert copy == SPACE != LINE
        with pytest.raises(AttributeError):
            copy.names = ()
        with pytest.raises(ValueError, match="read-only"):
            copy.low[0] = 0


@pytest.mark.parametrize("entries", [None, [1], [{}], SPACE.to_json() * 2, []])
def test_bad_json_is_refused(entries):
    with pytest.raises(InputError):
        ParameterSpace.from_json(entries)


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    ends=st.lists(st.floats(1e-300, 1e300), min_size=2, max_size=2, unique=True).map(sorted),
    kind=st.sampled_from([Uniform, LogUniform]),
    t=st.floats(0, 1),
)
def test_the_unit_cube_maps_into_the_ranges(ends, kind, t):
    space = ParameterSpace({"x": kind(*ends)})
    points = space.from_unit([[0], [1], [t]])
    assert points[:2, 0].tolist() == ends
    assert ends[0] <= points[2, 0] <= ends[1]
    assert ends[0] <= space.middle[0] <= ends[1]
    assert space.to_unit(points)[:2, 0].tolist() == [0, 1]
    if ends[1] > 2 * ends[0]:
        assert space.to_unit(points)[2, 0] == pytest.approx(t, abs=1e-12)


@pytest.mark.parametrize("factor", [2.0**-66, 2.0**66])
def test_samples_scale_exactly_with_the_ranges(factor):
    scaled = ParameterSpace({"k": LogUniform(0.1 * factor, 10 * factor), "h": (factor, 5 * factor)})
    first, second = (each.sample(20, np.random.default_rng(0)) for each in (SPACE, scaled))
    assert_array_equal(first * factor, second)


def test_samples_are_even_in_each_scale():
    points = SPACE.sample(20_000, np.random.default_rng(0))
    assert_allclose(np.mean(points < [10**-0.5, 2], axis=0), 0.25, atol=0.01)
    assert SPACE.sample(0, np.random.default_rng(0)).shape == (0, 2)
    with pytest.raises(InputTypeError, match="count"):
        SPACE.sample(1e3, np.random.default_rng(0))
    with pytest.raises(InputError, match="count"):
        SPACE.sample(-1, np.random.default_rng(0))


@pytest.mark.parametrize(("d", "limit"), [(1, 2), (3, 100), (3, 7), (10, 2), (70, 20)])
def test_corners_are_distinct_and_include_the_extremes(d, limit):
    space = ParameterSpace({f"x{i}": (1, 2) for i in range(d)})
    corners = space.corners(limit, np.random.default_rng(0))
    distinct = set(map(tuple, corners))
    assert len(distinct) == len(corners) == min(2**d, limit)
    assert {(1,) * d, (2,) * d} <= distinct
    assert set(corners.flat) == {1, 2}


@pytest.mark.parametrize(
    ("parameters", "error", "message"),
    [
        ({}, InputError, "at least one"),
        ([("k", (0, 1))], InputTypeError, "must map names"),
        ({1: (0, 1)}, InputTypeError, "strings"),
        ({"h top": (0, 1)}, InputError, "letters, digits"),
        ({"wall.2": (0, 1)}, InputError, "with a digit"),
        ({"\u00b5": (0, 1), "\u03bc": (0, 1)}, InputError, "tell apart"),
        ({"k": (2, 1)}, InputError, r"parameters\['k'\].*low <= high"),
        ({"k": (0, np.inf)}, InputError, "finite"),
        ({"k": (np.nan, 1)}, InputError, "finite"),
        ({"k": (0, 10**400)}, InputError, "finite"),
        ({"k": (-1e308, 1e308)}, InputError, "overflows"),
        ({"k": ("0", "1")}, InputTypeError, "real numbers"),
        ({"k": (0, 1, 2)}, InputTypeError, r"\(low, high\)"),
        ({"k": 3}, InputTypeError, r"\(low, high\)"),
    ],
)
def test_bad_parameters_are_refused(parameters, error, message):
    with pytest.raises(error, match=message):
        ParameterSpace(parameters)


def test_a_logarithmic_range_must_not_reach_zero():
    with pytest.raises(InputError, match="low > 0"):
        LogUniform(0, 1)


@pytest.mark.parametrize(
    "points",
    [
        TABLE,
        TABLE.tolist(),
        np.asfortranarray(TABLE),
        np.repeat(TABLE, 2, axis=1)[:, ::2],
        TABLE.astype(int),
        TABLE.astype(np.float32),
        TABLE.astype(">f8"),
        TABLE.astype(object),
        np.broadcast_to(TABLE, TABLE.shape),
        misaligned(TABLE),
        np.ma.array(TABLE),
        {"h": [2, 4, 6], "k": TABLE[:, 0]},
        [{"h": h, "k": k} for k, h in TABLE],
        np.rec.fromarrays([TABLE[:, 1], TABLE[:, 0]], names="h,k"),
        pd.DataFrame({"note": list("abc"), "h": [2, 4, 6], "k": [1, 3, 5]}, index=[9, 8, 7]),
    ],
)
def test_every_form_of_points_gives_the_same_array(points):
    array, batch_shape = SPACE.as_points(points)
    assert type(array) is np.ndarray
    assert_array_equal(array, TABLE, strict=True)
    assert array.flags.c_contiguous
    assert array.flags.aligned
    assert batch_shape == (3,)


@pytest.mark.parametrize("batch_shape", [(), (0,), (1,), (2,), (3, 0), (2, 3)])
def test_the_last_axis_holds_the_parameters(batch_shape):
    array, found = SPACE.as_points(np.ones((*batch_shape, 2)))
    assert found == batch_shape
    assert array.shape == (np.prod(batch_shape), 2)


def test_values_given_by_name_broadcast():
    array, batch_shape = SPACE.as_points({"k": [[1], [2]], "h": [3, 4, 5]})
    assert batch_shape == (2, 3)
    assert array.tolist() == [[k, h] for k in (1, 2) for h in (3, 4, 5)]


def test_single_points():
    assert SPACE.as_point(pd.Series({"h": 2, "k": 1, "note": "a"})).tolist() == [1, 2]
    assert SPACE.as_point(pd.Series([1, 2])).tolist() == [1, 2]
    assert not np.shares_memory(SPACE.as_point(TABLE[0]), TABLE)
    for point in (0.5, [0.5], np.array(0.5), {"x": 0.5}):
        assert LINE.as_points(point)[1] == ()
    with pytest.raises(InputError, match="reference must be one point"):
        SPACE.as_point(TABLE, "reference")
    with pytest.raises(InputError, match=r"values\[:, None\]"):
        LINE.as_points([0.1, 0.2])


@pytest.mark.parametrize(
    ("points", "error", "message"),
    [
        ([[1, 2], [3, np.nan]], InputError, "row 1 of points has h = nan"),
        (np.array([np.inf, 1]), InputError, "^points has k = inf"),
        ({"k": [[1], [-np.inf]], "h": [1, 2]}, InputError, r"row \(1, 0\) of points has k"),
        (np.ma.masked_equal(TABLE, 6), InputError, "row 2 of points has h"),
        (TABLE.T, InputError, r"\(2, 3\).*transpose"),
        (1.0, InputError, "length 2"),
        ([[1, 2], [3]], InputError, "differ in length"),
        ([{"k": 1, "h": 2}, {"k": 1}], InputError, r"points\[1\] has no 'h'"),
        ([1, 10**400], InputError, "too large"),
        ({"K": 1, "h": 1}, InputError, "no 'k'.*'K'"),
        ({"k": 1, "h": 1, "z": 1}, InputError, "'z'"),
        ({"k": [1, 2], "h": [1, 2, 3]}, InputError, "broadcast"),
        (pd.DataFrame(TABLE), InputError, "matched by name"),
        (pd.DataFrame([[1, 2, 3]], columns=["k", "h", "k"]), InputError, "several columns"),
        ([1j, 2], InputTypeError, "real numbers"),
        (["1", "2"], InputTypeError, "real numbers"),
        (None, InputTypeError, "None"),
    ],
)
def test_bad_points_are_refused(points, error, message):
    with pytest.raises(error, match=message):
        SPACE.as_points(points)
