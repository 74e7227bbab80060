"""The commands on transient models."""

import csv
import io
import json

import numpy as np
import pytest

import certrom as cr
from certrom._cli import main
from support.dynamics import rod_arguments
from support.native import command
from support.stored import ROD, TRANSIENT

PROBLEM = """output_names = ["T"]
parameters = { h = [1, 2] }
operator = [{ values = [[1, -1], [-1, 1]] }, { coefficient = "h", values = [[0, 0], [0, 1]] }]
mass.values = [2, 3]
rhs.values = [1, 0]
output.values = [1, 0]
"""
PROFILE = "time,chip,coil\n0,1,1\n0.5,2,0\n0.75,1,0.5\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(PROBLEM)
    return tmp_path


def simulate(folder, text, *options, model=TRANSIENT):
    (folder / "in.csv").write_bytes(text.encode())
    command("simulate", model, "in.csv", "-o", "out.csv", *options)
    return list(csv.DictReader(io.StringIO((folder / "out.csv").read_text())))


def numbers(rows, *names):
    return np.array([[float(row[name]) for name in names] for row in rows])


def test_min_step_makes_the_build_transient(folder, capsys):
    assert "min_step" not in json.loads(command("build", "p.toml", "--json"))
    assert "give --min-step" in capsys.readouterr().err
    (folder / "p.toml").write_text(PROBLEM + "options = { min_step = 0.1, ratings = [4] }")
    facts = json.loads(command("build", "p.toml", "--rtol", "1e-3", "--training", "3", "--json"))
    assert (facts["min_step"], facts["ratings"], facts["rtol"]) == (0.1, [4], 1e-3)
    assert "2 states" in command("info", "p.certrom")
    # Its one input has no name, and so goes by any.
    rows = simulate(folder, "t [s],power\n1000,3\n", "--at", "h=1.5", model="p.certrom")
    assert float(rows[0]["T"]) == pytest.approx(5)
    assert (
        simulate(folder, "time,t\n1000,3\n", "--at", "h=1.5", model="p.certrom")[0]["T"]
        == rows[0]["T"]
    )
    for flags, words in [
        (["--cells", "2"], "--cells is no option"),
        (["--ratings", "1,2"], "length 1"),
    ]:
        assert main(["build", "p.toml", *flags]) == 2
        assert words in capsys.readouterr().err


@pytest.mark.parametrize("steady", [False, True])
def test_simulate_gives_the_numbers_of_python(folder, steady):
    rows = simulate(folder, PROFILE, "--at", "k=0.5,c=2", *["--steady"] * steady)
    profile = numbers(rows, "time")[:, 0], numbers(rows, "chip", "coil")
    result = cr.load(TRANSIENT).simulate([0.5, 2], *profile, steady=1 if steady else None)
    np.testing.assert_array_equal(numbers(rows, "tip", "middle", "end"), result.values)
    np.testing.assert_array_equal(numbers(rows, "end_bound")[:, 0], result.bounds[:, 2])
    assert [row["status"] for row in rows] == ["certified"] * 3


def test_parameters_may_have_columns(folder, capsys):
    text = "\ufeffnote;Coil (W);k;Time [s];chip\r\na;1;0,5;1;2\r\nb;1;4;1,001;2\r\nc;1;4;3;2\r\n"
    rows = simulate(folder, text)
    run = cr.load(TRANSIENT).start([0.5, 2])
    run.step([2, 1], 1)
    run.set_parameters([4, 2])
    assert float(rows[2]["tip"]) == pytest.approx(run.step([2, 1], 2)[0][0], rel=1e-13)
    assert [row["status"] for row in rows] == ["certified", "uncertified", "certified"]
    warnings = capsys.readouterr().err
    assert "taken for c=2" in warnings
    assert "1 row is 'uncertified'" in warnings


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (PROFILE + "1,nan,0\n", [], "line 5, column 'chip'"),
        (PROFILE + "\n0.75,1,0\n", [], "line 6: the time is 0.75, but times must increase"),
        (PROFILE + "".join(f"{t},1,1\n" for t in [*range(1, 21843), 7]), [], "line 21847: the"),
        ("chip,coil\n1,1\n", [], "no column is named 'time'"),
        ("time,chip\n1,1\n", [], "no column is named 'coil'"),
        (PROFILE, ["--at", "kk=1"], "no parameter 'kk'"),
        (PROFILE, ["--at", "3"], "must name each"),
        ("time,chip,coil,k\n1,1,1,1\n", ["--at", "k=1"], "Keep one"),
    ],
    ids=range(8),
)
def test_a_bad_table_writes_nothing(folder, capsys, text, options, words):
    (folder / "in.csv").write_text(text)
    assert main(["simulate", str(TRANSIENT), "in.csv", "-o", "out.csv", *options]) == 2
    assert words in capsys.readouterr().err
    assert not (folder / "out.csv").exists()


@pytest.mark.parametrize(
    ("name", "model", "words"),
    [
        ("eval", TRANSIENT, "simulate"),
        ("validate", TRANSIENT, "simulate"),
        ("simulate", ROD, "eval"),
    ],
)
def test_a_command_for_the_other_kind_names_the_right_one(name, model, words, capsys):
    assert main([name, str(model), "p.toml"]) == 2
    assert f"certrom {words}" in capsys.readouterr().err


def test_the_report_shows_step_responses_and_catches_another_problem(folder):
    arguments = rod_arguments(11)
    cr.Problem(**arguments).to_file("rod.toml")
    facts = json.loads(command("report", TRANSIENT, "rod.toml", "--plot", "end", "--json"))
    page = (folder / facts["file"]).read_text(encoding="utf-8")
    assert facts["validation"]["violations"] == 0
    assert page.count("against time") == 1
    cr.Problem(**arguments | {"output_offset": 25}).to_file("other.toml")
    assert main(["report", str(TRANSIENT), "other.toml"]) == 1
