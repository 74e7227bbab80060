"""Several loads, offsets, normal parameters and tolerances by name, in files and commands."""

import csv
import io
import json

import numpy as np
import pytest

import certrom as cr
from support.native import command

PROBLEM = """input_names = ["cpu", "gpu"]
output_names = ["near", "far"]
output_offset = 293.15
parameters = { x1 = { mean = 1, std = 0.1 }, x2 = [0.1, 10] }
operator = [
  { coefficient = "x1", values = [[1, 0, 0], [0, 0, 0], [0, 0, 1]] },
  { coefficient = "x2", values = [[0, 0, 0], [0, 1, 0], [0, 0, 1]] },
]
rhs.values = [[1, 0], [1, 2], [1, 0]]
output.values = [[1, 0, 1], [0, 1, 1]]
options = { rtol = { near = 1e-6, far.gpu = 1e-7 } }
"""
#: At x1 = 1 and x2 = 2, without the offset.
RISES = np.array([[4 / 3, 0], [5 / 6, 1]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(PROBLEM)
    return tmp_path


def changed(folder, old, new):
    assert old in PROBLEM
    (folder / "p.toml").write_text(PROBLEM.replace(old, new))
    return cr.Problem.from_file("p.toml")


def test_the_commands_name_each_pair(folder):
    facts = json.loads(command("build", "p.toml", "--atol", "near=1e-9", "--json"))
    assert (facts["input_names"], facts["per_output"]) == (["cpu", "gpu"], True)
    assert (facts["rtol"], facts["atol"]) == ([[1e-6, 1e-6], [1e-4, 1e-7]], [1e-9, 0])
    assert "2: cpu, gpu" in command("info", "p.certrom")

    (folder / "points.csv").write_text("x1,x2\n1,2\n")
    command("eval", "p.certrom", "points.csv", "-o", "out.csv")
    (row,) = csv.DictReader(io.StringIO((folder / "out.csv").read_text()))
    names = ["near.cpu", "near.gpu", "far.cpu", "far.gpu"]
    assert list(row)[2:-1] == [name + suffix for name in names for suffix in ("", "_bound")]
    np.testing.assert_allclose([float(row[name]) for name in names], RISES.ravel() + 293.15, 1e-9)

    assert "far.gpu" in command("validate", "p.certrom", "p.toml", "--count", 5)
    checked = json.loads(command("validate", "p.certrom", "p.toml", "--count", 5, "--json"))
    assert list(checked["by_output"]) == names
    assert checked["by_output"]["far.gpu"]["max_relative_bound"] <= 1e-7

    for problem, column in ([], "median bound"), (["p.toml"], "largest error"):
        command("report", "p.certrom", *problem, "--plot", "far", "--plot", "near.gpu")
        page = (folder / "p.html").read_text()
        assert f"<th>{column}</th>" in page
        assert [name for name in names if f"<td>{name}</td>" in page] == names
        assert [name for name in names if f"<h3>{name}</h3>" in page] == names[1:]


@pytest.mark.parametrize(
    ("flag", "expected"),
    [("near=1e-3,far=0.5", [1e-3, 0.5]), ("far = 0,25; near=0,5", [0.5, 0.25]), ("0.5", 0.5)],
)
def test_a_flag_takes_tolerances_by_name(flag, expected):
    options = "--rtol", flag, "--atol", "1e-9", "--per-output", "--json"
    assert json.loads(command("build", "p.toml", *options))["rtol"] == expected


@pytest.mark.parametrize(
    ("written", "offset"),
    [
        ("20", 20),
        ('"20,5"', 20.5),
        ('"3*x2"', 6),
        ("[1, 2]", [[1], [2]]),
        ('"ambient.txt"', [[3], [4]]),
        ('[{ coefficient = "x2", values = [1, 2] }, { values = [5] }]', [[7], [9]]),
    ],
)
def test_an_offset_in_a_file(folder, written, offset):
    (folder / "ambient.txt").write_text("3.0\n4.0\n")
    problem = changed(folder, "293.15", written)
    problem.to_file("copy.toml")
    copy = cr.Problem.from_file("copy.toml")
    assert (copy.parameters, copy.input_names) == (problem.parameters, ("cpu", "gpu"))
    for each in (problem, copy):
        np.testing.assert_allclose(each.solve_outputs([1, 2]), RISES + offset)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("293.15", "[1, 2, 3]", r"output_offset.*shape \(3,\)"),
        ("293.15", '"ambient"', "output_offset.*ambient"),
        ("293.15", "true", "output_offset"),
        ("std = 0.1", "std = 0", "parameters.x1.*std > 0"),
        (", std = 0.1", "", "needs the key 'std'"),
        ("std = 0.1", "std = 0.1, low = 0", "only mean and std"),
        ('"cpu", ', "", "input_names has 1 names, but there are 2 loads"),
        ("1e-6", '"tight"', "options.rtol.near"),
    ],
)
def test_mistakes_are_named(folder, old, new, message):
    with pytest.raises(cr.CertromError, match=message):
        changed(folder, old, new)
