"""Files that other programs wrote: each reads right, or is refused with its cause."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import certrom as cr
from certrom._problem.files.matlab import matlab_version, read_matlab
from certrom._problem.files.matrices import read_matrices
from support import public_sets

EXAMPLES = Path(__file__).resolve().parents[3] / "examples" / "problems"
CONTRADICTORY = {
    "matrix_coordinate_complex_hermitian.mtx": r"hermitian, but entry \(3, 3\)",
    "matrix_coordinate_real_skew-symmetric.mtx": r"skew-symmetric, but entry \(3, 3\)",
}


def samples(folder):
    found = sorted(p for p in public_sets.data_path("formats", folder).rglob("*") if p.is_file())
    assert found
    return found


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


def from_matlab(path, variable):
    return dense(read_matlab(path, matlab_version(path.read_bytes()), [variable], 1 << 28)[0])


def test_matrix_market_agrees_with_scipy(tmp_path):
    for path in samples("matrix_market"):
        if path.name in CONTRADICTORY:
            with pytest.raises(cr.FileFormatError, match=CONTRADICTORY[path.name]):
                read_matrices(path)
            continue
        clean = path
        if path.name == "windows_newlines.mtx":  # SciPy fails on its line ends
            clean = tmp_path / path.name
            clean.write_text(path.read_text())
        assert_array_equal(dense(read_matrices(path)[0]), dense(scipy.io.mmread(clean)), path.name)


@pytest.mark.parametrize(
    ("folder", "message"),
    [
        ("abaqus", "Abaqus.*FORMAT=COORDINATE"),
        ("ansys", "Ansys.*MMF"),
        ("harwell_boeing", "Harwell-Boeing.*RBread"),
        ("petsc_binary", "PETSc.*ascii_matrixmarket"),
    ],
)
def test_other_formats_are_named_with_a_way_out(folder, message):
    for path in samples(folder):
        with pytest.raises(cr.FileFormatError, match=message):
            read_matrices(path)


def test_matlab_up_to_7_agrees_with_scipy_and_7_3_with_7():
    compared = 0
    for path in samples("matlab"):
        twin = path.parents[1] / "v7" / path.name if path.parent.name == "v7.3" else path
        if path.parent.name == "petsc_v7.3":
            continue
        for name, value in scipy.io.loadmat(twin).items():
            if name.startswith("__"):
                continue
            if value.dtype.kind in "biufc" and value.ndim == 2 and 0 not in value.shape:
                expected = dense(value.astype(complex))
                assert_array_equal(from_matlab(path, name), expected, f"{path} {name}")
                compared += 1
            else:
                with pytest.raises(cr.FileFormatError):
                    from_matlab(path, name)
    assert compared > 80


@pytest.mark.parametrize("version", ["v6", "v7", "v7.3"])
def test_structs_and_cells_that_matlab_wrote(version):
    folder = public_sets.data_path("formats", "matlab", version)
    assert_array_equal(from_matlab(folder / "struct.mat", "s.c"), [[1, 2, 3]])
    assert_array_equal(from_matlab(folder / "struct.mat", "s2(2).a"), [[2]])
    assert_array_equal(from_matlab(folder / "cell.mat", "cell{2}"), [[2.01]])


@pytest.mark.slow
def test_the_systems_that_petsc_wrote():
    real, other = (
        [dense(matrix) for matrix in read_matrices(path, ["A", "b"])]
        for path in samples("matlab/petsc_v7.3")
    )
    # The binary twin: a header, the rows' lengths, the columns, the values, and then b.
    binary = public_sets.data_path("formats", "petsc_binary", "tiny_system_with_x0").read_bytes()
    integers = np.frombuffer(binary, ">i4", 18).astype(int)
    values = np.frombuffer(binary, ">f8", 10, offset=72).astype(float)
    A = sp.csr_array((values, integers[8:], np.r_[0, np.cumsum(integers[4:8])])).toarray()
    assert_array_equal(real[0], A)
    assert_array_equal(real[1][:, 0], np.frombuffer(binary, ">f8", 4, offset=160))
    assert_array_equal(other[0].real, A)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_example_problem_files_give_the_published_systems(path):
    expected = public_sets.load(
        path.stem, **({"raw": True} if path.stem == "thermal_block" else {})
    )
    problem = cr.Problem.from_file(path, data=public_sets.data_folder())
    assert list(problem.parameters) == list(expected.parameters)
    assert_allclose(problem.sample(9, rng=0), expected.sample(9, rng=0), rtol=1e-10)
    point = expected.sample(1, rng=0)[0]
    for part in ("operator", "rhs", "output"):
        ours, theirs = (getattr(p._definition, part).at(point) for p in (problem, expected))
        assert abs(ours - theirs).max() <= 1e-15 * abs(theirs).max()
