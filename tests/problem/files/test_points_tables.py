"""Tables of points, as people and spreadsheets save them."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import certrom as cr
from certrom._text.numbers import readings
from certrom._text.points import MAX_LINE, PointsTable

CLEAN = "case,k,h\né,0.5,1250.5\nb,-2.125,12000\n"
POINTS = [[0.5, 1250.5], [-2.125, 12000]]


def read(data, names=("k", "h"), notices=None, **options):
    stream = io.BytesIO(data.encode() if isinstance(data, str) else data)
    notify = (notices if notices is not None else []).append
    blocks = list(PointsTable(stream, names, label="t.csv", notify=notify, **options))
    return [p for b in blocks for p in b.points.tolist()], [r for b in blocks for r in b.rows]


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"],
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, end):
    points, rows = read(CLEAN.replace("\n", end).encode(encoding))
    assert points == POINTS
    assert [row[0] for row in rows] == ["é", "b"]


@pytest.mark.parametrize(
    "text",
    [
        "k;h\n0,5;1250,5\n-2,125;12000\n",
        "k;h\n0,5;1.250,5\n-2,125;12.000\n",
        "k;h\n0.5;1250,5\n-2.125;12 000\n",
        "k\th\n0,5\t1\u202f250,5\n\u22122,125\t12'000\n",
        'k,h\n0.5,"1,250.5"\n-2.125,"12,000"\n',
        '"k","h"\n"0,5","1250,5"\n"-2,125","12000"',
        "sep=;\nk;h;\n.5;1.2505D+03;\n;;\n-2.125;1.2E4;\n\n\n",
        "Sweep of k and h\nAuthor,me\n\nH, K \n1250.5, 0.5\n12000, -2.125\n",
        "Parameters,k,h\n\nk,h\n0.5,1250.5\n-2.125,12000\n",
        "# k h\n5.0e-01   1250.5\n  -2.125 12000\n",
        "| k | h |\n|---|---|\n| 0.5 | 1250.5 |\n| -2.125 | 12000 |\n",
        "k [W/mK],h (mm)\n0.5,1250.5\n# a remark, 3\n-2.125,12000\n\x1a",
        "\ufeffk,h\n50%,1250.5\n\ufeffk,h\n-2.125,１２０００\n",
        'id,k,h,note\n#1,0.5,1250.5,"two\nlines"\n#2,-2.125,12000\n',
        "```csv\n\x1b[1mk,h\x1b[0m\n0.5,1250.5\n-2.125,12000\n```\n",
    ],
)
def test_variants_give_the_clean_points(text):
    assert read(text)[0] == POINTS


def test_units_totals_and_notes_are_skipped_aloud():
    notices = []
    text = "id,k,h\n,W/mK,-\na,0.5,1250.5\nb,-2.125,12000\nTotal,,13250.5\nSource: a test\n"
    assert read(text, notices=notices)[0] == POINTS
    assert [notice.split()[2] for notice in notices] == ["2", "5", "6"]


def test_a_total_that_holds_a_point_is_evaluated_aloud():
    notices = []
    assert read("id,k,h\nmeant,1,2\nb,3,4\nTotal:,4,6\n", notices=notices)[0][-1] == [4, 6]
    assert len(notices) == 1
    assert "line 4 is labelled 'Total:'" in notices[0]


def test_a_total_whose_label_takes_the_place_of_a_parameter_is_skipped_aloud():
    notices = []
    assert read("h,k\n1,2\nTotal,2\n", notices=notices)[0] == [[2, 1]]
    assert len(notices) == 1
    assert "line 3 holds no point" in notices[0]


def test_one_column_is_not_split_at_its_decimal_commas():
    assert read("v\n0,5\n1,250\n", ["v"])[0] == [[0.5], [1.25]]


def test_names_that_differ_only_in_case_stay_apart():
    assert read("K,k\n1,2\n", ["k", "K"])[0] == [[2, 1]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it is empty"),
        ("k,g\n1,2\n", "no column is named 'h'"),
        ("1,2\n3,4\n", "no header names .* --columns k,h"),
        ("k,h,k\n1,2,3\n", "columns 1 and 3 could both be"),
        ("k,h\n1,2\n0,5,1,5\n", "line 3 has 4 cells.*decimal commas"),
        ("k h g\n1 2\n", "line 2 has 2 cells"),
        ("k;h\n1.250;2\n", "'1.250' is ambiguous.*--decimal"),
        ("k;h\n1,250;2\n", "'1,250' is ambiguous"),
        ("k;h\n0,5;2.125\n", "'2.125' is ambiguous"),
        ("k;h\n0,5;1\n0.25;1\n", "line 3, column 'k'.*one mark"),
        ("k,h\n\n1,\n", "line 3, column 'h': the cell is empty"),
        ("k,h\n1,nan\n", "not a finite number"),
        ("k,h\n1,1e999\n", "not a finite number"),
        ("k,h\n#DIV/0!,2\n", "'#DIV/0!' is not a number"),
        ("k,h\nn/a,n/a\n", "'n/a' is not a number"),
        ("k,h\n1,10²\n", "not a number"),
        ("k,h\n1,1_0\n", "not a number"),
        ("k,h\n1,2024-03\n", "not a number"),
        ('k,h,note\n1,2,"open\n3,4,x\n', "line 2: a quotation mark is never closed"),
        (b"PK\x03\x04....", "workbook.*CSV"),
        ("k,h\n1,2\0\n", "binary"),
        pytest.param("a," * 50_001, "more cells than the limit", id="wide"),
        pytest.param("k,h\n" + "1" * (MAX_LINE + 1), "longer than the limit", id="long"),
    ],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(cr.FileFormatError, match=f"t.csv: .*{cause}"):
        read(text)


def test_options_settle_what_is_open():
    assert read("k;h\n1.250;2\n", decimal=",")[0] == [[1250, 2]]
    assert read("k;h\n1.250;2\n", decimal=".")[0] == [[1.25, 2]]
    assert read("1;2,5\n", header=["h", "k"])[0] == [[2.5, 1]]
    assert read("k,h,имя\n1,2,я\n".encode("cp1251"), encoding="cp1251")[1] == [["1", "2", "я"]]
    with pytest.raises(cr.InputError, match="not a text encoding"):
        read(CLEAN, encoding="zlib")


def test_a_late_decimal_comma_is_not_mixed_with_early_points():
    with pytest.raises(cr.FileFormatError, match=r"line 40002.*decimal comma"):
        read("k\th\n" + "1.250\t1\n" * 40_000 + "0,5\t1\n")


def test_an_endless_table_is_streamed():
    class Endless(io.RawIOBase):
        def read(self, size):
            return b"1,2\n" * (size // 4)

    table = PointsTable(Endless(), ["k", "h"], label="", notify=print, header=["k", "h"])
    assert np.all(next(iter(table)).points == [1, 2])


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_spelling_of_a_double_reads_back_exactly(value):
    assert readings(repr(value))["."] == value
    assert readings(f"{value:.17e}".replace("e", "D").replace(".", ","))[","] == value
