"""Files that other programs wrote: each reads right, or is refused with its cause."""

import importlib.util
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


def test_abaqus():
    folder = public_sets.data_path("formats", "abaqus")
    (beam,) = read_matrices(folder / "matrix_generate" / "model_STIF1.mtx")
    K = dense(beam.matrix)
    assert_array_equal(K, K.T)
    assert np.count_nonzero(abs(np.linalg.eigvalsh(K)) < 1e-12 * K.max()) == 6  # rigid motions
    half, whole = (
        read_matrices(folder / f"substructure_{kind}" / "inner.mtx", ["stiffness", "mass"])
        for kind in ("symmetric", "unsymmetric")
    )
    for one, other in zip(half, whole, strict=True):
        assert one.matrix.shape == (36, 36)
        assert_allclose(one.matrix, other.matrix, atol=1e-12 * one.matrix.max())


def test_harwell_and_rutherford_boeing():
    folder = public_sets.data_path("formats", "harwell_boeing")
    A, b = read_matrices(folder / "mahindas.rua", [None, "rhs"])
    assert (A.shape, A.nnz, b.shape, b.nnz) == ((1258, 1258), 7682, (1258, 55), 162)
    (graph,) = read_matrices(folder / "commanche_dual.rb")
    assert (graph.shape, graph.nnz) == ((7920, 7920), 2 * 19800 - 7920)
    for name in ("denserhs.rb", "sparserhs.rb"):
        loads = dense(read_matrices(folder / name)[0])
        assert_array_equal(loads.T, [[0, 0, 3, 4, 0], [0, 0, 0, 0, 1]])
    for name, cause in {"lock1074.pse": "unassembled", "young3c.csa": "disagree.*CUA"}.items():
        with pytest.raises(cr.FileFormatError, match=f"Harwell-Boeing.*{cause}"):
            read_matrices(folder / name)


def test_petsc_binary():
    found = {path.name: dense(read_matrices(path)[0]) for path in samples("petsc_binary")}
    for name, A in found.items():
        assert np.iscomplexobj(A) == ("complex" in name)
        twin = found[name.replace("int64", "int32").replace("float32", "float64")]
        assert_allclose(A, twin, rtol=1e-6)
        if name.startswith(("spd", "hpd")):
            assert_array_equal(A, A.conj().T)
            assert np.linalg.eigvalsh(A).min() > 0


@pytest.mark.slow
def test_ansys_is_read_through_its_library_or_refused_by_name():
    (path,) = samples("ansys")
    if not importlib.util.find_spec("ansys"):
        with pytest.raises(cr.MissingDependencyError, match=r"Ansys.*ansys-mapdl-reader.*MMF"):
            read_matrices(path)
        return
    K, M = (dense(each.matrix) for each in read_matrices(path, [None, "mass"]))
    assert_array_equal(K, K.T)
    assert K.diagonal().all()
    assert np.linalg.eigvalsh(K).min() > -1e-12 * K.max()
    assert np.linalg.eigvalsh(M).min() > -1e-12 * M.max()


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
    twin = public_sets.data_path("formats", "petsc_binary", "tiny_system_with_x0")
    A, b = map(dense, read_matrices(twin, [None, "vector"]))
    assert_array_equal(real[0], A)
    assert_array_equal(real[1], b)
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
