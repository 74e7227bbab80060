"""Matrix files made here: the traps of other readers, damage, and the limits."""

import bz2
import gzip
import io
import pickle
import struct
import subprocess
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import certrom as cr
from certrom._problem.files import grid, isolated, limits
from certrom._problem.files.matlab import read_matlab
from certrom._problem.files.matrices import read_matrices, read_text

BANNER = "%%MatrixMarket matrix coordinate real general\n"
SYMMETRIC = BANNER.replace("general", "symmetric")
K = np.array([[1500.0, -0.25], [-0.25, 2.125]])


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


@pytest.fixture
def read(tmp_path):
    def read(content, variable=None, **options):
        path = tmp_path / "no_extension"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return dense(read_matrices(path, [variable], **options)[0])

    return read


def saved(save, *arguments, **options):
    stream = io.BytesIO()
    save(stream, *arguments, **options)
    return stream.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        SYMMETRIC + "2 2 3\n1 1 1.5D+03\n2 1 -2.5d-1\n2 2 2.125\n",
        SYMMETRIC + "2 2 3\n1 1 1500\n2 1 -0,25\n2 2 2,125\n",
        SYMMETRIC + "2 2 4\n1 1 1500\n2 1 -.25\n1 2 -.25\n2 2 2.125\n",
        SYMMETRIC + "2 2 4\n1 1 1000\n1 1 500\n1 2 -.25\n2 2 2.125",
        SYMMETRIC.upper() + "\r%\r2 2 3\r\r1 1 1500 % note\r% more\r2 1 -.25\r2 2 2.125\r",
        "\ufeffExported today\n\n" + SYMMETRIC + "2\t2\t3\n1\t1\t1500\n2\t1\t-0,25\n2\t2\t2,125\n",
        SYMMETRIC.replace(" ", ";") + "2;2;3;;\n;;;;\n1;1;1500;;\n2;1;-0,25;;\n2;2;2,125;;\n",
        f'"{SYMMETRIC.strip()}",,\n2,2,3\n1,1,1500\n2,1,"-0,25"\n2,2,"2,125"\n',
        SYMMETRIC + "2, 2, 3\n1.0, 1.0, 1500\n2.0, 1.0, -.25\n2.0, 2.0, 2.125\n",
        "%%MatrixMarket matrix array real symmetric\n2 2\n1500\n-0,25\n2,125\n",
        "%%MatrixMarket matrix array real symmetric\n2 2\n1500\n-.25\n-.25\n2.125\n",
        "1500 -0.25\n-0.25 2.125\n",
        "Stiffness\na;b\n1500;-0,25\n\n-0,25;2,125\n",
        "# savetxt\n1.5e3,-0.25\n-0.25,2.125\n",
        "1500 -0,25\n-0,25 2,125\n",
    ],
)
def test_text_variants_give_the_clean_matrix(read, text):
    assert_array_equal(read(text), K)
    assert_array_equal(read(text.encode("utf-16")), K)


@pytest.mark.parametrize("mark", ".,")
def test_later_blocks_read_like_the_first(read, monkeypatch, mark):
    monkeypatch.setattr(grid, "_BLOCK_CHARACTERS", 5)
    text = "1.5D+03 -0.25\n-2.5d-1 2.125\n".replace(".", mark)
    assert_array_equal(read(text), K)
    with pytest.raises(cr.FileFormatError, match=r"line 3.*one mark"):
        read(text + ("0,5 1\n" if mark == "." else "0.5 1\n"))


def test_a_header_gives_the_order_of_triplets():
    triplets = read_text(io.BytesIO(b"Value,Col,Row\n0.5,2,1\n"))
    assert_array_equal(triplets.matrix(1, (2, 2)).toarray(), [[0, 0.5], [0, 0]])


