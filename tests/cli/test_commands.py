"""The command line, on A = diag(x1, x2, x1 + x2), b = (1, 1, 1), whose outputs are known."""

import csv
import inspect
import io
import json
import os
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import certrom as cr
from certrom._cli import COMMANDS, main
from certrom._cli.page.charts import Axis, Chart
from certrom._cli.tables import csv_cell
from certrom._problem.files.options import ALL_OPTIONS, OPTIONS, SHARED_OPTIONS, TIME_OPTIONS

MARKUP = '</title></svg><script>alert(1)</script>"\x1b[2J'
PROBLEM = f"""output_names = ["=1+1", {json.dumps(MARKUP)}]
parameters = {{ x1 = {{ low = 0.1, high = 10, scale = "log" }}, x2 = [0.1, 10] }}
operator = [
  {{ coefficient = "x1", values = [[1, 0, 0], [0, 0, 0], [0, 0, 1]] }},
  {{ coefficient = "x2", values = [[0, 0, 0], [0, 1, 0], [0, 0, 1]] }},
]
rhs.ones = true
output.values = [[1, 0, 0], [0, 1, 1]]
options.rtol = 1e-8
"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built")
    (folder / "d.toml").write_text(PROBLEM)
    (folder / "p.csv").write_text("id;X2;x1\n@a;2;1\nb, c;0,5;20\n")
    assert main(["build", str(folder / "d.toml"), "-o", str(folder / "d.certrom")]) == 0
    return folder


@pytest.fixture
def run(built, tmp_path, monkeypatch, capsys):
    shutil.copytree(built, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(command, code=0):
        capsys.readouterr()
        returned = main(command.split())
        captured = capsys.readouterr()
        assert returned == code, captured.err
        return captured

    return run


def rows_of(text):
    return list(csv.reader(io.StringIO(text)))


def test_every_command_has_help(run):
    listing = run("--help").out
    for command in COMMANDS:
        assert command.NAME in listing
        assert "--json" in run(f"{command.NAME} --help").out


def test_eval_keeps_other_columns_and_writes_no_formula(run):
    out, err = run("eval d.certrom p.csv")
    header, first, second = rows_of(out)
    assert header == ["id", "x2", "x1", "'=1+1", "'=1+1_bound", MARKUP, MARKUP + "_bound", "status"]
    assert first[:3] + first[-1:] == ["'@a", "2.0", "1.0", "certified"]
    assert second[:3] + second[-1:] == ["b, c", "0.5", "20.0", "certified outside"]
    assert_allclose([float(first[3]), float(first[5])], [1, 5 / 6], rtol=1e-8)
    result = cr.load("d.certrom").evaluate([[1, 2], [20, 0.5]])
    assert [float(second[4]), float(second[6])] == result.bounds[1].tolist()
    assert "1 point is 'certified outside'" in err


@pytest.mark.parametrize(
    "text", ["=A1", "+A1", "-1+A1", "@SUM(1)", " =A1", "\t=A1", "a;=A1", "＝A1"]
)
def test_a_formula_gets_an_apostrophe(text):
    assert csv_cell(text).replace("'", "", 1) == text != csv_cell(text)


@pytest.mark.parametrize("text", ["-1.5", "+2e-3", "a=b", "x-1", "2024-03-01", ""])
def test_harmless_text_is_unchanged(text):
    assert csv_cell(text) == text


def test_eval_as_json_from_standard_input(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"1 2 ok\n")))
    (row,) = json.loads(run("eval d.certrom - --json --columns x1,x2,status").out)
    assert (row["status"], row["status_2"]) == ("certified", "ok")
    assert row[MARKUP] == pytest.approx(5 / 6)


def test_eval_of_no_rows_and_of_many(run):
    Path("none.csv").write_text("x1,x2\n")
    assert len(rows_of(run("eval d.certrom none.csv").out)) == 1
    assert json.loads(run("eval d.certrom none.csv --json").out) == []
    points = np.random.default_rng(0).uniform(0.1, 10, (35_000, 2))
    np.savetxt("many.txt", points, header="x1 x2")
    run("eval d.certrom many.txt -o out.csv")
    table = np.loadtxt("out.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2))
    assert_allclose(table, np.c_[points, 1 / points[:, 0]], rtol=1e-7)


def test_a_point_that_fails_is_flagged_and_sets_the_exit_code(run):
    Path("bad.csv").write_text("x1,x2\n0,0\n1,2\n")
    bad, good = json.loads(run("eval d.certrom bad.csv --json", 1).out)
    assert (bad["status"], bad["=1+1"], good["status"]) == ("failed outside", None, "certified")


def test_complex_outputs_have_two_columns(run):
    Path("c.toml").write_text(
        'parameters.x = [0, 2]\noperator = [{ values = [1], coefficient = "1 + 1j*x" }]\n'
        'rhs = [1]\noutput = { values = [1], coefficient = "1j" }'
    )
    Path("x.csv").write_text("x\n1\n")
    run("build c.toml")
    (row,) = json.loads(run("eval c.certrom x.csv --json").out)
    assert [row["s0_real"], row["s0_imag"]] == pytest.approx([0.5, 0.5])
    run("report c.certrom c.toml")
    assert "|s0|" in Path("c.html").read_text()


def test_a_bad_row_leaves_the_old_output(run):
    Path("late.csv").write_text("x1,x2\n" + "1,2\n" * 33_000 + "1,oops\n")
    Path("out.csv").write_text("old")
    before = set(os.listdir())
    assert "line 33002, column 'x2'" in run("eval d.certrom late.csv -o out.csv", 2).err
    assert (Path("out.csv").read_text(), set(os.listdir())) == ("old", before)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required"),
        ("info absent", "absent"),
        ("info p.csv", "p.csv"),
        ("info .", "."),
        ("eval d.certrom d.certrom", "binary"),
        ("eval d.certrom p.csv -o d.certrom", "also an input"),
        ("eval d.certrom p.csv --threads 0", "whole number"),
        ("build p.csv", "not valid TOML"),
        ("build d.toml --rtol tight", "--rtol: 'tight' is not a number"),
        ("build d.toml --rtol -1", "rtol"),
        ("build d.toml --method best", "method"),
        ("build d.toml -o absent/m", "absent"),
        ("build d.toml --checkpoint absent/c", "absent"),
        ("build d.toml -o .", "is a folder"),
        ("report d.certrom --plot x", "no output 'x'"),
    ],
)
def test_mistakes_give_a_message_and_code_2(run, command, message):
    out, err = run(command, 2)
    assert message in err
    assert not out


def test_info(run):
    facts = json.loads(run("info d.certrom --json").out)
    assert facts["parameters"][0] == {"name": "x1", "low": 0.1, "high": 10, "scale": "log"}
    assert (facts["guarantee"], facts["converged"]) == ("certified", True)
    text = run("info d.certrom").out
    assert "x1 in [0.1, 10] (log)" in text
    assert "\x1b" not in text


def test_flags_override_the_file_and_a_short_build_is_saved(run):
    Path("d.toml").write_text(PROBLEM + 'options.max_size = 50\noptions.method = "primal"')
    out, err = run("build d.toml -o short --max-size 1 --json", 1)
    assert "warning" in err
    assert not json.loads(out)["converged"]
    assert (cr.load("short").size, cr.load("short").method) == (1, "primal")


def test_tuning_is_a_switch_that_overrides_the_file(run, monkeypatch):
    seen, reduce = [], cr.reduce
    monkeypatch.setattr(cr, "reduce", lambda p, **o: seen.append(o.get("tune")) or reduce(p, **o))
    run("build d.toml -o tuned --tune")
    Path("d.toml").write_text(PROBLEM + "options.tune = true")
    run("build d.toml -o tuned")
    run("build d.toml -o tuned --tune false")
    assert seen == [True, True, False]


def test_every_option_is_one_of_reduce():
    assert set(OPTIONS) <= set(inspect.signature(cr.reduce).parameters)
    in_time = ALL_OPTIONS.keys() & inspect.signature(cr.reduce_transient).parameters.keys()
    assert in_time == SHARED_OPTIONS | TIME_OPTIONS.keys()


def test_a_checkpoint_resumes_and_refuses_another_problem(run):
    run("build d.toml --checkpoint kept --max-factorizations 1 -o part", 1)
    run("build d.toml --checkpoint kept -o whole")
    values = [cr.load(name)([1, 2]) for name in ("whole", "d.certrom")]
    assert values[0].tolist() == values[1].tolist()
    Path("other.toml").write_text(PROBLEM.replace("rhs.ones = true", "rhs = [1, 1, 2]"))
    assert "problem" in run("build other.toml --checkpoint kept", 2).err


def test_ctrl_c_saves_the_model_so_far(run, monkeypatch):
    from certrom._problem.solving import PointSolver

    made, construct = [], PointSolver.__init__

    def interrupted(*arguments, **options):
        made.append(None)
        if len(made) == 2:
            raise KeyboardInterrupt
        construct(*arguments, **options)

    monkeypatch.setattr(PointSolver, "__init__", interrupted)
    run("build d.toml -o stopped --method primal", 130)
    assert cr.load("stopped").history.reason == "interrupted"


def test_a_failed_build_keeps_its_work_apart(run, monkeypatch):
    def fail(problem, **options):
        raise cr.BuildError("singular at x1=0", cr.load("d.certrom"))

    monkeypatch.setattr(cr, "reduce", fail)
    assert "singular" in run("build d.toml -o new", 1).err
    assert cr.load("new.partial").guarantee == "certified"
    assert not Path("new").exists()


def test_validate_passes_its_own_problem_and_fails_another(run):
    facts = json.loads(run("validate d.certrom d.toml p.csv --json").out)
    assert (facts["points"], facts["violations"]) == (2, 0)
    Path("other.toml").write_text(PROBLEM.replace("rhs.ones = true", "rhs = [1, 1, 1.1]"))
    assert "violations     7" in run("validate d.certrom other.toml --count 7", 1).out
    run("report d.certrom other.toml --count 7", 1)
    assert "exceeds its bound at 7" in Path("d.html").read_text()


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_names_stay_text(run):
    os.rename("d.certrom", "a&amp;b.certrom")
    run("report a&amp;b.certrom d.toml -o r.html --count 5")
    page = Page("r.html")
    assert not {"script", "link", "img"} & set(page.tags)
    assert not {"src", "href"} & page.attributes
    assert page.tags.count("svg") == 2 + 2 * 2
    assert page.tags.count("polygon") == 2 * 2
    for text in ("a&amp;b", "<script>alert(1)</script>", "bounds are certified", "full solve"):
        assert text in page.text
    run("report a&amp;b.certrom -o r.html --plot =1+1")
    assert Page("r.html").tags.count("svg") == 1 + 2


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    "values",
    [[0, 0], [3, 3], [1, 1 + 1e-15], [1, 1 + 1e-8], [np.nan, np.inf], [1e-299, 1e299], [5e-324, 0]],
)
def test_charts_draw_any_values(values, log):
    axis = Axis("x", values, log=log)
    chart = Chart(axis, axis)
    chart.line(values, values)
    labels = [text for _, text in axis.ticks()]
    assert 2 <= len(set(labels)) == len(labels) <= 7
    assert "nan" not in chart.figure("")


def test_eval_and_info_import_numpy_alone(run):
    code = (
        "import sys; from certrom._cli import main\n"
        "assert main(['info', 'd.certrom']) == main(['eval', 'd.certrom', 'p.csv']) == 0\n"
        "assert not {'scipy', 'tqdm', 'h5py', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


@pytest.mark.skipif(sys.platform == "win32", reason="closed pipes fail differently on Windows")
def test_a_closed_pipe_ends_quietly(run):
    Path("many.csv").write_text("x1,x2\n" + "1,2\n" * 5000)
    command = [sys.executable, "-m", "certrom", "eval", "d.certrom", "many.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.slow
def test_demo(run):
    pytest.importorskip("skfem")
    facts = json.loads(run("demo --points 1e3 --count 3 --json").out)
    assert facts["points"] == facts["certified"] == 1000
    assert 0 < facts["validation"]["max_error"] <= facts["validation"]["max_bound"]
