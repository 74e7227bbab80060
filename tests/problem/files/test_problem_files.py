"""TOML problem files."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import certrom as cr
from certrom._problem.files import writing
from certrom._problem.files.document import MAX_BYTES
from certrom._problem.files.problem_file import problem_from_file

# A = diag(x1, x2, x1 + x2), so s = (1, 5/6) at (1, 2).
CLEAN = """output_names = ["é", "b"]
[parameters]
x1 = { low = 0.1, high = 10, scale = "log" }
x2 = [0.1, 10]
[[operator]]
coefficient = "x1"
file = "data/A1.mtx"
[[operator]]
coefficient = "x2"
values = [[0, 0, 0], [0, 1, 0], [0, 0, 1]]
[rhs]
ones = true
[output]
values = [[1, 0, 0], [0, 1, 1]]
"""
M = np.arange(1.0, 26).reshape(5, 5) + 1j * np.eye(5)


@pytest.fixture
def write(tmp_path):
    (tmp_path / "data").mkdir()
    scipy.io.mmwrite(tmp_path / "data" / "A1.mtx", sp.diags_array([1.0, 0, 1]))
    np.save(tmp_path / "M.npy", M)

    def write(text, **files):
        for name, content in files.items():
            (tmp_path / name).write_text(content)
        (tmp_path / "p.toml").write_bytes(text.encode() if isinstance(text, str) else text)
        return tmp_path / "p.toml"

    return write


def arguments(path):
    return problem_from_file(dict, path, None)[0]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r").encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("[rhs]", "[RHS]").replace("scale", "Scale").replace('"log"', '"LOG"'),
        CLEAN.replace('"data/A1.mtx"', r"'data\a1.MTX'"),
        CLEAN.replace("0.1", '"0,1"').replace(" = ", "\xa0=\xa0"),
        "rhs = [1, 1, 1]\n" + CLEAN.replace("[rhs]\nones = true", ""),
        CLEAN.replace("ones = true", "values = [[1, 1, 1]]"),
    ],
    ids=range(9),
)
def test_variants_give_the_clean_problem(write, text):
    problem = cr.Problem.from_file(write(text))
    assert dict(problem.parameters) == {"x1": cr.LogUniform(0.1, 10), "x2": cr.Uniform(0.1, 10)}
    assert problem.output_names == ("é", "b")
    assert_allclose(problem.solve_outputs([1, 2]), [1, 5 / 6], rtol=1e-15)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ('file = "M.npy", part = "imag"', np.eye(5)),
        ('file = "M.npy", part = "real", transpose = true, factor = -2', -2 * M.real.T),
        ('file = "M.npy", rows = [5, "1:2"]', M[[4, 0, 1]]),
        ('file = "M.npy", columns = [2, 4], transpose = true', M[:, [1, 3]].T),
        ('file = "M.npy", columns = 2', M[:, [1]].T),
        ("identity = true, rows = [3, 1]", np.eye(5)[[2, 0]]),
        ('stack = [{ ones = true }, "M.npy"]', np.vstack([np.ones(5), M])),
        ('product = ["M.npy", { ones = true }]', [M.sum(axis=1)]),
        ('sum = ["M.npy", { identity = true, factor = 3 }]', M + 3 * np.eye(5)),
        ('file = "T", base = 1, shape = [5, 5], mirror = "skew-symmetric"', None),
    ],
)
def test_each_word_of_the_vocabulary(write, source, expected):
    if expected is None:
        expected = 7 * (np.eye(5, k=-4) - np.eye(5, k=4))
    text = f'parameters.x = [0, 1]\noperator = "M.npy"\nrhs.ones = true\noutput = {{ {source} }}'
    assert_array_equal(arguments(write(text, T="5 1 7"))["output"][0][1].toarray(), expected)


TRIPLETS = """parameters.x = [0, 1]
operator = [{ file = "A" }, { file = "B", coefficient = "x" }]
rhs = "b"
output = "L"
"""


@pytest.mark.parametrize("base", [0, 1])
def test_triplets_share_their_base_and_are_padded_to_the_problem(write, base):
    def lines(*entries):
        return "row col value\n" + "".join(f"{i + base} {j + base} {v}\n" for i, j, v in entries)

    diagonal = lines(*((i, i, 2) for i in range(6)))
    files = {"B": lines((1, 2, 7)), "b": lines((0, 3, 5)), "L": lines((1, 2, "1 -1"))}
    found = arguments(write(TRIPLETS, A=diagonal, **files))
    B, L = np.zeros((6, 6)), np.zeros((2, 6), complex)
    B[1, 2], L[1, 2] = 7, 1 - 1j
    assert_array_equal(found["operator"][0][1].toarray(), 2 * np.eye(6))
    assert_array_equal(found["operator"][1][1].toarray(), B)
    assert_array_equal(found["rhs"][0][1].toarray().ravel(), 5 * np.eye(6)[3])
    assert_array_equal(found["output"][0][1].toarray(), L)


def test_text_that_could_be_read_in_two_ways(write):
    files = {"A": "2 1 0\n1 2 1\n0 1 2", "B": "1 0 0\n0 0 0\n0 0 1", "b": "1\n1\n1", "L": "1 0 0.5"}
    with pytest.raises(cr.FileFormatError, match=r"output \(L\) is ambiguous.*layout"):
        arguments(write(TRIPLETS, **files))
    found = arguments(write(TRIPLETS.replace('"L"', '{ file = "L", layout = "dense" }')))
    assert_array_equal(found["operator"][1][1].toarray(), np.diag([1, 0, 1]))
    assert_array_equal(found["output"][0][1].toarray(), [[1, 0, 0.5]])
    with pytest.raises(cr.FileFormatError, match="start at 0 or at 1"):
        arguments(write(TRIPLETS.replace('"A"', '"M.npy"'), B="2 2 1.5", b="1\n" * 5, L="1\n" * 5))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("low = 0.1", "low = 0,1", "not valid TOML.*line 3"),
        ("[0.1, 10]", "[0,1, 10]", "x2 is a list of 3.*decimal points"),
        ("[0.1, 10]", "[.1, 10]", "digit on each side"),
        ("[0.1, 10]", "[10, 0.1]", "parameters.x2: a range needs low <= high"),
        ("[0.1, 10]", f"[0, {10**400}]", "too large"),
        ("[0.1, 10]", '[0, "1,000"]', "ambiguous"),
        ('"x1"', "“x1”", "straight quotation marks"),
        ('"x1"', '"x3"', r"operator\[0\].*x3"),
        ('"x1"', "\"__import__('os').getcwd()\"", r"operator\[0\]"),
        ('"x1"', "true", "must be a number or an expression"),
        ('"log"', '"lg"', "Did you mean 'log'"),
        ("coefficient", "coeficient", "Did you mean 'coefficient'"),
        ("data/A1", r"data\A1", "single quotation marks"),
        ("data/A1", "data/A2", "'data/A2.mtx', which is not in .*--data"),
        ("data/A1.mtx", "data", "a folder or a device"),
        ("data/A1.mtx", "M.npy", r"operator\[1\] is 3 x 3, but must be 5 x 5"),
        ("[rhs]\nones = true", "", "needs the key 'rhs'"),
        ("[rhs]\nones = true", 'rhs = "b"', "above the first"),
        ("ones = true", "ones = true\nidentity = true", "exactly one of"),
        ("ones = true", "identity = true\nrows = '1:2'", "2 x 3.*must have 3 rows. Add transpose"),
        ("ones = true", "identity = true\ncolumns = 0", "counted from 1"),
        ("ones = true", "identity = true\ncolumns = 4", "reaches 4, but it has 3"),
        ("[0, 1, 1]]", "[0, 1, 1]]\ntranspose = true", "3 x 2.*Add transpose"),
        ("[0, 1, 1]]", "[0, 1]]", "rows of one length"),
        ("[rhs]", "[options]\nrtl = 1\n[rhs]", "Did you mean 'rtol'"),
        ("[rhs]", "[options]\nmax_size = 1.5\n[rhs]", "whole number"),
        ('["é", "b"]', '["a"]', "1 names, but there are 2 outputs"),
        ("ones = true", "sum = [{" * 17 + "ones = true" + "}]" * 17, "deeper than the limit"),
        ("ones = true", "values = " + "[" * 5000, "deeper than the limit"),
        ("ones = true", "a." * 100_000 + "a = 1", "deeper than the limit"),
        ("ones = true", "#" * MAX_BYTES, "larger than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_named(write, old, new, cause):
    with pytest.raises(cr.CertromError, match=f"p.toml: .*{cause}"):
        cr.Problem.from_file(write(CLEAN.replace(old, new, 1)))


def test_a_small_file_cannot_claim_much_memory(write):
    text = 'parameters.x = [0, 1]\noperator = "A"\nrhs.ones = true\noutput.'
    banner = "%%MatrixMarket matrix coordinate real general\n"
    with pytest.raises(cr.FileFormatError, match="hold only 1 entries"):
        arguments(write(text + "ones = true", A=banner + "99999999 99999999 1\n1 1 1"))
    outer = "product = [{ ones = true }, { ones = true, transpose = true }]"
    with pytest.raises(cr.FileFormatError, match="exceed the limit"):
        arguments(write(text + outer, A=banner + "100000 100000 1\n1 1 1"))


def test_the_data_folder_and_the_options(write, tmp_path, monkeypatch):
    options = '[options]\nRTOL = 1e-3\nmax-size = 1e2\nstability = "min(x1, x2)"\nmethod = "Dual"'
    path = write(CLEAN.replace("data/", "") + options)
    _, found = problem_from_file(cr.Problem, path, tmp_path / "data")
    assert found == {"rtol": 1e-3, "max_size": 100, "stability": "min(x1, x2)", "method": "dual"}
    monkeypatch.setenv("CERTROM_DATA", str(tmp_path / "data"))
    assert cr.Problem.from_file(path).size == 3


def awkward_problem(output_product):
    rng = np.random.default_rng(0)
    return cr.Problem(
        {"μ": cr.LogUniform(1e-22, 1 / 3), "k": (-1, 1e22)},
        [("1 + μ", 100 * np.eye(5) + M), (1j, sp.eye_array(5)), ("k", np.zeros((5, 5)))],
        [("interp(μ, [0, 1], [2, 3])", rng.normal(size=5)), (-0.1, M[0])],
        rng.normal(size=(2, 5)),
        inner_product=np.diag(np.arange(1.0, 6)),
        output_product=output_product,
        reference=[0.1, 0.7],
        output_names=['a"\\\n\x7f\xa0\ufeff😀', " b "],
    )


@pytest.mark.parametrize("output_product", [None, [1, 2], [[2, 1], [1, 2]]])
def test_a_written_problem_reads_back_exactly(tmp_path, output_product):
    problem = awkward_problem(output_product)
    problem.to_file(tmp_path / "é p.toml")
    copy = cr.Problem.from_file(tmp_path / "é p.toml")
    assert copy._system.fingerprint() == problem._system.fingerprint()
    assert copy.output_names == problem.output_names


def test_a_failed_write_leaves_the_old_files(tmp_path, monkeypatch):
    def fail(stream, matrices):
        stream.write(b"half")
        raise OSError("the disk is full")

    awkward_problem(None).to_file(tmp_path / "p.toml")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(writing, "write_npz", fail)
    with pytest.raises(OSError, match="full"):
        awkward_problem([1, 2]).to_file(tmp_path / "p.toml")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