def test_vectors_complex_cells_and_bare_exponents(read):
    vector = "%%MatrixMarket vector coordinate real\n3 1\n2 0.1500-100\n"
    assert_array_equal(read(vector), [[0], [0.15e-100], [0]])
    assert_array_equal(read("(1+2j) 3\n-1.5e1-2i 4j\n"), [[1 + 2j, 3], [-15 - 2j, 4j]])
    assert_array_equal(read("1,5\n2,5\n", decimal=","), [[1.5], [2.5]])
    assert_array_equal(read("1,5\n2,5\n", decimal=".").grid, [[1, 5], [2, 5]])


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(
    st.integers(0, 2**32),
    st.sampled_from(["general", "symmetric", "skew-symmetric", "hermitian"]),
    st.booleans(),
    st.booleans(),
)
def test_what_scipy_writes_reads_back(seed, symmetry, is_complex, is_sparse):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 6)
    A = rng.normal(size=(n, n, 2)) @ [1, 1j] * (rng.random((n, n)) < 0.6) * 2.0**-66
    A = A if is_complex else A.real
    A = (
        A
        + {"general": 0, "symmetric": A.T, "skew-symmetric": -A.T, "hermitian": A.T.conj()}[
            symmetry
        ]
    )
    data = saved(scipy.io.mmwrite, sp.coo_array(A) if is_sparse else A, symmetry=symmetry)
    assert_array_equal(dense(read_text(io.BytesIO(data))), A)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "holds no matrix"),
        (BANNER, "ends before"),
        (BANNER.replace("real", "reel") + "1 1 0\n", "'reel'. Did you mean 'real'"),
        (BANNER + "2 2 2\n1 1 1\n", "declares 2 entries, but holds 1.*cut short"),
        (BANNER + "2 2 1\n1 1 1\n2 2 1\n", "declares 1 entries, but holds 2"),
        (BANNER + "2 2 1\n0 1 1\n", "row 0.*from 1 to 2"),
        (BANNER + "2 2 1\n1 1.5 1\n", "column 1.5"),
        (BANNER + "2 2 1\n1 1 1 2\n", "line 3 should hold 3 numbers"),
        (BANNER + "2 2 1\n1 1 1.5x\n", "line 3: '1.5x' is not a number"),
        (BANNER + "2 2 1\n1 1 1,500\n", "ambiguous"),
        (BANNER + "2 2 1\n2 1 nan\n", "row 2, column 1 is nan"),
        (BANNER + "2000000000 2000000000 1\n1 1 1\n", "from 1 to 100,000,000"),
        (BANNER + f"2 2 {10**17}\n1 1 1\n", "cut short"),
        ("%%MatrixMarket matrix array real symmetric\n90000000 90000000\n1\n", "cut short"),
        (SYMMETRIC + "2 2 2\n1 2 1\n2 1 3\n", r"\(1, 2\) and \(2, 1\) disagree"),
        (SYMMETRIC + "2 3 0\n", "declared symmetric, but is 2 x 3"),
        ("1,5\n2,5\n", "ambiguous: two numbers, or one with a decimal comma"),
        ("l.5 2.5\n1.5 2.5\n", "line 1: 'l.5' is not a number"),
        ("1.5\n#N/A\n2.5\n", "line 2"),
        ("# Created by Octave 8\n1 1 1\n", "Octave.*-v7"),
        (pickle.dumps(K), "pickle"),
        (gzip.compress(b"1 2\n" * 100)[:-9], "damaged gzip"),
        (saved(np.save, K)[:-1], "too short"),
        (
            saved(np.save, K).replace(b"(2, 2), }" + b" " * 12, b"(2000000, 2000000), }"),
            "too short",
        ),
        (saved(np.save, np.zeros((2, 2, 2))), "2 x 2 x 2"),
        (saved(np.savez, a=K, b=K), "name one of its variables.*'a', 'b'"),
        (saved(np.savez, a=K)[:-30], "damaged NumPy"),
        (saved(scipy.io.savemat, {"K": K})[:-1], "cut short"),
    ],
    ids=lambda value: value if len(value) < 25 and isinstance(value, str) else "",
)
def test_refusals_name_the_file_and_the_cause(read, content, cause):
    with pytest.raises(cr.FileFormatError, match=f"no_extension: .*{cause}"):
        read(content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_numpy_and_scipy_files(read, pack):
    A = np.arange(6).reshape(2, 3)
    for array in (A.astype(">f4"), np.asfortranarray(A * 1j), A.astype(np.uint8)):
        assert_array_equal(read(pack(saved(np.save, array))), array)
    for layout in ("csr", "csc", "coo", "dia", "bsr"):
        assert_array_equal(read(pack(saved(sp.save_npz, sp.coo_array(A).asformat(layout)))), A)
    assert_array_equal(read(pack(saved(np.savez, A=A, b=[1, 2])), "b"), [[1], [2]])


def test_nothing_is_unpickled(read, tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    for save in (np.save, np.savez):
        with pytest.raises(cr.FileFormatError, match=r"pickled.*save_npz"):
            read(saved(save, np.array([Trap()])))
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("indices", "indptr"), [([0, 10**6], [0, 1, 2]), ([0, -1], [0, 1, 2]), ([0, 1], [0, 10**6, 0])]
)
def test_wild_sparse_indices_never_reach_compiled_code(read, indices, indptr):
    parts = {"format": "csr", "shape": [2, 2], "data": [1, 2], "indices": indices, "indptr": indptr}
    with pytest.raises(cr.FileFormatError):
        read(saved(np.savez, **parts))


def test_bombs_are_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "FREE_EXPANSION", 1 << 20)
    zeros = np.zeros(1 << 18)
    for bomb in (
        gzip.compress(b"0\n" * (1 << 20)),
        bz2.compress(zeros.tobytes()),
        saved(np.savez_compressed, zeros),
        saved(scipy.io.savemat, {"z": zeros}, do_compression=True),
    ):
        with pytest.raises(cr.FileFormatError, match="unpacks to more than 1 MiB"):
            read(bomb)


def test_a_workbook_is_named(read):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("[Content_Types].xml", "")
    with pytest.raises(cr.FileFormatError, match=r"workbook.*CSV"):
        read(stream.getvalue())


@pytest.fixture
def nested(tmp_path):
    cells = np.empty((2, 2), dtype=object)
    for index in np.ndindex(2, 2):
        cells[index] = sp.csc_array(K * (1 + index[0] + 2 * index[1]))
    runs = np.array([(K,), (-K,)], dtype=[("K", object)])
    scipy.io.savemat(tmp_path / "a.mat", {"sys": {"A": cells, "name": "x"}, "runs": runs})
    return tmp_path / "a.mat"


def test_paths_into_structs_and_cells(nested):
    found = read_matrices(nested, ["sys.A{3}", "sys.A{2, 1}", "SYS(1).a{4}", "runs(2).K"])
    assert_array_equal([dense(matrix) for matrix in found], [3 * K, 2 * K, 4 * K, -K])


@pytest.mark.parametrize(
    ("variable", "cause"),
    [
        (None, "name one of its variables.*'sys', 'runs'"),
        ("sis", "Did you mean 'sys'"),
        ("sys", "in sys: it is a struct.*A, name"),
        ("sys.A", "4 cells"),
        ("sys.A{0}", "counted from 1"),
        ("sys.A{5}", "2 x 2 cells"),
        ("sys.A{1}.x", "not a struct"),
        ("sys.A{1}(1,1)", "'rows' and 'columns'"),
        ("sys.A{1", "not a variable such as"),
        ("sys.name", "string"),
    ],
)
def test_wrong_paths(nested, variable, cause):
    with pytest.raises(cr.FileFormatError, match=cause):
        read_matlab(nested, "5", [variable], 1 << 20)


def test_a_cell_array_that_claims_gigabytes_is_refused(read):
    cells = np.array([1.0, None, 2.0], dtype=object)[::2]
    data = saved(scipy.io.savemat, {"c": cells})
    huge = data.replace(struct.pack("<4i", 5, 8, 1, 2), struct.pack("<4i", 5, 8, 30000, 30000))
    packed = zlib.compress(huge[128:])
    with pytest.raises(cr.FileFormatError, match="damaged"):
        read(huge[:128] + struct.pack("<2I", 15, len(packed)) + packed, "c{1}")


def test_a_reader_that_crashes_or_hangs_is_an_error(nested, monkeypatch):
    crashed = subprocess.CompletedProcess([], -11, stderr=b"")
    with monkeypatch.context() as patch:
        patch.setattr(subprocess, "run", lambda *_, **__: crashed)
        with pytest.raises(cr.FileFormatError, match=r"crashed \(exit code -11\)"):
            read_matrices(nested, ["sys.A{1}"])
    monkeypatch.setattr(isolated, "_SECONDS", 0)
    with pytest.raises(cr.FileFormatError, match="did not finish"):
        read_matrices(nested, ["sys.A{1}"])


def test_version_7_3_stays_within_its_file_and_its_limit(tmp_path):
    (tmp_path / "other").write_bytes(bytes(8))
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.create_dataset("huge", (10**6, 10**6), "f8", chunks=(8, 8))
        file.create_dataset("outside", (1, 1), "f8", external=[(str(tmp_path / "other"), 0, 8)])
    for variable, cause in (("huge", "unpacks to more"), ("outside", "another file")):
        with pytest.raises(cr.FileFormatError, match=cause):
            read_matlab(tmp_path / "a.mat", "7.3", [variable], 1 << 20)
